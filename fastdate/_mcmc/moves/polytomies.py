"""Sampling the order of splits inside a group of zero-length branches."""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.accept import other_child, relink_calibrations, replace_child, touch
from fastdate._mcmc.moves.springs import usual_duration
from fastdate._mcmc.random import below, uniform
from fastdate._model.clocks import branch_score
from fastdate._model.maths import log
from fastdate._model.state import INNER, PINNED, Record, State

_NOWHERE = -1
_LONGEST_WALK = 6


@helper
def mark_calibrated_groups(s: State) -> None:
    """Mark the groups in which a regraft might move a calibration to another node."""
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
    # The two branches that v joins become one, which can lie on one edge only.
    if staying.edge != INNER and (node.edge != INNER or node.parent == m.root):
        return -math.inf
    if nearby:
        chosen = _nearby_branch(s, node, staying.index, carried.age)
    else:
        chosen = _any_branch(s, group, v)
    if chosen == _NOWHERE:
        return -math.inf
    target = nodes[chosen]
    low, high = max(carried.age, target.age), nodes[target.parent].age
    if not low < high or chosen == v or target.parent == v or node.freedom == PINNED:
        return -math.inf

    scale, old_low = usual_duration(s, carried), max(carried.age, staying.age)
    back = _landing_density(node.age - old_low, nodes[node.parent].age - old_low, scale)
    on_top = nodes[target.parent].group != node.group
    touch(s, v)
    touch(s, carried.index)
    touch(s, staying.index)
    touch(s, chosen)
    replace_child(touch(s, node.parent), v, staying.index)
    staying.parent = node.parent
    if node.edge != INNER:
        _hand_over_edge(node, staying)
    replace_child(touch(s, target.parent), chosen, v)
    replace_child(node, staying.index, chosen)
    node.parent, target.parent = target.parent, v
    if on_top:
        _hand_over_edge(target, node)
    share = uniform(m) * (high - low)
    node.age = low + scale * share / (high - low + scale - share)
    if not low < node.age < high:
        return -math.inf
    if group.calibrated:
        relink_calibrations(s, node.group)
    return log(back / _landing_density(node.age - low, high - low, scale))


@helper
def exchange_in(s: State, group: Record, move: Record) -> None:
    """Let pairs of the group's nodes swap a child each, with every age kept.

    Each node in turn picks another, and both pick a side, so the proposal is symmetric. No tree
    prior changes, as they depend on the ages alone: only the two branches are scored. That needs an
    independent clock, and no calibration on the group.
    """
    m, nodes = s.model, s.nodes
    for v in range(group.first, group.first + group.size):
        for _ in range(move.repeats if group.size > 2 else 1):
            choice = below(m, 4 * (group.size - 1))
            other = group.first + choice // 4
            node, mate = nodes[v], nodes[other + (other >= v)]
            own = nodes[node.right if choice & 1 else node.left]
            taken = nodes[mate.right if choice & 2 else mate.left]
            if not (own.age < mate.age) & (taken.age < node.age):
                continue
            own_score = branch_score(s, own, mate.age - own.age)
            taken_score = branch_score(s, taken, node.age - taken.age)
            change = (own_score - own.branch_score) + (taken_score - taken.branch_score)
            move.tried += 1
            if change > 0.0 or log(uniform(m)) < change:
                move.accepted += 1
                replace_child(node, own.index, taken.index)
                replace_child(mate, taken.index, own.index)
                own.parent, taken.parent = mate.index, v
                own.branch_score, taken.branch_score = own_score, taken_score
    m.flat = False
