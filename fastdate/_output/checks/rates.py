"""Checks of the clock, from each branch's length less what the clock expects of it."""

from dataclasses import dataclass
from math import erf, pi, sqrt

import numpy as np

from fastdate._output.checks.departures import Departure, Sample, normal_tail, pooled_score, ratio
from fastdate._problem.problem import Problem
from fastdate._tree import Floats

_BINS = 8
_ANCESTORS, _FADING = 5, 0.7


@dataclass(frozen=True, eq=False)
class Residuals:
    """By draw and branch. Under the clock they have mean 0 and are uncorrelated."""

    value: Floats
    variance: Floats  # 1, but less for a branch that is too short to say much


def residuals(sample: Sample, problem: Problem) -> Residuals:
    """(length - μ) / √(its variance + that of one step), or a normal score where there is one.

    A step is one substitution, or the additive clock's ω. It keeps a single change on a very short
    branch from outweighing all else.
    """
    length, mean, sigma = sample.length, sample.expected, sample.parameters["sigma"]
    clock, counts = problem.clock, problem.sites is not None
    if clock in ("brownian", "guindon"):
        steps = _brownian if clock == "brownian" else _guindon
        gained = sigma**2 * mean / problem.height
        return Residuals(steps(sample, length / mean, gained), np.ones_like(mean))
    if clock in ("lognormal", "mixed") and not counts:
        return Residuals(np.log(length / mean) / sigma + sigma / 2, np.ones_like(mean))
    variance, step = mean * counts, np.full_like(sigma, counts)
    if clock == "additive":
        omega = sigma**2 * problem.skeleton.length.sum() * (problem.sites or 1) / mean.shape[1]
        variance, step = variance + omega * mean, step + omega
    elif clock != "strict":
        variance = variance + (np.expm1(sigma**2) if clock == "lognormal" else sigma**2) * mean**2
    return Residuals((length - mean) / np.sqrt(variance + step), variance / (variance + step))


def _brownian(sample: Sample, rate: Floats, gained: Floats) -> Floats:
    """As in `correlated_clocks.brownian`: a step of the log rate, given the sister's before it."""
    shared = sample.of_parent(gained, 0.0) / 2
    variance = shared + gained / 2
    step = np.log(rate / sample.of_parent(rate, 1.0)) + variance / 2
    first, second = sample.sisters
    slope = shared[first] / variance[first]
    step[second] -= slope * step[first]
    variance[second] -= slope * shared[first]
    return step / np.sqrt(variance)


def _guindon(sample: Sample, rate: Floats, gained: Floats) -> Floats:
    """By the mean and variance of a normal step that ends between 0 and 2."""
    start, sd = sample.of_parent(rate, 1.0), np.sqrt(gained)
    ends = np.array([-start, 2 - start]) / sd
    mass = np.diff(np.vectorize(erf)(ends / sqrt(2)), axis=0)[0] / 2
    height = np.exp(-(ends**2) / 2) / sqrt(2 * pi) / mass
    mean = height[0] - height[1]
    variance = 1 + ends[0] * height[0] - ends[1] * height[1] - mean**2
    return ((rate - start) / sd - mean) / np.sqrt(variance)


def inheritance(sample: Sample, found: Residuals) -> Departure:
    """The correlation of a branch's residual with its relatives'. Only a positive one counts.

    Those are its parent, further ancestors with fading weights, and its sister, once for each pair.
    The parent alone would show less, as the age of the node between takes up what they share.
    """
    above = np.zeros_like(found.value)
    for _ in range(_ANCESTORS):
        above = sample.of_parent(found.value + _FADING * above, 0.0)
    first, second = sample.sisters
    above[second] += found.value[first]
    score, size = _association(above, found)
    return Departure(size, normal_tail(score), _profile(_ranks(above), found.value, found.variance))


def trend(sample: Sample, found: Residuals) -> Departure:
    """The correlation of a branch's residual with the rank of its middle's age."""
    rank = _ranks(sample.age[:, :-1] + sample.duration / 2)
    weight = np.sqrt(found.variance)
    centre = np.average(rank, axis=1, weights=found.variance, keepdims=True)
    score, size = _association((rank - centre) * weight, found)
    return Departure(size, 2 * normal_tail(abs(score)), _profile(rank, found.value, found.variance))


def spread(sample: Sample, found: Residuals) -> Departure:
    """The share by which the residuals' variance exceeds the clock's."""
    excess = found.value**2 - found.variance
    score = float(pooled_score(_score_of_sum(excess)))
    profile = _profile(_ranks(sample.expected), excess, 2 * found.variance)
    return Departure(float(excess.sum() / found.variance.sum()), normal_tail(score), profile)


def _association(x: Floats, found: Residuals) -> tuple[float, float]:
    """A standard normal score, and the correlation."""
    products = x * found.value
    scale = np.sqrt((x**2).sum(axis=1) * (found.value**2).sum(axis=1))
    correlation = ratio(products.sum(axis=1), scale).mean()
    return float(pooled_score(_score_of_sum(products))), float(correlation)


def _score_of_sum(terms: Floats) -> Floats:
    """Σ x / √(Σ x²), for uncorrelated terms of mean 0. No few wild branches can make it large."""
    return ratio(terms.sum(axis=1), np.sqrt((terms**2).sum(axis=1)))


def _ranks(values: Floats) -> Floats:
    """Within each draw, from 0 to 1."""
    ranks, size = np.empty_like(values), values.shape[1]
    np.put_along_axis(ranks, np.argsort(values, axis=1), (np.arange(size) + 0.5) / size, 1)
    return ranks


def _profile(rank: Floats, values: Floats, variance: Floats) -> Floats:
    """Means in bins of rank, and the range of 95% of such means under the model."""
    bins = (rank.ravel() * _BINS).astype(np.intp)
    count, total, noise = (np.bincount(bins, w) for w in (None, values.ravel(), variance.ravel()))
    reach = 1.96 * np.sqrt(noise * len(rank)) / count
    return np.array([(np.arange(_BINS) + 0.5) / _BINS, total / count, -reach, reach])
