"""Pairing the edges of a fit with those of another tree, by how they divide the tips."""

from dataclasses import replace

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._likelihood.edges import split_keys, unrooted_binary, with_lengths
from fastdate._likelihood.fitting.result import Fit
from fastdate._read.alignments.read import rows_of_tips
from fastdate._read.names import listing
from fastdate._tree import Bools, Ints, Tree

UNSEEN = -1  # a branch with none of the other tree's tips on one of its sides
FOREIGN = -2  # a branch that divides them as no edge of the other tree does


def paired_edges(tree: Tree, other: Tree, rows: list[int]) -> Ints:
    """For each branch of `tree`, the edge of `other` that it is, or is a part of.

    `rows` has the index in `other` of each of the tree's tips, or -1 for one that it lacks.
    """
    edge_of = {key: edge for edge, key in enumerate(split_keys(other))} | {0: UNSEEN}
    return np.array([edge_of.get(key, FOREIGN) for key in split_keys(tree, rows)])


def check_topology(tree: Tree, edges: Ints, where: str) -> None:
    """`edges` are from `paired_edges`."""
    if FOREIGN in edges:
        raise InputError(
            f"{where} was made for another topology: it has no branch that splits off "
            f"{clade_listing(tree, edges == FOREIGN)}. Use the tree that it was fitted on, or "
            "fit again."
        )


def matched(fit: Fit, tree: Tree, where: str, remarks: Remarks) -> Fit:
    """The fit with the tree's tips and, if that is binary, the edges of `unrooted_binary(tree)`."""
    rows = rows_of_tips(fit.tree.names, tree.names, where, remarks)
    check_topology(tree, paired_edges(tree, fit.tree, rows), where)
    binary = unrooted_binary(tree)
    edges = paired_edges(binary, fit.tree, rows)
    if FOREIGN in edges:  # the fit resolved a polytomy in its own way
        nodes = np.append(rows, np.arange(tree.num_tips, fit.tree.num_nodes))
        binary, edges = Tree(tree.names, fit.tree.parent[nodes], fit.tree.length[nodes]), nodes[:-1]
    index = np.append(edges, np.arange(len(edges), len(fit.gradient)))
    return replace(
        fit,
        tree=with_lengths(binary, fit.lengths[edges]),
        gradient=fit.gradient[index],
        hessian=fit.hessian[index][:, index],
        background=None if fit.background is None else fit.background[edges],
        drift=None if fit.drift is None else fit.drift[index],
    )


def clade_listing(tree: Tree, marked: Bools) -> str:
    """The tips below the first of the marked branches, for a message."""
    top = int(np.argmax(marked))
    inside = tree.from_root((np.arange(tree.num_nodes) == top).astype(float))
    return listing([tree.names[tip] for tip in np.flatnonzero(inside[: tree.num_tips])])
