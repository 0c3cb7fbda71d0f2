"""Moves of the mixed clock's σ and τ, and of the weights of its steps."""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.accept import TARGET_ACCEPTANCE, count_and_tune_all, decide_all, save_state
from fastdate._mcmc.hamiltonian.workspace import Workspace
from fastdate._mcmc.moves.parameters import SIGMA_RANGE
from fastdate._mcmc.moves.schedule import CARRY_SIGMA, CARRY_TAU
from fastdate._mcmc.random import bactrian, normal, uniform
from fastdate._model.density import INHERITED_RATES, SPREAD
from fastdate._model.maths import log
from fastdate._model.mixed_clock import DEGREES_OF_FREEDOM, squared_step, steps_total
from fastdate._model.state import INNER, SIGMA, TAU, Record, State

_LEAST_TRADE = 0.05  # of σ², that a unit of τ² may stand in for


@helper
def draw_weights(s: State) -> None:
    """Gibbs: given its standardised step e, a weight is χ² with 4 degrees of freedom over 3 +
    e²."""
    m, precision = s.model, s.parameters[TAU].value ** -2
    for v in range(len(s.lineages)):
        lineage = s.lineages[v]
        square = -2.0 * log(uniform(m) * uniform(m))
        lineage.weight = square / (DEGREES_OF_FREEDOM + precision * squared_step(s, lineage))
    m.steps_total = steps_total(s)


@helper
def _approximate(s: State, rows: Record, sigma: float, tau: float) -> tuple[float, float]:
    """Each branch's score as b z - h z² / 2 in its log factor z, from its length and duration; then
    the same for all that is below each node of the skeleton. Returns the sums of h and b."""
    m, lineages = s.model, s.lineages
    variance, precisions, pulls = sigma * sigma, 0.0, 0.0
    for v in range(len(rows)):
        row = rows[v]
        row.edge_precision = row.edge_pull = row.precision = row.pull = row.inner_precision = 0.0
    for v in range(m.root):
        node = s.nodes[v]
        expected = m.length_rate * (s.nodes[node.parent].age - node.age)
        if m.counts:  # about a factor that is drawn towards 1 where counts are few
            factor = (node.length + 1.0) / (expected + 1.0)
            damping = 1.0 / (1.0 + variance * expected * factor)
            precision = expected * factor * damping
            pull = precision * (log(factor) - 1.0) + node.length * damping
        else:
            precision = 1.0 / variance
            pull = precision * (node.log_length - log(expected)) + 0.5
        if node.edge == INNER:
            row = rows[node.group]
            row.precision = row.inner_precision = row.precision + precision
            row.pull += pull
        else:
            rows[node.edge].edge_precision += precision
            rows[node.edge].edge_pull += pull
        precisions += precision
        pulls += pull
    for v in range(len(rows) - 1):
        row, above = rows[v], rows[lineages[v].parent]
        variance, pull, tie = _step_law(row, lineages[v], tau)
        above.precision += row.precision + row.edge_precision - variance * tie * tie
        above.pull += row.pull + row.edge_pull - variance * tie * pull
    return precisions, pulls


@inline
def _step_law(row: Record, lineage: Record, tau: float) -> tuple[float, float, float]:
    """A step, given the z above it, is normal with the variance V and the mean V (l - R z).

    Returns V, l and R.
    """
    prior = tau * tau * lineage.variance
    variance = prior / (lineage.weight + prior * (row.precision + 0.25 * row.edge_precision))
    return variance, row.pull + 0.5 * row.edge_pull, row.precision + 0.5 * row.edge_precision


@helper
def _fitted_level(s: State, rows: Record) -> float:
    """Σ h z"""
    total = 0.0
    for v in range(len(rows)):
        own, above = s.lineages[v].log_rate, s.lineages[s.lineages[v].parent].log_rate
        total += rows[v].inner_precision * own + rows[v].edge_precision * 0.5 * (own + above)
    return total


@helper
def _carry_rates(s: State, w: Workspace) -> float:
    """From the saved σ and τ to the present ones. Returns the log Hastings ratio of this part."""
    lineages, sigma, tau, top = (
        s.lineages,
        s.parameters[SIGMA],
        s.parameters[TAU],
        len(s.lineages) - 1,
    )
    old, new = w.smoothing[: top + 1], w.smoothing[top + 1 :]
    precisions, pulls = _approximate(s, old, sigma.saved, tau.saved)
    noise = normal(s.model)
    shift = (pulls - _fitted_level(s, old)) / precisions + noise / math.sqrt(precisions)
    log_ratio = 0.5 * (noise * noise - math.log(precisions))
    precisions, pulls = _approximate(s, new, sigma.value, tau.value)

    product, shrink = math.sqrt(old[top].precision / new[top].precision), tau.saved / tau.value
    away = lineages[top].saved_log_rate + shift - old[top].pull / old[top].precision
    lineages[top].log_rate = new[top].pull / new[top].precision + product * away
    for v in range(top - 1, -1, -1):
        lineage, above = lineages[v], lineages[lineages[v].parent]
        lineage.log_rate = above.log_rate
        if lineage.variance > 0.0:
            variance, pull, tie = _step_law(old[v], lineage, tau.saved)
            away = lineage.saved_log_rate - above.saved_log_rate
            away -= variance * (pull - tie * (above.saved_log_rate + shift))
            after, pull, tie = _step_law(new[v], lineage, tau.value)
            stretch = math.sqrt(after / variance)
            lineage.log_rate += after * (pull - tie * above.log_rate) + stretch * away
            product *= stretch * shrink
            if not 1e-100 < product < 1e100:
                log_ratio, product = log_ratio + math.log(product), 1.0
    level = (_fitted_level(s, new) - pulls) ** 2 / precisions
    return log_ratio + math.log(product) - 0.5 * (level - math.log(precisions))


@helper
def scale_spreads(s: State, w: Workspace, kind: int) -> None:
    """Scale σ or τ, and carry the inherited rates along as a Gaussian approximation says.

    Given the ages, z is nearly normal, with a mean and a Cholesky factor that depend on σ and τ.
    The move holds z's white coordinates. So steps that the data don't see are scaled with τ, and
    those that they fix stay (partial non-centring: Papaspiliopoulos, Roberts and Sköld 2007). The
    level of z is no part of the state, and is drawn for the move as ε about its best fit. The
    Hastings ratio is

        the scaling's factor × Π (sd'/τ') / (sd/τ) over the steps × sd'/sd at the top × p(ε') / p(ε)

    A trade scales σ/τ by c and holds σ² + k τ², for a random k. Its factor is σ'τ' / στ.
    """
    m, move, sigma, tau = s.model, s.moves[kind], s.parameters[SIGMA], s.parameters[TAU]
    save_state(s, INHERITED_RATES)
    factor = math.exp(move.step * bactrian(m))
    if kind == CARRY_TAU:
        tau.value *= factor
    elif kind == CARRY_SIGMA:
        sigma.value *= factor
    else:
        own, inherited = sigma.value**2, _LEAST_TRADE ** uniform(m) * tau.value**2
        tau.value *= math.sqrt((own + inherited) / (own * factor * factor + inherited))
        sigma.value *= factor * tau.value / tau.saved
    log_ratio = -math.inf
    if (
        SIGMA_RANGE[0] < min(sigma.value, tau.value)
        and max(sigma.value, tau.value) < SIGMA_RANGE[1]
    ):
        log_ratio = math.log(sigma.value * tau.value / (sigma.saved * tau.saved)) + _carry_rates(
            s, w
        )
    accepted = decide_all(s, INHERITED_RATES | SPREAD, log_ratio)
    count_and_tune_all(m, move, accepted, TARGET_ACCEPTANCE)
