"""Moves of the mixed clock's τ, and of the weights of its steps."""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.accept import count_and_tune, decide_all, save_state
from fastdate._mcmc.hamiltonian.workspace import Workspace
from fastdate._mcmc.random import bactrian, normal, uniform
from fastdate._model.density import INHERITED_RATES
from fastdate._model.maths import log
from fastdate._model.mixed_clock import DEGREES_OF_FREEDOM, squared_step, steps_total
from fastdate._model.state import INNER, TAU, Record, State

TAU_RANGE = (1e-6, 20.0)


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
def _approximate_lengths(s: State, w: Workspace) -> tuple[float, float]:
    """Each branch's score as b z - h z² / 2 in its log factor z, from its length and duration.

    Returns the sums of h and b.
    """
    m, rows = s.model, w.smoothing
    variance, precisions, pulls = m.sigma * m.sigma, 0.0, 0.0
    for v in range(len(rows)):
        rows[v].edge_precision = rows[v].edge_pull = rows[v].precision = rows[v].pull = 0.0
    for v in range(m.root):
        node = s.nodes[v]
        expected = m.length_rate * (s.nodes[node.parent].age - node.age)
        if m.counts:  # about a factor that is drawn towards 1 where counts are few
            factor = (node.length + 1.0) / (expected + 1.0)
            damping = 1.0 / (1.0 + variance * expected * factor)
            precision = expected * factor * damping
            pull = precision * (log(factor) - 1.0) + node.length * damping
        else:
            precision = m.inverse_variance
            pull = precision * (node.log_length - log(expected)) + 0.5
        if node.edge == INNER:
            rows[node.group].precision += precision
            rows[node.group].pull += pull
        else:
            rows[node.edge].edge_precision += precision
            rows[node.edge].edge_pull += pull
        precisions += precision
        pulls += pull
    return precisions, pulls


@inline
def _step_law(
    row: Record, precision: float, pull: float, prior: float
) -> tuple[float, float, float]:
    """A step, given the z above it, is normal with the variance V and the mean V (l - R z).

    Returns V, l and R, from the prior's variance and what lies below.
    """
    variance = prior / (1.0 + prior * (precision + 0.25 * row.edge_precision))
    return variance, pull + 0.5 * row.edge_pull, precision + 0.5 * row.edge_precision


@inline
def _fitted_level(s: State, w: Workspace, v: int) -> float:
    """An edge's part of Σ h z."""
    lineage = s.lineages[v]
    middle = 0.5 * (lineage.log_rate + s.lineages[lineage.parent].log_rate)
    return w.smoothing[v].edge_precision * middle


@helper
def scale_tau(s: State, w: Workspace, move: Record) -> None:
    """Scale τ, and carry the inherited rates along as a Gaussian approximation says.

    Given the ages, z is nearly normal, with a mean and a Cholesky factor that depend on τ. The move
    holds z's white coordinates. So steps that the data don't see are scaled with τ, and those that
    they fix stay (partial non-centring: Papaspiliopoulos, Roberts and Sköld 2007). The level of z
    is no part of the state, and is drawn for the move as ε about its best fit. The log Hastings
    ratio is

        log(τ'/τ) + Σ log(sd'/τ' over sd/τ) for the steps + log(sd'/sd) for the top + log p(ε')/p(ε)
    """
    m, lineages, rows, tau = s.model, s.lineages, w.smoothing, s.parameters[TAU]
    save_state(s, INHERITED_RATES)
    log_ratio = move.step * bactrian(m)
    tau.value *= math.exp(log_ratio)
    if not TAU_RANGE[0] < tau.value < TAU_RANGE[1]:
        count_and_tune(m, move, decide_all(s, INHERITED_RATES, -math.inf))
        return
    old, new, top = tau.saved**2, tau.value**2, len(rows) - 1
    precisions, pulls = _approximate_lengths(s, w)
    fitted = 0.0
    for v in range(len(rows)):
        row = rows[v]
        row.new_precision, row.new_pull, row.inner_precision = (
            row.precision,
            row.pull,
            row.precision,
        )
        fitted += _fitted_level(s, w, v) + row.precision * lineages[v].log_rate
    noise = normal(m)
    shift = (pulls - fitted) / precisions + noise / math.sqrt(precisions)

    for v in range(top):
        row, above = rows[v], rows[lineages[v].parent]
        prior = lineages[v].variance / lineages[v].weight
        variance, pull, tie = _step_law(row, row.precision, row.pull, old * prior)
        above.precision += row.precision + row.edge_precision - variance * tie * tie
        above.pull += row.pull + row.edge_pull - variance * tie * pull
        variance, pull, tie = _step_law(row, row.new_precision, row.new_pull, new * prior)
        above.new_precision += row.new_precision + row.edge_precision - variance * tie * tie
        above.new_pull += row.new_pull + row.edge_pull - variance * tie * pull

    row = rows[top]
    product = math.sqrt(row.precision / row.new_precision)
    away = lineages[top].saved_log_rate + shift - row.pull / row.precision
    lineages[top].log_rate = row.new_pull / row.new_precision + product * away
    fitted, shrink = row.inner_precision * lineages[top].log_rate, tau.saved / tau.value
    for v in range(top - 1, -1, -1):
        row, lineage, above = rows[v], lineages[v], lineages[lineages[v].parent]
        lineage.log_rate = above.log_rate
        if lineage.variance > 0.0:
            prior = lineage.variance / lineage.weight
            variance, pull, tie = _step_law(row, row.precision, row.pull, old * prior)
            away = lineage.saved_log_rate - above.saved_log_rate
            away -= variance * (pull - tie * (above.saved_log_rate + shift))
            after, pull, tie = _step_law(row, row.new_precision, row.new_pull, new * prior)
            stretch = math.sqrt(after / variance)
            lineage.log_rate += after * (pull - tie * above.log_rate) + stretch * away
            product *= stretch * shrink
            if not 1e-100 < product < 1e100:
                log_ratio, product = log_ratio + math.log(product), 1.0
        fitted += _fitted_level(s, w, v) + row.inner_precision * lineage.log_rate
    log_ratio += math.log(product) + 0.5 * (noise * noise - (fitted - pulls) ** 2 / precisions)
    count_and_tune(m, move, decide_all(s, INHERITED_RATES, log_ratio))
