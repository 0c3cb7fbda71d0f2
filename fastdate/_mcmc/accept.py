"""The accept steps, and the one rule by which steps are tuned.

A local move touches each node whose age, length, duration or links it will change, which saves the
node in a journal. It then edits the tree and returns its log Hastings ratio, or -inf to be refused.
`decide` scores the touched nodes alone, and keeps the edit or puts the journal back.

A move of a parameter, or of all nodes, calls `save_state`, edits, and ends with `decide_all`.
"""

import math
from typing import Any

from fastdate._jit import helper, inline
from fastdate._mcmc.random import uniform
from fastdate._model.calibrations import common_ancestor
from fastdate._model.clocks import branch_score, is_correlated, split_score
from fastdate._model.conditioned import conditioned_total
from fastdate._model.density import (
    INHERITED_RATES,
    NODES,
    SIZES,
    TREE_PARAMETERS,
    age_score,
    derive,
    refresh,
    rescore,
    scale_durations,
)
from fastdate._model.maths import log
from fastdate._model.state import Record, State
from fastdate._model.tree_priors import has_joint_term, is_coalescent, move_joint_term

TARGET_ACCEPTANCE = 0.3  # about the best for Bactrian steps
_GUIDED_ACCEPTANCE = 0.55
_HOPELESS = 5.0  # a fall in the log density that the pair time seldom makes up for
_SAMPLED = ("nodes", "parameters", "calibrations", "cells", "grid", "trends", "lineages")


@inline
def tune(m: Record, step: float, accepted: float, target: float) -> float:
    """A step, made longer after an acceptance and shorter after a refusal (Robbins-Monro)."""
    return min(max(step * (1.0 + m.adaptation_rate * (accepted - target)), 1e-8), 20.0)


@inline
def count_and_tune(m: Record, move: Record, accepted: bool) -> None:
    move.tried += 1
    move.accepted += accepted
    move.step = tune(m, move.step, accepted, TARGET_ACCEPTANCE)


@inline
def count_and_tune_all(m: Record, move: Record, accepted: bool, target: float) -> None:
    """After `decide_all`, whose probability of acceptance says more than its outcome."""
    move.tried += 1
    move.accepted += accepted
    move.step = tune(m, move.step, math.exp(m.log_acceptance), target)


@inline
def guided_step(m: Record, kind: int, move: Record) -> float:
    """A step the same way as this move's last, unless that was refused (Gustafson 1998).

    The heading is part of the state, and is equally likely either way. So the Hastings ratio is
    that of a symmetric step, but the walk crosses its target instead of diffusing.
    """
    return move.step * (0.7 + 0.6 * uniform(m)) * (1 - 2 * (m.headings >> kind & 1))


@inline
def count_and_turn(m: Record, kind: int, move: Record, accepted: bool) -> None:
    """After `guided_step` and `decide_all`."""
    m.headings ^= int(not accepted) << kind
    count_and_tune_all(m, move, accepted, _GUIDED_ACCEPTANCE)


@inline
def age_window(s: State, node: Record) -> tuple[float, float]:
    """The ages between which a node below the root may move alone."""
    high = s.nodes[node.parent].age
    if node.left < 0:
        return s.limits[node.index].low, min(high, s.limits[node.index].high)
    return max(s.nodes[node.left].age, s.nodes[node.right].age), high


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
    """Accept with probability min(1, exp(log_ratio) × the ratio of the densities).

    A coalescent's pair time is costly. So whatever the rest of the log ratio has beyond ±c is put
    to a test of its own first. That part changes sign in the reverse move, so the target is kept.
    """
    m = s.model
    accepted = False
    if log_ratio > -math.inf:
        if is_correlated(m):
            _touch_dependants(s)
        log_ratio += _rescore(s)
        if is_coalescent(m) and not abs(log_ratio) < _HOPELESS:
            passed = log(uniform(m)) < log_ratio + _HOPELESS
            log_ratio = math.copysign(_HOPELESS, log_ratio) if passed else -math.inf
        joint = has_joint_term(s) and log_ratio > -math.inf
        if joint:
            log_ratio += move_joint_term(s, True)
        accepted = log(uniform(m)) < log_ratio
        if joint and not accepted:
            move_joint_term(s, False)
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
    m.flat &= not accepted
    return accepted


@helper
def save_state(s: State, changed: int) -> None:
    """Before a move that changes these parts (see `density.py`). `rescore` must be up to date.

    With `NODES` every node is touched, so that `journal[v]` is node v as it was.
    """
    for p in range(len(s.parameters)):
        s.parameters[p].saved = s.parameters[p].value
    for j in range(len(s.cells)):
        cell = s.cells[j]
        cell.saved_log_birth, cell.saved_log_sampling = cell.log_birth, cell.log_sampling
    if changed & SIZES:
        for j in range(len(s.grid)):
            s.grid[j].saved_step = s.grid[j].step
        for i in range(len(s.trends)):
            s.trends[i].saved = s.trends[i].value
    for v in range(len(s.lineages) if changed & INHERITED_RATES else 0):
        s.lineages[v].saved_log_rate = s.lineages[v].log_rate
    for v in range(len(s.nodes) if changed & NODES else 0):
        touch(s, v)


@helper
def restore_state(s: State, changed: int) -> None:
    for p in range(len(s.parameters)):
        s.parameters[p].value = s.parameters[p].saved
    for j in range(len(s.cells)):
        cell = s.cells[j]
        cell.log_birth, cell.log_sampling = cell.saved_log_birth, cell.saved_log_sampling
    if changed & SIZES:
        for j in range(len(s.grid)):
            s.grid[j].step = s.grid[j].saved_step
        for i in range(len(s.trends)):
            s.trends[i].value = s.trends[i].saved
    for v in range(len(s.lineages) if changed & INHERITED_RATES else 0):
        s.lineages[v].log_rate = s.lineages[v].saved_log_rate
    for v in range(s.model.num_touched):
        s.nodes[v] = s.journal[v]
    s.model.num_touched = 0
    s.model.flat &= not changed & (NODES | SIZES)
    derive(s, changed)
    if changed & INHERITED_RATES and s.model.flat:  # the tree prior's tallies still hold
        scale_durations(s)
    if changed & (NODES | TREE_PARAMETERS):
        conditioned_total(s)


@helper
def decide_all(s: State, changed: int, log_ratio: float) -> bool:
    """As `decide`, after `save_state`. The nodes' own scores are left to `rescore_nodes`."""
    m = s.model
    before = m.log_density, m.clock_total, m.counts_total, m.steps_total, m.ages_total
    if log_ratio > -math.inf:
        log_ratio += rescore(s, changed) - before[0]
    m.log_acceptance = min(log_ratio, 0.0) if log_ratio > -math.inf else -math.inf
    if log(uniform(m)) < log_ratio:
        for v in range(m.num_touched):
            s.nodes[v].touched = False
        m.num_touched = 0
        return True
    restore_state(s, changed)
    m.log_density, m.clock_total, m.counts_total, m.steps_total, m.ages_total = before
    return False


def copy_state(s: State) -> dict[str, Any]:
    """All that is sampled, for Python code that may undo a whole run of moves."""
    return {name: s.arrays[name].copy() for name in _SAMPLED} | {
        "smoothness": s.model["smoothness"]
    }


def revert_state(s: State, copy: dict[str, Any]) -> None:
    for name in _SAMPLED:
        s.arrays[name][:] = copy[name]
    s.model["smoothness"] = copy["smoothness"]
    refresh(s)
