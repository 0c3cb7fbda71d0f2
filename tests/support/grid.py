"""Exact posteriors of small trees, by passing messages on a grid of ages.

The solver shares no code with the sampler. It works on clades, which are sets of tip names: either
side of each branch and, at a polytomy, each union of arms, which hangs on a branch of no length.
Summing over the ways to build a clade from two others visits every root and every binary
resolution once.

Ages are cells. A branch's density is integrated within them, so it may be narrower than a cell or
non-zero at no duration. That leaves an error in the square of the cell's width, which is removed
by extrapolating from two grids.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import special

from fastdate._tree import Tree
from tests.support.grid_messages import Grid, Messages, Moments, moments_of

ROOT = ()  # in place of a calibration's tips


@dataclass(frozen=True)
class Solution:
    """Clades are frozensets of names; a tip is a clade of one."""

    tips: frozenset
    log_evidence: float  # summed, not averaged, over roots and resolutions
    root_age: Moments
    roots: dict  # the smaller side of a branch -> the probability that the root is on it
    support: dict  # clade -> its probability; only with `nodes`
    ages: dict  # clade -> the Moments of its age, given that it is a clade; only with `nodes`

    def root_probability(self, side):
        """`side` names the tips on either side of the branch."""
        return self.roots[_smaller(frozenset(side), self.tips)]

    def age(self, *tips):
        return self.root_age if frozenset(tips) == self.tips else self.ages[frozenset(tips)]


def solve(
    tree: Tree,
    branch,
    prior,
    oldest,
    *,
    tip_ages=None,
    calibrations=(),
    root=None,
    nodes=False,
    resolve=True,
    cells=400,
):
    """The posterior for a `branch` law and a tree `prior` from `grid_models`.

    oldest: an age that the root all but never reaches. Too low a value is refused.
    tip_ages: name -> an age, or (youngest, oldest) for a uniform range; other tips are at 0. They
        must be round numbers, because the cells' edges are made to fall on them.
    calibrations: pairs of (tip names or ROOT, log density of an array of ages). Each multiplies
        the target at its tips' common ancestor, wherever the root is.
    root: the tips on one side of the root's branch, to hold it there. Its split stays free.
    nodes: also find each clade's support and age, which a fixed `root` implies.
    resolve: treat inner branches on which nothing was observed as polytomies.
    cells: in the coarser grid. Double it to see the error.
    """
    tips = frozenset(tree.names)
    ranges = dict.fromkeys(tips, (0.0, 0.0))
    for name, age in (tip_ages or {}).items():
        ranges[name] = tuple(np.broadcast_to(age, 2).tolist())
    observed = _branches(tree, branch, resolve)
    roots = {_smaller(frozenset(side), tips) for side in (observed if root is None else [root])}
    calibrations = [(frozenset(names) or tips, density) for names, density in calibrations]
    step = _aligned_step(oldest / cells, itertools.chain(*ranges.values()))
    cells = math.ceil(oldest / step - 1e-9)
    solutions = []
    for grid in Grid(step, cells), Grid(step / 2, cells * 2):
        messages = Messages(grid, observed, branch, prior, ranges, calibrations)
        found = messages.solve(sorted(roots, key=sorted), nodes or root is not None)
        solutions.append(Solution(tips, *found))
    return _extrapolate(*solutions)


def integrate(solve_at, values, weights):
    """Average over a parameter; `weights` are its prior density times quadrature weights.

    Returns the Solution and the parameter's own Moments.
    """
    parts = [solve_at(value) for value in values]
    logs = np.log(weights) + [part.log_evidence for part in parts]
    shares = special.softmax(logs)
    support, ages = defaultdict(float), defaultdict(list)
    for share, part in zip(shares, parts, strict=True):
        for clade, probability in part.support.items():
            support[clade] += share * probability
            ages[clade].append((share * probability, *part.ages[clade]))
    whole = Solution(
        parts[0].tips,
        special.logsumexp(logs),
        moments_of(shares, *np.transpose([part.root_age for part in parts])),
        {side: shares @ [part.roots[side] for part in parts] for side in parts[0].roots},
        dict(support),
        {clade: moments_of(*np.transpose(rows)) for clade, rows in ages.items()},
    )
    return whole, moments_of(shares, np.asarray(values))


def _smaller(side, tips):
    return min(side, tips - side, key=lambda names: (len(names), sorted(names)))


def _branches(tree, branch, resolve):
    """Every possible clade, with what was observed on the branch above it."""
    tips = frozenset(tree.names)
    below = [frozenset([name]) for name in tree.names]
    below += [frozenset()] * (tree.num_nodes - tree.num_tips)
    lengths = defaultdict(float)
    for node in range(tree.root):
        below[tree.parent[node]] |= below[node]
        # The two branches at a binary root are one, so their lengths add up here.
        lengths[_smaller(below[node], tips)] += tree.length[node]
    observed = {}
    for side, length in lengths.items():
        if branch.observe(length) > 0 or len(side) == 1 or not resolve:
            observed[side] = observed[tips - side] = branch.observe(length)

    largest_first = sorted(observed, key=len, reverse=True)
    for clade in largest_first:
        arms = []
        for other in largest_first:
            if other < clade and not any(other <= arm for arm in arms):
                arms.append(other)
        for size in range(2, len(arms)):
            for group in itertools.combinations(arms, size):
                union = frozenset().union(*group)
                observed[union] = observed[tips - union] = 0
    return observed


def _aligned_step(wanted, ages):
    """A step of at most `wanted` that divides all of `ages`."""
    fractions = [Fraction(age).limit_denominator(10**6) for age in ages if age]
    if not fractions:
        return wanted
    common = math.lcm(*(fraction.denominator for fraction in fractions))
    unit = math.gcd(*(int(fraction * common) for fraction in fractions)) / common
    if unit < wanted / 4 or min(fractions) < 0:
        raise ValueError("tip ages must be at least 0, and round enough to fall on the grid")
    return unit / math.ceil(unit / wanted - 1e-9)


def _extrapolate(coarse, fine):
    def limit(rough, close):
        return np.add(close, np.subtract(close, rough) / 3).tolist()

    def probabilities(rough, close):
        return {key: max(limit(rough[key], close[key]), 0.0) for key in close if key in rough}

    support = probabilities(coarse.support, fine.support)
    return Solution(
        fine.tips,
        limit(coarse.log_evidence, fine.log_evidence),
        Moments(*limit(coarse.root_age, fine.root_age)),
        probabilities(coarse.roots, fine.roots),
        support,
        {clade: Moments(*limit(coarse.ages[clade], fine.ages[clade])) for clade in support},
    )
