"""The middle of the longest path between two tips."""

import numpy as np

from fastdate._jit import kernel
from fastdate._tree import Floats, Ints, Tree


def midpoint(tree: Tree) -> tuple[int, float]:
    """The branch that holds the midpoint, and the midpoint's distance above that branch's node."""
    height = np.full(tree.num_nodes, -np.inf)
    height[: tree.num_tips] = 0.0
    return _midpoint(tree.parent, tree.length, height, np.zeros(tree.num_nodes, np.int32))


@kernel
def _midpoint(parent: Ints, length: Floats, height: Floats, tallest: Ints) -> tuple[int, float]:
    diameter, node = -1.0, 0
    for child in range(len(parent) - 1):
        above = parent[child]
        reach, rival = height[child] + length[child], height[above]
        if reach > rival:
            height[above], tallest[above] = reach, child
        if reach + rival > diameter:
            diameter, node = reach + rival, tallest[above]
    while height[node] > diameter / 2:
        node = tallest[node]
    return node, min(diameter / 2 - height[node], length[node])
