"""How well a strict clock fits with the root on each branch, for all branches in linear time.

Nodes are not held in temporal order, which is what makes the fit a closed form.
"""

from dataclasses import dataclass

import numpy as np

from fastdate._inputs import TipDates
from fastdate._jit import kernel
from fastdate._screen.messages import DATE, DD, DISTANCE, TD, TT, VARIANCE, Messages
from fastdate._tree import Bools, Floats, Tree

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
    """Rate variation, plus Poisson noise or else a floor that keeps every weight finite."""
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
    """The fit for any variances of tips and branches, both in squared distance."""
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
