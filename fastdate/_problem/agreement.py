"""Whether the data agree with the direction of time, a stated rate, and the tree prior."""

import math

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._inputs import Calibration, TipDates
from fastdate._model.priors.prior import Prior
from fastdate._problem.least_squares import Messages, branch_variance, fit_roots, observed_dates
from fastdate._problem.outliers import remote_dates
from fastdate._problem.problem import Timeline
from fastdate._problem.scale import rate_from_dates
from fastdate._read.trees.sites import implied_sites
from fastdate._read.units import years_in
from fastdate._tree import Bools, Floats, Tree

# Differences in log likelihood. Dates that are shuffled, or differ only between clades, stay
# within 2 of zero in nine simulated trees of ten, and within 8 in all.
_SLIGHT, _CLEAR, _DECISIVE = 2.0, 5.0, 8.0
_FAR_OFF = 10  # a stated rate is doubted only from this factor on
_AGE_OF_THE_EARTH = 4.6e9
_LEAST_GENOME_RATE = 1e-3


def _misfit(
    tree: Tree, date: Floats, used: Bools, sites: int | None, rate: float | None = None
) -> float:
    """min over root and ages of sum (length - rate * duration)^2 / (2 variance), at rate >= 0."""
    variance, tip_variance = branch_variance(tree.length, sites), np.where(used, 0.0, np.inf)
    return float(fit_roots(tree, Messages(tree), date, tip_variance, variance, rate).energy.min())


def _gain(misfit: float, rival: float, tips: int) -> float:
    """The rival's gain in log likelihood, over the dispersion: 2 misfit / n, and at least 1."""
    return (misfit - rival) / max(1.0, 2 * min(misfit, rival) / tips)


def check_direction(tree: Tree, dates: TipDates, sites: int | None, remarks: Remarks) -> None:
    """Fit a clock with time running either way, each with its own best root."""
    date, used = observed_dates(tree, dates)[0], dates.bounded
    if dates.calendar and not dates.assumed and used.sum() >= 4:
        used = used & ~remote_dates(date, used, 1.0)  # one wild date could turn the fit around
    if not used.any() or np.ptp(date[used]) == 0:
        return
    sites, count = sites or implied_sites(tree), int(used.sum())
    reversal = _gain(_misfit(tree, date, used, sites), _misfit(tree, -date, used, sites), count)
    read_as = "times that increase towards the present" if dates.dated else "ages"
    same, other = ("forward", "backward") if dates.dated else ("backward", "forward")
    against = (
        f"The tips' numbers were read as {read_as}, but the tree says the opposite: the tips "
        f"that this makes oldest have changed most. If the numbers are "
        f"{'ages' if dates.dated else 'dates'}, give --time-direction {other}"
    )
    if dates.assumed and reversal > _DECISIVE:
        raise InputError(f"{against}; to keep this reading, give --time-direction {same}.")
    if reversal > (_SLIGHT if dates.assumed else _CLEAR):
        remarks.warn(f"{against}; else check that each date is beside the right name.")
    elif dates.assumed and reversal > -_SLIGHT:
        remarks.warn(
            f"The tips' numbers were read as {read_as}, and the tree can't confirm that. Give "
            "--time-direction forward if they are such times, or backward if they are ages."
            if dates.dated
            else "The tips' ages look like years, and the tree can't tell which they are. Give "
            "--time-direction forward if they are dates, or backward if they are ages."
        )


def check_rate(
    rate: Prior,
    skeleton: Tree,
    timeline: Timeline,
    dates: TipDates | None,
    sites: int | None,
    calibrations: list[Calibration],
    heights: tuple[float, list[float]],
    remarks: Remarks,
) -> None:
    """Warn of a rate that must be in another unit of time or length than the data."""
    low, high = max(rate.low, 0.0), rate.high
    if rate.is_proper and rate.fixed is None:
        low, high = np.quantile(rate.draw(np.random.default_rng(0), 2000), [0.005, 0.995]).tolist()
    if high <= 0:
        return
    per = "per genome, as the lengths are counts" if sites == 1 else "per site"
    unit = timeline.unit or "the unit of the dates and calibrations"
    cure = f"--rate is in substitutions {per}, with time in {unit}; check that, and --sites."
    height, years = heights[0], years_in(timeline.unit or "") or 0.0
    found, source = (
        _against_calibrations(low, high, timeline, calibrations, heights[1]),
        "calibrations",
    )
    if found is None and dates is not None and timeline.span > 0:
        found, source = against_dates(low, high, skeleton, dates, sites), "tips' dates"
    if found is not None:
        remarks.warn(
            f"--rate {rate} can't belong to this tree: the {source} imply about {found:.2g}. {cure}"
        )
    elif height / high * years > _AGE_OF_THE_EARTH or (sites == 1 and high < _LEAST_GENOME_RATE):
        remarks.warn(
            f"--rate {rate} makes the root about {height / high:.2g} "
            f"{timeline.unit or 'time units'} old. {cure}"
        )


def _against_calibrations(
    low: float,
    high: float,
    timeline: Timeline,
    calibrations: list[Calibration],
    heights: list[float],
) -> float | None:
    """The rate that the calibrations ask for, if most rule out every rate from `low` to `high`."""
    implied, tips = [], timeline.low.mean()
    for calibration, height in zip(calibrations, heights, strict=True):
        least, typical, most = timeline.age_limits(calibration)
        if calibration.prior.is_proper:
            least = max(least, typical - 3 * calibration.prior.spread)
            most = min(most, typical + 30 * calibration.prior.spread)  # some have long tails
        fastest = height / (least - tips) if least > timeline.span else math.inf
        slowest = height / (most - tips) if most > tips else 0.0
        if height > 0 and (low > _FAR_OFF * fastest or _FAR_OFF * high < slowest):
            implied.append(fastest if low > fastest else slowest)
    return float(np.median(implied)) if 2 * len(implied) > len(calibrations) else None


def against_dates(
    low: float, high: float, skeleton: Tree, dates: TipDates, sites: int | None
) -> float | None:
    """The rate that the dates give, if they rule out every rate from `low` to `high`."""
    date, variance = observed_dates(skeleton, dates)
    used = dates.bounded
    span = float(np.ptp(date[used])) if used.any() else 0.0
    used = used & (variance <= span**2 / 100)  # a wide range is no measurement
    if used.sum() < 3 or np.ptp(date[used]) == 0:
        return None
    guess = rate_from_dates(skeleton, dates, sites) or float(skeleton.length.mean()) / span
    nearest = min(max(guess, low), high)
    if guess / _FAR_OFF < nearest < guess * _FAR_OFF:
        return None
    stated, best = (_misfit(skeleton, date, used, sites, rate) for rate in (nearest, None))
    return guess if _gain(stated, best, int(used.sum())) > _DECISIVE else None


def check_ranges(tree_prior: str, timeline: Timeline, remarks: Remarks) -> None:
    """The skyline gives sampling times a density, which is highest where they crowd together."""
    width = timeline.high - timeline.low
    wide = np.isfinite(width) & (width > timeline.span / 20)
    if tree_prior == "skyline" and wide.mean() >= 0.1:
        remarks.warn(
            f"{wide.sum():,} tips are dated by wide ranges, and --tree-prior skyline may press "
            "them to one end. Use --tree-prior skygrid, which is conditioned on sampling times."
        )
