"""Depth-first orders of trees, found with array operations and no recursion."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastdate._tree import Ints, Tree


@dataclass(frozen=True, eq=False)
class Walk:
    """A depth-first walk. The nodes below v follow it in preorder, `size[v] - 1` of them."""

    preorder: Ints
    postorder: Ints
    depth: Ints  # branches from the root
    size: Ints  # nodes in the clade

    @cached_property
    def _place(self) -> Ints:
        return np.argsort(self.preorder)

    def clades(self, first: int, last: int) -> Ints:
        """The nodes from `first` to the end of the clade of `last`, in preorder."""
        return self.preorder[self._place[first] : self._place[last] + self.size[last]]


def walk(parent: Ints, rank: Ints | None = None, trees: int = 1) -> Walk:
    """Walk a tree whose root is its last node, taking siblings by `rank`, then by index.

    `parent` may hold several `trees` of one size, end to end. They are walked one after another,
    and the result numbers their nodes end to end too.
    """
    total = len(parent)
    each = total // trees
    offset = np.repeat(np.arange(trees) * each, each)
    below = np.flatnonzero(parent >= 0)
    above = parent[below] + offset[below]
    order = np.argsort(above, kind="stable") if rank is None else np.lexsort((rank[below], above))
    below, above = below[order], above[order]
    eldest = np.append(True, above[1:] != above[:-1])

    # Step v enters node v and step total + v leaves it. Link each step to the next one.
    following = np.tile(np.arange(total, 2 * total), 2)
    following[above[eldest]] = below[eldest]
    following[total + below] = np.where(np.roll(eldest, -1), total + above, np.roll(below, -1))
    # Doubling the links counts the steps left after each one, in log(n) passes.
    left = (following != np.arange(2 * total)).astype(np.int32)
    for _ in range((2 * each).bit_length()):
        left += left.take(following)
        following = following.take(following)

    steps = np.empty(2 * total, np.intp)
    position = 2 * (np.tile(offset, 2) + each) - 1 - left
    steps[position] = np.arange(2 * total)
    entering = steps < total
    return Walk(
        preorder=steps[entering],
        postorder=steps[~entering] - total,
        depth=np.cumsum(2 * entering - 1)[position[:total]] - 1,
        size=(left[:total] - left[total:] + 1) // 2,
    )


def count_tips(tree: Tree) -> Ints:
    """The number of tips below each node."""
    tips = [1] * tree.num_tips + [0] * (tree.num_nodes - tree.num_tips)
    for node, parent in enumerate(tree.parent[:-1].tolist()):
        tips[parent] += tips[node]
    return np.array(tips)
