"""Whatever is given as --hessian, as one fit on the user's tree."""

import math

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._likelihood.edges import split_keys, unrooted_binary, with_lengths
from fastdate._likelihood.fit_files.matching import (
    UNSEEN,
    check_topology,
    clade_listing,
    matched,
    paired_edges,
)
from fastdate._likelihood.fit_files.mcmctree import read_blocks
from fastdate._likelihood.fit_files.saved import unpack_fit
from fastdate._likelihood.fitting.result import Fit
from fastdate._likelihood.models.parameters import RelativeRates
from fastdate._read.names import listing, match_names
from fastdate._read.text import Source, decode, describe, read_bytes
from fastdate._tree import Floats, Ints, Tree

# One fit from the separate fits of several partitions, given a relative rate for each.
#
# A partition's own lengths may lie far from the shared ones, so its expansion is carried there on
# the cube root of the lengths, in which a Poisson likelihood is closest to quadratic.

_TINY = 1e-10
_MOST_STEPS = 100


def combine(shared: Tree, blocks: list[Fit], pairings: list[Ints], sites: list[int]) -> Fit:
    """`pairings[b]` are the `paired_edges` of the shared tree in block b, which may lack tips."""
    names = tuple(f"block{number + 1}.relative_rate" for number in range(len(blocks)))
    model = RelativeRates(names, np.array(sites) / sum(sites))
    lengths, log_rates = mean_lengths([block.tree for block in blocks], pairings, model.weights)
    theta = log_rates[:-1] - log_rates[-1]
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


def mean_lengths(trees: list[Tree], pairings: list[Ints], weights: Floats) -> tuple[Floats, Floats]:
    """Of the shared edges, and the log of each tree's ratio to them.

    A tree's edge is divided evenly among its shared ones. One that no tree has gets the median.
    """
    seen = np.array(pairings) != UNSEEN
    own = seen * [
        (tree.length[:-1] / np.bincount(pairing[pairing != UNSEEN]))[pairing]
        for tree, pairing in zip(trees, pairings, strict=True)
    ]
    known = seen.any(axis=0)
    lengths = weights @ own / np.where(known, weights @ seen, 1.0) + _TINY
    lengths[~known] = np.median(lengths[known])
    return lengths, np.log((own.sum(axis=1) + _TINY) / (seen @ lengths))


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


def read_fits(source: Source, remarks: Remarks, tree: Tree | None) -> list[Fit]:
    """Each block of a file, on the block's own tree."""
    where, data = describe(source), read_bytes(source)
    if data.startswith(b"PK"):
        return [unpack_fit(data, where)]
    return read_blocks(decode(data, where, remarks), where, remarks, tree)


def read_fit(
    source: Source, remarks: Remarks, tree: Tree | None = None, sites: list[int] | None = None
) -> Fit:
    """One of our fits, MCMCTree's `in.BV` or IQ-TREE's `.mcmctree.hessian`.

    Given a `tree`, the fit must have all its splits, and takes its order and spelling of tips.
    If it is binary, the fit's edges are numbered as in `unrooted_binary(tree)`.
    `sites` are those of each block, for files with several; they weight the relative rates.
    """
    where, blocks = describe(source), read_fits(source, remarks, tree)
    if len(blocks) == 1:
        return matched(blocks[0], tree, where, remarks) if tree else blocks[0]

    shared = shared_tree(blocks, tree, where, remarks)
    pairings = [
        pairing_with(block.tree, shared, f"{where}, block {number}", remarks)
        for number, block in enumerate(blocks, 1)
    ]
    if (unseen := (np.array(pairings) == UNSEEN).all(axis=0)).any():
        raise InputError(
            f"No block of {where} measures the branch that splits off "
            f"{clade_listing(shared, unseen)}. Use the tree that the file was made from."
        )
    weighted = sites is not None and len(sites) == len(blocks)
    remarks.note(
        f"{where} has {len(blocks)} blocks. They share one set of lengths, with a relative rate "
        f"for each; the rate is the mean over {'sites' if weighted else 'blocks'}."
    )
    return combine(shared, blocks, pairings, sites if sites and weighted else [1] * len(blocks))


def shared_tree(blocks: list[Fit], tree: Tree | None, where: str, remarks: Remarks) -> Tree:
    """Binary and unrooted. A block lacks the tips that its partition has no data for."""
    fullest = max(blocks, key=lambda block: block.tree.num_tips)
    if tree is None:
        return fullest.tree
    if fullest.tree.num_tips >= tree.num_tips:
        return matched(fullest, tree, where, remarks).tree
    if len(set(split_keys(tree))) < 2 * tree.num_tips - 3:
        raise InputError(
            f"No block of {where} has every tip, so the file does not hold the whole topology. "
            "Give the binary tree that it was made from."
        )
    return unrooted_binary(tree)


def pairing_with(own: Tree, shared: Tree, where: str, remarks: Remarks) -> Ints:
    """The `paired_edges` of the shared tree in a partition's own, which may lack tips."""
    names = own.names
    rows = match_names(shared.names, names, where, remarks)
    if extra := sorted(set(range(len(names))) - set(rows)):
        raise InputError(
            f"{where} has tips that the tree lacks: {listing([names[row] for row in extra])}. "
            "Give the tree that the file was made from."
        )
    edges = paired_edges(shared, own, rows)
    check_topology(shared, edges, where)
    return edges
