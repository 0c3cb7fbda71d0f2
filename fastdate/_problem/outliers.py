"""Tips whose dates disagree with the clock.

Each branch that splits off a tip or a few is tested: do the dates on its two sides fit its
length? Branches that fail are cut, root and rate are fitted again, and every branch, cut or not,
is tested again until nothing changes. The extreme dates start out cut, since one gross error
among them would flatten the clock that has to expose it.
"""

import datetime
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from fastdate._inputs import TipDates
from fastdate._problem.least_squares import (
    DATE,
    DISTANCE,
    RATE_SPREAD,
    TD,
    TT,
    VARIANCE,
    Messages,
    blurred,
    fit_line,
    fit_roots,
    observed_dates,
    signed_lengths,
)
from fastdate._read.trees.sites import implied_sites
from fastdate._tree import Bools, Floats, Tree

# How surprising a branch's count of substitutions is, as a normal score.
#
# Counts are skewed: 0 where 8 were expected is far likelier than a normal law says. So a mismatch
# is priced by deviances, at its cheapest division between the branch and its surroundings.

_SHARES = np.linspace(0, 1, 11)[:, None]


def surprise(count: Floats, shortfall: Floats, variance: Floats, spread: float) -> Floats:
    """The unsigned score of branches whose ends' dates predict `count + shortfall`.

    z^2 = min over y of D_branch(count, count + y) + D_surroundings(shortfall - y).
    `variance` is that prediction's, and `spread` the coefficient of variation of rates.
    """
    own = np.maximum(shortfall, -count) * _SHARES
    cost = _branch_deviance(count, count + own, spread)
    cost += _surroundings_deviance(shortfall - own, variance, spread)
    return np.sqrt(np.maximum(cost.min(axis=0), 0.0))


def _branch_deviance(count: Floats, mean: Floats, spread: float) -> Floats:
    """Each tail by the law that makes it heavier: gamma rates below, lognormal rates above.

    For a count n with mean m, and k = 1 / spread^2:

        n <= m    2 [n log(n / m) - (n + k) log((n + k) / (m + k))]      negative binomial
        n > m     1 / (1 / P + 1 / L),  P = 2 [n log(n / m) - n + m],  L = k log(n / m)^2
    """
    count, mean, shape = count + 0.25, mean + 0.25, spread**-2
    log_ratio = np.log(count / mean)
    gamma = 2 * (count * log_ratio - (count + shape) * np.log((count + shape) / (mean + shape)))
    poisson, lognormal = 2 * (count * log_ratio - count + mean), log_ratio**2 * shape
    return np.where(count > mean, poisson * lognormal / (poisson + lognormal + 1e-12), gamma)


def _surroundings_deviance(shift: Floats, variance: Floats, spread: float) -> Floats:
    """Moving a node either way stretches some branch, so both tails are exponential.

    2 [x / s - a log(1 + x / (a s))] for a shift x: the deviance of a gamma law with scale s and
    shape a = variance / s^2, at x above its mean.
    """
    scale = 0.5 + spread * np.sqrt(variance) * np.where(shift > 0, 0.5, 0.5 + 2 * spread)
    shift = np.abs(shift)
    shape = variance / scale**2
    return 2 * (shift / scale - shape * np.log1p(shift / (scale * shape)))


_BULK, _BULK_SCORE = 0.8, 1.28  # this share of normal scores is smaller than this
_WIDEST_SPREAD = 1.5
_PSEUDOCOUNT = 0.3
_SURE_SLOPE = 0.8  # of the root-to-tip slope, which is noisy but unbiased even on dense trees


@dataclass(frozen=True, eq=False)
class Residuals:
    """Each branch is judged by a fit that leaves it out, and scores 0 if a side has no dates."""

    lateness: Floats  # of the dates below the branch, in time
    standardised: Floats  # unsigned, as if errors were normal
    z: Floats  # allowing for skew and for overdispersion
    off_line: Floats  # of tips only: the root-to-tip residual over its robust scatter
    signal: float  # the rate over its standard error
    spread: float  # of rates, as these residuals suggest
    rate: float


class ClockCheck:
    """Fits a clock, root unknown, to the trusted tips. Lengths are counts here."""

    def __init__(self, tree: Tree, dates: TipDates, sites: int | None, rate: float | None) -> None:
        scale = sites or 100 / tree.length.mean()
        self._tree = Tree(tree.names, tree.parent, tree.length * scale)
        self._rate = rate * scale if rate else None
        date, date_variance = observed_dates(tree, dates)
        self._date = date - np.median(date[dates.bounded])
        self._date_variance = np.where(dates.bounded, date_variance, 0.0)
        self._messages = Messages(self._tree)

    def smaller_side(self, used: Bools) -> Floats:
        """For each branch, the number of `used` tips on the side that has fewer."""
        return np.minimum(*self._count(used, np.zeros(self._tree.num_nodes)))

    def cut_off(self, cut: Bools, used: Bools) -> Bools:
        """The `used` tips outside the largest piece that is left by cutting these branches."""
        below, beyond = self._count(used, np.where(cut, np.inf, 0.0))
        size = (below + np.where(cut, 0.0, beyond))[: len(used)]
        return used & (size < size[used].max())

    def residuals(self, trusted: Bools, spread: float) -> Residuals:
        tree, count, tips = self._tree, self._tree.length, self._tree.num_tips
        line = fit_line(tree, self._messages, self._date, trusted, self._rate)
        date_variance = np.where(trusted, self._date_variance, np.inf)
        observed = variance = _count_variance(count, spread)
        # Wrong dates pull a sharp fit towards rate 0 and a wrong root. A blurred one resists.
        blur = blurred(self._date, date_variance, line.slope)
        signed, doubt, least_rate = self._orient(blur, variance)
        least_rate = max(least_rate, _SURE_SLOPE * line.slope)
        tip_variance = least_rate**2 * date_variance
        direction = np.where(np.signbit(signed), -1.0, 1.0)

        # Weights from observed counts favour short branches. Refit with the fitted counts.
        for refit in (False, True):
            self._messages.send(self._date, tip_variance, variance + doubt, signed, -signed)
            gap, around, from_rate, rate = self._compare(signed, least_rate)
            if not refit:
                share = variance / (variance + doubt + around + from_rate)
                share[:tips][~trusted] = 0.0
                fitted = np.maximum(count + direction * gap * share, count / 2)
                variance = _count_variance(fitted, spread)
                noise = (np.minimum(variance, observed) + around)[:tips][trusted]

        lateness = gap / rate
        slack = np.sqrt(3 * self._date_variance)  # any date in a range will do
        gap[:tips] = _shrink(gap[:tips], rate[:tips] * slack)
        around += doubt
        standardised = np.abs(gap) / np.sqrt(observed + around + from_rate)
        z = standardised.copy()
        large = standardised > 1
        skewed = surprise(count[large], (direction * gap)[large], around[large], spread)
        z[large] = 1 / np.sqrt(1 / (skewed**2 + 1e-12) + from_rate[large] / gap[large] ** 2)

        bulk = z[:tips][trusted]
        excess = max(float(np.quantile(bulk, _BULK)) / _BULK_SCORE, 1.0)
        # Long branches say most about the spread of rates: counting noise blurs the others.
        longest = bulk[np.argsort(noise)[-max(30, len(bulk) // 20) :]]
        stretch = float(np.quantile(longest, _BULK)) / _BULK_SCORE
        total = self._messages.inside[-1]
        signal = np.inf if self._rate else total[TD] / np.sqrt(total[TT] + 1e-300) / excess

        miss = line.intercept + line.slope * self._date - line.distance
        lower, middle, upper = np.quantile(miss[trusted], [0.25, 0.5, 0.75])
        off_line = _shrink(miss - middle, line.slope * slack) / max((upper - lower) / 1.349, 1.0)
        spread = min(max(spread * stretch, RATE_SPREAD), _WIDEST_SPREAD)
        z *= np.sign(gap) / excess
        return Residuals(
            lateness, standardised, z, off_line, signal, spread, float(np.median(rate))
        )

    def _orient(self, tip_variance: Floats, variance: Floats) -> tuple[Floats, Floats, float]:
        """Lengths signed by the best root, a variance for those that it might flip, the rate."""
        tree = self._tree
        scores = fit_roots(tree, self._messages, self._date, tip_variance, variance, self._rate)
        best = scores.best
        plausible = np.exp(np.minimum(scores.energy[best] - scores.energy, 0.0) / 4)
        signed = signed_lengths(tree, best, scores.above[best])
        return signed, plausible * tree.length**2 / 2, float(scores.rate[best])

    def _compare(self, signed: Floats, least_rate: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Each branch's mismatch, its variances from the two sides and from the rate, the rate."""
        below, beyond = self._messages.inside, self._messages.outside
        date_gap = below[:, DATE] - beyond[:, DATE]
        if self._rate:
            rate, from_rate = np.full_like(signed, self._rate), np.zeros_like(signed)
        else:
            information = below[:, TT] + beyond[:, TT] + 1e-100
            rate = np.maximum((below[:, TD] + beyond[:, TD]) / information, least_rate)
            from_rate = date_gap**2 / information
        around = below[:, VARIANCE] + beyond[:, VARIANCE]
        around[: len(self._date)] = beyond[: len(self._date), VARIANCE]  # trusted or not
        gap = rate * date_gap - (below[:, DISTANCE] - beyond[:, DISTANCE]) - signed
        return np.where(np.isfinite(around), gap, 0.0), around, from_rate, rate

    def _count(self, used: Bools, barrier: Floats) -> tuple[Floats, Floats]:
        """Tips of unit variance pool to one over their number."""
        messages, length = self._messages, self._tree.length
        messages.send(self._date, np.where(used, 1.0, np.inf), barrier, length, length)
        return np.rint(1 / messages.inside[:, VARIANCE]), np.rint(1 / messages.outside[:, VARIANCE])


def _count_variance(count: Floats, spread: float) -> Floats:
    """Poisson counts n at rates with a coefficient of variation c: n + (c n)^2, and a floor."""
    return count + _PSEUDOCOUNT + (spread * count) ** 2


def _shrink(value: Floats, amount: Floats) -> Floats:
    return np.sign(value) * np.maximum(np.abs(value) - amount, 0.0)


_FEWEST_DATES = 8
_ROUNDS = 12
_FALSE_ALARMS = 0.1  # nominal, for a whole tree; the scores are conservative
_REMOTE_SCORE = 2.5  # enough for a remote date under a weak clock, which caps every score
_OFF_LINE = 4.5  # robust standard deviations from the root-to-tip line
# A tip that far off the line is flagged at a score this much lower. A fast branch or a misplaced
# root makes a tip look early far more easily than a slow branch makes it look late.
_ASTRAY_LATE, _ASTRAY_EARLY = 1.6, 0.6
_READMISSION = 0.85
_ACCUSER = 0.7  # of the bar: a tip that has made others fail is under suspicion itself
_MOST_ACCUSERS = 6
_SAME_RATE = 0.3  # in its logarithm
_LEAST_SIGNAL = 4.0  # the rate over its standard error
_EPOCHS = np.array([0, 1, 1900, 1904, 1970])  # what software makes of an empty date


@dataclass(frozen=True)
class Suspect:
    """Dates are as in `TipDates`. `z` is positive when the given date is too late."""

    tip: int
    given: float  # the middle of a range
    expected: float
    z: float


def find_outliers(
    tree: Tree, dates: TipDates, sites: int | None, rate: float | None = None
) -> list[Suspect]:
    """The outliers among the tips with bounded dates, worst first.

    With no temporal signal and no `rate`, only absurd dates are reported.
    """
    dated = dates.bounded
    date = observed_dates(tree, dates)[0]
    if dated.sum() < 4:
        return []
    absurd = remote_dates(date, dated, 1.0) & _absurd(date) & dates.calendar
    usable = dated & ~absurd
    if usable.sum() >= _FEWEST_DATES and (rate or np.ptp(date[usable]) > 0) and tree.length.any():
        check = ClockCheck(tree, dates, sites or implied_sites(tree), rate)
        wrong, spread = _search(tree, check, date, usable)
        wrong |= absurd
        if not wrong.any():
            return []
        found = check.residuals(dated & ~wrong, spread)
        if found.signal >= _REMOTE_SCORE:
            expected = date - found.lateness[: tree.num_tips]
            # Some samples really are from 1970: a good clock does not object to those.
            passes = np.abs(found.z[: tree.num_tips]) < _REMOTE_SCORE
            borne_out = absurd & passes & (found.signal >= 2 * _LEAST_SIGNAL)
            return _report(wrong & ~borne_out, date, expected, found.z)
    # With no clock to ask, all that can be expected is a date like the others.
    middle, scatter = np.median(date[usable]), max(float(date[usable].std()), 1 / 365)
    return _report(absurd, date, np.full_like(date, middle), (date - middle) / scatter)


def _search(tree: Tree, check: ClockCheck, date: Floats, usable: Bools) -> tuple[Bools, float]:
    """The wrong tips, and the spread of rates among the rest."""
    tips, count = tree.num_tips, int(usable.sum())
    limit = -NormalDist().inv_cdf(_FALSE_ALARMS / 2 / count)
    small = check.smaller_side(usable) <= np.clip(count // 10, 1, 20)

    remote = remote_dates(date, usable, 0.25)
    low, high = np.quantile(date[usable], [0.05, 0.95])
    wrong = usable & (remote | (date < low) | (date > high))
    remote &= remote.sum() <= max(2, count // 10)  # more would be a sampling campaign
    long_ago = date[usable & ~wrong].min() - np.ptp(date[usable & ~wrong])
    early = date < np.median(date[usable])
    spread, before = RATE_SPREAD, wrong
    for turn in range(_ROUNDS):
        found = check.residuals(usable & ~wrong, spread)
        size = np.abs(found.z)
        astray = usable & (np.abs(found.off_line) > _OFF_LINE)
        # If the tree too puts a sample long before the rest, the two differ only on the rate,
        # which that sample measures far better than they do.
        ancient = remote & early & (date - found.lateness[:tips] < long_ago)
        bars = _bars(found, limit, turn, astray, remote & early & ~ancient, remote & ~early)
        fails = size[:tips] > np.where(ancient, max(limit, found.signal), bars)
        confirmed = wrong & fails
        after = confirmed | (astray & fails)
        failing = small & (size > limit)
        failing[:tips] &= usable & ~wrong
        if failing.any():
            after |= check.cut_off(_worst_nearby(tree, found, failing), usable & ~wrong)
        if turn == 0:  # the likeliest errors wait until the other extremes have sharpened the clock
            after |= astray | remote
        settled = np.array_equal(after, wrong) or np.array_equal(after, before)
        if (turn >= 2 and settled and found.spread < 1.1 * spread) or 2 * after.sum() > count:
            break
        before, wrong, spread = wrong, after, found.spread
    if found.signal < _LEAST_SIGNAL:
        return confirmed & remote, spread
    confirmed &= ~_bear_each_other_out(check, usable, confirmed, early, spread)
    return _exchange(check, usable, confirmed, confirmed & ~remote, limit, spread), spread


def _bear_each_other_out(
    check: ClockCheck, usable: Bools, wrong: Bools, early: Bools, spread: float
) -> Bools:
    """The early tips among the `wrong`, if they fit the same clock once they are trusted together.

    Without its oldest samples a ladder is rooted part of the way down. They then seem to descend
    from that root, and each fails alone.
    """
    group = wrong & early
    if group.sum() < 2:
        return np.zeros_like(group)
    apart = check.residuals(usable & ~wrong, spread)
    together = check.residuals(usable & (group | ~wrong), spread)
    passing = group & (np.abs(together.z[: len(group)]) < _REMOTE_SCORE)
    same_clock = abs(np.log(together.rate / apart.rate)) < _SAME_RATE
    sharper = together.signal >= apart.signal and 2 * passing.sum() > group.sum()
    return passing & same_clock & sharper


def _exchange(
    check: ClockCheck, usable: Bools, wrong: Bools, doubted: Bools, limit: float, spread: float
) -> Bools:
    """Blame a trusted tip instead, where it alone contradicts tips that are `doubted`.

    With both parties left out, the rest of the tree judges between them. Tips that pass then are
    cleared if they outnumber their one accuser, or fit better than it.
    """
    if not doubted.any():
        return wrong
    tips, bar = len(usable), _READMISSION * limit

    def scores(out: Bools) -> Floats:
        return np.abs(check.residuals(usable & ~out, spread).z[:tips])

    together = np.where(usable & ~wrong, scores(wrong & ~doubted), 0.0)
    for accuser in np.argsort(-together)[:_MOST_ACCUSERS].tolist():
        if together[accuser] < _ACCUSER * limit:
            break
        trial = wrong.copy()
        trial[accuser] = True
        apart = scores(trial)
        cleared = doubted & wrong & (apart < bar) & (apart < 0.7 * scores(wrong))
        if cleared.sum() > 1 or (cleared.any() and apart[cleared][0] < apart[accuser]):
            trial &= ~cleared
            after = scores(trial)
            if (after[cleared] < limit).all():
                trial[accuser] = after[accuser] > _ACCUSER * limit
                wrong = trial
    return wrong


def _bars(
    found: Residuals, limit: float, turn: int, astray: Bools, earliest: Bools, latest: Bools
) -> Floats:
    """The score above which each tip stays out. `earliest` and `latest` are the remote groups."""
    # It is harder to get back in than to stay in, so that the search does not cycle.
    bars = np.full(len(astray), limit if turn < 2 else _READMISSION * limit)
    allowance = np.where(found.off_line > 0, _ASTRAY_LATE, _ASTRAY_EARLY)
    bars[astray] = np.minimum(bars, np.maximum(limit - allowance, 2.0))[astray]
    # Samples may truly be ancient, so a good clock has to be surer about an early date.
    for group, sign, bar in ((latest, 1, 0.0), (earliest, -1, min(found.signal / 2, limit))):
        bars[group] = np.maximum(np.minimum(bars[group], bar), _REMOTE_SCORE)
        # Each wrong date let back in would flatten the clock and open the door to the next.
        scores = sign * found.z[: len(bars)][group]
        if len(scores) >= 3 and np.median(scores) > 0.8 * bars[group].max():
            bars[group] = 1.0
    return bars


def _worst_nearby(tree: Tree, found: Residuals, failing: Bools) -> Bools:
    """A wrong date makes the branches around it fail too, so only the worst is cut at first."""
    size = np.where(failing, found.standardised, 0.0)
    worst = size.copy()
    nodes = np.flatnonzero(failing)
    np.maximum.at(worst, tree.parent[nodes], size[nodes])
    # A polytomy may hold more outliers than there are rounds.
    crowded = np.bincount(tree.parent[:-1], minlength=tree.num_nodes)[tree.parent] > 5
    return failing & (size >= worst) & (size >= worst[tree.parent] * np.where(crowded, 0.5, 1.0))


def remote_dates(date: Floats, dated: Bools, share: float) -> Bools:
    """Dates beyond a gap that is longer than this share of the range of the dates before it."""
    ordered = np.sort(date[dated])
    first, last = len(ordered) // 4, len(ordered) - 1 - len(ordered) // 4
    early = np.flatnonzero(
        np.diff(ordered[: first + 1]) > share * (ordered[last] - ordered[1 : first + 1])
    )
    late = np.flatnonzero(np.diff(ordered[last:]) > share * (ordered[last:-1] - ordered[first]))
    low = ordered[early[-1] + 1] if len(early) else -np.inf
    high = ordered[last + late[0]] if len(late) else np.inf
    return dated & ((date < low) | (date > high))


def _absurd(date: Floats) -> Bools:
    epoch = (np.abs(date[:, None] - _EPOCHS) < 0.01).any(axis=1)
    return epoch | (date > datetime.date.today().year + 1)


def _report(wrong: Bools, given: Floats, expected: Floats, z: Floats) -> list[Suspect]:
    suspects = [
        Suspect(int(tip), float(given[tip]), float(expected[tip]), float(z[tip]))
        for tip in np.flatnonzero(wrong)
    ]
    return sorted(suspects, key=lambda suspect: -abs(suspect.z))
