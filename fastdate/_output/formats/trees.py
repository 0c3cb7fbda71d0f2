"""Newick and NEXUS text of the summary tree, the sampled trees and any other."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fastdate._output.formats.columns import (
    Cells,
    Piece,
    Texts,
    join_rows,
    numbers,
    spelled,
    texts,
    where,
)
from fastdate._output.formats.nodes import Nodes, newick_name, nexus_name
from fastdate._records import SampledTree
from fastdate._tree import Bools, Tree, Walk, walk

_NODES_AT_ONCE = 20_000  # small sampled trees are walked together, up to this many nodes


def newick(nodes: Nodes, lengths: Cells) -> Iterator[str]:
    """The summary tree with every node's name."""
    yield from _summary_tree(nodes, lengths, nodes.newick_names)


def bare_newick(tree: Tree, inner_names: Sequence[str] = ()) -> Iterator[str]:
    """Any tree, with its names and its lengths alone."""
    route, is_tip = walk(tree.parent), np.arange(tree.num_nodes) < tree.num_tips
    inner = inner_names or [""] * (tree.num_nodes - tree.num_tips)
    labels = texts(map(newick_name, [*tree.names, *inner]))
    ending = _ending(tree.parent < 0, numbers(tree.length, 12))
    return join_rows(route.postorder, _brackets(route, is_tip), labels, *ending)


def nexus_header(names: list[str]) -> str:
    """Everything before the first tree. Trees refer to their tips by number."""
    quoted = [nexus_name(name) for name in names]
    labels = "\n\t\t".join(quoted)
    table = ",\n\t\t".join([f"{number} {name}" for number, name in enumerate(quoted, 1)])
    return (
        f"#NEXUS\n\nBegin taxa;\n\tDimensions ntax={len(names)};\n"
        f"\tTaxlabels\n\t\t{labels}\n\t\t;\nEnd;\n"
        f"Begin trees;\n\tTranslate\n\t\t{table}\n;\n"
    )


def annotated_nexus(nodes: Nodes, header: str) -> Iterator[str]:
    def value(key: str, column: str) -> list[Piece]:
        return where(nodes.known(column), f",{key}=", nodes.text(column))

    def interval(key: str, column: str) -> list[Piece]:
        ends = f"{column}_lower", f"{column}_upper"
        lower, upper = map(nodes.text, ends)
        return where(nodes.known(*ends), f",{key}_95%_HPD={{", lower, ",", upper, "}")

    notes = ["[&height=", nodes.text("age"), *interval("height", "age"), *value("rate", "rate")]
    notes += where(nodes.known("support") & ~nodes.is_tip, ",posterior=", nodes.text("support"))
    if nodes.dated:
        notes += value("date", "date") + interval("date", "date")
    yield header
    yield "tree TREE1 = [&R] "
    yield from _summary_tree(nodes, nodes.text("length"), _tip_numbers(nodes.is_tip), *notes, "]")
    yield "End;\n"


def sampled_nexus(trees: list[SampledTree], header: str) -> Iterator[str]:
    yield header
    if trees:
        size = len(trees[0].parent)
        is_tip = np.arange(size) < (size + 1) // 2
        labels = _tip_numbers(is_tip)
        together = max(1, _NODES_AT_ONCE // size)
        for start in range(0, len(trees), together):
            yield from _sampled_trees(trees[start : start + together], is_tip, labels)
    yield "End;\n"


def _summary_tree(nodes: Nodes, lengths: Cells, *pieces: Piece) -> Iterable[str]:
    brackets = _brackets(nodes.walk, nodes.is_tip)
    ending = _ending(nodes.tree.parent < 0, lengths)
    return join_rows(nodes.walk.postorder, brackets, *pieces, *ending)


def _sampled_trees(trees: list[SampledTree], is_tip: Bools, labels: Cells) -> Iterator[str]:
    count = len(trees)
    parent = np.concatenate([tree.parent for tree in trees])
    length = np.concatenate([tree.age[tree.parent] - tree.age for tree in trees])
    rate = np.concatenate([tree.rate for tree in trees])
    forest = walk(parent, trees=count)
    brackets = _brackets(forest, np.tile(is_tip, count))
    first = forest.postorder[:: len(labels)]
    brackets[first] = texts(f"tree STATE_{tree.state} = [&R] " for tree in trees) + brackets[first]
    return join_rows(
        forest.postorder,
        brackets,
        np.tile(labels, count),
        *where(np.isfinite(rate) & (parent >= 0), "[&rate=", numbers(rate, 5), "]"),
        *_ending(parent < 0, numbers(np.maximum(length, 0.0), 8)),
    )


def _ending(is_root: Bools, length: Cells) -> list[Piece]:
    return where(~is_root, ":", length) + where(is_root, ";\n")


def _tip_numbers(is_tip: Bools) -> Cells:
    return numbers(np.where(is_tip, np.arange(1, len(is_tip) + 1), np.nan), 9)


def _brackets(route: Walk, is_tip: Bools) -> Texts:
    """What comes before each node's label: "," and any "(" for a tip, ")" for the rest."""
    depth = route.depth[route.postorder]
    before = np.append(0, depth[:-1])
    # Two to a bracket, and one more for the comma, which only a tree's first tip goes without.
    code = np.empty(len(depth), np.intp)
    code[route.postorder] = 2 * (depth - before) + (before > 0)
    code[~is_tip] = -1
    return spelled(code, lambda code: ")" if code < 0 else "," * (code % 2) + "(" * (code // 2))
