"""The summary tree and the estimates for its nodes."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from fastdate._mcmc.diagnostics import bulk_ess, hpd, rank_rhat, shortest_intervals
from fastdate._mcmc.draws import ROOT_AGE, ROOT_PLACE, Ancestors, Draws
from fastdate._problem.problem import Problem
from fastdate._records import Estimate, NodeDraws, NodeTable, Root
from fastdate._tree import Floats, Ints, Tree, hang_from, in_tree_order, tips_below

_BLOCK = 1024  # columns at a time, to keep the copies small


def estimate(draws: Floats) -> Estimate:
    """Of draws shaped (chains, draws)."""
    if np.ptp(draws) == 0:
        value = float(draws.flat[0])
        return Estimate(value, 0.0, value, value, value, None, None)
    lower, upper = hpd(draws)
    ess, rhat = (float(x) if np.isfinite(x) else None for x in (bulk_ess(draws), rank_rhat(draws)))
    mean, sd, median = float(draws.mean()), float(draws.std(ddof=1)), float(np.median(draws))
    return Estimate(mean, sd, median, lower, upper, ess, rhat)


def column_estimates(draws: Floats, pool: Executor) -> Floats:
    """Rows of means and of 95% highest-density bounds, from (chains, draws, columns)."""
    size = draws.shape[2]
    table = np.empty((3, size))

    def fill(start: int) -> None:
        part = draws[:, :, start : start + _BLOCK]
        ordered = np.ascontiguousarray(part.transpose(2, 0, 1)).reshape(part.shape[2], -1)
        ordered.sort(axis=1)
        mean = ordered.mean(axis=1, dtype=np.float64)
        table[:, start : start + _BLOCK] = mean, *shortest_intervals(ordered)

    list(pool.map(fill, range(0, size, _BLOCK)))
    return table


@dataclass(frozen=True, eq=False)
class RootedSkeleton:
    parent: Ints  # children first, as in `Tree`
    source: Ints  # each node's index in the skeleton; one past its last for a root on an edge
    edge: Ints  # the skeleton's edge above each node

    @classmethod
    def at(cls, skeleton: Tree, place: int) -> "RootedSkeleton":
        size, num_tips = skeleton.num_nodes, skeleton.num_tips
        parent, edge = hang_from(skeleton, place % size, on_edge=place < size)
        source, new_parent = in_tree_order(parent, num_tips)
        return cls(new_parent, source, edge[source])


def node_ages(
    problem: Problem, draws: Draws, first: int, ancestors: Ancestors, pool: Executor
) -> Floats:
    """Rows of mean, lower and upper age for the skeleton's nodes, with a spare column."""
    timeline, num_tips = problem.timeline, problem.skeleton.num_tips
    table = np.zeros((3, problem.skeleton.num_nodes + 1))
    sampled = np.flatnonzero(draws.column >= 0)
    table[:, sampled] = column_estimates(draws.ages[:, first : draws.count], pool)
    table[:, ancestors.unsure] = column_estimates(ancestors.ages, pool)
    # Draws are kept in single precision; what was stated is known better than that.
    table[:, :num_tips] = np.clip(table[:, :num_tips], timeline.low, timeline.high)
    for calibration in problem.calibrations:
        low, _, high = timeline.age_limits(calibration)
        for bound in (low, high):
            table[:, num_tips:][table[:, num_tips:] == np.float32(bound)] = bound
    return table


def node_table(
    rooted: RootedSkeleton,
    ages: Floats,
    node_ess: Floats,
    root_age: Estimate,
    draws: Draws,
    ancestors: Ancestors,
) -> NodeTable:
    size, source, edge = len(draws.column), rooted.source, rooted.edge
    age, lower, upper = ages[:, source]
    age[-1], lower[-1], upper[-1] = root_age.mean, root_age.lower, root_age.upper
    ordered, parent = age.tolist(), rooted.parent.tolist()
    for v in range(len(ordered) - 1):  # true of the exact means; rounding may break it
        ordered[parent[v]] = max(ordered[parent[v]], ordered[v])

    column = np.append(draws.column, -1)[source]
    ess = np.where(column >= 0, node_ess[column], np.nan)
    ess[-1] = np.nan if root_age.ess is None else root_age.ess
    support = np.ones(size + 1)
    support[ancestors.unsure] = ancestors.support
    support[source[-1]] = 1.0
    probability = np.zeros(2 * size + 1)
    probability[ancestors.seen] = ancestors.probability

    means = draws.edge_sums.mean(axis=0)[edge] / draws.summed
    rate = np.where(source == edge, means[:, 0], means[:, 1])
    distance, on_branch = means[:, 2], probability[edge]
    if source[-1] == size:
        halves = np.flatnonzero(rooted.parent == len(source) - 1)
        expected = rate[halves] * (ordered[-1] - np.array(ordered)[halves])
        distance[halves] *= expected / expected.sum() if expected.sum() > 0 else 0.5
        on_branch[halves[1]] = 0.0
    rate[-1], distance[-1], on_branch[-1] = np.nan, 0.0, 0.0
    return NodeTable(
        age=np.array(ordered),
        age_lower=lower,
        age_upper=upper,
        ess=ess,
        support=support[source],
        rate=rate,
        distance=distance,
        root_on_branch=on_branch,
        root_in_polytomy=probability[size + source],
    )


_LEAST_DRAWS_KEPT, _DRAWS_KEPT = 120, 12_000  # the latter over the square root of the nodes
_LEVELS = 2**16 - 1


def node_draws(rooted: RootedSkeleton, draws: Draws, first: int, shift: float) -> NodeDraws:
    size, num_chains = len(draws.column), len(draws.ages)
    column = np.append(draws.column, -1)[rooted.source]
    nodes = np.flatnonzero(column >= 0).astype(np.int32)
    count = draws.count - first
    wanted = max(_LEAST_DRAWS_KEPT, _DRAWS_KEPT // math.isqrt(len(nodes)))
    each = min(count, -(-wanted // num_chains))
    rows = first + np.arange(each) * count // each

    kept = [draws.ages[chain, row] for chain in range(num_chains) for row in rows.tolist()]
    low, high = kept[0].copy(), kept[0].copy()
    for ages in kept:  # draw by draw, so that the store is never copied
        np.minimum(low, ages, out=low)
        np.maximum(high, ages, out=high)
    step = np.where(high > low, (high - low) / _LEVELS, np.float32(1))
    levels, order = np.empty((len(kept), len(nodes)), np.uint16), column[nodes]
    for level, ages in zip(levels, kept, strict=True):
        level[:] = np.rint((ages - low) / step).astype(np.uint16)[order]

    # A root on the summary root's own edge goes by the first of the two halves.
    place = np.zeros(2 * size + 1, np.int32)
    place[size + rooted.source] = len(column) + np.arange(len(column))
    place[rooted.edge[-2::-1]] = np.arange(len(column) - 2, -1, -1)
    scalars = draws.scalars[:, rows]
    return NodeDraws(
        nodes,
        low[order].astype(np.float64) - shift,
        step[order],
        levels,
        scalars[:, :, ROOT_AGE].ravel() - shift,
        place[scalars[:, :, ROOT_PLACE].ravel().astype(np.int64)],
    )


MOST_ROOTS = 50
_MOST_NAMES = 1000


def named_root(
    names: Sequence[str], tips: Ints, probability: float, polytomy: bool = False
) -> Root:
    named = tuple(names[tip] for tip in tips[:_MOST_NAMES].tolist())
    return Root(named, len(tips), float(probability), polytomy)


def describe_roots(skeleton: Tree, places: Ints, probabilities: Floats) -> list[Root]:
    size, num_tips = skeleton.num_nodes, skeleton.num_tips
    order, start, end = tips_below(skeleton)
    below = end - start
    roots = []
    for place, probability in zip(places[:MOST_ROOTS].tolist(), probabilities, strict=False):
        node = place % size
        inside_wanted = 2 * below[node] <= num_tips
        if place >= size:
            largest = max(np.flatnonzero(skeleton.parent == node), key=below.__getitem__)
            inside_wanted = num_tips - below[node] >= below[largest]
            node = node if inside_wanted else largest
        clade = slice(start[node], end[node])
        tips = np.sort(order[clade] if inside_wanted else np.delete(order, clade))
        roots.append(named_root(skeleton.names, tips, probability, polytomy=place >= size))
    return roots
