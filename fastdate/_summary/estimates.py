"""Means and intervals from draws."""

from concurrent.futures import Executor

import numpy as np

from fastdate._diagnostics.scalars import bulk_ess, hpd, rank_rhat, shortest_intervals
from fastdate._records import Estimate
from fastdate._tree import Floats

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
