"""Operators on the branches' coordinates. Each returns its log Hastings ratio in those."""

import math

from fastdate._jit import helper
from fastdate._mcmc.accept import touch
from fastdate._mcmc.published.kernels import unit_step
from fastdate._mcmc.published.scheme import (
    CATEGORY,
    QUANTILE,
    RANDOM_WALK,
    REAL,
    REDRAW,
    SWAP,
    Scheme,
)
from fastdate._mcmc.random import below, gamma, normal, uniform
from fastdate._model.state import GAMMA, Record, State


@helper
def change_one(s: State, w: Scheme, operator: Record) -> float:
    """Random walk, scale, interval, swap or uniform."""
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
    """Redraw each branch with a probability such that `step` of them are expected."""
    chance = operator.step / (operator.end - operator.first)
    log_ratio = 0.0
    for v in range(operator.first, operator.end):
        if uniform(s.model) < chance:
            log_ratio += _redraw(s, w, w.branches[touch(s, v).index])
    return log_ratio


@helper
def leaf_avmvn(s: State, w: Scheme, step: float) -> float:
    """One multivariate normal step of all the leaves, with the covariance learned in warm-up."""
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
    """Add to the logarithm of a rate, or to the logit of a quantile."""
    scaled = branch.value * math.exp(shift)
    if w.setup.rates == REAL:
        branch.proposed = scaled
        return shift
    total = scaled + (1.0 - branch.value)
    branch.proposed = scaled / total
    return shift - 2.0 * math.log(total)


@helper
def _redraw(s: State, w: Scheme, branch: Record) -> float:
    """From the prior. Where rates depend on durations or on each other, from a lognormal law."""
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
