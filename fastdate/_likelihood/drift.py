"""What an expansion at the likelihood's peak lacks.

Where other changes could explain a site, a short edge's likelihood does not vanish at zero as a
count's would. The *background* is the distance that those changes amount to.

Where sites are saturated, all lengths can grow together as the gamma shape falls, and the ridge
widens as they do. The bulk of the likelihood then lies to one side of its peak, by 7% of the
tree's length in some real alignments. The *drift* is the mean slope of the exact likelihood over
the surrogate's, at points drawn from that bulk. Adding it moves the surrogate there.
"""

from collections.abc import Sequence

import numpy as np

from fastdate._likelihood.fitting.result import Fit
from fastdate._likelihood.fitting.scores import gradient
from fastdate._likelihood.pruning.likelihood import Likelihood
from fastdate._likelihood.surrogate import Curves, Surrogate, fitted_surrogate
from fastdate._tree import Floats

_WORK = 3e6  # edges times patterns times pairs of points; long alignments have little drift
_PAIRS = (2, 10)
_MOST_BACKGROUND = 10.0  # steps; with so much, a curve is all but normal
_MOST_SHIFT = 2.0  # root mean square, in standard deviations: more is no small correction


def measure_background(likelihood: Likelihood, fit: Fit) -> Floats:
    """Such that each edge's curve has the exact slope at one more length, out in its tail."""
    edges, plain = len(fit.lengths), Curves.of(fit, np.zeros(len(fit.lengths)))
    step = 1.5 * np.minimum(np.sqrt(plain.counts + 1) / plain.sites, 1.0)
    fall = likelihood.slopes_at(fit.lengths, fit.theta, fit.lengths + step) - fit.gradient[:edges]
    straight = fit.hessian.diagonal()[:edges] * step
    bent = straight < -1e-3 * plain.sites
    # On the curve, the slope falls by x / (x + step) of what the curvature alone would give.
    share = np.clip(fall / np.where(bent, straight, -np.inf), 0.0, 1.0)
    x = step * share / (1 - share + 1e-9)
    return np.clip(x - fit.lengths, 0.0, _MOST_BACKGROUND * step)


def measure_drift(likelihood: Likelihood, fit: Fit) -> Floats:
    """For `Surrogate.corrected`. The points are the same in every run."""
    bare, edges = fitted_surrogate(fit), len(fit.lengths)
    pairs = int(np.clip(_WORK / (edges * len(likelihood.patterns.weights)), *_PAIRS))
    counts = bare.plain.counts
    rng, drift = np.random.default_rng(0), np.zeros(len(fit.gradient))
    root = None  # with sparse links, edges are drawn as if independent
    if not len(bare.columns):
        root = np.linalg.inv(np.linalg.cholesky(bare.links().astype(float))).T
    for _ in range(1 if pairs == _PAIRS[0] else 2):  # the second round starts from the first's bulk
        surrogate = bare.corrected(drift)
        # A clock whose rate is free is flat in the log lengths, not in the deviates.
        centre = surrogate.linear - np.sqrt(counts) / (3 * counts + 1)
        steps, noises = rng.normal(size=(pairs, edges)), rng.normal(size=(pairs, len(fit.theta)))
        if root is not None:
            centre, steps = root @ (centre @ root), steps @ root.T
        points = [
            (_lengths(bare, centre + sign * step), sign * noise)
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
    own, other = np.split(drift, [len(surrogate.linear)])
    small = np.mean(np.append(own, other @ surrogate.spread) ** 2) < _MOST_SHIFT**2
    return drift if small else np.zeros(len(drift))


def _lengths(surrogate: Surrogate, normals: Floats) -> Floats:
    """Gamma variates, by Wilson and Hilferty's cube, folded at a length of zero."""
    drawn = []
    for curves in surrogate.curves, surrogate.plain:
        shape = curves.counts + 1 / 3
        base = np.maximum(1 - 1 / (9 * shape) + normals / (3 * np.sqrt(shape)), 0.2)
        x = np.minimum(shape * base**3, 2 * curves.counts + curves.sites) / curves.sites
        drawn.append(np.abs(x - curves.background))
    return np.where(surrogate.plain.counts > 0.1, *drawn)


def _excess_slopes(
    likelihood: Likelihood, surrogate: Surrogate, lengths: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """In the log lengths and theta; and the slopes of the deviates and of theta in the same."""
    curves, edges = surrogate.curves, len(lengths)
    x, z = lengths + curves.background, curves.deviates(lengths)
    if likelihood.model.has_free_rates:
        # +R's ridge curves away from the surrogate's. Off it is no mass, and the slopes are huge.
        noise = np.zeros(len(noise))
    theta = surrogate.theta + surrogate.follows @ z + surrogate.spread @ noise
    exact = gradient(likelihood, lengths, theta).gradient
    restoring = np.linalg.solve(surrogate.spread.T, noise)
    off_peak = np.abs(z) > 1e-3
    rise = np.sqrt(curves.counts)
    rise[off_peak] = (curves.sites * x - curves.counts)[off_peak] / z[off_peak]
    rise = np.maximum(rise * lengths / x, 1e-9)
    own = (surrogate.linear - surrogate.links() @ z + restoring @ surrogate.follows) * rise
    other = exact[edges:] + likelihood.model.expansion(theta)[0] + restoring
    return np.append(exact[:edges] * lengths - own, other), np.append(rise, np.ones(len(theta)))
