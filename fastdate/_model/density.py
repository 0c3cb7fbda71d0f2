"""The whole density from scratch, and the per-node scores that moves keep up to date."""

import math

from fastdate._jit import helper, inline, kernel
from fastdate._model.calibrations import calibration_score
from fastdate._model.clocks import branch_score, clock_total, derive_clock, split_score
from fastdate._model.independent_clocks import counts_total
from fastdate._model.mixed_clock import derive_factors, inherited_factor, steps_total
from fastdate._model.priors.compiled import log_prior
from fastdate._model.skygrid import sizes_total
from fastdate._model.skyline import cell_rates_total
from fastdate._model.state import RANGED, Record, State
from fastdate._model.tree_priors import (
    derive_tree_prior,
    node_score,
    root_score,
    tally_ages,
    tree_prior_total,
)
from fastdate._model.undated import undated_score, undated_total

# What a move of all nodes changes, and so which parts of the density must be scored again.
MEAN_RATE, SPREAD, INHERITED_RATES, TREE_PARAMETERS, SIZES, NODES = (1 << i for i in range(6))
EVERYTHING = 63


@inline
def age_score(s: State, node: Record) -> float:
    """The tree prior's factor for a node, and its calibrations. A tip's range has a flat prior."""
    score = 0.0
    if node.left < 0:
        if node.freedom != RANGED:
            return 0.0
        limits = s.limits[node.index]
        if not limits.low <= node.age <= limits.high:
            return -math.inf
        score = undated_score(s, node.age) if limits.high == math.inf else 0.0
    elif not node.age > 0.0:
        return -math.inf
    score += root_score(s, node.age) if node.parent < 0 else node_score(s, node.age, node.left < 0)
    c = node.calibration
    while c >= 0:
        score += calibration_score(s, c, node.age)
        c = s.calibrations[c].next
    return score


@helper
def copy_nodes(s: State) -> bool:
    """Copy ages, durations and lengths to flat arrays. False if a duration is not positive."""
    m, nodes = s.model, s.nodes
    s.ages[m.root] = nodes[m.root].age
    ordered = s.ages[m.root] < math.inf
    for v in range(m.root):
        node = nodes[v]
        duration = nodes[node.parent].age - node.age
        s.ages[v], s.durations[v] = node.age, duration
        s.scaled_durations[v] = duration * inherited_factor(s, node)
        s.lengths[v], s.log_lengths[v] = node.length, node.log_length
        ordered &= duration > 0.0
    return ordered


@helper
def scale_durations(s: State) -> None:
    """As `copy_nodes`, when only the inherited rates have changed."""
    for v in range(s.model.root):
        s.scaled_durations[v] = s.durations[v] * inherited_factor(s, s.nodes[v])


@helper
def flatten(s: State) -> bool:
    """As `copy_nodes`, and renew the tree prior's tallies."""
    s.model.flat = copy_nodes(s)
    if s.model.flat:
        tally_ages(s)
    return s.model.flat


@helper
def ages_total(s: State) -> float:
    """The tree prior, the undated tips' and the calibrations, after `flatten`."""
    total = tree_prior_total(s) + undated_total(s)
    for c in range(len(s.calibrations)):
        total += calibration_score(s, c, s.ages[s.calibrations[c].node])
    return total


@helper
def parameters_total(s: State) -> float:
    """The priors of the parameters, the skyline's and the skygrid's among them."""
    total = cell_rates_total(s) + sizes_total(s)
    for p in range(len(s.parameters)):
        if s.parameters[p].sampled:
            total += log_prior(s.priors[p], s.prior_table, s.parameters[p].value)
    return total


@helper
def derive(s: State, changed: int) -> None:
    """Renew what follows from the parameters."""
    derive_clock(s)
    if changed & INHERITED_RATES and s.model.inherited:
        derive_factors(s)
    if changed & (TREE_PARAMETERS | SIZES):
        derive_tree_prior(s)


@helper
def rescore(s: State, changed: int) -> float:
    """log p = parameters' priors + inherited steps + tree prior + calibrations + clock.

    Parts that have not `changed` are taken from the last call. The nodes' own scores are left.
    """
    m = s.model
    m.log_density = parameters_total(s)
    if not m.log_density > -math.inf:
        return -math.inf
    derive(s, changed)
    if changed & (NODES | SIZES) or not m.flat:
        if not flatten(s):
            m.log_density = -math.inf
            return -math.inf
    elif changed & INHERITED_RATES:
        scale_durations(s)
    if changed & (MEAN_RATE | SPREAD | INHERITED_RATES | NODES):
        m.clock_total = clock_total(s)
    if changed & SPREAD:
        m.counts_total = counts_total(s)
    if changed & INHERITED_RATES:
        m.steps_total = steps_total(s)
    if changed & (TREE_PARAMETERS | SIZES | NODES):
        m.ages_total = ages_total(s)
    m.log_density += m.clock_total + m.counts_total + m.steps_total + m.ages_total
    return m.log_density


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
    rescore(s, EVERYTHING)
    if s.model.flat:
        rescore_nodes(s)
    return s.model.log_density
