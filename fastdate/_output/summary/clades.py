"""The maximum clade credibility tree of sampled trees that differ in topology."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from fastdate._mcmc.clades import Clades
from fastdate._mcmc.diagnostics import column_ess_rhat
from fastdate._output.summary.nodes import MOST_ROOTS, column_estimates, named_root
from fastdate._records import NodeTable, Root
from fastdate._tree import Floats, Tree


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
    return CladeSummary(tree, nodes, _roots(clades, names))


def _roots(clades: Clades, names: Sequence[str]) -> list[Root]:
    _, examples, times = clades.root_splits()
    roots = []
    for i in np.argsort(-times, kind="stable")[:MOST_ROOTS]:
        top = clades.parents[examples[i]].copy()
        children = np.flatnonzero(top == len(top) - 1)
        top[children], top[-1] = children, len(top) - 1
        for _ in range(len(top).bit_length()):  # each round doubles the climb
            top = top[top]
        smaller = children[np.argmin(clades.sizes[examples[i], children])]
        tips = np.flatnonzero(top[: clades.num_tips] == smaller)
        roots.append(named_root(names, tips, times[i] / times.sum()))
    return roots
