"""Ancestors as other programs name them: by some of their tips, or by a label in the tree."""

import functools
import re
from collections import Counter

from fastdate._read.names import split_names
from fastdate._tree import Tree

_ANCESTOR = re.compile(r"(?:mrca|ancestor)\s*\((.*)\)", re.IGNORECASE | re.DOTALL)


def ancestor_names(text: str) -> list[str] | None:
    """The names inside `mrca(...)`, or None if the text is not of that form."""
    found = _ANCESTOR.fullmatch(text)
    return split_names(found[1]) if found else None


class Clades:
    """Looks up the tips below a node of a tree."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree

    @functools.cached_property
    def _by_label(self) -> dict[str, int]:
        counts = Counter(self.tree.labels.values())
        return {
            label: node
            for node, label in self.tree.labels.items()
            if counts[label] == 1 and not re.fullmatch(r"[0-9./]+", label)  # not support values
        }

    @functools.cached_property
    def _children(self) -> tuple[list[int], list[int]]:
        start, child = self.tree.children()
        return start.tolist(), child.tolist()

    def labelled(self, text: str) -> list[str] | None:
        """The names below the one node with this label; none for the root."""
        node = self._by_label.get(text)
        if node is None:
            return [] if text.lower() == "root" else None
        return [] if node == self.tree.root else self.names_below(node)

    def names_below(self, node: int) -> list[str]:
        start, child = self._children
        tips, waiting = [], [node]
        while waiting:
            node = waiting.pop()
            if node < self.tree.num_tips:
                tips.append(node)
            waiting += child[start[node] : start[node + 1]]
        return [self.tree.names[tip] for tip in sorted(tips)]
