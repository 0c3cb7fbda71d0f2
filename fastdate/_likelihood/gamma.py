"""Discrete gamma rates, compiled because samplers ask often and scipy is slow to import."""

import math

from fastdate._jit import helper, kernel
from fastdate._tree import Floats


@helper
def _share_below(shape: float, log_x: float) -> float:
    """The regularised lower incomplete gamma function, by its power series."""
    x = math.exp(log_x)
    term = total = 1.0
    divisor = shape
    while term > 1e-17 * total:
        divisor += 1.0
        term *= x / divisor
        total += term
    return total * math.exp(shape * log_x - x - math.lgamma(shape + 1.0))


@kernel
def fill_gamma_rates(shape: float, rates: Floats) -> None:
    """The means of equally likely slices of a gamma distribution with mean 1."""
    count = len(rates)
    below = 0.0
    for k in range(count - 1):
        wanted = (k + 1) / count
        # Newton's method on log x. The function's log is concave, so it rises safely to the root.
        log_x = (math.log(wanted) + math.lgamma(shape + 1.0)) / shape
        for _ in range(200):
            share = _share_below(shape, log_x)
            slope = math.exp(shape * log_x - math.exp(log_x) - math.lgamma(shape)) / share
            step = math.log(wanted / share) / slope
            log_x += step
            if abs(step) < 1e-9:
                break
        mass = _share_below(shape + 1.0, log_x)
        rates[k] = (mass - below) * count
        below = mass
    rates[count - 1] = (1.0 - below) * count
