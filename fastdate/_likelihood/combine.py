"""One fit from the separate fits of several partitions, given a relative rate for each.

A partition's own lengths may lie far from the shared ones, so its expansion is carried there on
the cube root of the lengths, in which a Poisson likelihood is closest to quadratic.
"""

import math

import numpy as np

from fastdate._likelihood.edges import with_lengths
from fastdate._likelihood.matching import UNSEEN
from fastdate._likelihood.parameters import RelativeRates
from fastdate._likelihood.result import Fit
from fastdate._tree import Floats, Ints, Tree

_TINY = 1e-10
_MOST_STEPS = 100


def combine(shared: Tree, blocks: list[Fit], pairings: list[Ints], sites: list[int]) -> Fit:
    """`pairings[b]` are the `paired_edges` of the shared tree in block b, which may lack tips."""
    names = tuple(f"block{number + 1}.relative_rate" for number in range(len(blocks)))
    model = RelativeRates(names, np.array(sites) / sum(sites))
    lengths, theta = _first_guess(blocks, pairings, model.weights)
    edges = len(lengths)
    for _ in range(_MOST_STEPS):  # damped Newton steps on the log lengths
        gradient, hessian = _expansion(blocks, pairings, model, lengths, theta)
        chain = np.append(lengths, np.ones(model.size))
        slope = gradient * chain
        damping = np.abs(slope) + 1e-3
        step = np.linalg.solve(np.diag(damping) - hessian * np.outer(chain, chain), slope)
        if abs(step @ slope) < 1e-4:
            break
        step = np.clip(step, -1, 1)
        lengths, theta = np.maximum(lengths * np.exp(step[:edges]), _TINY), theta + step[edges:]
    gradient, hessian = _expansion(blocks, pairings, model, lengths, theta)
    return Fit(with_lengths(shared, lengths), model, theta, math.nan, gradient, hessian)


def _first_guess(blocks: list[Fit], pairings: list[Ints], weights: Floats) -> tuple[Floats, Floats]:
    """Mean lengths and their ratios. A block's edge is divided evenly among its shared ones."""
    seen = np.array(pairings) != UNSEEN
    own = seen * [
        (block.lengths / np.bincount(pairing[pairing != UNSEEN]))[pairing]
        for block, pairing in zip(blocks, pairings, strict=True)
    ]
    lengths = weights @ own / (weights @ seen) + _TINY
    log_rates = np.log((own.sum(axis=1) + _TINY) / (seen @ lengths))
    return lengths, log_rates[:-1] - log_rates[-1]


def _expansion(
    blocks: list[Fit], pairings: list[Ints], model: RelativeRates, lengths: Floats, theta: Floats
) -> tuple[Floats, Floats]:
    edges, size = len(lengths), len(lengths) + model.size
    gradient, hessian = np.zeros(size), np.zeros((size, size))
    for block, pairing, rate, row in zip(
        blocks, pairings, model.values(theta), model.log_jacobian(theta), strict=True
    ):
        scaled, seen = rate * lengths, pairing != UNSEEN
        own = np.zeros(len(block.lengths))
        np.add.at(own, pairing[seen], scaled[seen])
        first, second = _carried(block, own)
        first, second = first[pairing] * seen, second[pairing][:, pairing] * np.outer(seen, seen)
        pull = first + second @ scaled
        gradient += np.append(rate * first, (scaled @ first) * row)
        hessian[:edges, :edges] += rate**2 * second
        hessian[:edges, edges:] += np.outer(rate * pull, row)
        hessian[edges:, edges:] += (scaled @ pull) * np.outer(row, row)
    hessian[edges:, :edges] = hessian[:edges, edges:].T
    return gradient, hessian


def _carried(block: Fit, lengths: Floats) -> tuple[Floats, Floats]:
    """The block's gradient and Hessian at other lengths."""
    own, bend = block.lengths, np.maximum(-block.hessian.diagonal(), _TINY)
    # An edge with under one substitution bends as if it were longer: the root is taken from there.
    sites = (bend * own - block.gradient).max()
    base = np.where(bend * own**2 < 1, np.maximum(own, sites / bend), own) + _TINY
    shifted = base + (lengths - own)
    reach = np.cbrt(base**2 * shifted)
    first = reach / shifted
    pull = block.hessian @ (3 * (reach - base))
    hessian = block.hessian * np.outer(first, first) - np.diag(2 / 3 * first / shifted * pull)
    return block.gradient + first * pull, hessian
