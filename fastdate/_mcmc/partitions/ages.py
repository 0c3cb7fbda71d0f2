"""Moves of ages, and how the partitions' rates make up for them."""

import math

from fastdate._jit import helper
from fastdate._mcmc.accept import decide, touch_family
from fastdate._mcmc.partitions.accept import (
    conclude,
    mark_branch,
    propose,
    shift_one,
)
from fastdate._mcmc.partitions.density import derive, parameters_score
from fastdate._mcmc.partitions.state import (
    LOGNORMAL,
    RATES,
    STRICT,
    Directions,
    Partitions,
)
from fastdate._model.maths import log
from fastdate._model.state import State


@helper
def shift_mean_rates(p: Partitions, shift: float) -> None:
    p.shared[RATES].log_mean += shift
    for k in range(p.model.num_partitions):
        p.clocks[k].log_rate += shift
        derive(p.clocks[k])


@helper
def _shift_clade_rates(s: State, p: Partitions, top: int, shift: float) -> None:
    """Below the root the partitions' means shift too, and elsewhere what they share."""
    whole, clade = top == s.model.root, p.clades[top]
    for k in range(p.model.num_partitions if whole else len(p.clocks)):
        if whole or p.clocks[k].kind != STRICT:
            for i in range(clade.first + 1, clade.end):
                shift_one(s, p, k, p.preorder[i], shift)


@helper
def move_ages(s: State, p: Partitions, d: Directions, row: int, size: float) -> bool:
    """Multiply each age of a direction by exp(size * share). The Hastings ratio: their product."""
    direction = d.rows[row]
    for i in range(direction.first, direction.end):
        touch_family(s, d.shifts[i].node).age *= math.exp(size * d.shifts[i].share)
    rate_shift = size * direction.rate_share
    return decide_ages(s, p, size * direction.jacobian, direction.clade, rate_shift)


@helper
def decide_ages(s: State, p: Partitions, log_ratio: float, top: int, rate_shift: float) -> bool:
    """For the ages in the journal, with a shift of the log rates below node `top` unless it is -1.

    Rates make up for the changed durations as far as the data hold the lengths: fully for a
    constant-distance move (Zhang and Drummond 2020), and not at all where there are no data. The
    lineage effect takes its part first. Those shifts depend on the ages alone, or see `propose`.
    """
    m, count = s.model, p.model.num_partitions
    touched, ordered = m.num_touched, log_ratio > -math.inf
    for i in range(touched):
        node = s.nodes[s.journal[i].index]
        ordered &= node.parent < 0 or s.nodes[node.parent].age > node.age
    if not ordered:
        return decide(s, -math.inf)

    if top == m.root:
        log_ratio -= parameters_score(p)
        shift_mean_rates(p, rate_shift)
        log_ratio += parameters_score(p)
    if top >= 0:
        _shift_clade_rates(s, p, top, rate_shift)
    has_lineages = len(p.clocks) > count and p.clocks[count].kind == LOGNORMAL
    for i in range(touched):
        v = s.journal[i].index
        if v == m.root:
            continue
        old, p.durations[v] = p.durations[v], s.nodes[s.nodes[v].parent].age - s.nodes[v].age
        for k in range(count if len(p.edges) else 0):
            mark_branch(s, p, k, v)
        if has_lineages:
            growth = log(p.durations[v] / old)
            if top >= 0:
                clade = p.clades[top]
                growth += rate_shift if clade.first < p.clades[v].first < clade.end else 0.0
            shift = (p.branches[count * p.model.size + v].carry - 1.0) * growth
            for k in range(count + 1):
                shift_one(s, p, k, v, shift)

    accepted = decide(s, log_ratio + propose(s, p, True))
    conclude(p, accepted)
    if not accepted:
        if top == m.root:
            shift_mean_rates(p, -rate_shift)
        for i in range(touched):
            node = s.nodes[s.journal[i].index]
            if node.parent >= 0:
                p.durations[node.index] = s.nodes[node.parent].age - node.age
    return accepted
