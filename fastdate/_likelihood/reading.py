"""Whatever is given as --hessian, as one fit on the user's tree."""

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._likelihood.combine import combine
from fastdate._likelihood.edges import split_keys, unrooted_binary
from fastdate._likelihood.matching import (
    UNSEEN,
    check_topology,
    clade_listing,
    matched,
    paired_edges,
)
from fastdate._likelihood.mcmctree import read_blocks
from fastdate._likelihood.result import Fit
from fastdate._likelihood.saved import unpack_fit
from fastdate._read.names import listing, match_names
from fastdate._read.text import Source, decode, describe, read_bytes
from fastdate._tree import Ints, Tree


def read_fit(
    source: Source, remarks: Remarks, tree: Tree | None = None, sites: list[int] | None = None
) -> Fit:
    """One of our fits, MCMCTree's `in.BV` or IQ-TREE's `.mcmctree.hessian`.

    Given a `tree`, the fit must have all its splits, and takes its order and spelling of tips.
    If it is binary, the fit's edges are numbered as in `unrooted_binary(tree)`.
    `sites` are those of each block, for files with several; they weight the relative rates.
    """
    where, data = describe(source), read_bytes(source)
    if data.startswith(b"PK"):
        blocks = [unpack_fit(data, where)]
    else:
        blocks = read_blocks(decode(data, where, remarks), where, remarks, tree)
    if len(blocks) == 1:
        return matched(blocks[0], tree, where, remarks) if tree else blocks[0]

    shared = _shared_tree(blocks, tree, where, remarks)
    pairings = [
        _pairing(block, shared, f"{where}, block {number}", remarks)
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


def _shared_tree(blocks: list[Fit], tree: Tree | None, where: str, remarks: Remarks) -> Tree:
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


def _pairing(block: Fit, shared: Tree, where: str, remarks: Remarks) -> Ints:
    names = block.tree.names
    rows = match_names(shared.names, names, where, remarks)
    if extra := sorted(set(range(len(names))) - set(rows)):
        raise InputError(
            f"{where} has tips that the tree lacks: {listing([names[row] for row in extra])}. "
            "Give the tree that the file was made from."
        )
    edges = paired_edges(shared, block.tree, rows)
    check_topology(shared, edges, where)
    return edges
