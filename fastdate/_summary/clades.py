"""The maximum clade credibility tree of sampled trees that differ in topology.

Trees come as rows of arrays shaped (trees, nodes). Each is binary, with the same tips first, the
root last and the other nodes in any order, as in `SampledTree`.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastdate._diagnostics.columns import column_ess_rhat
from fastdate._jit import kernel
from fastdate._records import NodeTable, Root
from fastdate._summary.estimates import column_estimates
from fastdate._summary.rooted import in_tree_order
from fastdate._summary.roots import MOST_ROOTS, named_root
from fastdate._tree import Floats, Ints, Tree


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
        self._sizes = np.zeros(parents.shape, np.int32)
        _sum_clades(parents, self._keys, self._sizes, np.empty(num_nodes, np.int32))
        _, which, times = np.unique(self._keys, return_inverse=True, return_counts=True)
        self.clade: Ints = which.reshape(parents.shape).astype(np.int32)  # each node's, by number
        self.support: Floats = times / num_trees  # of each clade

        best = int(np.argmax(np.log(self.support)[self.clade].sum(axis=1)))
        order, self.parent = in_tree_order(parents[best], num_tips)  # of the best tree
        self.own: Ints = self.clade[best, order]  # its nodes' clades
        self._own_keys = self._keys[best, order]
        # `[tree, v]`: the common ancestor in that tree of the tips of the best tree's node v.
        self.ancestor: Ints = np.empty_like(parents)
        _common_ancestors(parents, self._sizes, self.parent, self.ancestor)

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

    def _root_splits(self) -> tuple[Ints, Ints, Ints]:
        """For each way in which a root divides the tips: its key, a tree with it, their number."""
        child = np.argmax(self.parents == self.parents.shape[1] - 1, axis=1)
        keys = self._split_keys(self._keys[np.arange(len(child)), child])
        return np.unique(keys, return_index=True, return_counts=True)

    def _split_keys(self, keys: Ints) -> Ints:
        return np.minimum(keys, self._keys[0, -1] - keys)

    def root_on_branch(self) -> Floats:
        """As in `NodeTable`, for the best tree."""
        keys, _, times = self._root_splits()
        share = dict(zip(keys.tolist(), (times / times.sum()).tolist(), strict=True))
        own = self._split_keys(self._own_keys)
        on_branch = np.array([share.get(key, 0.0) for key in own.tolist()])
        on_branch[np.flatnonzero(self.parent == len(own) - 1)[1]] = 0.0
        return on_branch

    def roots(self, names: Sequence[str]) -> list[Root]:
        _, examples, times = self._root_splits()
        roots = []
        for i in np.argsort(-times, kind="stable")[:MOST_ROOTS]:
            top = self.parents[examples[i]].copy()
            children = np.flatnonzero(top == len(top) - 1)
            top[children], top[-1] = children, len(top) - 1
            for _ in range(len(top).bit_length()):  # each round doubles the climb
                top = top[top]
            smaller = children[np.argmin(self._sizes[examples[i], children])]
            tips = np.flatnonzero(top[: self.num_tips] == smaller)
            roots.append(named_root(names, tips, times[i] / times.sum()))
        return roots


@dataclass(frozen=True, eq=False)
class CladeSummary:
    tree: Tree  # lengths in time
    nodes: NodeTable
    roots: list[Root]


def summarise_clades(
    names: list[str], clades: Clades, ages: Floats, rates: Floats, pool: Executor, chains: int = 0
) -> CladeSummary:
    """A node's age is that of its tips' common ancestor in every tree, so no branch is negative.

    Its rate and distance are means over the trees that hold its clade. If the trees are the draws
    of `chains` equally long chains, one after another, the ages get an effective sample size.
    """
    size = len(clades.parent)
    draws = clades.at_ancestors(ages)
    age, lower, upper = column_estimates(draws[None], pool)
    ess, rhat = np.full(size, np.nan), np.empty(size)
    if chains:
        by_chain = draws.astype(np.float32).reshape(chains, -1, size)
        column_ess_rhat(by_chain, ess, rhat, 0, by_chain.shape[1])

    held = clades.at_ancestors(clades.clade) == clades.own
    durations = np.take_along_axis(ages, clades.parents, axis=1) - ages
    rate, distance = (
        clades.at_ancestors(values).mean(axis=0, dtype=np.float64, where=held)
        for values in (rates, rates * durations)
    )
    rate[-1], distance[-1] = np.nan, 0.0
    nodes = NodeTable(
        age=age,
        age_lower=lower,
        age_upper=upper,
        ess=ess,
        support=clades.support[clades.own],
        rate=rate,
        distance=distance,
        root_on_branch=clades.root_on_branch(),
        root_in_polytomy=np.zeros(size),
    )
    tree = Tree(names, clades.parent, np.maximum(age[clades.parent] - age, 0.0))
    return CladeSummary(tree, nodes, clades.roots(names))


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
