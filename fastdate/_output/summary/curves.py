"""Curves through time: the tree prior's, and the number of lineages."""

import numpy as np

from fastdate._records import Curve, Summary
from fastdate._tree import Floats

_POINTS = 80  # evenly spaced, and as many again where the nodes are
_LEAST_TREES = 20  # for an interval


def curve_of(quantity: str, ages: Floats, draws: Floats) -> Curve:
    """From `draws[draw, age]`. Intervals have equal tails, so they hold on a log scale too."""
    ordered = np.sort(draws, axis=0).astype(np.float64)
    tail, middle = int(0.025 * len(ordered)), (len(ordered) - 1) / 2
    median = (ordered[int(middle)] + ordered[-1 - int(middle)]) / 2
    return Curve(quantity, ages, ordered.mean(axis=0), median, ordered[tail], ordered[-1 - tail])


def prior_curve(tree_prior: str, knots: Floats, logs: Floats, young: float, old: float) -> Curve:
    """Between two ages, from the logarithms `logs[draw, j]` at the ages `knots[j]`.

    The skygrid's are linear between knots, and the skyline's constant from each knot on.
    """
    stepped = tree_prior == "skyline"
    corners = np.append(knots, knots - 1e-6 * (old - young)) if stepped else knots
    inside = corners[(corners > young) & (corners < old)]
    ages = np.array(sorted({*np.linspace(young, old, _POINTS // 2), *inside}))
    position = np.interp(ages, knots, np.arange(len(knots)))
    cell = position.astype(int)
    share = 0.0 if stepped else position - cell
    following = logs[:, np.minimum(cell + 1, len(knots) - 1)]
    values = np.exp((1 - share) * logs[:, cell] + share * following, dtype=np.float64)
    return curve_of("birth_rate" if stepped else "pop_size", ages, values)


def lineages(summary: Summary) -> Curve:
    """Over the sampled trees or, without any, in the summary tree."""
    num_tips, age = summary.tree.num_tips, summary.nodes.age
    oldest = np.fmax(summary.nodes.age_upper[-1], age[-1])
    crowded = np.sort(age)[np.linspace(0, len(age) - 1, _POINTS).astype(int)]
    ages = np.array(sorted({*np.linspace(age.min(), oldest, _POINTS), *crowded}))
    trees = [tree for chain in summary.chains for tree in chain.trees]

    def count(node_ages: Floats, change: Floats) -> Floats:
        passed = np.bincount(np.searchsorted(ages, node_ages), change, len(ages) + 1)
        return np.cumsum(passed[:-1])

    # Going back in time, a tip adds a lineage, and a node joins its children's into one.
    if trees:
        binary = np.repeat([1.0, -1.0], [num_tips, num_tips - 1])
        counts = [count(tree.age, binary) for tree in trees]
    else:
        counts = [count(age, 1.0 - np.bincount(summary.tree.parent[:-1], minlength=len(age)))]
    curve = curve_of("lineages", ages, np.array(counts))
    if len(counts) < _LEAST_TREES:
        curve.lower[:] = curve.upper[:] = np.nan
    return curve
