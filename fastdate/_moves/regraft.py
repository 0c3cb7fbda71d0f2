"""Sampling the order of splits inside a group of zero-length branches."""

import math

from fastdate._jit import helper, inline
from fastdate._model.state import INNER, PINNED, Record, State
from fastdate._moves.draws import below, uniform
from fastdate._moves.edit import relink_calibrations, replace_child, touch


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
def regraft(s: State, group: Record, v: int) -> float:
    """Cut node v out with one of its children, and put it on another branch of the group.

    A branch is named by a node of the group and a side of it, so that each has one name and the
    choice is symmetric. The new age is uniform over what the branch allows.
    """
    m, nodes = s.model, s.nodes
    node = nodes[v]
    choice = below(m, 6 * group.size)
    beside, side = nodes[group.first + choice // 6], (choice // 2) % 3
    carried = nodes[node.left if choice & 1 else node.right]
    staying = nodes[node.right if choice & 1 else node.left]
    target = nodes[beside.left if side == 0 else beside.right if side == 1 else beside.index]
    low, high = max(carried.age, target.age), nodes[target.parent].age
    if not low < high or beside.index == v or target.index == v or node.freedom == PINNED:
        return -math.inf
    if side == 2 and target.edge == INNER and target.parent != m.root:
        return -math.inf
    if target.parent == v:
        return -math.inf
    # The two branches that v joins become one, which can lie on one edge only.
    if staying.edge != INNER and (node.edge != INNER or node.parent == m.root):
        return -math.inf

    old_window = nodes[node.parent].age - max(carried.age, staying.age)
    touch(s, v)
    touch(s, carried.index)
    touch(s, staying.index)
    touch(s, target.index)
    replace_child(touch(s, node.parent), v, staying.index)
    staying.parent = node.parent
    if node.edge != INNER:
        _hand_over_edge(node, staying)
    replace_child(touch(s, target.parent), target.index, v)
    replace_child(node, staying.index, target.index)
    node.parent, target.parent = target.parent, v
    if side == 2:
        _hand_over_edge(target, node)
    node.age = low + (high - low) * uniform(m)
    if not low < node.age < high:
        return -math.inf
    if group.calibrated:
        relink_calibrations(s, node.group)
    return math.log((high - low) / old_window)
