"""Clocks under which each branch's rate is its own: the log density of a length given a duration.

Notation: d is a distance and c a count, Δ the duration, μ = `length_rate` Δ the expected length,
and α = 1 / σ² (`inverse_variance`). With counts the rate is integrated out, and the terms that are
free of Δ are left to `count_constant`.
"""

import math

import numpy as np

from fastdate._jit import helper, inline, vector_helper
from fastdate._model.maths import HALF_LOG_2PI, exp, log, log_gamma
from fastdate._model.state import ADDITIVE_COUNTS, GAMMA_COUNTS, Record, State

_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_LOG_WEIGHTS = np.log(_WEIGHTS) + _POINTS**2 / 2 - HALF_LOG_2PI


@inline
def lognormal_of(m: Record, log_length: float, duration: float) -> float:
    """-log(d σ √2π) - (log d - log μ + σ²/2)² / 2σ²"""
    residual = log_length - log(duration) - m.log_length_rate + 0.5 * m.sigma * m.sigma
    return m.clock_constant - log_length - 0.5 * m.inverse_variance * residual * residual


@inline
def gamma_of(m: Record, length: float, log_length: float, duration: float) -> float:
    """α log(α d / μ) - α d / μ - log d - log Γ(α)"""
    rest = log_length - log(duration) - length / (m.length_rate * duration)
    return m.clock_constant - log_length + m.inverse_variance * rest


@inline
def negative_binomial_of(m: Record, count: float, duration: float) -> float:
    """c log μ - (c + α) log(1 + μ / α): Poisson counts of a gamma rate."""
    expected = m.length_rate * duration
    spread = (count + m.inverse_variance) * log(1.0 + expected * m.sigma * m.sigma)
    return (count * log(expected) if count else 0.0) - spread


@inline
def lognormal(s: State, node: Record, duration: float) -> float:
    return lognormal_of(s.model, node.log_length, duration)


@inline
def gamma(s: State, node: Record, duration: float) -> float:
    return gamma_of(s.model, node.length, node.log_length, duration)


@inline
def negative_binomial(s: State, node: Record, duration: float) -> float:
    return negative_binomial_of(s.model, node.length, duration)


@inline
def poisson(s: State, node: Record, duration: float) -> float:
    """c log μ - μ"""
    expected = s.model.length_rate * duration
    return node.length * log(expected) - expected


@helper
def poisson_lognormal(s: State, node: Record, duration: float) -> float:
    """log ∫ exp(c x - e^x) Normal(x; log μ - σ²/2, σ²) dx, by quadrature about the mode."""
    m, count = s.model, node.length
    variance = m.sigma * m.sigma
    centre = m.log_length_rate + math.log(duration) - 0.5 * variance
    # The mode is Lambert's W of exp(z) away from centre + variance * count.
    z = math.log(variance) + centre + variance * count
    w = z if z > 1.0 else math.exp(max(z, -700.0)) / (1.0 + math.exp(z))
    for _ in range(3):
        w *= (1.0 + max(z, -700.0) - math.log(w)) / (1.0 + w)
    mode = variance * count - w
    width = m.sigma / math.sqrt(1.0 + w)
    peak = count * mode - m.inverse_variance * (w + 0.5 * mode * mode)
    total = 0.0
    for i in range(len(_POINTS)):
        y = mode + width * _POINTS[i]
        integrand = count * y - exp(centre + y) - 0.5 * m.inverse_variance * y * y
        total += exp(_LOG_WEIGHTS[i] + integrand - peak)
    return count * centre + peak + math.log(total * width / m.sigma)


@helper
def additive(s: State, node: Record, duration: float) -> float:
    """(μ/ω) log(d/ω) - d/ω - log d - log Γ(μ/ω), with ω = σ² times the mean branch's length.

    The additive clock of Didelot et al. (2021).
    """
    m = s.model
    inverse_scale = m.inverse_variance / m.typical_length
    shape = m.length_rate * duration * inverse_scale
    power = shape * (node.log_length + m.clock_constant) - node.log_length
    return power - node.length * inverse_scale - math.lgamma(shape)


@helper
def additive_counts(s: State, node: Record, duration: float) -> float:
    """log Γ(c + μ/ω) - log Γ(μ/ω) - (μ/ω) log(1 + ω), with ω as in `additive`."""
    m = s.model
    shape = m.length_rate * duration * m.inverse_variance / m.typical_length
    rising = math.lgamma(node.length + shape) - math.lgamma(shape) if node.length > 0.0 else 0.0
    return rising - shape * m.clock_constant


@helper
def count_constant(m: Record, count: float) -> float:
    """-log c!, plus log Γ(c + α) - log Γ(α) - c log α (gamma) or -c log(1 + 1/ω) (additive)."""
    if count == 0.0:
        return 0.0
    constant, shape = -math.lgamma(count + 1.0), m.inverse_variance
    if m.clock == GAMMA_COUNTS:
        constant += math.lgamma(count + shape) - math.lgamma(shape) - count * math.log(shape)
    elif m.clock == ADDITIVE_COUNTS:
        constant -= count * math.log1p(shape / m.typical_length)
    return constant


@vector_helper
def counts_total(s: State) -> float:
    """The sum of `count_constant` over the edges. Only sigma changes it."""
    m, shape = s.model, s.model.inverse_variance
    edges, counts, total = 0.0, 0.0, 0.0
    for i in range(len(s.tallies)):
        tally = s.tallies[i]
        edges += tally.times
        counts += tally.times * tally.length
        total -= tally.times * tally.log_factorial
    if m.clock == GAMMA_COUNTS:
        for i in range(len(s.tallies)):
            total += s.tallies[i].times * log_gamma(s.tallies[i].length + shape)
        return total - edges * math.lgamma(shape) - counts * math.log(shape)
    if m.clock == ADDITIVE_COUNTS:
        return total - counts * math.log1p(shape / m.typical_length)
    return total
