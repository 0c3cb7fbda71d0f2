"""MCMCTree's `in.BV`, and IQ-TREE's Hessian files, which have the same layout."""

import math
import re
from collections.abc import Iterator

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._likelihood.fit_files.matching import FOREIGN, UNSEEN, paired_edges
from fastdate._likelihood.fitting.result import Fit
from fastdate._likelihood.models.parameters import RelativeRates
from fastdate._read.names import match_names
from fastdate._read.trees.read import find_trees, parse_tree
from fastdate._tree import Floats, Ints, Tree, child_lists, preorder

_ROUNDING = 1.1e-6  # PAML prints lengths to six decimals


def read_blocks(text: str, where: str, remarks: Remarks, species: Tree | None) -> list[Fit]:
    """A fit for each block, on the tree printed in it. `species` helps to order its branches."""
    blocks: list[Fit] = []
    at = 0
    while (start := text.find("(", at)) >= 0 and (end := text.find(";", start)) >= 0:
        here = f"{where}, block {len(blocks) + 1}"
        if not re.fullmatch(r"\s*\d+\s*", text[at:start]):
            break
        tree = parse_tree(next(find_trees(text[start : end + 1], here)), Remarks())
        following = re.compile(r"\s\d+\s*\(").search(text, end)
        at = following.start() if following else len(text)
        blocks.append(_block(tree, text[end + 1 : at], here, remarks, species))
    if not blocks or text[at:].strip():
        raise InputError(
            f"{where} is not a saved fit, an in.BV or an IQ-TREE Hessian file, or is cut short. "
            "Make one with `fastdate fit`."
        )
    return blocks


def _block(tree: Tree, text: str, where: str, remarks: Remarks, species: Tree | None) -> Fit:
    edges = 2 * tree.num_tips - 3
    if tree.num_nodes != edges + 1 or len(child_lists(tree.parent)[-1]) != 3:
        raise InputError(f"{where}: the tree must be unrooted and binary. Use `fastdate fit`.")
    before, _, after = text.lower().partition("hessian")
    try:
        vectors, matrix = np.array(before.split(), float), np.array(after.split(), float)
    except ValueError as error:
        raise InputError(f"{where}: expected only numbers after the tree ({error}).") from None
    if (len(vectors), len(matrix)) != (2 * edges, edges**2):
        raise InputError(
            f"{where}: {tree.num_tips} tips need {2 * edges} numbers before the word Hessian and "
            f"{edges**2} after it, but there are {len(vectors)} and {len(matrix)}."
        )
    lengths, gradient = vectors.reshape(2, edges)
    if not (np.isfinite(vectors).all() and np.isfinite(matrix).all() and lengths.min() >= 0):
        raise InputError(f"{where} holds a negative length, or a number that is not finite.")
    entry = _entries(tree, lengths, where, remarks, species)
    hessian = matrix.reshape(edges, edges)[entry][:, entry]
    return Fit(
        Tree(tree.names, tree.parent, np.append(lengths[entry], 0.0)),
        RelativeRates((), np.ones(1)),
        np.empty(0),
        math.nan,
        gradient[entry],
        (hessian + hessian.T) / 2,
    )


def _entries(
    tree: Tree, lengths: Floats, where: str, remarks: Remarks, species: Tree | None
) -> Ints:
    """Each edge's place in the vectors. The file doesn't say, so the lengths must confirm it."""
    printed = tree.length[:-1]

    def agrees(entry: Ints) -> bool:
        return np.allclose(lengths[entry], printed, rtol=1e-5, atol=_ROUNDING)

    for order in _orders(tree, species):
        if agrees(entry := np.argsort(order)):
            return entry
    entry = np.argsort(lengths)[np.argsort(np.argsort(printed))]
    if not agrees(entry):
        raise InputError(f"{where}: the list of lengths does not match the tree's. Make it again.")
    # IQ-TREE rounds the list more than the tree. Rounding keeps the order of what still differs.
    if ties := np.count_nonzero((np.diff(np.sort([printed, lengths])) == 0).any(axis=0)):
        remarks.warn(
            f"{where}: branches were told apart by their lengths, and {ties} equal another's, so "
            "may be swapped. Give the rooted tree that the file was made from, in the same order."
        )
    return entry


def _orders(tree: Tree, species: Tree | None) -> Iterator[list[int]]:
    """The orders in which programs list the edges.

    PAML follows the block's tree. IQ-TREE sorts that, and follows the rooted species tree, with
    the root's two branches in the place of the second. Where that comes first, as the root's first
    child is a tip, it is moved to the end unless partitions share their lengths.
    """
    yield _as_written(tree)
    if species is None or species.num_tips < tree.num_tips:
        return
    rows = match_names(species.names, tree.names, "", Remarks())
    if sum(row >= 0 for row in rows) < tree.num_tips:
        return
    is_rooted = len(child_lists(species.parent)[-1]) == 2
    edges = paired_edges(species, tree, rows)[_as_written(species)[is_rooted:]]
    order = list(dict.fromkeys(edges[edges != UNSEEN].tolist()))
    if FOREIGN not in order and len(order) == tree.num_nodes - 1:
        yield order
        yield order[1:] + order[:1]


def _as_written(tree: Tree) -> list[int]:
    """Preorder of the Newick text, in which the reader numbered the tips."""
    first_tip = list(range(tree.num_nodes))
    for node, parent in enumerate(tree.parent[:-1].tolist()):
        first_tip[parent] = min(first_tip[parent], first_tip[node])
    below = [sorted(group, key=first_tip.__getitem__) for group in child_lists(tree.parent)]
    return preorder(below)[1:]
