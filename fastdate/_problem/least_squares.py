"""How well a strict clock fits with the root on each branch, for all branches in linear time.

Nodes are not held in temporal order, which is what makes the fit a closed form.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdate._inputs import TipDates
from fastdate._jit import helper, kernel
from fastdate._tree import Bools, Floats, Ints, Tree

# Gaussian messages on a tree, for a clock whose rate is not yet known.
#
# Each node has a position, rate * date. A message is what some set of tips says about a node:
# its position is `rate * DATE - DISTANCE` with variance `VARIANCE` (infinite if they say nothing),
# and those tips disagree among themselves by the weighted sum of squares
# `rate**2 * TT - 2 * rate * TD + DD`.

VARIANCE, DATE, DISTANCE, TT, TD, DD = range(6)


class Messages:
    """For each branch, the messages at its two ends. The arrays are reused by every `send`."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self.inside = np.empty((tree.num_nodes, 6))  # at the node, from the tips below it
        self.outside = np.empty((tree.num_nodes, 6))  # at its parent, from all other tips
        self.outside[-1] = np.inf, 0, 0, 0, 0, 0
        self._later = np.empty((tree.num_nodes - tree.num_tips, 6))

    def send(
        self, date: Floats, tip_variance: Floats, variance: Floats, up: Floats, down: Floats
    ) -> None:
        """A message gains a branch's `variance` and, by its direction, distance `up` or `down`.

        A tip's own variance and its branch's may not both be zero.
        """
        _send(
            self._tree.parent,
            date,
            tip_variance,
            variance,
            up,
            down,
            self.inside,
            self.outside,
            self._later,
        )


@helper
def _absorb(
    target: Floats, i: int, source: Floats, j: int, variance: float, distance: float
) -> None:
    """Carry `source[j]` along a branch and multiply it into `target[i]`."""
    theirs = source[j, VARIANCE] + variance
    if theirs == np.inf:
        return
    ours = target[i, VARIANCE]
    weight = 1.0 / (ours + theirs)
    share = 1.0 if ours == np.inf else ours * weight
    date_gap = source[j, DATE] - target[i, DATE]
    distance_gap = source[j, DISTANCE] + distance - target[i, DISTANCE]
    target[i, VARIANCE] = share * theirs
    target[i, DATE] += share * date_gap
    target[i, DISTANCE] += share * distance_gap
    target[i, TT] += source[j, TT] + weight * date_gap * date_gap
    target[i, TD] += source[j, TD] + weight * date_gap * distance_gap
    target[i, DD] += source[j, DD] + weight * distance_gap * distance_gap


@helper
def _silence(messages: Floats) -> None:
    for i in range(len(messages)):
        messages[i, VARIANCE] = np.inf
        for field in range(1, 6):
            messages[i, field] = 0.0


@kernel
def _send(
    parent: Ints,
    date: Floats,
    tip_variance: Floats,
    variance: Floats,
    up: Floats,
    down: Floats,
    inside: Floats,
    outside: Floats,
    later: Floats,
) -> None:
    # Earlier and later siblings are gathered apart: dividing one child out of a total
    # would lose every digit beside a zero-length branch.
    tips, root = len(date), len(parent) - 1
    _silence(inside)
    _silence(later)
    for tip in range(tips):
        inside[tip, VARIANCE], inside[tip, DATE] = tip_variance[tip], date[tip]
    for node in range(root):
        above: Any = np.int64(parent[node])  # one type of index, so one compilation
        for field in range(6):
            outside[node, field] = inside[above, field]
        _absorb(inside, above, inside, node, variance[node], up[node])
    for node in range(root - 1, -1, -1):
        slot = parent[node] - tips
        _absorb(outside, node, later, slot, 0.0, 0.0)
        _absorb(later, slot, inside, node, variance[node], up[node])
        if node >= tips:
            _absorb(later, node - tips, outside, node, variance[node], down[node])


RATE_SPREAD = 0.3  # the coefficient of variation assumed for branch rates


@dataclass(frozen=True, eq=False)
class RootScores:
    """The best fit with the root on each branch. The stored root has no branch: infinite energy."""

    energy: Floats  # minus the log likelihood, up to a constant
    above: Floats  # the root's distance above the branch's node
    rate: Floats  # never below `lowest_rate`
    date: Floats  # of the root, on the scale of `TipDates`
    lowest_rate: float  # stands in where the best rate would be zero or negative

    @property
    def best(self) -> int:
        """The branch of least energy, among those with a truly positive rate if there are any."""
        rising = self.rate > self.lowest_rate
        return int(np.argmin(np.where(rising | ~rising.any(), self.energy, np.inf)))


def score_roots(
    tree: Tree, dates: TipDates | None, sites: int | None, rate: float | None = None
) -> RootScores:
    """Weighted least squares on branch lengths.

    A range of dates is a noisy observation of its middle, and open ranges are ignored. Where no
    two dates differ (or `dates` is None) the rate is `rate`, or else 1.
    """
    date, date_variance = observed_dates(tree, dates)
    variance = branch_variance(tree.length, sites)
    messages = Messages(tree)
    pilot = rate or 1.0
    if rate is None and np.any(np.isfinite(date_variance) & (date_variance > 0)):
        # A range's width in distance depends on the rate, so a first fit has to supply one.
        first = regress(tree, messages, date, np.isfinite(date_variance))
        pilot = float(first.rate[first.best])
    return fit_roots(tree, messages, date, pilot**2 * date_variance, variance, rate)


def regression_roots(tree: Tree, dates: TipDates) -> RootScores:
    """Ordinary regression of root-to-tip distance on date, over the tips with bounded dates."""
    date, date_variance = observed_dates(tree, dates)
    used = np.isfinite(date_variance)
    scores = regress(tree, Messages(tree), date, used)
    exact_fit = max(1e-8 * tree.length.mean(), 1e-100) ** 2
    scores.energy[:] = used.sum() / 2 * np.log(np.maximum(scores.energy, exact_fit))
    return scores


def blended_roots(
    tree: Tree, dates: TipDates, sites: int | None, rate: float | None = None
) -> RootScores:
    """Between `score_roots` and `regression_roots`, and a better estimate of the rate than either.

    The first is pulled towards rate 0 by identical sequences with different dates. The second is
    swayed by the noise of deep branches, which it counts once for every tip below them.
    """
    date, date_variance = observed_dates(tree, dates)
    messages = Messages(tree)
    first = regress(tree, messages, date, np.isfinite(date_variance), rate)
    blur = blurred(date, date_variance, float(first.rate[first.best]))
    return fit_roots(tree, messages, date, blur, branch_variance(tree.length, sites), rate)


def blurred(date: Floats, date_variance: Floats, rate: float) -> Floats:
    """Tip variances so wide that only differences between whole groups of tips count."""
    return rate**2 * (date_variance + date[np.isfinite(date_variance)].var())


def regress(
    tree: Tree, messages: Messages, date: Floats, used: Bools, rate: float | None = None
) -> RootScores:
    """Root-to-tip regression on the `used` tips. The energy is half the sum of squares."""
    tip_variance = np.where(used, 1.0, np.inf)
    return fit_roots(tree, messages, date, tip_variance, np.zeros(tree.num_nodes), rate)


def observed_dates(tree: Tree, dates: TipDates | None) -> tuple[Floats, Floats]:
    """The middle and variance of each tip's range; 0 and infinity where it is open."""
    if dates is None or not dates.bounded.any():
        return np.zeros(tree.num_tips), np.zeros(tree.num_tips)
    bounded = dates.bounded
    earliest, latest = np.where(bounded, dates.earliest, 0.0), np.where(bounded, dates.latest, 0.0)
    return (earliest + latest) / 2, np.where(bounded, (latest - earliest) ** 2 / 12, np.inf)


def branch_variance(length: Floats, sites: int | None) -> Floats:
    """Rate variation, plus Poisson noise or else a floor that keeps every weight finite.

    (c d)^2 + (d + 1 / S) / S for a distance d over S sites, with c = RATE_SPREAD.
    """
    variance = (RATE_SPREAD * length) ** 2
    if sites is None:
        return variance + max(0.01 * RATE_SPREAD * length.mean(), 1e-50) ** 2
    return variance + (length + 1 / sites) / sites


def fit_roots(
    tree: Tree,
    messages: Messages,
    date: Floats,
    tip_variance: Floats,
    variance: Floats,
    rate: float | None,
) -> RootScores:
    """The fit for any variances of tips (w) and branches (v), both in squared distance.

    With each node at x = rate * date, the energy is the minimum over the rate, the root's place
    on its branch and every x of

        sum_branches (length - (x_child - x_parent))^2 / 2v + sum_tips (x - rate * date)^2 / 2w.
    """
    known = date[np.isfinite(tip_variance)]
    latest, span = known.max(), float(np.ptp(known))
    if rate is None and span > 0:
        lowest, highest = max(1e-6 * tree.length.mean(), 1e-50) / span, np.inf
    else:
        lowest = highest = float(rate or 1.0)
    messages.send(date - latest, tip_variance, variance, tree.length, tree.length)
    fits = np.empty((4, tree.num_nodes))
    _place_roots(messages.inside, messages.outside, tree.length, variance, lowest, highest, fits)
    fits[:, -1] = np.inf, 0.0, lowest, 0.0
    fits[3] += latest
    return RootScores(fits[0], fits[1], fits[2], fits[3], lowest)


@kernel
def _place_roots(
    inside: Floats,
    outside: Floats,
    length: Floats,
    variance: Floats,
    lowest: float,
    highest: float,
    fits: Floats,
) -> None:
    for node in range(len(length) - 1):
        below, beyond, reach = inside[node], outside[node], length[node]
        tt, td, dd = below[TT] + beyond[TT], below[TD] + beyond[TD], below[DD] + beyond[DD]
        date_gap, distance_gap = below[DATE] - beyond[DATE], below[DISTANCE] - beyond[DISTANCE]
        weight = 1.0 / (below[VARIANCE] + beyond[VARIANCE] + variance[node])
        # Sliding the root along the branch absorbs a mismatch between its two sides of up to its
        # length. The energy is convex, so if that is too little the root is at the nearer end.
        rate = td / tt if tt > 0 else distance_gap / date_gap if date_gap != 0 else lowest
        gap = rate * date_gap - distance_gap
        if abs(gap) > reach and weight * date_gap != 0:
            target = distance_gap + (reach if gap > 0 else -reach)
            rate = (td + weight * date_gap * target) / (tt + weight * date_gap * date_gap)
        rate = min(max(rate, lowest), highest)
        gap = rate * date_gap - distance_gap
        above = min(max((gap + reach) / 2, 0.0), reach)
        if weight == 0:  # one side has no dates: stay next to the other
            above = reach if below[VARIANCE] == np.inf else 0.0
        excess = gap + reach - 2 * above
        position = rate * below[DATE] - below[DISTANCE] - above
        if below[VARIANCE] == np.inf:
            position = rate * beyond[DATE] - beyond[DISTANCE]
        elif above > 0:
            position -= excess * weight * (below[VARIANCE] + variance[node] * above / reach)
        else:
            position -= excess * weight * below[VARIANCE]
        fits[0, node] = (rate * (rate * tt - 2 * td) + dd + weight * excess * excess) / 2
        fits[1, node], fits[2, node], fits[3, node] = above, rate, position / rate


@dataclass(frozen=True, eq=False)
class Line:
    distance: Floats  # of every tip from the root
    slope: float  # positive, if only just
    intercept: float
    rising: bool  # false when no root gives a positive slope


def fit_line(
    tree: Tree, messages: Messages, date: Floats, used: Bools, slope: float | None = None
) -> Line:
    scores = regress(tree, messages, date, used, slope)
    best, above = scores.best, scores.above[scores.best]
    signed = signed_lengths(tree, best, above)
    # A lone tip's message carries its signed distance to every other node.
    anchor = np.full(tree.num_tips, np.inf)
    anchor[0] = 1.0
    messages.send(date, anchor, np.zeros(tree.num_nodes), signed, -signed)
    distance = signed[: tree.num_tips] - messages.outside[: tree.num_tips, DISTANCE]
    distance[0] = 0.0
    below, beyond = messages.inside[best], messages.outside[best]
    if np.isfinite(below[VARIANCE]):
        distance += below[DISTANCE] + above
    else:
        distance += beyond[DISTANCE] + tree.length[best] - above
    found = float(scores.rate[best])
    intercept = float(np.mean((distance - found * date)[used]))
    return Line(distance, found, intercept, found > scores.lowest_rate)


def signed_lengths(tree: Tree, node: int, above: float) -> Floats:
    """How much further each node is than its parent from a root `above` over `node`."""
    signed = tree.length.copy()
    signed[node] = 2 * above - signed[node]
    while (node := tree.parent[node]) >= 0:
        signed[node] = -signed[node]
    return signed
