"""Gene trees laid on the species tree.

Cut down to a locus's tips, the species tree has fewer branches, each a *path* of its edges. A
gene tree's branch stands for the path that divides those tips as it does. A branch that stands
for none is *discordant*, and an inner path for which none stands is *unseen*.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fastdate._likelihood.edges import ordered_tree
from fastdate._likelihood.fitting.build import neighbour_joining
from fastdate._read.loci import GeneTree
from fastdate._tree import Bools, Floats, Ints, Tree, child_lists

LEAST_COUNT = 0.5  # a shorter branch carries no substitution, and so resolves nothing


@dataclass(frozen=True, eq=False)
class Paths:
    """A row for each path of each locus."""

    edges: csr_array  # paths by the species tree's edges: 1 where one lies on the other
    locus: Ints
    count: Floats  # the gene tree's length times its sites; 0 if unseen
    inner: Bools
    seen: Bools
    # By locus.
    sites: Floats
    discordant: Floats  # branches with a substitution

    def by_locus(self, values: Floats | Bools) -> Floats:
        return np.bincount(self.locus, values, len(self.sites)).astype(float)

    @property
    def empty(self) -> Bools:
        """The inner paths on which the gene tree shows no substitution."""
        return self.inner & (self.count < LEAST_COUNT)

    @property
    def resolved(self) -> Floats:
        """Each locus's inner branches with a substitution, discordant or not."""
        return self.by_locus(self.inner & ~self.empty) + self.discordant


def find_paths(species: Tree, loci: list[GeneTree], sites: Floats) -> Paths:
    """`species` is unrooted. Time is linear in loci times species."""
    words = np.random.default_rng(0).integers(1, 2**63, species.num_tips)
    columns, sizes, counts, inner, discordant, per_locus = [], [], [], [], [], []
    for gene, num_sites in zip(loci, sites.tolist(), strict=True):
        paths: dict[int, list[int]] = {}
        branches: dict[int, float] = {}
        terminal: set[int] = set()
        if gene.tree is not None:
            present = np.zeros(species.num_tips, np.int64)
            present[gene.tips] = words[gene.tips]
            for edge, split in enumerate(_splits(species, present)):
                paths.setdefault(split, []).append(edge)
            paths.pop(0, None)
            splits = _splits(gene.tree, words[gene.tips])
            terminal.update(splits[: len(gene.tips)])
            for split, length in zip(splits, gene.tree.length.tolist(), strict=False):
                branches[split] = branches.get(split, 0.0) + length * num_sites  # joins a root's
        for split, path in paths.items():
            columns += path
            sizes.append(len(path))
            counts.append(branches.pop(split, np.nan))
            inner.append(split not in terminal)
        per_locus.append(len(paths))
        discordant.append(sum(count >= LEAST_COUNT for count in branches.values()))
    edges = csr_array(
        (np.ones(len(columns)), columns, np.cumsum([0, *sizes])), (len(sizes), species.root)
    )
    count, locus = np.array(counts), np.repeat(np.arange(len(loci)), per_locus)
    seen = ~np.isnan(count)
    is_inner, against = np.array(inner, bool), np.array(discordant, float)
    return Paths(edges, locus, np.where(seen, count, 0.0), is_inner, seen, sites, against)


def _splits(tree: Tree, words: Ints) -> list[int]:
    """For each branch, a key of how it divides the tips' random words; 0 if it divides none."""
    keys = words.tolist() + [0] * (tree.num_nodes - tree.num_tips)
    for node, above in enumerate(tree.parent[:-1].tolist()):
        keys[above] ^= keys[node]
    whole = keys.pop()
    return [min(key, key ^ whole) for key in keys]


def resolve_polytomies(species: Tree, loci: list[GeneTree], sites: Floats) -> Tree:
    """A binary unrooted tree with every split of `species`, which is unrooted too.

    Each polytomy is resolved by neighbour joining, on the mean number of inner branches that lie
    between tips in the gene trees. The best sampled tip stands in for each of its subtrees.
    """
    below, parent = child_lists(species.parent), species.parent.tolist()
    sampled = np.bincount(np.concatenate([gene.tips for gene in loci]), minlength=species.num_tips)
    best_of = sampled.tolist().__getitem__
    inside = list(range(species.num_tips))
    for children in below[species.num_tips :]:
        inside.append(max((inside[child] for child in children), key=best_of))
    outside = [-1] * species.num_nodes
    around: dict[int, list[int]] = {}  # the side of the parent comes last
    for node in range(species.root, species.num_tips - 1, -1):
        tips = [inside[child] for child in below[node]] + [outside[node]] * (node != species.root)
        first, second, *_ = sorted(tips, key=best_of, reverse=True)
        for child in below[node]:
            outside[child] = second if inside[child] == first else first
        if len(tips) > 3:
            around[node] = tips

    chosen = np.unique([tip for tips in around.values() for tip in tips])
    steps = _mean_steps(chosen, species.num_tips, loci, sites)
    for node, tips in around.items():
        rows = np.searchsorted(chosen, tips)
        joined = neighbour_joining([""] * len(tips), steps[np.ix_(rows, rows)]).parent.tolist()
        top = len(joined) - 1
        if node != species.root:  # hang it from the parent's side
            top = v = joined[len(tips) - 1]
            previous = -1
            while v >= 0:
                joined[v], previous, v = previous, v, joined[v]
        fresh = [v for v in range(len(tips), len(joined)) if v != top]
        number = {top: node} | {v: len(parent) + i for i, v in enumerate(fresh)}
        for i, child in enumerate(below[node]):
            parent[child] = number[joined[i]]
        parent += [number[joined[v]] for v in fresh]
    # The root has to be the last node.
    swap = np.append(np.arange(len(parent)), -1)
    swap[[species.root, len(parent) - 1]] = len(parent) - 1, species.root
    return ordered_tree(species.names, swap[parent][swap[:-1]], np.zeros(len(parent)))


def _mean_steps(chosen: Ints, num_species: int, loci: list[GeneTree], sites: Floats) -> Floats:
    """Between these species: inner branches with a substitution, over the loci that have both."""
    row_of = np.full(num_species, -1)
    row_of[chosen] = np.arange(len(chosen))
    total, times = np.zeros((2, len(chosen), len(chosen)))
    for gene, num_sites in zip(loci, sites.tolist(), strict=True):
        if gene.tree is None:
            continue
        tree, rows = gene.tree, row_of[gene.tips]
        step = (tree.length * num_sites >= LEAST_COUNT).astype(float)
        step[: tree.num_tips] = 0.0
        if len(halves := np.flatnonzero(tree.parent == tree.root)) == 2:
            step[halves] = step[halves].max() / 2 if halves[0] >= tree.num_tips else 0.0
        depth, below = tree.from_root(step), child_lists(tree.parent)
        # In the order of drawing, two tips meet at the highest node that is passed between them.
        tips, meets, highest, waiting = [], [], np.inf, [tree.root]
        while waiting:
            node = waiting.pop()
            waiting += below[node]
            highest = min(highest, depth[tree.parent[node]])
            if node < tree.num_tips and rows[node] >= 0:
                tips.append(node)
                meets.append(highest)
                highest = np.inf
        later = np.triu(np.ones((len(tips), len(tips)), bool), 1)
        meeting = np.minimum.accumulate(np.where(later, meets, np.inf), axis=1)
        pairs = np.ix_(rows[tips], rows[tips])
        total[pairs] += np.where(later, depth[tips] + depth[tips][:, None] - 2 * meeting, 0.0)
        times[pairs] += later
    total, times = total + total.T, times + times.T
    return np.where(times > 0, total / np.maximum(times, 1), total.sum() / max(times.sum(), 1))
