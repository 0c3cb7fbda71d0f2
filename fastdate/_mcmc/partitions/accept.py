"""The journal that every move of this chain writes to, and the step that keeps or undoes it.

A move changes log rates with `shift_rate`, and marks what else it has put out of date.
`propose` gives the change in the log density, and `conclude` ends the move.
"""

import math

from fastdate._jit import helper, inline, vector_helper
from fastdate._mcmc.partitions.density import (
    deviate,
    edge_length,
    family_score,
    linked_sum,
    shared_prior,
)
from fastdate._mcmc.partitions.state import BROWNIAN, RATES, STRICT, WALK, Partitions
from fastdate._model.maths import log
from fastdate._model.state import Record, State

_UNCHANGED = 1e-13  # but for rounding
_FEW = 8  # with under one edge in so many changed, only their own links are read


@inline
def mark_family(p: Partitions, k: int, v: int) -> None:
    row = k * p.model.size + v
    if not p.branches[row].stale:
        p.branches[row].stale = True
        p.stale[p.model.num_stale] = row
        p.model.num_stale += 1


@inline
def mark_branch(s: State, p: Partitions, k: int, v: int) -> None:
    """Mark the scores and the edge that the branch's rate or its duration enters."""
    kind, node, e = p.clocks[k].kind, s.nodes[v], p.branches[k * p.model.size + v].edge
    if kind != STRICT:
        mark_family(p, k, node.parent)
    if kind >= BROWNIAN and node.left >= 0:
        mark_family(p, k, v)
    if e >= 0 and not p.edges[e].touched:
        p.edges[e].touched = True
        p.touched[p.model.num_touched] = e
        p.model.num_touched += 1


@helper
def shift_one(s: State, p: Partitions, k: int, v: int, shift: float) -> None:
    """In clock k alone. The caller marks the clocks that are centred on it."""
    row = k * p.model.size + v
    branch = p.branches[row]
    if not branch.changed:
        branch.changed, branch.saved_log_rate = True, branch.log_rate
        p.changed[p.model.num_changed] = row
        p.model.num_changed += 1
        mark_branch(s, p, k, v)
    branch.log_rate += shift


@helper
def shift_rate(s: State, p: Partitions, k: int, v: int, shift: float) -> None:
    """Where clock k is shared, those centred on it each take their `carry` of the shift."""
    size, count = p.model.size, p.model.num_partitions
    shift_one(s, p, k, v, shift)
    if k < count:
        return
    for below in range(k - 1, count - 1, -1):
        shift *= p.branches[below * size + v].carry
        shift_one(s, p, below, v, shift)
    for below in range(count):
        shift_one(s, p, below, v, shift * p.branches[below * size + v].carry)


@helper
def _likelihood_change(p: Partitions, clock: Record) -> float:
    """For staged changes d of the deviates: d . pull - d . links . d / 2."""
    moved = p.moved[clock.first_edge : clock.first_edge + clock.num_moved]
    few = clock.dense and _FEW * len(moved) < clock.end_edge - clock.first_edge
    change = 0.0
    for i in range(len(moved)):
        edge, linked = p.edges[moved[i]], 0.0
        if few:
            for j in range(len(moved)):
                linked += (
                    p.links[edge.first_link + moved[j] - clock.first_edge] * p.staged[moved[j]]
                )
        else:
            linked = linked_sum(p, clock, edge)
        change += p.staged[moved[i]] * (p.pull[moved[i]] - 0.5 * linked)
    return change


@helper
def _level_change(p: Partitions) -> float:
    """The walk's level enters the prior of the mean rates."""
    m, first = p.model, len(p.branches) - p.model.size
    for i in range(m.num_changed):
        if p.changed[i] >= first:
            branch, share = p.branches[p.changed[i]], p.walked[p.changed[i] - first]
            rise = math.exp(-branch.log_rate) - math.exp(-branch.saved_log_rate)
            m.new_level += rise * share / m.total_walked
    if m.new_level == m.level:
        return 0.0
    return shared_prior(p, RATES, m.new_level) - shared_prior(p, RATES, m.level)


@helper
def propose(s: State, p: Partitions, restoring: bool) -> float:
    """The change in the log density of the rates, and in the log-likelihood.

    With `restoring`, an edge whose length has changed by a factor f first has all its rates
    divided by f^(1 - carry). As f is the same whatever they are divided by, the Jacobian is 1.
    """
    m = p.model
    for i in range(m.num_touched):
        e = p.touched[i]
        edge = p.edges[e]
        clock, length = p.clocks[edge.clock], edge_length(p, edge)
        carry = p.branches[edge.clock * m.size + p.spanned[edge.first_branch]].carry
        if restoring and abs(length - edge.length) < _UNCHANGED * length:
            continue  # as inside a scaled clade
        if restoring and (carry < 1.0 or m.holds_lengths):
            carry = 0.0 if m.holds_lengths else carry
            shift = (carry - 1.0) * log(length / edge.length)
            for j in range(edge.first_branch, edge.end_branch):
                shift_one(s, p, edge.clock, p.spanned[j], shift)
            if carry == 0.0:
                continue
            length = edge_length(p, edge)
        edge.new_length = length
        p.staged[e] = deviate(clock, edge, length) - edge.deviate
        p.moved[clock.first_edge + clock.num_moved] = e
        clock.num_moved += 1
    change = _level_change(p) if p.clocks[len(p.clocks) - 1].kind == WALK else 0.0
    for k in range(m.num_partitions):
        clock = p.clocks[k]
        if clock.num_moved:
            clock.change = _likelihood_change(p, clock)
            change += clock.change
    k = 0
    for i in range(m.num_stale):
        row = p.stale[i]
        if not 0 <= row - k * m.size < m.size:
            k = row // m.size
        branch = p.branches[row]
        branch.new_score = family_score(s, p, k, row - k * m.size)
        change += branch.new_score - branch.score
    return change


@vector_helper
def _release_pull(p: Partitions, clock: Record, edge: Record, change: float) -> None:
    links, pull = p.links[edge.first_link : edge.end_link], p.pull[clock.first_edge :]
    if clock.dense:
        for j in range(len(links)):
            pull[j] -= links[j] * change
    else:
        for j in range(len(links)):
            pull[p.columns[edge.first_column + j]] -= links[j] * change


@helper
def conclude(p: Partitions, accepted: bool) -> None:
    m = p.model
    for i in range(m.num_changed):
        branch = p.branches[p.changed[i]]
        branch.changed = False
        if not accepted:
            branch.log_rate = branch.saved_log_rate
    for i in range(m.num_stale):
        branch = p.branches[p.stale[i]]
        branch.stale = False
        if accepted:
            branch.score = branch.new_score
    for i in range(m.num_touched):
        p.edges[p.touched[i]].touched = False
    for k in range(m.num_partitions):
        clock = p.clocks[k]
        if accepted and clock.num_moved:
            clock.log_likelihood += clock.change
        for i in range(clock.first_edge, clock.first_edge + clock.num_moved):
            e = p.moved[i]
            if accepted:
                edge = p.edges[e]
                edge.length = edge.new_length
                edge.deviate += p.staged[e]
                _release_pull(p, clock, edge, p.staged[e])
            p.staged[e] = 0.0
        clock.num_moved = 0
    m.level = m.new_level = m.new_level if accepted else m.level
    m.num_changed = m.num_stale = m.num_touched = 0
