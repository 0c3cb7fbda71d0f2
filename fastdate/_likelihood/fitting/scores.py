"""First derivatives in the lengths and then theta, and the information that they imply."""

from collections.abc import Iterator

import numpy as np

from fastdate._likelihood.pruning.likelihood import Derivatives, Likelihood
from fastdate._tree import Floats, Ints

STEP = 1e-5  # of differences in theta


def gradient(likelihood: Likelihood, lengths: Floats, theta: Floats) -> Derivatives:
    """As `Likelihood.derivatives`, with theta's gradient after the lengths'."""
    parts = likelihood.derivatives_by_partition(lengths, theta)
    slopes = gradients_by_partition(likelihood, lengths, theta, parts).sum(axis=0)
    return Derivatives(float(parts[:, 0, 0].sum()), slopes, parts[:, :, 2].sum(axis=0))


def gradients_by_partition(
    likelihood: Likelihood, lengths: Floats, theta: Floats, parts: Floats | None = None
) -> Floats:
    """Each partition's whole gradient. `parts` are its derivatives in the lengths, if at hand.

    A partition's own parameters take a forward difference. Its rate r scales every length d, so
    the slope in log r is sum(d slope(d)).
    """
    if parts is None:
        parts = likelihood.derivatives_by_partition(lengths, theta)
    model = likelihood.model
    slopes = np.zeros((len(parts), model.size))
    for moved, owners, places in shifted_thetas(likelihood, theta, STEP):
        change = likelihood.by_partition(lengths, moved) - parts[:, 0, 0]
        slopes[owners, places] = change[owners] / STEP
    jacobian = model.relative_rates.log_jacobian(theta[model.rate_span])
    slopes[:, model.rate_span] = (parts[:, :, 1] * lengths).sum(axis=1)[:, None] * jacobian
    return np.hstack([parts[:, :, 1], slopes])


def information(
    likelihood: Likelihood, lengths: Floats, theta: Floats, here: Derivatives
) -> Floats:
    """Outer products of the sites' scores, scaled to have the exact diagonal in the lengths."""
    products = np.zeros((len(lengths) + len(theta),) * 2)
    for scores in weighted_scores(likelihood, lengths, theta):
        products += scores @ scores.T
    scale = rescaling(products.diagonal(), here)
    products *= scale
    products *= scale[:, None]
    return products


def theta_information(likelihood: Likelihood, lengths: Floats, theta: Floats) -> Floats:
    """The diagonal of `information` for theta alone, in time linear in the edges."""
    total = np.zeros(len(theta))
    for scores in weighted_scores(likelihood, lengths, theta):
        total += np.square(scores[len(lengths) :]).sum(axis=1)
    return total


def rescaling(diagonal: Floats, here: Derivatives) -> Floats:
    """Factors for the rows and columns that give the lengths their exact diagonal."""
    scale, edges = np.ones(len(diagonal)), len(here.curvature)
    scale[:edges] = np.sqrt(np.maximum(-here.curvature, 0) / np.maximum(diagonal[:edges], 1e-12))
    return scale


def weighted_scores(likelihood: Likelihood, lengths: Floats, theta: Floats) -> Iterator[Floats]:
    """Stretches of `[length or theta, pattern]`, times the root of each pattern's weight."""
    model, patterns, edges = likelihood.model, likelihood.patterns, len(lengths)
    logs = likelihood.by_pattern(lengths, theta)
    own = [
        (likelihood.by_pattern(lengths, moved) - logs) / STEP
        for moved, _, _ in shifted_thetas(likelihood, theta, STEP)
    ]
    jacobian = model.relative_rates.log_jacobian(theta[model.rate_span])
    for stretch, by_edge in likelihood.scores(lengths, theta):
        p = int(np.searchsorted(patterns.start, stretch.start, "right")) - 1
        scores = np.zeros((edges + model.size, by_edge.shape[1]))
        scores[:edges] = by_edge
        for index in range(model.parts[p].size):
            scores[edges + model.spans[p].start + index] = own[index][stretch]
        scores[edges + model.rate_span.start :] = np.outer(jacobian[p], lengths @ by_edge)
        scores *= np.sqrt(patterns.weights[stretch])
        yield scores


def shifted_thetas(
    likelihood: Likelihood, theta: Floats, step: float
) -> Iterator[tuple[Floats, Ints, Ints]]:
    """Partitions are independent, so one evaluation serves the i-th parameter of them all."""
    sizes = np.array([part.size for part in likelihood.model.parts])
    for index in range(sizes.max()):
        owners = np.flatnonzero(sizes > index)
        places = (sizes.cumsum() - sizes)[owners] + index
        moved = theta.copy()
        moved[places] += step
        yield moved, owners, places
