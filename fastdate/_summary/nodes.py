"""The summary tree and the estimates for its nodes."""

from concurrent.futures import Executor

import numpy as np

from fastdate._problem.problem import Problem
from fastdate._records import Estimate, NodeTable
from fastdate._sampler.ancestors import Ancestors
from fastdate._sampler.draws import Draws
from fastdate._summary.estimates import column_estimates
from fastdate._summary.rooted import RootedSkeleton
from fastdate._tree import Floats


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
    probability = np.zeros(2 * size + 1)
    probability[ancestors.seen] = ancestors.probability

    means = draws.edge_sums.mean(axis=0)[edge] / draws.summed
    rate = np.where(source == edge, means[:, 0], means[:, 1])
    distance, on_branch = means[:, 2], probability[edge]
    if ancestors.best < size:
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
