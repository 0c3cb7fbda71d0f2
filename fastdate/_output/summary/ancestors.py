"""The age of the common ancestor of any tips, from a finished result.

Three sources may give it. The node table rests on every draw, but serves only where the tips meet
at the same node of the summary tree in all of them. The node draws follow the root as it moves.
Only the sampled trees, which are few if they are large, show the splits within a polytomy.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._output.formats.nodes import Nodes
from fastdate._output.summary.nodes import estimate
from fastdate._read.names import find_tips, split_names
from fastdate._records import Ancestor, Estimate, Summary
from fastdate._tree import Floats, Ints

_ROOT = -1  # in place of a node: the tips meet at the root, wherever it is
_NEGLIGIBLE = 0.005  # a share of draws that may take a polytomy's age for that of a split in it
_FEW_DRAWS = 100


@dataclass(frozen=True)
class _Meeting:
    """Where the tips meet, given one place of the root."""

    node: int
    exact: bool  # else they meet somewhere in that polytomy, at its age or later
    is_clade: bool
    as_in_table: bool


def find_ancestor(nodes: Nodes, names: str | Iterable[str]) -> Ancestor:
    summary, table, remarks = nodes.summary, nodes.summary.nodes, Remarks()
    tips = _tips_named(nodes, names, remarks)
    subtree = _Subtree(nodes, tips)
    node = subtree.top
    whole = bool(nodes.tips_below[node] == len(tips))
    one_topology = not summary.settings.get("pool") and summary.settings.get("topology") != "sample"

    weights = np.append(table.root_on_branch, table.root_in_polytomy)
    places = np.flatnonzero(weights > 0).tolist() if one_topology else []
    meetings = {place: subtree.meeting(place) for place in places}
    inexact = sum(weights[place] for place in places if not meetings[place].exact)
    elsewhere = sum(weights[place] for place in places if not meetings[place].as_in_table)
    in_table = whole or (one_topology and elsewhere < _NEGLIGIBLE)
    followed = whole or (one_topology and inexact < _NEGLIGIBLE)
    support = sum(weights[place] for place in places if meetings[place].is_clade)

    if in_table and node == nodes.tree.root and summary.chains:
        draws = np.array([chain.columns["root_age"] for chain in summary.chains])
    elif followed and summary.node_draws is not None:
        draws = _from_node_draws(summary, subtree)
    else:
        draws, share = _from_trees(summary, tips)
        support = support if followed or not draws.size else share
    if whole:
        support = table.support[node]

    num_draws = draws.size
    if in_table or not draws.size:
        age = _from_table(summary, node, draws)
        num_draws = max(num_draws, sum(len(chain.states) for chain in summary.chains))
    else:
        age = estimate(draws)
    name = str(nodes.names[node])
    if not in_table and not draws.size:
        remarks.note(
            f"This is the age of {name}, and these tips may meet later than that. "
            "Only sampled trees can tell, and --quick keeps none."
        )
    elif not in_table and num_draws < _FEW_DRAWS:
        remarks.note(
            f"Only sampled trees show where these tips meet, and the result holds {num_draws}, so "
            f"the interval is rough. The age of {name}, in nodes.tsv, rests on every draw."
        )
    return Ancestor(
        age=age,
        date=None if summary.origin is None else _as_date(age, summary.origin),
        support=min(float(support), 1.0),
        draws=draws.ravel(),
        num_draws=num_draws,
        node=name,
        num_tips=int(nodes.tips_below[node]),
        node_support=float(table.support[node]),
        notes=remarks.notes,
    )


def _tips_named(nodes: Nodes, names: str | Iterable[str], remarks: Remarks) -> tuple[int, ...]:
    """An inner node's name, alone, stands for all of its tips."""
    names = names if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    wanted = split_names(names) if isinstance(names, str) else names
    if isinstance(wanted, list):
        for outlier in nodes.summary.outliers:
            if outlier.action == "drop" and outlier.name in wanted:
                raise InputError(f"{outlier.name!r} was dropped from the tree as an outlier.")
        inner = np.flatnonzero(nodes.names == wanted[0]).tolist() if len(wanted) == 1 else []
        for node in inner:
            clade = nodes.walk.clades(node, node)
            return tuple(clade[nodes.is_tip[clade]].tolist())
    return find_tips(names, nodes.tree, "The set of tips", remarks)


class _Subtree:
    """The part of the summary tree that joins the tips."""

    def __init__(self, nodes: Nodes, tips: Sequence[int]) -> None:
        self._parent, self._tips_below = nodes.tree.parent, nodes.tips_below
        self._num_tips = len(tips)
        self.top, self._below = _joining(self._parent, tips)
        size, above = len(self._parent), self._parent[list(self._below)]
        # At each of its nodes, the branches that lead to none of the tips.
        self._spare = np.bincount(self._parent[:-1], minlength=size)
        self._spare -= np.bincount(above, minlength=size)
        self._spare[self.top] += self.top != size - 1

    def meeting(self, place: int) -> _Meeting:
        """The tips meet where the path from the root first touches their subtree."""
        size, top, total = len(self._parent), self.top, self._tips_below[-1]
        in_polytomy, node = divmod(place, size)
        if node in self._below or (in_polytomy and node == top):
            exact = not in_polytomy or self._spare[node] == 0
            return _Meeting(_ROOT, exact, self._num_tips == total, exact)
        while node < top:
            child, node = node, int(self._parent[node])
            if node == top or node in self._below:
                is_clade = total - self._tips_below[child] == self._num_tips
                return _Meeting(node, self._spare[node] == 1, is_clade, False)
        exact = self._spare[top] == 1
        return _Meeting(top, exact, self._tips_below[top] == self._num_tips, exact)


def _joining(parent: Ints, tips: Sequence[int]) -> tuple[int, set[int]]:
    """The tips' common ancestor in any parent array, and the nodes on the way to it."""
    lineage = [tips[0]]
    while (above := parent.item(lineage[-1])) >= 0:
        lineage.append(above)
    rank = {node: index for index, node in enumerate(lineage)}
    highest, passed = 0, set()
    for node in tips[1:]:
        while node not in rank and node not in passed:
            passed.add(node)
            node = parent.item(node)
        highest = max(highest, rank.get(node, 0))
    return lineage[highest], passed.union(lineage[:highest])


def _from_node_draws(summary: Summary, subtree: _Subtree) -> Floats:
    kept = summary.node_draws
    assert kept is not None
    draws = kept.root_age.copy()
    for place in np.unique(kept.root_place).tolist():
        if (node := subtree.meeting(place).node) == _ROOT:
            continue
        here, column = kept.root_place == place, np.searchsorted(kept.nodes, node)
        if node in kept.nodes[column : column + 1]:
            draws[here] = kept.low[column] + kept.step[column] * kept.levels[here, column]
        else:
            draws[here] = summary.nodes.age[node]
    return draws.reshape(len(summary.chains) or 1, -1)


def _from_trees(summary: Summary, tips: Sequence[int]) -> tuple[Floats, float]:
    """Ages by chain and tree, and the share of the trees in which the tips are a clade."""
    count = min((len(chain.trees) for chain in summary.chains), default=0)
    ages, clades = np.empty((len(summary.chains), count)), 0
    for row, chain in zip(ages, summary.chains, strict=True):
        for index, tree in enumerate(chain.trees[:count]):
            top, below = _joining(tree.parent, tips)
            row[index] = tree.age[top]
            clades += len(below) == 2 * len(tips) - 2
    return ages, clades / max(ages.size, 1)


def _from_table(summary: Summary, node: int, draws: Floats) -> Estimate:
    """The table has no sd, median or R-hat, so those come from whatever draws there are."""
    if node == summary.tree.root:
        return summary.parameters["root_age"]
    table = summary.nodes
    mean, lower, upper, ess = (
        float(column[node]) for column in (table.age, table.age_lower, table.age_upper, table.ess)
    )
    if lower == upper:
        return Estimate(mean, 0.0, mean, lower, upper, None, None)
    known = ess if math.isfinite(ess) else None
    if not draws.size:
        return Estimate(mean, math.nan, math.nan, lower, upper, known, None)
    rest = estimate(draws)
    return Estimate(mean, rest.sd, rest.median, lower, upper, known, rest.rhat)


def _as_date(age: Estimate, origin: float) -> Estimate:
    return dataclasses.replace(
        age,
        mean=origin - age.mean,
        median=origin - age.median,
        lower=origin - age.upper,
        upper=origin - age.lower,
    )
