"""What sets the scale of time: the tips' ages, a first guess at the rate, and default priors."""

import math
from collections.abc import Sequence

import numpy as np

from fastdate._errors import InputError
from fastdate._inputs import Calibration, TipDates
from fastdate._model.priors.prior import Prior
from fastdate._options import Options
from fastdate._problem.least_squares import blended_roots, regression_roots
from fastdate._problem.problem import RootPlace, Timeline
from fastdate._tree import Ints, Tree, children_first, common_ancestors, hang_from


def calibrated_nodes(
    calibrations: list[Calibration], parents: Ints, order: Sequence[int]
) -> list[int]:
    """The common ancestor of each one's tips. `order` lists the internal nodes, children first."""
    return common_ancestors([c.tips for c in calibrations], parents, order)


_FLAT_RANGE = 1e6  # a vague prior is flat in the logarithm, this factor either side of a guess


def make_timeline(
    num_tips: int, dates: TipDates | None, calibrations: list[Calibration], options: Options
) -> Timeline:
    """No tip is younger than the latest date that is stated. All times are in one unit by now."""
    unit = options.time_unit or next((c.unit for c in calibrations if c.unit), None)
    if dates is None:
        unit = None if options.defaults_version == 1 else unit
        return Timeline(np.zeros(num_tips), np.zeros(num_tips), 0.0, calendar=False, unit=unit)
    stated = np.concatenate([dates.earliest, dates.latest])
    if not dates.bounded.any():
        raise InputError(
            "No tip has a date or a range of dates. Check the dates, or leave them out."
        )
    origin = float(stated[np.isfinite(stated)].max())
    low, high = np.maximum(origin - dates.latest, 0.0), origin - dates.earliest
    if options.defaults_version == 1:  # all dates were years, and ages began at the youngest tip
        return Timeline(low, high, origin, calendar=dates.dated, written=dates.written)
    unit = "years" if dates.calendar else unit or dates.unit
    return Timeline(
        low, high, origin, dates.calendar, dates.forward, not dates.dated, unit, dates.written
    )


def clade_heights(
    skeleton: Tree, place: RootPlace, calibrations: list[Calibration]
) -> tuple[float, list[float]]:
    """The mean distance down to the tips from the root, and from each calibration's node."""
    parents, edge = hang_from(skeleton, place.edge, on_edge=True)
    lengths = skeleton.length[edge]
    lengths[place.edge] = place.above
    lengths[skeleton.parent[place.edge]] -= place.above
    parent, length, num_tips = parents.tolist(), lengths.tolist(), skeleton.num_tips
    order = children_first(parents, num_tips)
    size = [1] * num_tips + [0] * (len(parent) - num_tips)
    total = [0.0] * len(parent)
    for v in [*range(num_tips), *order[:-1]]:
        size[parent[v]] += size[v]
        total[parent[v]] += total[v] + size[v] * length[v]
    heights = [total[v] / size[v] for v in calibrated_nodes(calibrations, parents, order)]
    return total[-1] / num_tips, heights


def guess_rate(
    skeleton: Tree,
    timeline: Timeline,
    dates: TipDates | None,
    sites: int | None,
    calibrations: list[Calibration],
    heights: tuple[float, list[float]],
) -> float | None:
    """From the calibrations, else from the dates; None with neither."""
    height, calibrated = heights
    ages = [timeline.age_limits(c)[1] - timeline.low.mean() for c in calibrations]
    guesses = [h / age for h, age in zip(calibrated, ages, strict=True) if h > 0 and age > 0]
    if guesses:
        return float(np.median(guesses))
    if dates is None or timeline.span == 0:
        return height / max(ages) if ages and max(ages) > 0 else None
    rate, fastest = rate_from_dates(skeleton, dates, sites), height / timeline.span
    return min(rate, 10 * fastest) if rate else fastest / 10


def rate_from_dates(skeleton: Tree, dates: TipDates, sites: int | None) -> float | None:
    """Least squares errs low where most branches are empty, so this is the higher of two fits."""
    fits = blended_roots(skeleton, dates, sites), regression_roots(skeleton, dates)
    rates = [float(fit.rate[fit.best]) for fit in fits if fit.rate[fit.best] > fit.lowest_rate]
    return max(rates, default=None)


def flat_in_log(guess: float) -> Prior:
    return Prior("loguniform", (_rounded(guess / _FLAT_RANGE), _rounded(guess * _FLAT_RANGE)))


def vague_rate_for_dates(height: float, span: float) -> Prior:
    """A flat prior would let the root run off to infinity when the dates say little.

    log rate ~ N(log(height / span) - 1, 3^2).
    """
    return Prior("lognormal", (math.log(height / span) - 1, 3.0))


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
