"""The density of a branch's length given its duration.

With distances this is f(d / duration) / duration, f being the density of rates. With counts the
rate is integrated out, and the terms free of the duration are kept apart in `count_constant`.
"""

import math

import numpy as np

from fastdate._jit import helper, inline, vector_helper
from fastdate._model.maths import HALF_LOG_2PI, exp, log
from fastdate._model.state import (
    ADDITIVE,
    ADDITIVE_COUNTS,
    BROWNIAN,
    GAMMA,
    GAMMA_COUNTS,
    GUINDON,
    LOGNORMAL,
    LOGNORMAL_COUNTS,
    NO_DATA,
    RATE,
    SIGMA,
    STRICT_COUNTS,
    Record,
    State,
)

_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_LOG_WEIGHTS = np.log(_WEIGHTS) + _POINTS**2 / 2 - HALF_LOG_2PI


@helper
def derive_clock(s: State) -> None:
    m = s.model
    m.length_rate = s.parameters[RATE].value * m.sites
    m.log_length_rate = math.log(m.length_rate)
    m.sigma = s.parameters[SIGMA].value
    m.inverse_variance = 1.0 / (m.sigma * m.sigma)
    if m.clock == GAMMA:
        m.clock_constant = m.inverse_variance * (
            math.log(m.inverse_variance) - m.log_length_rate
        ) - math.lgamma(m.inverse_variance)
    elif m.clock == ADDITIVE:
        m.clock_constant = math.log(m.inverse_variance / m.typical_length)
    elif m.clock == ADDITIVE_COUNTS:
        m.clock_constant = math.log1p(m.typical_length / m.inverse_variance)
    else:
        m.clock_constant = -math.log(m.sigma) - HALF_LOG_2PI


@inline
def is_correlated(m: Record) -> bool:
    return (m.clock == BROWNIAN) | (m.clock == GUINDON)


@inline
def length_variance(m: Record, length: float) -> float:
    """Roughly how far a branch's expected length may be from `length`. Guides proposals only."""
    expected = length + 1.0 if m.counts else length
    noise = expected if m.counts else 0.0
    if m.clock == STRICT_COUNTS:
        return noise
    additive = (m.clock == ADDITIVE) | (m.clock == ADDITIVE_COUNTS)
    scale = m.typical_length if additive else expected
    return noise + m.sigma * m.sigma * scale * expected


@inline
def _lognormal(m: Record, log_length: float, duration: float) -> float:
    residual = log_length - log(duration) - m.log_length_rate + 0.5 * m.sigma * m.sigma
    return m.clock_constant - log_length - 0.5 * m.inverse_variance * residual * residual


@inline
def _gamma(m: Record, length: float, log_length: float, duration: float) -> float:
    rest = log_length - log(duration) - length / (m.length_rate * duration)
    return m.clock_constant - log_length + m.inverse_variance * rest


@inline
def _gamma_counts(m: Record, count: float, duration: float) -> float:
    expected = m.length_rate * duration
    return (count * log(expected) if count else 0.0) - (count + m.inverse_variance) * log(
        1.0 + expected * m.sigma * m.sigma
    )


@helper
def _lognormal_counts(m: Record, count: float, duration: float) -> float:
    """Poisson-lognormal, by Gauss-Hermite quadrature about the integrand's mode."""
    variance = m.sigma * m.sigma
    centre = m.log_length_rate + math.log(duration) - 0.5 * variance
    # The mode is Lambert's W of exp(z) away from centre + variance * count.
    z = math.log(variance) + centre + variance * count
    w = z if z > 1.0 else math.exp(max(z, -700.0)) / (1.0 + math.exp(z))
    for _ in range(3):
        w *= (1.0 + max(z, -700.0) - math.log(w)) / (1.0 + w)
    mode = variance * count - w
    width = m.sigma / math.sqrt(1.0 + w)
    peak = count * mode - w * m.inverse_variance - 0.5 * m.inverse_variance * mode * mode
    total = 0.0
    for i in range(len(_POINTS)):
        y = mode + width * _POINTS[i]
        total += exp(
            _LOG_WEIGHTS[i] + count * y - exp(centre + y) - 0.5 * m.inverse_variance * y * y - peak
        )
    return count * centre + peak + math.log(total * width / m.sigma)


@helper
def _correlated(s: State, node: Record, duration: float) -> float:
    """A rate given its parent's. Variance reaches sigma^2 over the height of the tree."""
    m = s.model
    diffusion = m.sigma * m.sigma * m.length_rate / m.typical_length
    parent = s.nodes[node.parent]
    relative = node.length / (m.length_rate * duration)
    above, inherited = 0.0, 1.0
    if parent.parent >= 0:
        above = s.nodes[parent.parent].age - parent.age
        inherited = parent.length / (m.length_rate * above)
        if not above > 0.0:
            return -math.inf
    if m.clock == GUINDON:
        if relative > 2.0 or inherited > 2.0:
            return -math.inf
        sd = math.sqrt(diffusion * duration)
        unit = math.sqrt(0.5) / sd
        inside = 0.5 * (math.erf((2.0 - inherited) * unit) + math.erf(inherited * unit))
        z = (relative - inherited) / sd
        return -0.5 * z * z - HALF_LOG_2PI - math.log(sd * inside * m.length_rate * duration)
    # Log rates at the branches' midpoints. Sisters share the walk down to their parent, so the
    # right one is scored given the left.
    shared = 0.5 * diffusion * above
    variance = shared + 0.5 * diffusion * duration
    residual = math.log(relative / inherited) + 0.5 * variance
    if node.index == parent.right:
        sister = s.nodes[parent.left]
        lasting = parent.age - sister.age
        if not lasting > 0.0:
            return -math.inf
        other = shared + 0.5 * diffusion * lasting
        seen = math.log(sister.length / (m.length_rate * lasting * inherited)) + 0.5 * other
        residual -= shared / other * seen
        variance -= shared * shared / other
    normal = -0.5 * (residual * residual / variance + math.log(variance)) - HALF_LOG_2PI
    return normal - node.log_length


@helper
def _other_clocks(s: State, node: Record, duration: float) -> float:
    m = s.model
    if m.clock == NO_DATA:
        return 0.0
    if m.clock == STRICT_COUNTS:
        return node.length * log(m.length_rate * duration) - m.length_rate * duration
    if m.clock == LOGNORMAL_COUNTS:
        return _lognormal_counts(m, node.length, duration)
    if is_correlated(m):
        return _correlated(s, node, duration)
    inverse_scale = m.inverse_variance / m.typical_length
    shape = m.length_rate * duration * inverse_scale
    if m.clock == ADDITIVE:
        power = shape * (node.log_length + m.clock_constant) - node.log_length
        return power - node.length * inverse_scale - math.lgamma(shape)
    rising = math.lgamma(node.length + shape) - math.lgamma(shape) if node.length > 0.0 else 0.0
    return rising - shape * m.clock_constant


@inline
def branch_score(s: State, node: Record, duration: float) -> float:
    m = s.model
    if m.clock == LOGNORMAL:
        return _lognormal(m, node.log_length, duration)
    if m.clock == GAMMA_COUNTS:
        return _gamma_counts(m, node.length, duration)
    if m.clock == GAMMA:
        return _gamma(m, node.length, node.log_length, duration)
    return _other_clocks(s, node, duration)


@helper
def count_constant(m: Record, count: float) -> float:
    if count == 0.0:
        return 0.0
    constant = -math.lgamma(count + 1.0)
    if m.clock == GAMMA_COUNTS:
        constant += (
            math.lgamma(count + m.inverse_variance)
            - math.lgamma(m.inverse_variance)
            - count * math.log(m.inverse_variance)
        )
    elif m.clock == ADDITIVE_COUNTS:
        constant -= count * math.log1p(m.inverse_variance / m.typical_length)
    return constant


@inline
def split_places(m: Record, length: float) -> float:
    """The measure of the ways to split an edge: its distance, or its count plus one."""
    return math.floor(length + 0.5) + 1.0 if m.counts else length


@helper
def split_score(s: State) -> float:
    """What the root adds by cutting its edge in two."""
    m = s.model
    left, right = s.nodes[s.nodes[m.root].left], s.nodes[s.nodes[m.root].right]
    if m.root_group >= 0 and not (
        (left.group == m.root_group and left.length == 0.0)
        or (right.group == m.root_group and right.length == 0.0)
    ):
        return -math.inf
    whole = left.length + right.length
    if m.clock == NO_DATA:
        return -math.log(split_places(m, whole))
    if not m.counts:
        return 0.0
    halves = count_constant(m, left.length) + count_constant(m, right.length)
    return halves - count_constant(m, whole)


@vector_helper
def clock_total(s: State) -> float:
    """The score of all branches, from the flat copies of their durations and lengths."""
    m = s.model
    durations, lengths, log_lengths = s.durations, s.lengths, s.log_lengths
    total = 0.0
    if m.clock == LOGNORMAL:
        for v in range(m.root):
            total += _lognormal(m, log_lengths[v], durations[v])
    elif m.clock == GAMMA_COUNTS:
        for v in range(m.root):
            total += _gamma_counts(m, lengths[v], durations[v])
    elif m.clock == GAMMA:
        for v in range(m.root):
            total += _gamma(m, lengths[v], log_lengths[v], durations[v])
    else:
        for v in range(m.root):
            total += _other_clocks(s, s.nodes[v], durations[v])
    return total + split_score(s)


@helper
def counts_total(s: State) -> float:
    """The sum of `count_constant` over the edges. Only sigma changes it."""
    m = s.model
    edges, counts, total = 0.0, 0.0, 0.0
    for i in range(len(s.tallies)):
        tally = s.tallies[i]
        edges += tally.times
        counts += tally.times * tally.length
        total -= tally.times * tally.log_factorial
        if m.clock == GAMMA_COUNTS:
            total += tally.times * math.lgamma(tally.length + m.inverse_variance)
    if m.clock == GAMMA_COUNTS:
        return (
            total - edges * math.lgamma(m.inverse_variance) - counts * math.log(m.inverse_variance)
        )
    if m.clock == ADDITIVE_COUNTS:
        return total - counts * math.log1p(m.inverse_variance / m.typical_length)
    return total


@inline
def expected_rate(m: Record, length: float, duration: float) -> float:
    """A branch's rate; with counts, its mean given the count (near enough, for lognormal)."""
    if m.clock == NO_DATA or m.clock == STRICT_COUNTS:
        return m.length_rate / m.sites
    if not m.counts:
        return length / duration
    expected = m.length_rate * duration
    weight = (
        m.inverse_variance * expected / m.typical_length
        if m.clock == ADDITIVE_COUNTS
        else m.inverse_variance
    )
    return m.length_rate / m.sites * (weight + length) / (weight + expected)
