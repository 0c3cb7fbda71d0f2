"""The accept step that all local moves share.

A move touches each node whose age, length, duration or links it will change, which saves the node
in a journal. It then edits the tree and returns its log Hastings ratio, or -inf to be refused.
`decide` scores the touched nodes alone, and keeps the edit or puts the journal back.
"""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.random import uniform
from fastdate._model.calibrations import common_ancestor
from fastdate._model.clocks import branch_score, is_correlated, split_score
from fastdate._model.coalescent import move_event
from fastdate._model.density import age_score
from fastdate._model.maths import log
from fastdate._model.state import COALESCENT, TREE_SCALE, Record, State


@inline
def touch(s: State, v: int) -> Record:
    node = s.nodes[v]
    if not node.touched:
        s.journal[s.model.num_touched] = node
        s.model.num_touched += 1
        node.touched = True
    return node


@helper
def touch_family(s: State, v: int) -> Record:
    """Touch a node whose age will change, and so its children's durations."""
    node = touch(s, v)
    if node.left >= 0:
        touch(s, node.left)
        touch(s, node.right)
    return node


@inline
def set_length(node: Record, length: float) -> None:
    node.length = length
    node.log_length = math.log(length) if length > 0.0 else 0.0


@inline
def other_child(s: State, node: Record, child: int) -> Record:
    return s.nodes[node.left + node.right - child]


@inline
def replace_child(parent: Record, old: int, new: int) -> None:
    if parent.left == old:
        parent.left = new
    else:
        parent.right = new


@helper
def relink_calibrations(s: State, group: int) -> None:
    """After a change of topology, place anew the calibrations on touched nodes or in `group`."""
    m, calibrations = s.model, s.calibrations
    for c in range(len(calibrations)):
        calibration = calibrations[c]
        calibration.saved_node, calibration.saved_next = calibration.node, calibration.next
        node = s.nodes[calibration.node]
        if node.touched or node.group == group or node.parent < 0:
            calibration.node = common_ancestor(s, c)
            m.relinked |= calibration.node != calibration.saved_node
    if m.relinked:
        for c in range(len(calibrations)):
            touch(s, calibrations[c].saved_node).calibration = -1
        for c in range(len(calibrations)):
            node = touch(s, calibrations[c].node)
            calibrations[c].next, node.calibration = node.calibration, c


@helper
def _touch_dependants(s: State) -> None:
    """Under a correlated clock a rate enters the scores of the branches below and beside it."""
    for k in range(s.model.num_touched):
        node = touch_family(s, s.journal[k].index)
        if node.parent >= 0:
            touch(s, s.nodes[node.parent].right)


@helper
def _move_events(s: State, forwards: bool) -> float:
    change = 0.0
    for k in range(s.model.num_touched):
        before = s.journal[k]
        age = s.nodes[before.index].age
        if age != before.age:
            change += move_event(s, before.index, age if forwards else before.age)
    return -change / s.parameters[TREE_SCALE].value


@inline
def _rescore(s: State) -> float:
    m, nodes = s.model, s.nodes
    change = 0.0
    for k in range(m.num_touched):
        before = s.journal[k]
        node = nodes[before.index]
        if node.parent < 0:
            node.branch_score = split_score(s)
        else:
            duration = nodes[node.parent].age - node.age
            if not duration > 0.0:
                return -math.inf
            node.branch_score = branch_score(s, node, duration)
        if node.age != before.age or m.relinked:
            node.age_score = age_score(s, node)
        change += (node.branch_score - before.branch_score) + (node.age_score - before.age_score)
    return change


@helper
def decide(s: State, log_ratio: float) -> bool:
    m = s.model
    accepted = False
    if log_ratio > -math.inf:
        if is_correlated(m):
            _touch_dependants(s)
        log_ratio += _rescore(s)
        events_moved = m.tree_prior == COALESCENT and log_ratio > -math.inf
        if events_moved:
            log_ratio += _move_events(s, True)
        accepted = log(uniform(m)) < log_ratio
        if events_moved and not accepted:
            _move_events(s, False)
    for k in range(m.num_touched):
        before = s.journal[k]
        if accepted:
            s.nodes[before.index].touched = False
        else:
            s.nodes[before.index] = before
    if m.relinked and not accepted:
        for c in range(len(s.calibrations)):
            calibration = s.calibrations[c]
            calibration.node, calibration.next = calibration.saved_node, calibration.saved_next
    m.num_touched, m.relinked = 0, False
    return accepted
