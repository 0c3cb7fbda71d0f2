"""The Hessian of the log-likelihood, over the lengths and then theta.

The Hessian in lengths is the sum over sites of L''/L - (L'/L)(L'/L)'. The first term has mean zero
under the model and costs far more than the second, so large problems keep only its diagonal.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from fastdate._likelihood.fitting.scores import (
    STEP,
    gradients_by_partition,
    rescaling,
    shifted_thetas,
    weighted_scores,
)
from fastdate._likelihood.pruning.likelihood import Derivatives, Likelihood
from fastdate._likelihood.pruning.memory import DENSE_EDGES
from fastdate._tree import Floats

Matrix = Any  # a dense array, or a scipy CSR array

_NEARBY = 3  # a sparse Hessian links edges that are at most this many nodes apart
_EXACT_WORK = 3e10  # multiplications that the exact Hessian may take
_OUTER_STEP = 3e-4
_STRETCH = 128  # patterns


def hessian(likelihood: Likelihood, lengths: Floats, theta: Floats, here: Derivatives) -> Matrix:
    edges, model = len(lengths), likelihood.model
    if edges > DENSE_EDGES:
        return _sparse_hessian(likelihood, lengths, theta, here)
    terms = len(model.alphabet.states) * max(part.categories for part in model.parts)
    # Carrying an edge's derivative past one node costs about as much as 25 pairs of edges.
    depth = [0] * (edges + 1)
    for node in likelihood.topology.order:
        depth[node] = depth[likelihood.topology.parent[node]] + 1
    work = (edges**2 / 2 + 25 * sum(depth)) * terms * len(likelihood.patterns.weights)
    result = np.zeros((edges + model.size,) * 2)
    in_lengths = _exact if work <= _EXACT_WORK else _estimated
    result[:edges, :edges] = in_lengths(likelihood, lengths, theta, here)
    result[edges:] = _theta_rows(likelihood, lengths, theta)
    result[:, edges:] = result[edges:].T
    return result


def _theta_rows(likelihood: Likelihood, lengths: Floats, theta: Floats) -> Floats:
    """The Hessian's last rows, by differences of the gradient."""
    model, edges = likelihood.model, len(lengths)
    rows = np.zeros((model.size, edges + model.size))
    here = gradients_by_partition(likelihood, lengths, theta)
    for moved, owners, places in shifted_thetas(likelihood, theta, _OUTER_STEP):
        rows[places] = (gradients_by_partition(likelihood, lengths, moved) - here)[
            owners
        ] / _OUTER_STEP
    if model.relative_rates.size:  # to a partition, a higher rate is the same as longer edges
        faster = gradients_by_partition(likelihood, lengths * (1 + _OUTER_STEP), theta)
        faster[:, :edges] *= 1 + _OUTER_STEP
        jacobian = model.relative_rates.log_jacobian(theta[model.rate_span])
        rows[model.rate_span] = jacobian.T @ (faster - here) / _OUTER_STEP
        shares = -jacobian[-1]
        second = np.outer(shares, shares) - np.diag(shares)
        rows[model.rate_span, -len(shares) :] += second * (here[:, :edges] @ lengths).sum()
    rows[:, edges:] = (rows[:, edges:] + rows[:, edges:].T) / 2
    return rows


def _exact(likelihood: Likelihood, lengths: Floats, theta: Floats, here: Derivatives) -> Floats:
    """With s = L'/L, it is the sum over sites of L''/L - s s'.

    +ASC adds n C''/(1 - C) + n m m', where C is the constant patterns' likelihood and
    m = C'/(1 - C). In the first term, a constant pattern counts as n L/(1 - C) sites.
    """
    result = np.zeros((len(lengths),) * 2)
    weights, start = likelihood.patterns.weights.copy(), likelihood.patterns.start.tolist()
    shifts = likelihood.ascertainment(lengths, theta)[:, :, 1]  # m, which `scores` adds to s
    for stretch, scores in likelihood.scores(lengths, theta):
        scores -= shifts[np.searchsorted(start, stretch.start, "right") - 1, :, None]
        result -= scores * weights[stretch] @ scores.T
    logs = likelihood.by_pattern(lengths, theta)
    for p, constant in likelihood.constant_patterns():
        sites = weights[start[p] : start[p + 1]].sum()
        weights[constant] = sites * np.exp(logs[constant])
        result += sites * np.outer(shifts[p], shifts[p])
    stretches = [
        (p, slice(first, min(first + _STRETCH, end)))
        for p, end in enumerate(start[1:])
        for first in range(start[p], end, _STRETCH)
    ]
    with ThreadPoolExecutor(likelihood.threads) as pool:
        for at in range(0, len(stretches), likelihood.threads):
            for term in pool.map(
                lambda job: _mixed_derivatives(likelihood, lengths, theta, logs, weights, *job),
                stretches[at : at + likelihood.threads],
            ):
                result += term
    np.fill_diagonal(result, here.curvature)
    return (result + result.T) / 2


def _estimated(likelihood: Likelihood, lengths: Floats, theta: Floats, here: Derivatives) -> Floats:
    """Minus the sum over sites of s s', rescaled to the exact diagonal."""
    products, noise = np.zeros((2, len(lengths), len(lengths)))
    for stretch, scores in likelihood.scores(lengths, theta):
        weighted = scores * np.sqrt(likelihood.patterns.weights[stretch])
        products += weighted @ weighted.T
        weighted *= scores
        noise += weighted @ weighted.T
    scale = rescaling(products.diagonal(), here)
    result = -_shrunk(products, noise) * scale * scale[:, None]
    np.fill_diagonal(result, here.curvature)
    # Terms too small to measure add up when all lengths grow together, so make that case exact.
    grown = likelihood.derivatives(lengths * (1 + STEP), theta).gradient
    missed = (grown - here.gradient[: len(lengths)]) / STEP - result @ lengths
    share = np.abs(here.curvature) * lengths
    share /= max(float(share @ lengths), 1.0)
    half = np.outer(missed - share * (missed @ lengths) / 2, share)
    return result + half + half.T


def _shrunk(sums: Floats, variances: Floats) -> Floats:
    """Drop the sums that rest on a few sites, such as one that changed on two distant edges."""
    return sums * np.maximum(1 - 4 * variances / (sums**2 + 1e-30), 0)


def _sparse_hessian(
    likelihood: Likelihood, lengths: Floats, theta: Floats, here: Derivatives
) -> Matrix:
    """Minus the sum over sites of s s', for nearby edges and for theta."""
    from scipy import sparse

    edges = len(lengths)
    ends = np.append(np.arange(edges), likelihood.topology.parent[:-1])
    touches = sparse.csr_array((np.ones(2 * edges), (np.tile(np.arange(edges), 2), ends)))
    pairs = sparse.triu(sparse.linalg.matrix_power(touches @ touches.T, _NEARBY)).tocoo()
    near, across = np.zeros(pairs.nnz), np.zeros((len(theta), edges + len(theta)))
    for scores in weighted_scores(likelihood, lengths, theta):
        across += scores[edges:] @ scores.T
        for at in range(0, pairs.nnz, 256):
            some = slice(at, at + 256)
            near[some] += np.einsum("ij,ij->i", scores[pairs.row[some]], scores[pairs.col[some]])
    upper = sparse.csr_array((near, (pairs.row, pairs.col)))
    products = upper + sparse.triu(upper, 1).T
    if len(theta):
        side = sparse.csr_array(across[:, :edges].T)
        products = sparse.vstack([sparse.hstack([products, side]), sparse.csr_array(across)])
    scale = sparse.diags_array(rescaling(products.diagonal(), here))
    return sparse.csr_array(-(scale @ products @ scale))


def _mixed_derivatives(
    likelihood: Likelihood,
    lengths: Floats,
    theta: Floats,
    logs: Floats,
    weights: Floats,
    p: int,
    stretch: slice,
) -> Floats:
    """The weighted sum of L''/L for every pair of distinct edges, over a stretch of partition p.

    Each edge's derivative is carried up the tree beside the ordinary messages. Two edges meet at
    their common ancestor, where all such pairs are one matrix product. `logs` is `by_pattern`'s.
    """
    tree, patterns, model = likelihood.topology, likelihood.patterns, likelihood.model
    process = model.parts[p].process(theta[model.spans[p]])
    right, edges = process.projection, len(lengths)
    left = right.T / process.frequencies[:, None]
    decay = process.rates[:, None, None] * model.rates(theta)[p] * process.eigenvalues
    generator = left * decay @ right  # [category, state, state]
    change = left * np.expm1(decay * lengths[:, None, None, None]) @ right
    # The root's three children are joined two at a time, through a node with an empty edge.
    matrices = np.eye(len(right)) + np.concatenate([change, np.zeros_like(change[:1])])
    extra, top = edges, edges + 1
    below = [*tree.below[:-1], tree.below[-1][:2], [extra, tree.below[-1][2]]]
    upward = [*reversed(tree.order), extra]

    message: dict[int, Floats] = {}  # [category, state, pattern], times `scale` to stay near 1
    scale: dict[int, Floats] = {}
    for node in upward:
        if node < tree.tips:
            sent = matrices[node] @ patterns.allowed[patterns.codes[node, stretch]].T
        else:
            sent = matrices[node] @ (message[below[node][0]] * message[below[node][1]])
        scale[node] = 1 / sent.sum(axis=(0, 1))
        message[node] = sent * scale[node]

    invariant = (patterns.allowed @ process.frequencies)[patterns.common[stretch]]
    invariant *= process.invariant
    variable = 1 - invariant * np.exp(-np.where(invariant > 0, logs[stretch], 0))  # share of L
    shares = np.outer(process.weights, process.frequencies)[:, :, None]
    at_top = shares * message[extra] * message[below[top][1]]
    # What multiplies the product of a node's children.
    outside = {top: shares * (weights[stretch] * variable / at_top.sum(axis=(0, 1)))}
    for node in [top, extra, *tree.inner]:
        for child, other in (below[node], below[node][::-1]):
            if child >= tree.tips:
                outside[child] = matrices[child].mT @ (
                    outside[node] * message[other] * scale[child]
                )

    result = np.zeros((edges, edges))
    carried: dict[int, tuple[list[int], Floats]] = {}  # a clade's edges, and their derivatives
    for node in [*upward, top]:
        if node < tree.tips:
            carried[node] = [node], (generator @ message[node])[None]
            continue
        one, two = below[node]
        (first, x), (second, y) = carried.pop(one), carried.pop(two)
        if len(first) > len(second):
            one, two, first, second, x, y = two, one, second, first, y, x
        result[np.ix_(first, second)] = _flat(x * outside[node]) @ _flat(y).T
        if node == top:
            break
        clade = first + second
        joined = np.empty((len(clade), *x.shape[1:]))
        np.multiply(x, message[two] * scale[node], out=joined[: len(first)])
        np.multiply(y, message[one] * scale[node], out=joined[len(first) :])
        if node == extra:
            carried[node] = clade, joined
            continue
        result[clade, node] = _flat(joined) @ (generator.mT @ outside[node] / scale[node]).ravel()
        derivatives = np.empty((len(clade) + 1, *x.shape[1:]))
        np.matmul(matrices[node], joined, out=derivatives[:-1])
        derivatives[-1] = generator @ message[node]
        carried[node] = [*clade, node], derivatives
    return result + result.T


def _flat(derivatives: Floats) -> Floats:
    return derivatives.reshape(len(derivatives), -1)
