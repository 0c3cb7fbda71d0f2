"""Moves of the mixed clock's σ and τ, and of the weights of its steps."""

import math

from fastdate._jit import helper, inline, vector_helper
from fastdate._mcmc.accept import count_and_turn, decide_all, guided_step, save_state
from fastdate._mcmc.hamiltonian.workspace import Workspace
from fastdate._mcmc.moves.parameters import SIGMA_RANGE
from fastdate._mcmc.moves.schedule import CARRY_TAU, SPREAD_MOVES, TRADE
from fastdate._mcmc.random import normal, uniform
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
def _measure_branches(s: State, w: Workspace) -> None:
    """What the approximation needs of the ages. Where counts are few, it is made about a factor
    that is drawn towards 1: `expected` is multiplied by that, and `target` is its log less 1."""
    m, rows = s.model, w.branches
    for v in range(len(rows)):
        row = rows[v]
        row.length = row.expected = row.inner_count = row.inner_expected = 0.0
    for v in range(m.root):
        node = s.nodes[v]
        expected = m.length_rate * (s.nodes[node.parent].age - node.age)
        if node.edge == INNER:
            rows[node.group].inner_count += 1.0
            rows[node.group].inner_expected += expected
        else:
            rows[node.edge].length += node.length
            rows[node.edge].expected += expected
    extra = 1.0 if m.counts else 0.0
    for v in range(len(rows) - 1):
        row = rows[v]
        factor = (row.length + extra) / (row.expected + extra)
        row.expected, row.target = row.expected * factor, log(factor) - extra
    for v in range(m.num_tips, len(rows)):
        row = rows[v]
        if row.inner_count:  # all are taken to have their mean duration
            mean = row.inner_expected / row.inner_count
            row.inner_expected, row.inner_target = mean / (mean + 1.0), -log(mean + 1.0) - 1.0


@helper
def _approximate(s: State, w: Workspace, rows: Record, sigma: float, tau: float) -> float:
    """Each branch's score as b z - h z² / 2 in its log factor z; then the same for all that is
    below each node of the skeleton, and so the normal law of its step. Returns the sum of b."""
    counts, lineages, top = s.model.counts, s.lineages, len(rows) - 1
    variance, pulls = sigma * sigma, 0.0
    for v in range(len(rows)):
        row, own = rows[v], w.branches[v]
        row.fit = row.precision = row.pull = 0.0
        if own.inner_count:
            inner = own.inner_count * own.inner_expected / (1.0 + variance * own.inner_expected)
            row.fit, row.precision, row.pull = inner, inner, inner * own.inner_target
            pulls += row.pull
    for v in range(top):
        row, own, lineage = rows[v], w.branches[v], lineages[v]
        damping = 1.0 / (1.0 + variance * own.expected if counts else variance)
        h = own.expected * damping if counts else damping
        b = h * own.target + (own.length * damping if counts else 0.5)
        prior, above = tau * tau * lineage.variance, rows[lineage.parent]
        shrink = 1.0 / (lineage.weight + prior * (row.precision + 0.25 * h))
        tie = row.precision + 0.5 * h
        mean, slope = prior * shrink * (row.pull + 0.5 * b), -prior * shrink * tie
        row.sd, row.mean, row.slope, row.fit = math.sqrt(shrink), mean, slope, row.fit + 0.5 * h
        above.precision += row.precision + h + slope * tie
        above.pull += row.pull + b - mean * tie
        above.fit += 0.5 * h
        pulls += b
    return pulls


@vector_helper
def _best_level(s: State, rows: Record, pulls: float) -> tuple[float, float]:
    """The shift of all z that fits best, and its precision."""
    precision = 0.0
    for v in range(len(rows)):
        precision += rows[v].fit
        pulls -= rows[v].fit * s.lineages[v].log_rate
    return pulls / precision, precision


@helper
def _carry_rates(s: State, old: Record, new: Record, old_pulls: float, new_pulls: float) -> float:
    """From the saved σ and τ to the present ones. Returns the log Hastings ratio of this part."""
    lineages, tau, top = s.lineages, s.parameters[TAU], len(s.lineages) - 1
    noise, (best, precision) = normal(s.model), _best_level(s, old, old_pulls)
    shift, log_ratio = best + noise / math.sqrt(precision), 0.5 * (noise**2 - math.log(precision))

    product, growth = math.sqrt(old[top].precision / new[top].precision), tau.value / tau.saved
    away = lineages[top].saved_log_rate + shift - old[top].pull / old[top].precision
    lineages[top].log_rate = new[top].pull / new[top].precision + product * away
    for v in range(top - 1, -1, -1):
        lineage, before, after = lineages[v], old[v], new[v]
        above, stretch = lineages[lineage.parent], after.sd / before.sd
        away = lineage.saved_log_rate - above.saved_log_rate
        away -= before.mean + before.slope * (above.saved_log_rate + shift)
        lineage.log_rate = above.log_rate * (1.0 + after.slope) + (
            after.mean + growth * stretch * away
        )
        product *= stretch
        if not 1e-100 < product < 1e100:
            log_ratio, product = log_ratio + math.log(product), 1.0
    best, precision = _best_level(s, new, new_pulls)
    return log_ratio + math.log(product) - 0.5 * (precision * best**2 - math.log(precision))


@inline
def _propose_spreads(s: State, kind: int, step: float) -> float:
    """Returns the log Hastings ratio of this part."""
    sigma, tau = s.parameters[SIGMA], s.parameters[TAU]
    if kind == TRADE:
        unit = _LEAST_TRADE ** (0.5 * uniform(s.model))
        radius = math.hypot(sigma.value, unit * tau.value)
        angle = math.atan2(sigma.value, unit * tau.value) + step
        sigma.value, tau.value = radius * math.sin(angle), radius * math.cos(angle) / unit
    elif kind == CARRY_TAU:
        factor = 1.0 + step / math.sqrt(tau.value)
        tau.value *= factor * abs(factor)
        return math.log(abs(factor))
    else:
        sigma.value += step
    return 0.0


@helper
def update_spreads(s: State, w: Workspace) -> None:
    """Guided steps in σ or √τ, with the inherited rates carried as a Gaussian approximation says.

    A trade turns the point (σ, k τ) about 0 for a random k, which keeps areas as a shift does.

    Given the ages, z is nearly normal, with a mean and a Cholesky factor that depend on σ and τ.
    The move holds z's white coordinates. So steps that the data don't see are scaled with τ, and
    those that they fix stay (partial non-centring: Papaspiliopoulos, Roberts and Sköld 2007). The
    level of z is no part of the state, and is drawn for the move as ε about its best fit. The
    Hastings ratio is

        (√(τ'/τ) for a step in √τ) × Π (sd'/τ') / (sd/τ) over the steps × sd'/sd at the top
        × p(ε') / p(ε)
    """
    m, sigma, tau, size = s.model, s.parameters[SIGMA], s.parameters[TAU], len(s.lineages)
    old, new = w.smoothing[:size], w.smoothing[size:]
    _measure_branches(s, w)
    old_pulls = new_pulls = _approximate(s, w, old, sigma.value, tau.value)
    for kind in SPREAD_MOVES:
        move, changed = s.moves[kind], INHERITED_RATES | (0 if kind == CARRY_TAU else SPREAD)
        for _ in range(move.repeats):
            save_state(s, INHERITED_RATES)
            log_ratio = _propose_spreads(s, kind, guided_step(m, kind, move))
            least, most = min(sigma.value, tau.value), max(sigma.value, tau.value)
            if SIGMA_RANGE[0] < least and most < SIGMA_RANGE[1]:
                new_pulls = _approximate(s, w, new, sigma.value, tau.value)
                log_ratio += _carry_rates(s, old, new, old_pulls, new_pulls)
            else:
                log_ratio = -math.inf
            accepted = decide_all(s, changed, log_ratio)
            count_and_turn(m, kind, move, accepted)
            if accepted:
                old, new, old_pulls = new, old, new_pulls
