"""The names of the input tree's inner nodes, carried over to the summary tree."""

import dataclasses
import itertools
import re
from collections import Counter

import numpy as np

from fastdate._records import Summary
from fastdate._tree import Tree, tips_below

# Support values such as 95 or 80.1/100, and calibrations in MCMCTree's or fastdate's spelling.
_NOT_A_NAME = re.compile(
    r"([-+\d./%\s]|(?<=\d)[eE])*|\s*[<>@#].*|\s*[A-Za-z2]+\s*[({][-+.\s\d].*", re.DOTALL
)


def carry_names(summary: Summary, given: Tree) -> Summary:
    return dataclasses.replace(summary, node_names=carried_names(summary.tree, given))


def carried_names(tree: Tree, given: Tree) -> dict[int, str]:
    """A name stays with its set of tips. It is lost if no node has just those below it."""
    times = Counter(given.labels.values()) + Counter(given.names)
    single = (text for text in given.labels.values() if times[text] == 1)
    usable = set(itertools.filterfalse(_NOT_A_NAME.fullmatch, single))
    if not usable:
        return {}
    names = {node: text for node, text in labels_on(tree, given).items() if text in usable}
    taken = {text.upper().replace(" ", "_") for text in times}  # as NEXUS compares them
    if any(text.startswith("NODE_") for text in taken):
        # Even a name that is lost must not come back on another node.
        unused = (name for i in itertools.count() if (name := f"NODE_{i:07d}") not in taken)
        for node in range(tree.root, tree.num_tips - 1, -1):
            if node not in names:
                names[node] = next(unused)
    return names


def labels_on(tree: Tree, given: Tree) -> dict[int, str]:
    """The labels of `given`, on the inner nodes of `tree` that have the same tips below them.

    Tips that `tree` lacks are ignored. A clade's key is the sum of its tips' random words, so two
    clades all but never share one.
    """
    words = np.random.default_rng(0).integers(2**64, size=tree.num_tips, dtype=np.uint64)
    word = dict(zip(tree.names, words.tolist(), strict=True))
    given_keys = _clade_keys(given, [word.get(name, 0) for name in given.names])
    # Where lost tips leave two nodes with one clade, the lower is the tips' common ancestor.
    label = {given_keys[node]: given.labels[node] for node in sorted(given.labels, reverse=True)}
    keys = _clade_keys(tree, words.tolist())
    return {v: label[keys[v]] for v in range(tree.num_tips, tree.num_nodes) if keys[v] in label}


def _clade_keys(tree: Tree, words: list[int]) -> list[int]:
    tips, start, end = tips_below(tree)
    running = np.cumsum(np.array([0, *words], np.uint64)[np.append(0, tips + 1)])
    return (running[end] - running[start]).tolist()
