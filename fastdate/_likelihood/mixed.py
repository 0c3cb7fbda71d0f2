"""The sum over sites of L''/L for every pair of distinct edges.

Each edge's derivative is carried up the tree beside the ordinary messages. Two edges meet at their
common ancestor, where all such pairs are one matrix product.
"""

import numpy as np

from fastdate._likelihood.likelihood import Likelihood
from fastdate._tree import Floats


def mixed_derivatives(
    likelihood: Likelihood, lengths: Floats, theta: Floats, logs: Floats, p: int, stretch: slice
) -> Floats:
    """For a stretch of the patterns of partition p; `logs` is `likelihood.by_pattern`."""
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

    still = (patterns.allowed @ process.frequencies)[patterns.common[stretch]] * process.invariant
    variable = 1 - still * np.exp(-np.where(still > 0, logs[stretch], 0))
    at_top = process.frequencies[:, None] * message[extra] * message[below[top][1]]
    weights = patterns.weights[stretch] * variable / at_top.sum(axis=(0, 1))
    outside = {top: process.frequencies[:, None] * weights}  # what multiplies a node's children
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
