"""Posteriors by adaptive importance sampling, for models written as plain functions.

A model takes a `Point`, asks it for each unknown, and adds to its log density.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from tests.support.harness import standard_error

_DEGREES = 6  # of the proposal, a multivariate t


class Point:
    """Many points at once: each unknown is an array of them."""

    def __init__(self, coordinates):
        self.coordinates, self.used, self.values = coordinates, 0, {}
        self.log_density = np.zeros(coordinates.shape[1])

    def real(self):
        self.used += 1
        return self.coordinates[self.used - 1]

    def normal(self, sd):
        standard = self.real()
        self.log_density -= standard**2 / 2
        return sd * standard

    def student(self, degrees):
        bent = self.real()
        value = np.sinh(bent)
        self.log_density += np.log(np.cosh(bent)) - (degrees + 1) / 2 * np.log1p(value**2 / degrees)
        return value

    def above(self, low, typical=1.0):
        """With a flat density."""
        logarithm = self.real() + np.log(typical)
        self.log_density += logarithm
        return low + np.exp(logarithm)

    def between(self, low, high):
        """With a flat density."""
        if low == high:
            return np.full(len(self.log_density), float(low))
        share = special.expit(self.real())
        self.log_density += np.log((high - low) * share * (1 - share))
        return low + (high - low) * share

    def parameter(self, name, law):
        """`law` is a fixed number, or a frozen law of scipy's. The logarithm is noted."""
        if np.isscalar(law):
            return np.full(len(self.log_density), float(law))
        low, high = law.support()
        value = self.between(low, high) if high < np.inf else self.above(low, law.median() - low)
        self.log_density += law.logpdf(value)
        self.values[name] = np.log(value)
        return value


@dataclass(frozen=True)
class Weighted:
    values: dict
    log_weights: np.ndarray

    def tilted(self, name, power=1.0):
        """A wrong target: the density times exp(a value), as if a Jacobian were missing."""
        return Weighted(self.values, self.log_weights + power * self.values[name])

    def worst_error(self, drawn):
        """In Monte Carlo errors of both sides, over the means and spreads of a chain's values."""
        weights, errors = special.softmax(self.log_weights), {}
        for name, chain in drawn.items():
            values, chain = self.values[name], np.asarray(chain, float)
            centre, spread = np.median(chain), np.std(chain)
            # Bounded functions of the values, whose errors are well estimated whatever their tails.
            ours, theirs = (np.tanh((x - centre) / (2 * spread)) for x in (chain, values))
            for power in 1, 2:
                mean = weights @ theirs**power
                error = np.linalg.norm(weights * (theirs**power - mean))
                error = np.hypot(error, standard_error(ours**power))
                errors[name, power] = abs(np.mean(ours**power) - mean) / error
        worst = max(errors, key=errors.get)
        return errors[worst], worst


def weigh(models, size, seed=0):
    """`size` draws for each model. Several models, such as topologies, share the posterior by
    their masses, so their densities must leave out the same constant."""
    rng = np.random.default_rng(seed)
    parts = [_weigh(model, size, rng) for model in models]
    values = {name: np.concatenate([part[0][name] for part in parts]) for name in parts[0][0]}
    found = Weighted(
        {n: np.nan_to_num(x, posinf=0, neginf=0).clip(-1e9, 1e9) for n, x in values.items()},
        np.hstack([p[1] for p in parts]),
    )
    assert _effective(found.log_weights) > 1000, "the weights are too uneven to mean anything"
    return found


def _weigh(model, size, rng):
    probe = Point(np.zeros((500, 1)))
    model(probe)
    dimension = probe.used
    mean, root = np.zeros(dimension), np.eye(dimension)

    def draw(count):
        white = rng.normal(size=(dimension, count))
        white /= np.sqrt(rng.chisquare(_DEGREES, count) / _DEGREES)
        point = Point(mean[:, None] + root @ white)
        with np.errstate(all="ignore"):  # far in the proposal's tails
            model(point)
        proposal = -(_DEGREES + dimension) / 2 * np.log1p((white**2).sum(axis=0) / _DEGREES)
        proposal += special.gammaln((_DEGREES + dimension) / 2) - np.log(root.diagonal()).sum()
        logs = point.log_density - proposal + dimension / 2 * np.log(_DEGREES * np.pi)
        return point, np.where(np.isfinite(logs), logs, -1e300)

    for _ in range(5):
        point, logs = draw(300 * dimension)
        weights = special.softmax(_tempered(logs, 30 * dimension))
        mean = point.coordinates @ weights
        root = np.linalg.cholesky(0.9 * np.cov(point.coordinates, aweights=weights))
    point, logs = draw(size)
    return point.values, logs


def _effective(log_weights):
    return 1 / np.sum(special.softmax(log_weights) ** 2)


def _tempered(logs, least):
    """A power of the weights that leaves so many effective draws to fit the next proposal to."""
    if _effective(logs) >= least:
        return logs
    return logs * optimize.brentq(
        lambda power: _effective(power * logs) - least, 1e-9, 1, rtol=0.02
    )
