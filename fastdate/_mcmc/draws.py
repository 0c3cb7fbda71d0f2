"""The draws that a run keeps. When the store is full every other one goes, so it never grows."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdate._jit import helper, kernel
from fastdate._mcmc.chain import Chain
from fastdate._model.clocks import expected_length, expected_rate
from fastdate._model.mixed_clock import inherited_variance
from fastdate._model.skygrid import GROWTH
from fastdate._model.state import INNER, NO_DATA, PARAMETERS, SKYGRID, TREE_SCALE, State
from fastdate._problem.problem import Problem
from fastdate._records import SampledTree
from fastdate._tree import Bools, Floats, Ints, Tree

# Columns of `Draws.scalars`. Those in `Draws.names` follow; then, for each calibration, its age and
# its node of the skeleton (-1 for the root); then the chain's extras.
POSTERIOR, ROOT_AGE, ROOT_PLACE, FIRST_PARAMETER = range(4)
_DERIVED = ("mean_rate", "inherited_share", "growth_rate")

_AGES_BUDGET = 20_000_000  # stored ages, beyond what the ESS target needs
_TREES_BUDGET = 50_000  # nodes in all sampled trees, beyond a few trees a chain
_SNAPSHOTS_BUDGET = 500_000  # likewise
_MANY_NODES = 10_000


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One whole draw, for checks of the model. Nodes are numbered as in `SampledTree`."""

    state: int
    parent: Ints
    age: Floats
    length: Floats  # of the branch above: a count if the problem has `sites`, else a distance
    expected: Floats  # by the clock, with the inherited factor and without the branch's own noise
    parameters: dict[str, float]
    curve: Floats  # as a row of `Draws.curves`


class Draws:
    """Every chain's draws, `thinning` sweeps apart.

    A root's *place* is its edge of the skeleton or, inside a polytomy, the number of the
    skeleton's nodes plus that node. A group's age is that of its oldest split.
    """

    # What belongs to one chain, along its first axis: checkpoints and clusters go by these lists.
    BY_DRAW: tuple[str, ...] = ("scalars", "ages", "curves")
    BY_CHAIN = ("edge_sums", "trees", "snapshots")

    def __init__(self, problem: Problem, chains: list[Chain], least_total: int) -> None:
        skeleton, timeline = problem.skeleton, problem.timeline
        sampled = np.ones(skeleton.num_nodes, bool)
        sampled[: skeleton.num_tips] = timeline.low < timeline.high
        self.column = np.where(sampled, np.cumsum(sampled) - 1, -1).astype(np.int32)
        columns, num_chains = int(sampled.sum()), len(chains)
        total = max(least_total, min(8000, _AGES_BUDGET // columns))
        capacity = 2 * max(4, -(-total // (2 * num_chains)))
        self.names = [*PARAMETERS, *_DERIVED]
        # The skygrid's log population size at each knot, or the skyline's log birth rate in each
        # cell; the ages are those at which the cells start.
        first = chains[0].state
        self.curve_ages = (first.grid if len(first.trends) else first.cells)["start"].copy()
        self.curves = np.zeros((num_chains, capacity, len(self.curve_ages)), np.float32)
        self.first_extra = self.first_calibration + 2 * len(problem.calibrations)
        self.scalars = np.zeros(
            (num_chains, capacity, self.first_extra + len(chains[0].extra_names))
        )
        self.ages = np.zeros((num_chains, capacity, columns), np.float32)
        # For each edge: the rate on its lower side, on its upper side, and its distance.
        self.edge_sums = np.zeros((num_chains, skeleton.num_nodes, 3))
        num_nodes = 2 * skeleton.num_tips - 1
        trees, snapshots = (
            budget // (2 * num_chains * num_nodes) for budget in (_TREES_BUDGET, _SNAPSHOTS_BUDGET)
        )
        self.most_trees = 2 * int(np.clip(trees, 8 if num_nodes < _MANY_NODES else 2, 125))
        self.most_snapshots = 2 * int(np.clip(snapshots, 2, 12))
        self.thinning = chains[0].least_thinning
        self.clear()

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        if "names" not in attributes:  # as the first release stored it
            self.names, self.curve_ages, self.most_snapshots = [*PARAMETERS[:5]], np.zeros(0), 0
            self.curves = np.zeros((*self.ages.shape[:2], 0), np.float32)
            self.snapshots: list[list[Snapshot]] = [[] for _ in self.ages]

    @property
    def first_calibration(self) -> int:
        return FIRST_PARAMETER + len(self.names)

    def values(self, name: str, first: int) -> Floats:
        """Of one of `names`, by chain and draw."""
        return self.scalars[:, first : self.count, FIRST_PARAMETER + self.names.index(name)]

    def clear(self) -> None:
        self.count = 0
        self.summed = 0
        self.edge_sums[:] = 0
        self.trees: list[list[SampledTree]] = [[] for _ in self.ages]
        self.snapshots = [[] for _ in self.ages]

    @property
    def capacity(self) -> int:
        return self.ages.shape[1]

    def grow(self, least_total: int) -> None:
        """Make room for a higher ESS target."""
        capacity = 2 * -(-least_total // (2 * len(self.ages)))
        for name in self.BY_DRAW if capacity > self.capacity else ():
            old = getattr(self, name)
            new = np.zeros((len(old), capacity, *old.shape[2:]), old.dtype)
            new[:, : self.count] = old[:, : self.count]
            setattr(self, name, new)

    def keep(self, index: int, chain: Chain, row: int) -> None:
        """Store a chain's present state as its draw number `row`. Chains may do so in parallel."""
        scalars, named = self.scalars[index, row], _rows_of_names(*self.names)
        stores = self.ages[index, row], scalars, self.curves[index, row], self.edge_sums[index]
        _record(chain.state, self.column, named, chain.log_likelihood(), *stores)
        if chain.extra_names:
            scalars[self.first_extra :] = chain.extras()

    def keep_tree(self, index: int, chain: Chain, row: int) -> None:
        """After `keep`. Trees and snapshots are each evenly spaced, and thinned when too many."""
        sweeps, trees, snapshots = (
            (row + 1) * self.thinning,
            self.trees[index],
            self.snapshots[index],
        )
        tree_is_due, snapshot_is_due = (
            most and sweeps % max(kept[0].state if kept else 0, self.thinning) == 0
            for kept, most in ((trees, self.most_trees), (snapshots, self.most_snapshots))
        )
        if not (tree_is_due or snapshot_is_due):
            return
        nodes = chain.state.nodes
        parent, (rate, expected) = nodes["parent"].copy(), np.zeros((2, len(nodes)), np.float32)
        _branch_rates(chain.state, rate, expected)
        if tree_is_due:
            trees.append(SampledTree(sweeps, parent, nodes["age"].copy(), rate.copy()))
        if snapshot_is_due:
            values = self.scalars[index, row, FIRST_PARAMETER:].tolist()
            parameters = dict(zip(self.names, values, strict=False))
            age, length = nodes["age"].copy(), nodes["length"].astype(np.float32)
            curve = self.curves[index, row].copy()
            snapshots.append(
                Snapshot(sweeps, parent, age, length, expected.copy(), parameters, curve)
            )
        for kept, most in (trees, self.most_trees), (snapshots, self.most_snapshots):
            if len(kept) > most:
                del kept[::2]

    def thin(self) -> None:
        half = self.count // 2
        for store in (getattr(self, name) for name in self.BY_DRAW):
            for row in range(half):  # row by row, as one assignment would copy the whole store
                store[:, row] = store[:, 2 * row + 1]
        self.count, self.thinning = half, 2 * self.thinning

    def places(self, first: int) -> Ints:
        return self.scalars[:, first : self.count, ROOT_PLACE].astype(np.int64)


@kernel
def _branch_rates(s: State, rate: Floats, expected: Floats) -> None:
    for v in range(s.model.root):
        node = s.nodes[v]
        duration = s.nodes[node.parent].age - node.age
        rate[v], expected[v] = expected_rate(s, node, duration), expected_length(s, node, duration)


@functools.cache
def _rows_of_names(*names: str) -> Ints:
    """Among the parameters and those derived. A run that an earlier release began has fewer."""
    return np.array([(*PARAMETERS, *_DERIVED).index(name) for name in names])


@kernel
def _record(
    s: State,
    column: Ints,
    named: Ints,
    log_likelihood: float,
    ages: Floats,
    scalars: Floats,
    curve: Floats,
    edge_sums: Floats,
) -> None:
    scalars[POSTERIOR] = s.model.log_density + log_likelihood
    _record_parameters(s, named, scalars[FIRST_PARAMETER:], curve)
    _record_tree(s, column, ages, scalars, scalars[FIRST_PARAMETER + len(named) :], edge_sums)


@helper
def _record_parameters(s: State, named: Ints, values: Floats, curve: Floats) -> None:
    """`mean_rate` is the tree's distance over its duration, and `inherited_share` the inherited
    part of the variance of log rates."""
    m, first = s.model, len(s.parameters)
    distance = duration = 0.0
    for v in range(m.root):
        node = s.nodes[v]
        distance += node.length
        duration += s.nodes[node.parent].age - node.age
    inherited = inherited_variance(s)
    own = math.log1p(m.sigma * m.sigma) if m.counts else m.sigma * m.sigma
    derived = (
        (m.length_rate if m.clock == NO_DATA else distance / duration) / m.sites,
        inherited / (inherited + own),
        s.trends[GROWTH].value if m.tree_prior == SKYGRID else 0.0,
    )
    for k, p in enumerate(named):
        values[k] = s.parameters[p].value if p < first else derived[p - first]
    for j in range(len(curve)):
        if m.tree_prior == SKYGRID:
            curve[j] = s.grid[j].log_size + math.log(s.parameters[TREE_SCALE].value)
        else:
            curve[j] = s.cells[j].log_birth


@helper
def _record_tree(
    s: State, column: Ints, ages: Floats, scalars: Floats, placed: Floats, edge_sums: Floats
) -> None:
    m, nodes = s.model, s.nodes
    for v in range(m.root):
        node = nodes[v]
        if node.edge == INNER:
            continue
        if column[node.group] >= 0:
            ages[column[node.group]] = node.age
        rate = expected_rate(s, node, nodes[node.parent].age - node.age)
        if node.parent != m.root or node.group == node.edge:
            edge_sums[node.edge, 0] += rate
        if node.parent != m.root or node.group != node.edge:
            edge_sums[node.edge, 1] += rate
        edge_sums[node.edge, 2] += node.length / m.sites
    root = nodes[m.root]
    child = nodes[root.left]
    if child.edge == INNER:
        ages[column[child.group]] = root.age
    scalars[ROOT_AGE] = root.age
    scalars[ROOT_PLACE] = len(column) + child.group if child.edge == INNER else child.edge
    for c in range(len(s.calibrations)):
        node = nodes[s.calibrations[c].node]
        placed[2 * c] = node.age
        placed[2 * c + 1] = node.group


# What a node of the summary tree means when the root moves.
#
# A node stands for the common ancestor of its tips. In a draw whose root lies among those tips that
# is the root itself; in every other draw it is the node's own group.


class Ancestors:
    """The draws from `first` on, seen from their commonest root."""

    def __init__(self, skeleton: Tree, draws: Draws, first: int) -> None:
        self.places = draws.places(first)
        self.seen, times = np.unique(self.places, return_counts=True)
        ranking = np.argsort(-times, kind="stable")
        self.seen, self.probability = self.seen[ranking], times[ranking] / self.places.size
        self.best = int(self.seen[0])

        engulfed: dict[int, Bools] = {}
        for place in self.seen[1:].tolist():
            here = self.places == place
            for node in nodes_between(skeleton, self.best, place):
                engulfed[node] = engulfed.get(node, np.False_) | here
        # The nodes that are the root in some draws, how often they are not, and their ages.
        self.unsure: Ints = np.array(list(engulfed), np.int64)
        self.support: Floats = np.array([1 - mask.mean() for mask in engulfed.values()])
        kept = slice(first, draws.count)
        self.ages = np.empty((*self.places.shape, len(engulfed)), np.float32)
        for i, (node, mask) in enumerate(engulfed.items()):
            own = draws.ages[:, kept, draws.column[node]]
            self.ages[:, :, i] = np.where(mask, draws.scalars[:, kept, ROOT_AGE], own)


def nodes_between(skeleton: Tree, start: int, end: int) -> list[int]:
    """The skeleton's nodes on the way between two places of the root, but for `start` itself."""
    size, parent = skeleton.num_nodes, skeleton.parent
    path: list[int] = []
    # A node v is at level 2v and its edge at 2v + 1; the lower of the two ends climbs.
    a, b = (2 * (place - size) if place >= size else 2 * place + 1 for place in (start, end))
    while a != b:
        a, b = min(a, b), max(a, b)
        if a % 2 == 0:
            path.append(a // 2)
        a = 2 * int(parent[a // 2]) if a % 2 else a + 1
    if a % 2 == 0:
        path.append(a // 2)
    return [node for node in path if node != start - size]
