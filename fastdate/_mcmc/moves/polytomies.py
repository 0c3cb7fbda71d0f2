"""Sampling the order of splits inside a group of zero-length branches."""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.accept import (
    other_child,
    relink_calibrations,
    replace_child,
    touch,
    touch_family,
)
from fastdate._mcmc.hamiltonian.workspace import BATCH, Workspace
from fastdate._mcmc.moves.springs import usual_duration
from fastdate._mcmc.random import below, fill_uniform, uniform
from fastdate._model.clocks import branch_score
from fastdate._model.independent_clocks import negative_binomial_of
from fastdate._model.maths import log
from fastdate._model.mixed_clock import inherited_factor
from fastdate._model.state import GAMMA_COUNTS, INNER, PINNED, Record, State

_NOWHERE = -1
_LONGEST_WALK = 6
_SQUARED_TURNS = 3  # a group of n splits has √(3 n) turns of exchanges, up to the repeats


@helper
def mark_calibrated_groups(s: State) -> None:
    """Mark the groups in which a regraft might move a calibration to another node."""
    if not len(s.calibrations):
        return
    m = s.model
    root = s.nodes[m.root]
    at_root = False
    c = root.calibration
    while c >= 0:
        at_root |= s.calibrations[c].first_tip < s.calibrations[c].end_tip
        c = s.calibrations[c].next
    for g in range(len(s.groups)):
        group = s.groups[g]
        group.calibrated = False
        for v in range(group.first, group.first + group.size):
            node = s.nodes[v]
            group.calibrated |= node.calibration >= 0 or (at_root and node.parent == m.root)


@inline
def _hand_over_edge(giver: Record, taker: Record) -> None:
    """The taker's inner branch becomes the giver's edge, and the other way round."""
    taker.edge, taker.length, taker.log_length = giver.edge, giver.length, giver.log_length
    giver.edge, giver.length, giver.log_length = INNER, 0.0, 0.0


@inline
def _any_branch(s: State, group: Record, v: int) -> int:
    """A branch is named by a node of the group and a side of it, so that each has one name."""
    choice = below(s.model, 3 * group.size)
    beside, side = s.nodes[group.first + choice // 3], choice % 3
    inner = beside.edge == INNER and beside.parent != s.model.root
    if beside.index == v or (side == 2 and inner):
        return _NOWHERE
    return beside.left if side == 0 else beside.right if side == 1 else beside.index


@inline
def _nearby_branch(s: State, node: Record, staying: int, floor: float) -> int:
    """Walk the group as it is without `node`, turning back only at its ends and at `floor`."""
    nodes = s.nodes
    turns = below(s.model, _LONGEST_WALK << (_LONGEST_WALK + 1))
    at, upwards = staying, turns & 1
    for step in range(1 + (turns >> (_LONGEST_WALK + 1))):
        turn = (turns >> (step + 1)) & 1
        if upwards:
            above = nodes[node.parent if at == staying else nodes[at].parent]
            upwards = turn if above.group == node.group else 0
            if above.group == node.group:
                came_from = node.index if at == staying else at
                at = above.index if turn else above.left + above.right - came_from
        elif nodes[at].group == node.group and nodes[at].age > floor:
            at = nodes[at].left if turn else nodes[at].right
        else:
            upwards = 1
        at = staying if at == node.index else at
    return at


@inline
def _landing_density(gap: float, window: float, scale: float) -> float:
    """Of a new age's gap above the least allowed: flat in a narrow window, with a long tail."""
    return scale * (window + scale) / (window * (gap + scale) ** 2)


@inline
def _can_leave(s: State, node: Record, staying: Record) -> bool:
    """The two branches that a split joins become one, which can lie on one edge only."""
    is_top = node.edge != INNER or node.parent == s.model.root
    return node.freedom != PINNED and not (is_top and staying.edge != INNER)


@helper
def _put_on_branch(s: State, node: Record, staying: Record, target: Record) -> None:
    """Take a split from above `staying` to above `target`, with its other child."""
    v, on_top = node.index, s.nodes[target.parent].group != node.group
    touch_family(s, v)
    touch(s, target.index)
    replace_child(touch(s, node.parent), v, staying.index)
    staying.parent = node.parent
    if node.edge != INNER:
        _hand_over_edge(node, staying)
    replace_child(touch(s, target.parent), target.index, v)
    replace_child(node, staying.index, target.index)
    node.parent, target.parent = target.parent, v
    if on_top:
        _hand_over_edge(target, node)


@inline
def regraft(s: State, group: Record, v: int, nearby: bool) -> float:
    """Cut node v out with one of its children, and put it on another branch of the group.

    Either choice of that branch is symmetric. In a large group few of them suit the child's age,
    but those `nearby` mostly do.

    The new age is drawn from `_landing_density`, q, so the Hastings ratio is q(old age) / q(new
    age). After Wilson and Balding (1998), confined to a polytomy so that no distance changes.
    """
    m, nodes = s.model, s.nodes
    node = nodes[v]
    carried = nodes[node.left if below(m, 2) else node.right]
    staying = other_child(s, node, carried.index)
    if not _can_leave(s, node, staying):
        return -math.inf
    if nearby:
        chosen = _nearby_branch(s, node, staying.index, carried.age)
    else:
        chosen = _any_branch(s, group, v)
    if chosen == _NOWHERE:
        return -math.inf
    target = nodes[chosen]
    low, high = max(carried.age, target.age), nodes[target.parent].age
    if not low < high or chosen == v or target.parent == v:
        return -math.inf

    scale, old_low = usual_duration(s, carried), max(carried.age, staying.age)
    back = _landing_density(node.age - old_low, nodes[node.parent].age - old_low, scale)
    _put_on_branch(s, node, staying, target)
    share = uniform(m) * (high - low)
    node.age = low + scale * share / (high - low + scale - share)
    if not low < node.age < high:
        return -math.inf
    if group.calibrated:
        relink_calibrations(s, node.group)
    return log(back / _landing_density(node.age - low, high - low, scale))


@helper
def regraft_loose_tip(s: State, group: Record, tip: Record) -> float:
    """Put a tip's split on any branch of its group, at a uniform age. The tip keeps its duration.

    Other moves would have it wander there from one branch to the next. The choice of the branch is
    symmetric, so the Hastings ratio is its duration over that of the branch that is left behind.
    """
    nodes, v = s.nodes, tip.parent
    node, staying = nodes[v], other_child(s, nodes[v], tip.index)
    chosen = _any_branch(s, group, v)
    if not _can_leave(s, node, staying) or chosen == _NOWHERE:
        return -math.inf
    target, limits = nodes[chosen], s.limits[tip.index]
    if chosen == v or target.parent == v:
        return -math.inf
    window, back = nodes[target.parent].age - target.age, nodes[node.parent].age - staying.age
    age = target.age + window * uniform(s.model)
    if not limits.low < tip.age + (age - node.age) < limits.high:
        return -math.inf
    _put_on_branch(s, node, staying, target)
    node.age, tip.age = age, tip.age + (age - node.age)
    if group.calibrated:
        relink_calibrations(s, node.group)
    return log(window / back)


@helper
def _score_pairs(s: State, w: Workspace, count: int) -> None:
    """Of the first `count` children in `pairs`, each with its length and scaled duration."""
    m, scores = s.model, w.pair_score
    if m.clock == GAMMA_COUNTS:
        for i in range(count):
            scores[i] = negative_binomial_of(m, w.pair_length[i], w.pair_duration[i])
    else:
        for i in range(count):
            child = w.children[w.pairs[i]]
            scores[i] = branch_score(s, s.nodes[child.node], w.pair_duration[i] / child.factor)


@helper
def _pair_children(s: State, w: Workspace, first: int, end: int, least_size: int) -> int:
    """Put in `pairs` those of a random pairing that can be exchanged, in the groups of at least
    this size. Returns how many children."""
    children, above, count, start = w.children, w.parent_age, 0, 0
    for g in range(first, end):
        size = 0 if s.groups[g].calibrated else 2 * s.groups[g].size
        if size < 2 * least_size:
            start += size
            continue
        choice = below(s.model, 2 * size)
        a, apart = choice >> 1, choice & 1
        b = a + apart
        for _ in range(size // 2 - apart):
            b = b + 1 - (size if b + 1 >= size else 0)
            p, q = start + a, start + b
            w.pairs[count], w.pairs[count + 1] = p, q
            fits = (children[p].age < above[q]) & (children[q].age < above[p])
            count += 2 * (fits & (p >> 1 != q >> 1))
            a = (a if a else size) - 1
        start += size
    return count


@helper
def _exchange_pairs(s: State, w: Workspace, count: int) -> int:
    """Returns the number of pairs that are accepted."""
    children, pairs, scores, accepted = w.children, w.pairs, w.pair_score, 0
    for i in range(count):
        child = children[pairs[i]]
        w.pair_length[i] = child.length
        w.pair_duration[i] = child.factor * (w.parent_age[pairs[i ^ 1]] - child.age)
    _score_pairs(s, w, count)
    luck = w.pair_luck[: count // 2]
    fill_uniform(s.model, luck)
    for k in range(len(luck)):
        luck[k] = log(luck[k])
    for k in range(len(luck)):
        own, other = children[pairs[2 * k]], children[pairs[2 * k + 1]]
        if luck[k] < (scores[2 * k] - own.score) + (scores[2 * k + 1] - other.score):
            accepted += 1
            own.node, other.node = other.node, own.node
            own.age, other.age = other.age, own.age
            own.length, other.length = other.length, own.length
            own.factor, other.factor = other.factor, own.factor
            own.score, other.score = scores[2 * k + 1], scores[2 * k]
    return accepted


@helper
def exchange_children(s: State, w: Workspace, move: Record) -> None:
    """Let the splits of each polytomy swap children, with every age kept.

    Its splits' children stand in a ring, and are paired by a random mirror across it. Each swap is
    its own reverse, so the Hastings ratio is 1. No tree prior changes, as they depend on the ages
    alone. So a swap changes only its two branches' scores, and all are decided side by side. That
    needs an independent clock, and no calibration on the group. The nodes' own scores are left out
    of date.
    """
    nodes, groups, children, first = s.nodes, s.groups, w.children, 0
    while first < len(groups):
        end, count, largest = first, 0, 0
        while end < len(groups) and count < BATCH:
            group = groups[end]
            for place in range(0 if group.calibrated else 2 * group.size):
                node, child = nodes[group.first + place // 2], children[count]
                below_it = nodes[node.right if place & 1 else node.left]
                child.node, child.age, child.length = below_it.index, below_it.age, below_it.length
                child.factor, w.parent_age[count] = inherited_factor(s, below_it), node.age
                w.pairs[count], w.pair_length[count] = count, child.length
                w.pair_duration[count] = child.factor * (node.age - child.age)
                count += 1
            end, largest = end + 1, max(largest, group.size)
        _score_pairs(s, w, count)
        for i in range(count):
            children[i].score = w.pair_score[i]
        for turn in range(move.repeats):
            least_size = 1 + turn * turn // _SQUARED_TURNS
            if least_size > largest:
                break
            count = _pair_children(s, w, first, end, least_size)
            move.tried += count // 2
            move.accepted += _exchange_pairs(s, w, count)
        count = 0
        for g in range(first, end):
            group = groups[g]
            for v in range(group.first, group.first + (0 if group.calibrated else group.size)):
                node = nodes[v]
                node.left, node.right = children[count].node, children[count + 1].node
                nodes[node.left].parent = nodes[node.right].parent = v
                count += 2
        first = end
    s.model.flat = False
