"""Operators on the clock's two parameters. They touch every branch."""

import math

from fastdate._jit import helper
from fastdate._mcmc.accept import touch
from fastdate._mcmc.moves.parameters import SIGMA_RANGE
from fastdate._mcmc.published.kernels import unit_step
from fastdate._mcmc.published.scheme import RANDOM_WALK, REAL, SCALE, SIGMA_AT_QUANTILES, Scheme
from fastdate._mcmc.random import below, uniform
from fastdate._model.clocks import derive_clock
from fastdate._model.priors.compiled import log_prior
from fastdate._model.state import SIGMA, Record, State


@helper
def set_parameter(s: State, p: int, value: float) -> float:
    """Returns the change in its log prior."""
    for v in range(s.model.root + 1):
        touch(s, v)
    prior, parameter = s.priors[p], s.parameters[p]
    before = log_prior(prior, s.prior_table, parameter.value)
    parameter.value = value
    derive_clock(s)
    return log_prior(prior, s.prior_table, value) - before


@helper
def change_sigma(s: State, w: Scheme, operator: Record) -> float:
    """CisScale is the scaling that changes the coordinates; the plain operators keep them."""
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
    """A draw from a histogram of the prior with equally likely bins, and its log Hastings ratio."""
    knots = w.sigma_knots
    i = below(s.model, len(knots) - 1)
    width = knots[i + 1] - knots[i]
    for j in range(len(knots) - 1):
        if knots[j] <= old < knots[j + 1]:
            return knots[i] + width * uniform(s.model), math.log(width / (knots[j + 1] - knots[j]))
    return old, -math.inf
