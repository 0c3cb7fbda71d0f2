"""The slopes that an expansion at the peak lacks.

Where sites are saturated, all lengths can grow together as the gamma shape falls, and the ridge
widens as they do. The bulk of the likelihood then lies to one side of its peak, by 7% of the
tree's length in some real alignments. The *drift* is the mean slope of the exact likelihood over
the surrogate's, at points drawn from that bulk. Adding it moves the surrogate there.
"""

from collections.abc import Sequence

import numpy as np

from fastdate._likelihood.likelihood import Likelihood
from fastdate._likelihood.result import Fit
from fastdate._likelihood.scores import gradient
from fastdate._likelihood.surrogate import Surrogate, deviates, fitted_surrogate
from fastdate._tree import Floats

_WORK = 3e6  # edges times patterns times pairs of points; long alignments have little drift
_PAIRS = (2, 10)
_MOST_SHIFT = 2.0  # root mean square, in standard deviations: more is no small correction


def measure_drift(likelihood: Likelihood, fit: Fit) -> Floats:
    """For `Surrogate.corrected`. The points are the same in every run."""
    plain, edges = fitted_surrogate(fit), len(fit.lengths)
    pairs = int(np.clip(_WORK / (edges * len(likelihood.patterns.weights)), *_PAIRS))
    rng, drift = np.random.default_rng(0), np.zeros(len(fit.gradient))
    root = None  # with sparse links, edges are drawn as if independent
    if not len(plain.columns):
        root = np.linalg.inv(np.linalg.cholesky(plain.links().astype(float))).T
    for _ in range(1 if pairs == _PAIRS[0] else 2):  # the second round starts from the first's bulk
        surrogate = plain.corrected(drift)
        # A clock whose rate is free is flat in the log lengths, not in the deviates.
        centre = surrogate.linear - np.sqrt(plain.counts) / (3 * plain.counts + 1)
        steps, noises = rng.normal(size=(pairs, edges)), rng.normal(size=(pairs, len(fit.theta)))
        if root is not None:
            centre, steps = root @ (centre @ root), steps @ root.T
        points = [
            (_lengths(plain, centre + sign * step), sign * noise)
            for step, noise in zip(steps, noises, strict=True)
            for sign in (1, -1)  # in mirrored pairs, what is linear cancels
        ]
        drift += drift_at(likelihood, surrogate, points)
    return drift


def drift_at(
    likelihood: Likelihood, surrogate: Surrogate, points: Sequence[tuple[Floats, Floats]]
) -> Floats:
    """By least squares, at pairs of lengths and theta's noise. Zero if too large to trust."""
    slopes, weights = np.stack([_excess_slopes(likelihood, surrogate, *x) for x in points], axis=1)
    drift = (slopes * weights).sum(axis=0) / (weights**2).sum(axis=0)
    own, other = np.split(drift, [len(surrogate.counts)])
    small = np.mean(np.append(own, other @ surrogate.spread) ** 2) < _MOST_SHIFT**2
    return drift if small else np.zeros(len(drift))


def _lengths(surrogate: Surrogate, normals: Floats) -> Floats:
    """Gamma variates, by Wilson and Hilferty's cube."""
    shape = surrogate.counts + 1 / 3
    base = np.maximum(1 - 1 / (9 * shape) + normals / (3 * np.sqrt(shape)), 0.2)
    return np.minimum(shape / surrogate.sites * base**3, 2 * surrogate.counts / surrogate.sites + 1)


def _excess_slopes(
    likelihood: Likelihood, surrogate: Surrogate, lengths: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """In the log lengths and theta; and the slopes of the deviates and of theta in the same."""
    counts, sites, edges = surrogate.counts, surrogate.sites, len(lengths)
    z = deviates(lengths, counts, sites)
    theta = surrogate.theta + surrogate.follows @ z + surrogate.spread @ noise
    exact = gradient(likelihood, lengths, theta).gradient
    restoring = np.linalg.solve(surrogate.spread.T, noise)
    off_peak = np.abs(z) > 1e-3
    rise = np.sqrt(counts)
    rise[off_peak] = (sites * lengths - counts)[off_peak] / z[off_peak]
    rise = np.maximum(rise, 1e-3)
    own = (surrogate.linear - surrogate.links() @ z + restoring @ surrogate.follows) * rise
    other = exact[edges:] + likelihood.model.expansion(theta)[0] + restoring
    return np.append(exact[:edges] * lengths - own, other), np.append(rise, np.ones(len(theta)))
