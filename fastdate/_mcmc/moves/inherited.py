"""Moves of the mixed clock's σ and τ, and of the weights of its steps."""

import math

from fastdate._jit import helper, inline, kernel
from fastdate._mcmc.accept import count_and_turn, guided_step
from fastdate._mcmc.moves.parameters import SIGMA_RANGE
from fastdate._mcmc.moves.schedule import (
    CARRY_SIGMA,
    CARRY_TAU,
    RELAX_SIGMA,
    RELAX_TAU,
    SPREAD_MOVES,
    TRADE,
)
from fastdate._mcmc.moves.white_rates import WhiteRates, carry_rates, keep_rates, whiten_rates
from fastdate._mcmc.random import normal, uniform
from fastdate._model.density import INHERITED_RATES, SPREAD, flatten, rescore
from fastdate._model.maths import log
from fastdate._model.mixed_clock import DEGREES_OF_FREEDOM, squared_step
from fastdate._model.state import SIGMA, TAU, Record, State

_LEAST_TRADE = 0.05  # of σ², that a unit of τ² may stand in for
_OVERSHOOT = 0.9  # α
_GUIDED_SHARE = 0.15  # of sweeps, beside over-relaxation
_SPACING = 2.0  # conditional sds, from the usual value to each point that a parabola goes through


@inline
def draw_weight(s: State, lineage: Record, precision: float) -> None:
    """Gibbs: given its standardised step e, a weight is χ² with 4 degrees of freedom over 3 + e².
    `precision` is 1 / τ²."""
    square = -2.0 * log(uniform(s.model) * uniform(s.model))
    lineage.weight = square / (DEGREES_OF_FREEDOM + precision * squared_step(s, lineage))


@helper
def draw_weights(s: State, edges: int) -> None:
    """The tips' edges come first. The state is left to be scored again."""
    precision = s.parameters[TAU].value ** -2
    for v in range(edges):
        draw_weight(s, s.lineages[v], precision)


@inline
def _carry(s: State, r: WhiteRates) -> float:
    sigma, tau = s.parameters[SIGMA].value, s.parameters[TAU].value
    allowed = SIGMA_RANGE[0] < min(sigma, tau) and max(sigma, tau) < SIGMA_RANGE[1]
    return carry_rates(s, r) if allowed else -math.inf


@helper
def _score_at(s: State, r: WhiteRates, kind: int, x: float) -> float:
    """The log density of x, which is σ or √τ."""
    if kind == RELAX_SIGMA:
        s.parameters[SIGMA].value = x
    else:
        s.parameters[TAU].value = x * abs(x)
    return _carry(s, r) + _log_jacobian(kind, x)


@inline
def _log_jacobian(kind: int, x: float) -> float:
    return 0.0 if kind == RELAX_SIGMA else log(abs(x))


@inline
def _overshoot(ends: tuple, x: float, score: float) -> tuple[float, float]:
    """The mean and sd of a proposal from x, by the parabola through it and two scored `ends`."""
    low, low_score, high, high_score = ends
    slope = (high_score - low_score) / (high - low)
    precision = 2.0 * (slope - (score - low_score) / (x - low)) / (x - high)
    mode = 0.5 * (low + high) + slope / precision
    return mode - _OVERSHOOT * (x - mode), math.sqrt((1.0 - _OVERSHOOT**2) / precision)


@helper
def _over_relax(s: State, r: WhiteRates, kind: int, score: float) -> tuple[float, float]:
    """Send σ or √τ to the other side of its conditional law (Adler 1981). The ages hold each of
    them, and this doubles the pace at which they get away.

    The law is taken to be normal, by a parabola through the present score and those at two points
    that warm-up has fixed. The proposal q is normal: mode - α (x - mode) ± √(1 - α²) sd.
    The reverse has a parabola of its own, and the Hastings ratio is q(x | x') / q(x' | x).
    Returns the new score, and the log Hastings ratio.
    """
    m, move, x, usual = s.model, s.moves[kind], s.parameters[SIGMA].value, s.tuning.sigma
    if kind == RELAX_TAU:
        x, usual = math.sqrt(s.parameters[TAU].value), math.sqrt(s.tuning.tau)
    low, high = usual - min(move.step, 0.5 * usual), usual + move.step
    ends = low, _score_at(s, r, kind, low), high, _score_at(s, r, kind, high)
    mean, sd = _overshoot(ends, x, score + _log_jacobian(kind, x))
    noise = normal(m)
    if not sd < math.inf:  # the parabola has no peak
        return -math.inf, 0.0
    wanted = min(_SPACING * sd / math.sqrt(1.0 - _OVERSHOOT**2), usual, 2.0 * move.step)
    move.step += 0.5 * m.adaptation_rate * (wanted - move.step)
    new = mean + sd * noise
    new_score = _score_at(s, r, kind, new)
    back, back_sd = _overshoot(ends, new, new_score)
    log_ratio = math.log(sd / back_sd) + 0.5 * (noise**2 - ((x - back) / back_sd) ** 2)
    log_jacobian = _log_jacobian(kind, new)
    return new_score - log_jacobian, log_ratio + log_jacobian - _log_jacobian(kind, x)


@inline
def _propose_spreads(s: State, kind: int, step: float) -> float:
    """A guided step in σ or in √τ. A trade turns the point (σ, k τ) about 0 for a random k, which
    keeps areas as a shift does. Returns the log Hastings ratio, which is √(τ'/τ) for a step in √τ.
    """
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


@inline
def _is_left_out(s: State, kind: int) -> bool:
    """Guided steps undo what over-relaxation gains. A few are still made beside it, as it can't
    reach a tail that is far from normal."""
    relaxation = RELAX_SIGMA if kind == CARRY_SIGMA else RELAX_TAU
    is_rival = kind in (CARRY_SIGMA, CARRY_TAU) and s.moves[relaxation].repeats > 0
    return is_rival and s.model.adaptation_rate == 0.0 and uniform(s.model) > _GUIDED_SHARE


@kernel
def update_spreads(s: State, r: WhiteRates) -> None:
    """Move σ and τ, with the white coordinates of the inherited rates held. It leaves `rescore`
    up to date."""
    m, sigma, tau = s.model, s.parameters[SIGMA], s.parameters[TAU]
    if not m.flat:
        flatten(s)
    score = whiten_rates(s, r)
    for kind in SPREAD_MOVES:
        move, is_guided = s.moves[kind], kind != RELAX_SIGMA and kind != RELAX_TAU
        for _ in range(0 if _is_left_out(s, kind) else move.repeats):
            before = sigma.value, tau.value
            if is_guided:
                log_ratio = _propose_spreads(s, kind, guided_step(m, kind, move))
                new_score = _carry(s, r)
            else:
                new_score, log_ratio = _over_relax(s, r, kind, score)
            log_ratio += new_score - score
            m.log_acceptance = min(log_ratio, 0.0) if log_ratio > -math.inf else -math.inf
            accepted = log(uniform(m)) < log_ratio
            if is_guided:
                count_and_turn(m, kind, move, accepted)
            else:
                move.tried, move.accepted = move.tried + 1, move.accepted + accepted
                s.earned[kind].tried += 1
                s.earned[kind].accepted += accepted
            if accepted:
                score = new_score
                keep_rates(s, r)
            else:
                sigma.value, tau.value = before
    rescore(s, INHERITED_RATES | SPREAD)
