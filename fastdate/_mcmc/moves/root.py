"""Moves of the root along the unrooted tree."""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.accept import (
    other_child,
    relink_calibrations,
    replace_child,
    set_length,
    touch_family,
)
from fastdate._mcmc.moves.ages import drag, gap_above_children, simple_distance
from fastdate._mcmc.moves.springs import spring
from fastdate._mcmc.random import bactrian, below, uniform
from fastdate._model.clocks import branch_length_rate, is_correlated, length_variance, split_places
from fastdate._model.state import FREE, PINNED, Record, State

_NO_GROUP = -2
_LOGISTIC = 0.6  # scale of a logistic law that covers a normal one, in standard deviations


@helper
def cut_root_edge(s: State, place: float) -> bool:
    """Give the root's left branch `place` of the edge: a distance, or a number of its counts."""
    m = s.model
    left, right = s.nodes[s.nodes[m.root].left], s.nodes[s.nodes[m.root].right]
    whole = left.length + right.length
    if m.counts:
        # A count that is not whole is cut in as many equal parts as the nearest whole number.
        parts, taken = math.floor(whole + 0.5), math.floor(place)
        if not 0 <= taken <= parts:
            return False
        place = whole if taken == parts else whole * taken / parts
    elif not 0.0 < place < whole:
        return False
    set_length(left, place)
    set_length(right, whole - place)
    return True


@helper
def root_place(s: State) -> float:
    """The inverse of `cut_root_edge`; with counts, the middle of the places that give this cut."""
    m = s.model
    left, right = s.nodes[s.nodes[m.root].left], s.nodes[s.nodes[m.root].right]
    if not m.counts:
        return left.length
    whole = left.length + right.length
    return 0.5 + (math.floor(left.length / whole * math.floor(whole + 0.5) + 0.5) if whole else 0)


@inline
def root_edge_length(s: State) -> float:
    root = s.nodes[s.model.root]
    return s.nodes[root.left].length + s.nodes[root.right].length


@helper
def small_pulley(s: State, step: float, with_age: bool) -> float:
    """Slide the root along its edge, and on request change its age too.

    The step is symmetric, so the Hastings ratio is 1, or that of `simple_distance`. Small Pulley,
    in Zhang and Drummond (2020).
    """
    m = s.model
    touch_family(s, m.root)
    spread = math.sqrt(0.5 * length_variance(m, 0.5 * root_edge_length(s)))
    reach = min(step * spread, 0.4 * root_edge_length(s))
    if not cut_root_edge(s, root_place(s) + (max(reach, 1.0) if m.counts else reach) * bactrian(m)):
        return -math.inf
    return simple_distance(s, 0.25 * step * min(m.sigma, 1.0)) if with_age else 0.0


@helper
def walk_down(s: State, stop: float) -> int:
    """Put a random path down from the root in `order`; return its nodes' number, or 0.

    The path's last entry is the node below the root's new edge, and is not counted. Walking back
    along it is equally likely.
    """
    m = s.model
    node = s.nodes[m.root]
    steps = 0
    while node.left >= 0 and (steps == 0 or node.freedom != PINNED):
        node = s.nodes[node.left if below(m, 2) else node.right]
        s.order[steps] = node.index
        if steps > 0 and uniform(m) < stop:
            m.passed = steps
            return steps
        steps += 1
    return 0


@helper
def pull_root_past(s: State, v: int, below_v: int) -> None:
    """Move the root from above its child v to between v and v's child. No age changes."""
    root = touch_family(s, s.model.root)
    node = touch_family(s, v)
    sister = other_child(s, root, v)
    lower = s.nodes[below_v]
    set_length(sister, sister.length + node.length)
    node.edge, node.length = lower.edge, 0.0
    replace_child(node, below_v, sister.index)
    replace_child(root, sister.index, below_v)
    sister.parent, lower.parent = v, root.index


@helper
def finish_rerooting(s: State, log_ratio: float) -> float:
    root = s.nodes[s.model.root]
    if not gap_above_children(s, root) > 0.0:
        return -math.inf
    relink_calibrations(s, _NO_GROUP)
    return log_ratio


@helper
def big_pulley(s: State) -> float:
    """Move the root to a neighbouring edge, with random steps in the two ages that it passes.

    The steps are taken in each node's gap above its older child, so both stay possible.

    The gaps are scaled by c and d, and the root's place is uniform on its new edge, so

        Hastings ratio = c d × (places on the new edge) / (places on the old)

    After Big Pulley in Zhang and Drummond (2020), whose own form is in `published/ages.py`.
    """
    m = s.model
    if walk_down(s, 1.0) == 0:
        return -math.inf
    node, root = s.nodes[s.order[0]], s.nodes[m.root]
    node_step, root_step = 0.5 * bactrian(m), 0.5 * bactrian(m)
    node_gap = gap_above_children(s, node) * math.exp(node_step)
    root_gap = gap_above_children(s, root) * math.exp(root_step)
    log_ratio = node_step - math.log(split_places(m, root_edge_length(s)))
    pull_root_past(s, node.index, s.order[1])
    node.age += node_gap - gap_above_children(s, node)
    if root.freedom != PINNED:
        root.age += root_gap - gap_above_children(s, root)
        log_ratio += root_step
    places = split_places(m, root_edge_length(s))
    if not cut_root_edge(s, places * uniform(m)):
        return -math.inf
    return finish_rerooting(s, log_ratio + math.log(places))


@helper
def pivot(s: State) -> float:
    """Swing the root about a child onto another of its edges, at the same distance and ages.

    A root that hugs a node is almost the same state on all three edges, yet no other move finds
    so narrow a target.

    It is its own reverse and keeps the distance from the child, so its Hastings ratio is 1.
    """
    m = s.model
    if walk_down(s, 1.0) == 0:
        return -math.inf
    node = s.nodes[s.order[0]]
    is_left = s.nodes[m.root].left == node.index
    place = root_place(s) - (0.0 if is_left else split_places(m, root_edge_length(s)))
    pull_root_past(s, node.index, s.order[1])
    place += 0.0 if is_left else split_places(m, root_edge_length(s))
    if not (gap_above_children(s, node) > 0.0 and cut_root_edge(s, place)):
        return -math.inf
    return finish_rerooting(s, 0.0)


@inline
def _softplus(z: float) -> float:
    return max(z, 0.0) + math.log1p(math.exp(-abs(z)))


@inline
def _inherited_length_rate(s: State, node: Record) -> tuple[float, float]:
    """Under a correlated clock, a branch's rate as the shorter branch below it suggests.

    Also gives the share of the rates' variance that this leaves.
    """
    left, right = s.nodes[node.left], s.nodes[node.right]
    nearer = left if left.length < right.length else right
    share = 0.5 * (node.length + nearer.length) / s.model.typical_length
    return nearer.length / (node.age - nearer.age), min(share, 1.0)


@helper
def _guess_age(s: State, node: Record, zero_scale: float, draw: bool) -> float:
    """The log density of a node's age under a logistic law set by its children; draws it first.

    With z = (age - centre) / scale, it is z - 2 log(1 + e^z) - log scale, less the log of the mass
    above the older child. The centre is the precision-weighted mean of child's age + length / rate.
    """
    m = s.model
    low, weight, weighted = -math.inf, 0.0, 0.0
    for side in range(2):
        child = s.nodes[node.right if side else node.left]
        length, variance, length_rate = (
            child.length,
            length_variance(m, child.length),
            branch_length_rate(s, child),
        )
        if m.counts:
            # Where splits are dense, a branch is much shorter than its lack of counts demands.
            shrink = zero_scale if length == 0.0 else 1.0
            length, variance = length + 0.7 * shrink, variance * shrink * shrink
        elif is_correlated(m) and child.left >= 0:
            length_rate, share = _inherited_length_rate(s, child)
            variance *= share
        low = max(low, child.age)
        weight += length_rate * length_rate / variance
        weighted += (child.age + length / length_rate) * length_rate * length_rate / variance
    centre, scale = weighted / weight, _LOGISTIC / math.sqrt(weight)
    log_mass = -_softplus((low - centre) / scale)
    if draw:
        log_tail = log_mass + math.log(uniform(m))
        node.age = centre + scale * (math.log(-math.expm1(log_tail)) - log_tail)
        if not node.age > low:
            return math.inf
    z = (node.age - centre) / scale
    return z - 2.0 * _softplus(z) - math.log(scale) - log_mass


@helper
def guess_place(s: State, draw: bool) -> float:
    """As `_guess_age` for the root's place on its edge, with a uniform share for safety."""
    m = s.model
    root = s.nodes[m.root]
    whole = root_edge_length(s)
    places = split_places(m, whole)
    even = 0.5 * (
        places
        + branch_length_rate(s, s.nodes[root.left])
        * (s.nodes[root.right].age - s.nodes[root.left].age)
    )
    centre = min(max(even, 0.0), places)
    scale = _LOGISTIC * math.sqrt(length_variance(m, 0.5 * whole))
    if is_correlated(m):
        scale *= math.sqrt(min(0.5 * whole / m.typical_length, 1.0))
    first = 0.5 * math.tanh(-0.5 * centre / scale)
    mass = 0.5 * math.tanh(0.5 * (places - centre) / scale) - first
    if draw:
        place = places * uniform(m)
        if uniform(m) < 0.9:
            place = centre + 2.0 * scale * math.atanh(2.0 * (first + mass * uniform(m)))
        if not cut_root_edge(s, place):
            return math.inf
    z = 0.5 * (root_place(s) - centre) / scale
    if m.counts:
        density = 0.5 * (math.tanh(z + 0.25 / scale) - math.tanh(z - 0.25 / scale))
    else:
        density = 0.25 * (1.0 - math.tanh(z) ** 2) / scale
    return math.log(0.9 * density / mass + 0.1 / places)


@helper
def guess_root(s: State, zero_scale: float, draw: bool) -> float:
    """As `_guess_age`, for the root's place and then its age."""
    root, density = s.nodes[s.model.root], guess_place(s, draw)
    return density + (_guess_age(s, root, zero_scale, draw) if root.freedom != PINNED else 0.0)


@helper
def informed_pulley(s: State) -> float:
    """Carry the root along a path, and redraw the path's ages from the branches beside it.

    With q the product of `_guess_age` along a path, `guess_place`, and `_guess_age` for the root,

        Hastings ratio = q(the old ages and place) / q(the new)

    as the walk back is as likely as the walk there. It extends Big Pulley (Zhang and Drummond
    2020).
    """
    m = s.model
    steps = walk_down(s, 0.6)
    if steps == 0:
        return -math.inf
    zero_scale = 0.3 ** below(m, 3)
    log_ratio = 0.0
    # The first pass scores the ages as they are, which is the reverse proposal; the second draws.
    for turn in range(2):
        draw = turn == 1
        density = 0.0
        for i in range(steps):
            if draw:
                pull_root_past(s, s.order[i], s.order[i + 1])
            density += _guess_age(s, s.nodes[s.order[i]], zero_scale, draw)
        density += guess_root(s, zero_scale, draw)
        log_ratio += -density if draw else density
    return finish_rerooting(s, log_ratio) if log_ratio > -math.inf else -math.inf


# Moving the root with every duration on its way kept.
#
# Where short branches meet, their durations are known far better than the ages. The root can then
# pass them only if the clades on either side give way.


@inline
def _resistance(s: State, side: Record) -> float:
    return spring(s, side) * (1.0 - side.follow)


@helper
def roll_root(s: State) -> float:
    """Carry the root between two inner edges, and keep the duration of every edge on its way.

    The root's new time is uniform on its new edge. The path's ages are mirrored, and the clades at
    its ends and beside it shift with a weighted mean of zero. That map is linear, so

        Hastings ratio = (new edge's duration / old edge's) × q(old place) / q(new place)

    with q from `guess_place`.
    """
    m, nodes, order, root = s.model, s.nodes, s.order, s.nodes[s.model.root]
    steps = walk_down(s, 0.6)
    if steps == 0:
        return -math.inf
    behind, ahead = other_child(s, root, order[0]), nodes[order[steps]]
    if behind.freedom != FREE or ahead.freedom != FREE:
        return -math.inf
    old_duration = 2.0 * root.age - behind.age - nodes[order[0]].age
    new_duration = nodes[order[steps - 1]].age - ahead.age
    peak = ahead.age + new_duration * uniform(m)

    # First as if the clade ahead stayed: the path is mirrored in the new root's age.
    behind_shift = 2.0 * (peak - root.age)
    weight = s.subtree_precision[behind.index] + s.subtree_precision[ahead.index]
    total = s.subtree_precision[behind.index] * behind_shift
    for i in range(steps):
        resistance = _resistance(s, other_child(s, nodes[order[i]], order[i + 1]))
        weight += resistance
        total += resistance * 2.0 * (peak - nodes[order[i]].age)
    lift = root.age - peak if root.freedom == PINNED else -total / weight

    log_ratio = math.log(new_duration / old_duration) + guess_place(s, False)
    drag(s, behind.index, behind_shift + lift, s.subtree_precision[behind.index])
    drag(s, ahead.index, lift, s.subtree_precision[ahead.index])
    for i in range(steps):
        node = touch_family(s, order[i])
        side, shift = other_child(s, node, order[i + 1]), 2.0 * (peak - node.age) + lift
        node.age += shift
        if side.freedom != PINNED:
            drag(s, side.index, side.follow * shift, s.subtree_precision[side.index])
        pull_root_past(s, order[i], order[i + 1])
    if root.freedom != PINNED:
        root.age = peak + lift
    log_ratio -= guess_place(s, True)
    return finish_rerooting(s, log_ratio) if log_ratio > -math.inf else -math.inf
