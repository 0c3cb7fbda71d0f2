"""The likelihood of the species tree's distances, in the form that the chain takes.

About the fit, a path's negative binomial has the slope and the expected curvature of a Poisson
count whose substitutions are each `worth` less than one. Edges are linked where they share a path,
and through the loci's rates, which are integrated out by Laplace's method.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from fastdate._likelihood.loci.fit import Counts, LociFit, information
from fastdate._likelihood.surrogate import Curves, Surrogate
from fastdate._tree import Floats, Ints

DENSE_EDGES = 1000  # past these, the links through the loci's rates are left out
_LEAST_SITES = 1e-3  # over the mean distance, for an edge that no locus informs
_MOST_BEND = 0.1  # standard deviations, by which a sum may drift as its parts trade places
_MOST_COUNT = 1e11  # of a curve: with more, rounding would show in its deviate
_SLACK = 1e-6  # keeps the links positive definite in single precision


def loci_surrogate(fit: LociFit, order: Ints) -> Surrogate:
    """Its edge e is the fit's edge `order[e]`."""
    paths, b, counts = fit.paths, fit.distances, Counts(fit)
    weight, worth, length = fit.kept_weight, counts.worth, counts.length
    slope = (weight * worth * (paths.count - counts.mean) / length) @ paths.edges
    # Where it is in doubt whether a zero means anything, so much less is known (Louis 1982).
    zero = counts.chance_of_zero(counts.mean) * paths.inner
    doubt = zero * fit.lost / (fit.lost + (1 - fit.lost) * zero) * worth * counts.mean
    each = weight * worth * paths.count / length**2 * (1 - doubt)
    precision = _precision(fit, counts, each)
    bend = np.maximum(precision.diagonal(), 0.0)

    # An edge's curve has the third derivative of the paths that hold it, and so their length.
    total, tiny = each @ paths.edges, 1e-300
    around = np.maximum(total / (each / length @ paths.edges + tiny), b)
    # Edges that are known mostly as a sum lie on a ridge. It is straight only if their deviates
    # are nearly linear in the distances, as a large background makes them.
    alone = (each * (np.diff(paths.edges.indptr) == 1)) @ paths.edges
    ridge = np.maximum(1 / (alone + 1 / around**2) - 1 / (total + 1 / around**2), 0.0)
    straight = ridge * np.sqrt(bend) / (3 * _MOST_BEND)
    x = np.maximum(around, np.minimum(straight, np.sqrt(_MOST_COUNT) / np.sqrt(bend + tiny)))
    # Gamma noise skews the likelihood further than a curve can follow. So the curve gets the
    # slope that moves its mean as far: half the missing third derivative, over the second.
    skew = (each * (2 - worth) / length @ paths.edges) / (total + tiny) - 1 / x
    events = bend * around**2
    slope += skew * events / (events + 1)

    least = _LEAST_SITES / b.mean()
    curves = Curves(
        (bend * x**2)[order], np.maximum(bend * x - slope, least)[order], (x - b)[order]
    )
    # Proposals go by what is known of an edge whatever its neighbours do.
    known = bend / (1 + bend * ridge)
    guide = np.maximum(known * b - slope * known / (bend + tiny) - slope * (bend == 0), least)
    plain = Curves((known * b**2)[order], guide[order], np.zeros(len(b)))

    scale = np.sqrt((1 - _SLACK) * (bend > 0) / (bend + tiny))[order]
    links = precision[order][:, order] * scale * scale[:, None]
    if isinstance(links, np.ndarray):
        np.fill_diagonal(links, 1.0)
        rows = np.arange(len(b) + 1) * len(b), np.arange(0), links.ravel()
    else:
        links = csr_array(links + diags_array(1 - links.diagonal()))
        rows = links.indptr, links.indices, links.data
    fitted = curves.deviates(b[order])
    starts, columns, values = rows[0].astype(np.int64), rows[1].astype(np.int32), rows[2]
    nothing = np.zeros(0), np.zeros((0, len(b))), np.zeros((0, 0))
    linear = links @ fitted - fitted
    return Surrogate(curves, plain, linear, starts, columns, values.astype(np.float32), *nothing)


def _precision(fit: LociFit, counts: Counts, each: Floats) -> Any:
    """Of the distances, with the log rates integrated out where the mean rate is 1."""
    paths = fit.paths
    if len(fit.distances) > DENSE_EDGES:
        share = each * counts.length**2 * fit.rate_error[paths.locus] ** 2
        return information(fit, counts, each * np.maximum(1 - share, 0.0))[0]
    own, across, rates = information(fit, counts, each)
    scaled = across.toarray() / np.sqrt(rates)[:, None]
    held = fit.kept * paths.sites * np.exp(fit.log_rate) / np.sqrt(rates)
    regained = held @ scaled / np.linalg.norm(held)
    precision = own.toarray() - scaled.T @ scaled + np.outer(regained, regained)
    return (precision + precision.T) / 2
