"""Moves of the mixed clock's inherited rates z and of τ, with the distances carried along.

The dating moves hold the distances, which pin z where σ is smaller than their sampling error. Here
the distances are as if integrated out: each edge scores b y - h y² / 2 in its log factor y, from
its count and duration. Given τ and the steps' weights, z is then normal, and has white coordinates
n that a pass down the skeleton finds. The level of z is no part of the state, and is drawn for the
move as a standard normal ε about its best fit.

Proposal: n' = √(1 - f) n + √f × noise, or else τ' = c τ at the same n. The Hastings ratio is

    exp((|n'|² - |n|²) / 2) × c × V' / V × p(ε') / p(ε)

where V is the product of the coordinates' sds, each step's over τ, as the state's density is that
of the steps over τ. The distances add the Jacobian of `residuals.py`.
"""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.distances.scoring import begin_all, conclude_all, score_touched
from fastdate._mcmc.distances.state import SCALE_TAU, DistanceState, Links
from fastdate._mcmc.moves.parameters import SIGMA_RANGE
from fastdate._mcmc.random import bactrian, normal
from fastdate._model.density import INHERITED_RATES
from fastdate._model.mixed_clock import derive_factors
from fastdate._model.state import TAU, Record, State


@helper
def _approximate_edges(s: State, w: DistanceState) -> None:
    """h and b of a negative binomial count, about a factor that is near 1 where counts are few."""
    m, rows = s.model, w.smoothing
    for e in range(len(w.edges)):
        rows[e].edge_precision = 0.0
    for v in range(m.root):
        rows[s.nodes[v].edge].edge_precision += m.length_rate * s.durations[v]
    for e in range(len(w.edges)):
        row, count = rows[e], w.edges[e].count
        expected = row.edge_precision * w.edges[e].sites
        factor = (count + 1.0) / (expected + 1.0)
        damping = 1.0 / (1.0 + m.sigma * m.sigma * expected * factor)
        row.edge_precision = expected * factor * damping
        row.edge_pull = row.edge_precision * (math.log(factor) - 1.0) + count * damping


@inline
def _step_law(row: Record, above: float) -> float:
    """The mean of a step, given the z above it."""
    tie = row.precision + 0.5 * row.edge_precision
    return row.variance * (row.pull + 0.5 * row.edge_pull - tie * above)


@helper
def _pass_up(s: State, w: DistanceState) -> float:
    """Give each node the terms of all below it, and each step its variance. Returns log V."""
    rows, lineages, tau = w.smoothing, s.lineages, s.parameters[TAU].value
    for v in range(len(rows)):
        rows[v].precision = rows[v].pull = 0.0
    log_volume = 0.0
    for v in range(len(rows) - 1):
        row, lineage, above = rows[v], lineages[v], rows[lineages[v].parent]
        prior = tau * tau * lineage.variance
        shrink = 1.0 / (lineage.weight + prior * (row.precision + 0.25 * row.edge_precision))
        row.variance, tie = prior * shrink, row.precision + 0.5 * row.edge_precision
        above.precision += row.precision + row.edge_precision - row.variance * tie * tie
        above.pull += row.pull + row.edge_pull - tie * _step_law(row, 0.0)
        log_volume += 0.5 * math.log(shrink)
    top = rows[len(rows) - 1]
    top.variance = 1.0 / top.precision
    return log_volume + 0.5 * math.log(top.variance)


@helper
def _level(s: State, w: DistanceState) -> tuple[float, float]:
    """The shift of all z that fits best, and its precision."""
    precision = pull = 0.0
    for e in range(len(w.edges)):
        row, lineage = w.smoothing[e], s.lineages[e]
        middle = 0.5 * (lineage.log_rate + s.lineages[lineage.parent].log_rate)
        precision += row.edge_precision
        pull += row.edge_pull - row.edge_precision * middle
    return pull / precision, precision


@helper
def _refresh(s: State, w: DistanceState, shift: float, fresh: float) -> float:
    """Find the n of z + shift, and take their step. Returns (|n'|² - |n|²) / 2."""
    rows, lineages, kept, log_ratio = w.smoothing, s.lineages, math.sqrt(1.0 - fresh), 0.0
    for v in range(len(rows)):
        row, own, above = rows[v], lineages[v].log_rate, lineages[lineages[v].parent].log_rate
        if v < len(rows) - 1:
            away = own - above - _step_law(row, above + shift)
        else:
            away = own + shift - row.variance * row.pull
        white = away / math.sqrt(row.variance)
        row.white = kept * white + math.sqrt(fresh) * normal(s.model) if fresh else white
        log_ratio += 0.5 * (row.white * row.white - white * white)
    return log_ratio


@helper
def _pass_down(s: State, w: DistanceState) -> None:
    rows, lineages = w.smoothing, s.lineages
    for v in range(len(rows) - 1, -1, -1):
        row, above = rows[v], lineages[lineages[v].parent].log_rate
        mean = above + _step_law(row, above) if v < len(rows) - 1 else row.variance * row.pull
        lineages[v].log_rate = mean + math.sqrt(row.variance) * row.white


@helper
def move_inherited(s: State, w: DistanceState, links: Links, kind: int) -> bool:
    m, tau, step = s.model, s.parameters[TAU], w.moves[kind].step
    begin_all(s, w, INHERITED_RATES)
    _approximate_edges(s, w)
    log_ratio, noise = -_pass_up(s, w), normal(m)
    best, precision = _level(s, w)
    fresh = 0.0 if kind == SCALE_TAU else -math.expm1(-step * step)
    log_ratio += _refresh(s, w, best + noise / math.sqrt(precision), fresh)
    if kind == SCALE_TAU:
        log_factor = step * bactrian(m)
        tau.value *= math.exp(log_factor)
        log_ratio += log_factor
    if not SIGMA_RANGE[0] < tau.value < SIGMA_RANGE[1]:
        return conclude_all(s, w, links, INHERITED_RATES, -math.inf)
    log_ratio += _pass_up(s, w)
    _pass_down(s, w)
    log_ratio += 0.5 * (noise * noise - precision * _level(s, w)[0] ** 2)
    derive_factors(s)
    log_ratio += score_touched(s, w, links, True)
    return conclude_all(s, w, links, INHERITED_RATES, log_ratio)
