"""From a tree file or a Biopython tree to checked, flat trees."""

import os
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._read.names import listing
from fastdate._read.newick import Nodes, flatten, parse_newick
from fastdate._read.text import Source, describe, read_text
from fastdate._read.tree_files import TreeText, find_trees
from fastdate._tree import Floats, Ints, Tree

_SLIGHTLY_NEGATIVE = 0.1  # of the longest branch


def read_trees(source: Any, remarks: Remarks, *, need_lengths: bool = True) -> list[Tree]:
    """Every tree of a path, of standard input ("-"), or the one of a `Bio.Phylo` tree or clade.

    Without `need_lengths`, a length that is not given is NaN.
    """
    if isinstance(source, str | os.PathLike):
        texts = tree_texts(source, remarks)
        return [parse_tree(text, remarks, need_lengths=need_lengths) for text in texts]
    root = getattr(source, "root", None)
    if not hasattr(root, "clades"):
        kind = type(source).__name__
        raise InputError(f"A tree must be a path or a Bio.Phylo tree, not a {kind}.")
    return [_build(flatten(root, "The tree"), "The tree", remarks, need_lengths)]


def read_one_tree(source: Source, remarks: Remarks, *, need_lengths: bool = True) -> Tree:
    trees = read_trees(source, remarks, need_lengths=need_lengths)
    if len(trees) > 1:
        raise InputError(f"{describe(source)} holds {len(trees):,} trees. Give a file with one.")
    return trees[0]


def tree_texts(source: Source, remarks: Remarks | None = None) -> Iterator[TreeText]:
    """The trees of a file one by one, for `parse_tree`, so that a bad one needn't stop the rest."""
    return find_trees(read_text(source, remarks), describe(source))


def parse_tree(text: TreeText, remarks: Remarks, *, need_lengths: bool = True) -> Tree:
    nodes = parse_newick(text.newick, text.where)
    if text.translation or text.taxa:
        _translate(nodes, text)
    tree = _build(nodes, text.where, remarks, need_lengths)
    if text.stated_tips not in (None, tree.num_tips):
        remarks.warn(
            f"{text.where}: the header says {text.stated_tips:,} tips, "
            f"but the tree has {tree.num_tips:,}."
        )
    return tree


def _translate(nodes: Nodes, text: TreeText) -> None:
    internal = set(nodes.parent)
    tips = [node for node in range(len(nodes.parent)) if node not in internal]
    known = {*text.taxa, *text.translation.values()}
    table = text.translation
    if not table and any(nodes.label[tip] not in known for tip in tips):
        table = {str(number): name for number, name in enumerate(text.taxa, 1)}
    for tip in tips:
        label = nodes.label[tip]
        if label in table:
            nodes.label[tip] = table[label]
        elif label.isdigit() and label not in known:
            command = "TRANSLATE" if text.translation else "TAXLABELS"
            raise InputError(f"{text.where}: {command} gives no name for tip {label}. Add it.")


def _build(nodes: Nodes, where: str, remarks: Remarks, need_lengths: bool) -> Tree:
    parent = np.array(nodes.parent, np.int32)
    children = np.bincount(parent[:-1], minlength=len(parent))
    tips = np.flatnonzero(children == 0)
    names = [nodes.label[tip] for tip in tips.tolist()]
    _check_names(names, where)
    try:
        length = np.array(nodes.length, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{where} has branch lengths that are not numbers.") from None
    if (children == 1).any():
        _merge_single_children(parent, length, children)
        remarks.note(
            f"{where}: {np.sum(children == 1):,} node(s) with a single child were removed, "
            "and the branches on either side joined."
        )
    kept = np.concatenate([tips, np.flatnonzero(children > 1)])
    renumbered = np.empty(len(parent), np.int32)
    renumbered[kept] = np.arange(len(kept))
    parent, length = renumbered[parent[kept]], length[kept]
    parent[-1], length[-1] = -1, 0.0
    inner = enumerate(kept[len(tips) :].tolist(), len(tips))
    tree = Tree(names, parent, length, {new: nodes.label[v] for new, v in inner if nodes.label[v]})
    _check_lengths(tree, where, remarks, need_lengths)
    return tree


def _check_names(names: list[str], where: str) -> None:
    if len(names) < 3:
        raise InputError(f"{where} has only {len(names)} tip(s). Dating needs at least three.")
    distinct = set(names)
    if "" in distinct:
        raise InputError(f"{where}: tip number {names.index('') + 1} has no name. Name every tip.")
    if len(distinct) < len(names):
        twice = [name for name, count in Counter(names).items() if count > 1]
        raise InputError(
            f"{where} has duplicate tip names: {listing(twice)}. Give each tip its own name."
        )


def _merge_single_children(parent: Ints, length: Floats, children: Ints) -> None:
    """Point every node past the single-child nodes above it, from the root down."""
    for node in np.flatnonzero(children[parent[:-1]] == 1)[::-1].tolist():
        above = parent[node]
        parent[node] = parent[above]
        # Extra parentheses around a clade give a length to only one of the two nodes.
        if np.isnan(length[node]):
            length[node] = length[above]
        elif not np.isnan(length[above]):
            length[node] += length[above]


def _check_lengths(tree: Tree, where: str, remarks: Remarks, need_lengths: bool) -> None:
    """Refuse what can't be dated, and raise slightly negative lengths to zero in place."""
    length = tree.length
    missing = np.flatnonzero(np.isnan(length))
    if need_lengths and len(missing) == tree.num_nodes - 1:
        raise InputError(
            f"{where} has no branch lengths. Give a tree with lengths in substitutions per site, "
            "or add --alignment to estimate them."
        )
    if need_lengths and len(missing):
        raise InputError(
            f"{where}: {len(missing):,} branch(es) have no length, first the one above "
            f"{_name_node(tree, missing[0])}. Give every branch a length."
        )
    if (huge := np.abs(length) > 1e100).any():
        node = _name_node(tree, int(huge.argmax()))
        raise InputError(f"{where}: the branch above {node} has an impossibly large length.")
    longest, lowest = np.nanmax(length), int(np.nanargmin(length))
    if need_lengths and length[lowest] < -_SLIGHTLY_NEGATIVE * longest:
        raise InputError(
            f"{where}: the branch above {_name_node(tree, lowest)} has length {length[lowest]:g}, "
            "too negative to be rounding. Estimate the lengths again, by maximum likelihood."
        )
    if need_lengths and longest == 0:
        raise InputError(f"{where}: every branch has length 0, so there is nothing to date from.")
    if length[lowest] < 0:
        remarks.warn(
            f"{where}: {np.sum(length < 0):,} negative branch length(s) were set to 0; the lowest "
            f"was {length[lowest]:g}, above {_name_node(tree, lowest)}."
        )
    length[length <= 0] = 0.0


def _name_node(tree: Tree, node: int) -> str:
    if node < tree.num_tips:
        return f"tip {tree.names[node]!r}"
    start, child = tree.children()
    ends = []
    for below in (child[start[node]], child[start[node + 1] - 1]):
        while below >= tree.num_tips:
            below = child[start[below]]
        ends.append(tree.names[below])
    return f"the common ancestor of {ends[0]!r} and {ends[1]!r}"
