"""The slopes that an expansion at the peak lacks.

Where sites are saturated, all lengths can grow together as the gamma shape falls, and the ridge
widens as they do. The bulk of the likelihood then lies to one side of its peak, by 7% of the
tree's length in some real alignments. The *drift* is the mean slope of the exact likelihood over
the surrogate's, at points drawn from that bulk. Adding it moves the surrogate there.
"""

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
    if len(plain.columns):  # the points may then be independent
        from scipy.sparse import csr_array

        links, root = csr_array((plain.values, plain.columns, plain.starts)), np.ones(1)
    else:
        links = plain.values.reshape(edges, edges).astype(float)
        root = np.linalg.inv(np.linalg.cholesky(links)).T
    for _ in range(1 if pairs == _PAIRS[0] else 2):  # the second round starts from the first's bulk
        surrogate = plain.corrected(drift)
        # A clock whose rate is free is flat in the log lengths, not in the deviates.
        tilt = surrogate.linear - np.sqrt(plain.counts) / (3 * plain.counts + 1)
        centre = root @ (tilt @ root) if root.ndim == 2 else tilt
        sums, weights = np.zeros(len(drift)), np.zeros(len(drift))
        for _ in range(pairs):
            step, noise = rng.normal(size=edges), rng.normal(size=len(fit.theta))
            step = root @ step if root.ndim == 2 else step
            for sign in (1, -1):  # in mirrored pairs, what is linear cancels
                lengths = _lengths(plain, centre + sign * step)
                excess, weight = _excess_slopes(likelihood, surrogate, links, lengths, sign * noise)
                sums += excess * weight
                weights += weight**2
        further = sums / weights
        standard = np.append(further[:edges], further[edges:] @ plain.spread)
        if not np.mean(standard**2) < _MOST_SHIFT**2:
            break
        drift += further
    return drift


def _lengths(surrogate: Surrogate, normals: Floats) -> Floats:
    """Gamma variates, by Wilson and Hilferty's cube."""
    shape = surrogate.counts + 1 / 3
    base = np.maximum(1 - 1 / (9 * shape) + normals / (3 * np.sqrt(shape)), 0.2)
    return np.minimum(shape / surrogate.sites * base**3, 2 * surrogate.counts / surrogate.sites + 1)


def _excess_slopes(
    likelihood: Likelihood, surrogate: Surrogate, links: Floats, lengths: Floats, noise: Floats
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
    own = (surrogate.linear - links @ z + restoring @ surrogate.follows) * rise
    other = exact[edges:] + likelihood.model.expansion(theta)[0] + restoring
    return np.append(exact[:edges] * lengths - own, other), np.append(rise, np.ones(len(theta)))
