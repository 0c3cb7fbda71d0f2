"""The laws from which steps are drawn."""

import math

from fastdate._jit import helper
from fastdate._mcmc.published.scheme import BACTRIAN, BETA, Scheme
from fastdate._mcmc.random import gamma, normal, uniform
from fastdate._model.state import State

_HUMP = 0.95
_HUMP_WIDTH = math.sqrt(1 - _HUMP**2)
_HALF_WINDOW = math.sqrt(3)


@helper
def unit_step(s: State, w: Scheme) -> float:
    """Symmetric, with variance 1. The Beta kernel needs bounds, and is uniform without them."""
    m = s.model
    side = 2.0 * uniform(m) - 1.0
    if w.setup.kernel == BACTRIAN:
        return math.copysign(_HUMP, side) + _HUMP_WIDTH * normal(m)
    return _HALF_WINDOW * side


@helper
def step_between(
    s: State, w: Scheme, x: float, low: float, high: float, step: float
) -> tuple[float, float]:
    """A new value, which may be out of bounds, and the log Hastings ratio."""
    if w.setup.kernel != BETA:
        return x + step * unit_step(s, w), 0.0
    # The mode is at the present place, and 1 / step^2 is the concentration about it.
    place, concentration = (x - low) / (high - low), 1.0 / (step * step)
    lower = gamma(s.model, 1.0 + concentration * place)
    new = lower / (lower + gamma(s.model, 1.0 + concentration * (1.0 - place)))
    log_ratio = _log_beta(place, new, concentration) - _log_beta(new, place, concentration)
    return low + new * (high - low), log_ratio


@helper
def _log_beta(x: float, mode: float, concentration: float) -> float:
    a, b = concentration * mode, concentration * (1.0 - mode)
    return a * math.log(x) + b * math.log1p(-x) - math.lgamma(a + 1.0) - math.lgamma(b + 1.0)
