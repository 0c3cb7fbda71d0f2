"""The gradient and Hessian of the log-likelihood, over the lengths and then theta.

The Hessian in lengths is the sum over sites of L''/L - (L'/L)(L'/L)'. The first term has mean zero
under the model and costs far more than the second, so large problems keep only its diagonal.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from fastdate._likelihood.likelihood import Derivatives, Likelihood
from fastdate._likelihood.mixed import mixed_derivatives
from fastdate._tree import Floats, Ints

Matrix = Any  # a dense array, or a scipy CSR array

DENSE_EDGES = 4000
_NEARBY = 3  # a sparse Hessian links edges that are at most this many nodes apart
_EXACT_WORK = 3e10  # multiplications that the exact Hessian may take
_STEP = 1e-5
_OUTER_STEP = 3e-4
_STRETCH = 256  # patterns


def gradient(likelihood: Likelihood, lengths: Floats, theta: Floats) -> Derivatives:
    """As `Likelihood.derivatives`, with theta's gradient after the lengths'."""
    model = likelihood.model
    parts = likelihood.derivatives_by_partition(lengths, theta)
    values, slopes = parts[:, 0, 0], np.zeros(model.size)
    for moved, owners, places in _nudges(likelihood, theta):
        slopes[places] = (likelihood.by_partition(lengths, moved) - values)[owners] / _STEP
    jacobian = model.relative_rates.log_jacobian(theta[model.rate_span])
    slopes[model.rate_span] = (parts[:, :, 1] * lengths).sum(axis=1) @ jacobian
    total = parts.sum(axis=0)
    return Derivatives(float(values.sum()), np.append(total[:, 1], slopes), total[:, 2])


def hessian(likelihood: Likelihood, lengths: Floats, theta: Floats, here: Derivatives) -> Matrix:
    edges, model = len(lengths), likelihood.model
    if edges > DENSE_EDGES:
        return _sparse_hessian(likelihood, lengths, theta, here)
    terms = len(model.alphabet.states) * max(part.categories for part in model.parts)
    # Carrying an edge's derivative past one node costs about as much as 25 pairs of edges.
    depth = [0] * (edges + 1)
    for node in likelihood.topology.order:
        depth[node] = depth[likelihood.topology.parent[node]] + 1
    if (edges**2 / 2 + 25 * sum(depth)) * terms * len(likelihood.patterns.weights) > _EXACT_WORK:
        return -information(likelihood, lengths, theta, here)

    result = -_outer_products(likelihood, lengths, theta)
    logs = likelihood.by_pattern(lengths, theta)
    start = likelihood.patterns.start.tolist()
    stretches = [
        (p, slice(first, min(first + _STRETCH, start[p + 1])))
        for p in range(len(model.parts))
        for first in range(start[p], start[p + 1], _STRETCH)
    ]
    with ThreadPoolExecutor(likelihood.threads) as pool:
        for at in range(0, len(stretches), likelihood.threads):
            for term in pool.map(
                lambda job: mixed_derivatives(likelihood, lengths, theta, logs, *job),
                stretches[at : at + likelihood.threads],
            ):
                result[:edges, :edges] += term
    result[range(edges), range(edges)] = here.curvature
    for index in range(model.size):
        moved = theta.copy()
        moved[index] += _OUTER_STEP
        column = (gradient(likelihood, lengths, moved).gradient - here.gradient) / _OUTER_STEP
        result[edges + index] = result[:, edges + index] = column
    return result


def information(
    likelihood: Likelihood, lengths: Floats, theta: Floats, here: Derivatives
) -> Floats:
    """Outer products of the sites' scores, scaled to have the exact diagonal in the lengths."""
    products = _outer_products(likelihood, lengths, theta)
    scale = _rescaling(products.diagonal(), here)
    products *= scale
    products *= scale[:, None]
    return products


def theta_information(likelihood: Likelihood, lengths: Floats, theta: Floats) -> Floats:
    """The diagonal of `information` for theta alone, in time linear in the edges."""
    total = np.zeros(len(theta))
    for scores in _weighted_scores(likelihood, lengths, theta):
        total += np.square(scores[len(lengths) :]).sum(axis=1)
    return total


def _outer_products(likelihood: Likelihood, lengths: Floats, theta: Floats) -> Floats:
    products = np.zeros((len(lengths) + len(theta),) * 2)
    for scores in _weighted_scores(likelihood, lengths, theta):
        products += scores @ scores.T
    return products


def _rescaling(diagonal: Floats, here: Derivatives) -> Floats:
    scale, edges = np.ones(len(diagonal)), len(here.curvature)
    scale[:edges] = np.sqrt(np.maximum(-here.curvature, 0) / np.maximum(diagonal[:edges], 1e-12))
    return scale


def _sparse_hessian(
    likelihood: Likelihood, lengths: Floats, theta: Floats, here: Derivatives
) -> Matrix:
    from scipy import sparse

    edges = len(lengths)
    ends = np.append(np.arange(edges), likelihood.topology.parent[:-1])
    touches = sparse.csr_array((np.ones(2 * edges), (np.tile(np.arange(edges), 2), ends)))
    pairs = sparse.triu(sparse.linalg.matrix_power(touches @ touches.T, _NEARBY)).tocoo()
    near, across = np.zeros(pairs.nnz), np.zeros((len(theta), edges + len(theta)))
    for scores in _weighted_scores(likelihood, lengths, theta):
        across += scores[edges:] @ scores.T
        for at in range(0, pairs.nnz, 256):
            some = slice(at, at + 256)
            near[some] += np.einsum("ij,ij->i", scores[pairs.row[some]], scores[pairs.col[some]])
    upper = sparse.csr_array((near, (pairs.row, pairs.col)))
    products = upper + sparse.triu(upper, 1).T
    if len(theta):
        side = sparse.csr_array(across[:, :edges].T)
        products = sparse.vstack([sparse.hstack([products, side]), sparse.csr_array(across)])
    scale = sparse.diags_array(_rescaling(products.diagonal(), here))
    return sparse.csr_array(-(scale @ products @ scale))


def _weighted_scores(likelihood: Likelihood, lengths: Floats, theta: Floats) -> Iterator[Floats]:
    """Stretches of `[length or theta, pattern]`, times the root of each pattern's weight."""
    model, patterns, edges = likelihood.model, likelihood.patterns, len(lengths)
    logs = likelihood.by_pattern(lengths, theta)
    own = [
        (likelihood.by_pattern(lengths, moved) - logs) / _STEP
        for moved, _, _ in _nudges(likelihood, theta)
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


def _nudges(likelihood: Likelihood, theta: Floats) -> Iterator[tuple[Floats, Ints, Ints]]:
    """Partitions are independent, so one evaluation serves the i-th parameter of them all."""
    sizes = np.array([part.size for part in likelihood.model.parts])
    for index in range(sizes.max()):
        owners = np.flatnonzero(sizes > index)
        places = (sizes.cumsum() - sizes)[owners] + index
        moved = theta.copy()
        moved[places] += _STEP
        yield moved, owners, places
