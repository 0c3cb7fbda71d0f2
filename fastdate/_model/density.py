"""The whole density from scratch, and the per-node scores that moves keep up to date."""

import math

from fastdate._jit import helper, inline, kernel
from fastdate._model.calibrations import calibration_score
from fastdate._model.clocks import (
    branch_score,
    clock_total,
    counts_total,
    derive_clock,
    split_score,
)
from fastdate._model.coalescent import enter_all_events
from fastdate._model.priors.compiled import log_prior
from fastdate._model.skyline import cell_rates_total, total_cells
from fastdate._model.state import COALESCENT, RANGED, SKYLINE, Record, State
from fastdate._model.tree_priors import derive_tree_prior, node_score, root_score, tree_prior_total


@inline
def age_score(s: State, node: Record) -> float:
    if node.left < 0:
        if node.freedom != RANGED:
            return 0.0
        limits = s.limits[node.index]
        if not limits.low <= node.age <= limits.high:
            return -math.inf
    elif not node.age > 0.0:
        return -math.inf
    score = root_score(s, node.age) if node.parent < 0 else node_score(s, node.age, node.left < 0)
    c = node.calibration
    while c >= 0:
        score += calibration_score(s, c, node.age)
        c = s.calibrations[c].next
    return score


@helper
def flatten(s: State) -> bool:
    """Copy ages, durations and lengths to flat arrays. False if a duration is not positive."""
    m, nodes = s.model, s.nodes
    ordered = True
    for v in range(m.root):
        node = nodes[v]
        duration = nodes[node.parent].age - node.age
        s.ages[v], s.durations[v] = node.age, duration
        s.lengths[v], s.log_lengths[v] = node.length, node.log_length
        ordered &= duration > 0.0
    s.ages[m.root] = nodes[m.root].age
    if ordered and m.tree_prior == COALESCENT:
        enter_all_events(s)
    elif ordered and m.tree_prior == SKYLINE:
        total_cells(s)
    return ordered


@helper
def ages_total(s: State) -> float:
    """The tree prior and the calibrations, after `flatten`."""
    total = tree_prior_total(s)
    for c in range(len(s.calibrations)):
        total += calibration_score(s, c, s.ages[s.calibrations[c].node])
    return total


@helper
def parameters_total(s: State) -> float:
    total = cell_rates_total(s)
    for p in range(len(s.parameters)):
        if s.parameters[p].sampled:
            total += log_prior(s.priors[p], s.prior_table, s.parameters[p].value)
    return total


@helper
def rescore_nodes(s: State) -> None:
    """Renew every node's scores, as is needed after a parameter has changed."""
    m, nodes = s.model, s.nodes
    for v in range(m.root + 1):
        node = nodes[v]
        node.age_score = age_score(s, node)
        if v < m.root:
            node.branch_score = branch_score(s, node, nodes[node.parent].age - node.age)
    nodes[m.root].branch_score = split_score(s)


@kernel
def refresh(s: State) -> float:
    """Score a state from scratch. Call it after changing a state by any means but the moves."""
    derive_clock(s)
    derive_tree_prior(s)
    s.model.log_density = -math.inf
    if flatten(s):
        rescore_nodes(s)
        s.model.log_density = clock_total(s) + counts_total(s) + ages_total(s) + parameters_total(s)
    return s.model.log_density
