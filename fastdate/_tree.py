"""The flat tree that every room shares.

Conventions, used throughout the package:

- With n tips, nodes 0 to n - 1 are the tips. The root is the last node, with parent -1.
- A branch goes by the index of the node below it.
- A *distance* is in substitutions per site, a *duration* in the user's time unit.
- An *age* counts back in time from the latest sampling date; a *date* counts forward.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Tree:
    """A tree in which every internal node has two or more children.

    Every node's index is below its parent's, so counting up visits children first.
    """

    names: list[str]  # of the tips
    parent: Ints  # int32
    length: Floats  # float64, 0 at the root
    labels: dict[int, str] = field(default_factory=dict)  # text on internal nodes

    @property
    def num_tips(self) -> int:
        return len(self.names)

    @property
    def num_nodes(self) -> int:
        return len(self.parent)

    @property
    def root(self) -> int:
        return len(self.parent) - 1

    def from_root(self, length: Floats) -> Floats:
        """The sum of `length` over the branches between the root and each node."""
        total, parent = length.tolist(), self.parent.tolist()
        for node in range(self.root - 1, -1, -1):
            total[node] += total[parent[node]]
        return np.array(total)

    def children(self) -> tuple[Ints, Ints]:
        """`(start, child)`: the children of node v are `child[start[v] : start[v + 1]]`."""
        above = self.parent[:-1]
        start = np.zeros(self.num_nodes + 1, np.int32)
        np.cumsum(np.bincount(above, minlength=self.num_nodes), out=start[1:])
        return start, np.argsort(above, kind="stable").astype(np.int32)
