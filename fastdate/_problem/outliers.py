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
from fastdate._problem.clock_check import ClockCheck, Residuals
from fastdate._problem.least_squares import (
    RATE_SPREAD,
    observed_dates,
)
from fastdate._read.trees.sites import implied_sites
from fastdate._tree import Bools, Floats, Tree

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
