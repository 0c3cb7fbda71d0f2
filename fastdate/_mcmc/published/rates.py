"""Operators on the branches' coordinates, and on the clock's two parameters.

Each returns its log Hastings ratio in the coordinates; ε is a symmetric step. The names are those
of tables 1 and 3 of Douglas et al. (2021).
"""

import math

from fastdate._jit import helper
from fastdate._mcmc.accept import touch
from fastdate._mcmc.moves.parameters import SIGMA_RANGE
from fastdate._mcmc.published.ages import unit_step
from fastdate._mcmc.published.scheme import (
    CATEGORY,
    QUANTILE,
    RANDOM_WALK,
    REAL,
    REDRAW,
    SCALE,
    SIGMA_AT_QUANTILES,
    SWAP,
    Scheme,
)
from fastdate._mcmc.random import below, gamma, normal, uniform
from fastdate._model.clocks import derive_clock
from fastdate._model.priors.compiled import log_prior
from fastdate._model.state import GAMMA, SIGMA, Record, State


@helper
def change_one(s: State, w: Scheme, operator: Record) -> float:
    """Change a random branch's coordinate x.

    RandomWalk: x + step × ε, rounded away from 0 for a category. Swap: with another branch's. Both
    have the ratio 1. Scale and Interval are `_shift_unbounded`, and Uniform is `_redraw`.
    """
    m, count = s.model, operator.end - operator.first
    v = touch(s, operator.first + below(m, count)).index
    branch = w.branches[v]
    if operator.kind == SWAP:
        other = operator.first + (v - operator.first + 1 + below(m, count - 1)) % count
        branch.proposed = w.branches[touch(s, other).index].value
        w.branches[other].proposed = branch.value
        return 0.0
    if operator.kind == REDRAW:
        return _redraw(s, w, branch)
    step = operator.step * unit_step(s, w)
    if operator.kind != RANDOM_WALK:
        return _shift_unbounded(w, branch, step)
    if w.setup.rates == CATEGORY:
        step = math.copysign(math.ceil(abs(step)), step)
    branch.proposed += step
    return 0.0


@helper
def sample_from_prior(s: State, w: Scheme, operator: Record) -> float:
    """SampleFromPrior: `_redraw` each branch with a chance such that `step` of them are expected.

    Ratio: the product of theirs.
    """
    chance = operator.step / (operator.end - operator.first)
    log_ratio = 0.0
    for v in range(operator.first, operator.end):
        if uniform(s.model) < chance:
            log_ratio += _redraw(s, w, w.branches[touch(s, v).index])
    return log_ratio


@helper
def leaf_avmvn(s: State, w: Scheme, step: float) -> float:
    """LeafAVMVN: one normal step in all leaves' unbounded coordinates (Baele et al. 2017).

    Its covariance is learned in warm-up. Ratio: the product of those of `_shift_unbounded`.
    """
    log_ratio, at = 0.0, 0
    for v in range(s.model.num_tips):
        w.leaf_noise[v] = normal(s.model)
        shift = 0.0
        for j in range(v + 1):
            shift += w.leaf_factor[at + j] * w.leaf_noise[j]
        at += v + 1
        log_ratio += _shift_unbounded(w, w.branches[touch(s, v).index], step * shift)
    return log_ratio


@helper
def _shift_unbounded(w: Scheme, branch: Record, shift: float) -> float:
    """Add to the logarithm of a rate, or to the logit of a quantile.

    Ratio: r' / r, or q' (1 - q') / q (1 - q).
    """
    scaled = branch.value * math.exp(shift)
    if w.setup.rates == REAL:
        branch.proposed = scaled
        return shift
    total = scaled + (1.0 - branch.value)
    branch.proposed = scaled / total
    return shift - 2.0 * math.log(total)


@helper
def _redraw(s: State, w: Scheme, branch: Record) -> float:
    """Draw a coordinate from a law f, with the ratio f(x) / f(x').

    f is the prior or, where rates depend on durations or on each other, lognormal. With normal
    scores z, the log of its ratio is (z'² - z²) / 2 + σ (z' - z).
    """
    m = s.model
    if w.setup.rates != REAL:
        branch.proposed = uniform(m) if w.setup.rates == QUANTILE else below(m, len(w.scores))
        return 0.0
    if m.clock == GAMMA:
        branch.proposed = gamma(m, m.inverse_variance) / m.inverse_variance
        change = math.log(branch.value / branch.proposed)
        return (m.inverse_variance - 1.0) * change - m.inverse_variance * (
            branch.value - branch.proposed
        )
    old, new = math.log(branch.value) / m.sigma + 0.5 * m.sigma, normal(m)
    branch.proposed = math.exp(m.sigma * (new - 0.5 * m.sigma))
    return (new - old) * (0.5 * (new + old) + m.sigma)


@helper
def set_parameter(s: State, p: int, value: float) -> float:
    """After `save_state`. Returns the change in its log prior, which `decide` does not score."""
    prior, parameter = s.priors[p], s.parameters[p]
    before = log_prior(prior, s.prior_table, parameter.value)
    parameter.value = value
    derive_clock(s)
    return log_prior(prior, s.prior_table, value) - before


@helper
def change_sigma(s: State, w: Scheme, operator: Record) -> float:
    """Scale (ratio σ' / σ), RandomWalk (ratio 1) or SampleFromPrior of sigma.

    CisScale is the scaling that changes the coordinates; the plain operators keep them. With n real
    rates it keeps each (log r + σ²/2) / σ, which multiplies the ratio by (σ' / σ)^n Π r' / r.
    """
    old = s.model.sigma
    if operator.way == SCALE:
        log_ratio = operator.step * unit_step(s, w)
        new = old * math.exp(log_ratio)
    elif operator.way == RANDOM_WALK:
        new, log_ratio = old + operator.step * unit_step(s, w), 0.0
    else:
        new, log_ratio = _from_prior(s, w, old)
    if not SIGMA_RANGE[0] < new < SIGMA_RANGE[1]:
        new, log_ratio = old, -math.inf
    log_ratio += set_parameter(s, SIGMA, new)
    if operator.kind == SIGMA_AT_QUANTILES and w.setup.rates == REAL:
        # The quantiles kept are lognormal ones. Under another clock the move is still exact.
        for v in range(s.model.root):
            branch = w.branches[v]
            log_rate = math.log(branch.value)
            moved = new * (log_rate / old + 0.5 * (old - new))
            branch.proposed = math.exp(moved)
            log_ratio += moved - log_rate
        log_ratio += s.model.root * math.log(new / old)
    return log_ratio


@helper
def _from_prior(s: State, w: Scheme, old: float) -> tuple[float, float]:
    """A draw from a histogram of the prior with equally likely bins, and its log Hastings ratio.

    That is the log of the new bin's width over the old one's.
    """
    knots = w.sigma_knots
    i = below(s.model, len(knots) - 1)
    width = knots[i + 1] - knots[i]
    for j in range(len(knots) - 1):
        if knots[j] <= old < knots[j + 1]:
            return knots[i] + width * uniform(s.model), math.log(width / (knots[j + 1] - knots[j]))
    return old, -math.inf
