"""The clades of sampled trees that differ in topology.

Trees come as rows of arrays shaped (trees, nodes). Each is binary, with the same tips first, the
root last and the other nodes in any order, as in `SampledTree`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastdate._jit import kernel
from fastdate._tree import Floats, Ints, in_tree_order


class Clades:
    """Which clades the trees hold, and the tree whose clades have the greatest joint support."""

    def __init__(self, parents: Ints) -> None:
        self.parents = parents = np.ascontiguousarray(parents, np.int32)
        num_trees, num_nodes = parents.shape
        self.num_tips = num_tips = (num_nodes + 1) // 2
        # A clade's key is the sum of its tips' random words, so two clades all but never share one.
        self._keys = np.zeros(parents.shape, np.uint64)
        self._keys[:, :num_tips] = np.random.default_rng(0).integers(
            2**64, size=num_tips, dtype=np.uint64
        )
        self.sizes = np.zeros(parents.shape, np.int32)
        _sum_clades(parents, self._keys, self.sizes, np.empty(num_nodes, np.int32))
        _, which, times = np.unique(self._keys, return_inverse=True, return_counts=True)
        self.clade: Ints = which.reshape(parents.shape).astype(np.int32)  # each node's, by number
        self.support: Floats = times / num_trees  # of each clade

        best = int(np.argmax(np.log(self.support)[self.clade].sum(axis=1)))
        order, self.parent = in_tree_order(parents[best], num_tips)  # of the best tree
        self.own: Ints = self.clade[best, order]  # its nodes' clades
        self._own_keys = self._keys[best, order]
        # `[tree, v]`: the common ancestor in that tree of the tips of the best tree's node v.
        self.ancestor: Ints = np.empty_like(parents)
        _common_ancestors(parents, self.sizes, self.parent, self.ancestor)

    def at_ancestors(self, values: NDArray[Any]) -> NDArray[Any]:
        """Values of the sampled trees' nodes, such as ages, for each node of the best tree."""
        return np.take_along_axis(values, self.ancestor, axis=1)

    def presence(self, least: float) -> Floats:
        """`[tree, i]`: 1 or 0, for each clade whose support is over `least` from 0 and 1."""
        unsure = (self.support > least) & (self.support < 1 - least)
        trees, nodes = np.nonzero(unsure[self.clade])
        present = np.zeros((len(self.clade), int(unsure.sum())), np.float32)
        present[trees, (np.cumsum(unsure) - 1)[self.clade[trees, nodes]]] = 1.0
        return present

    def root_splits(self) -> tuple[Ints, Ints, Ints]:
        """For each way in which a root divides the tips: its key, a tree with it, their number."""
        child = np.argmax(self.parents == self.parents.shape[1] - 1, axis=1)
        keys = self._split_keys(self._keys[np.arange(len(child)), child])
        return np.unique(keys, return_index=True, return_counts=True)

    def _split_keys(self, keys: Ints) -> Ints:
        return np.minimum(keys, self._keys[0, -1] - keys)

    def root_on_branch(self) -> Floats:
        """As in `NodeTable`, for the best tree."""
        keys, _, times = self.root_splits()
        share = dict(zip(keys.tolist(), (times / times.sum()).tolist(), strict=True))
        own = self._split_keys(self._own_keys)
        on_branch = np.array([share.get(key, 0.0) for key in own.tolist()])
        on_branch[np.flatnonzero(self.parent == len(own) - 1)[1]] = 0.0
        return on_branch


@kernel
def _sum_clades(parents: Ints, keys: Ints, sizes: Ints, arrived: Ints) -> None:
    """Climb from each tip, and go on past a node only when its second child arrives."""
    num_nodes = parents.shape[1]
    for tree in range(len(parents)):
        for v in range(num_nodes):
            arrived[v] = 0
        for tip in range((num_nodes + 1) // 2):
            sizes[tree, tip] = 1
            v = tip
            while v != num_nodes - 1:
                above = parents[tree, v]
                keys[tree, above] += keys[tree, v]
                sizes[tree, above] += sizes[tree, v]
                arrived[above] += 1
                if arrived[above] < 2:
                    break
                v = above


@kernel
def _common_ancestors(parents: Ints, sizes: Ints, best: Ints, ancestor: Ints) -> None:
    num_nodes = len(best)
    for tree in range(len(parents)):
        for v in range(num_nodes):
            ancestor[tree, v] = v if 2 * v < num_nodes else -1
        for v in range(num_nodes - 1):
            a, b = ancestor[tree, v], ancestor[tree, best[v]]
            while b >= 0 and a != b:
                if sizes[tree, a] < sizes[tree, b]:
                    a = parents[tree, a]
                else:
                    b = parents[tree, b]
            ancestor[tree, best[v]] = a
