"""Diagnostics of one number, from draws shaped (chains, draws).

ESS and R-hat are as ArviZ defines them. A constant has neither (NaN). Chains too short to judge get
`SHORT_ESS` and an infinite R-hat, which pass no test of convergence.
"""

import functools
import math
from statistics import NormalDist
from typing import Any

import numpy as np

from fastdate._jit import vector_kernel
from fastdate._tree import Floats

# Below this many draws a chain, too few lags are seen and the estimate can exceed the draws.
MIN_DRAWS = 20
SHORT_ESS = 1.0


def mean_ess(draws: Floats) -> float:
    """The effective sample size for the mean."""
    if draws.shape[1] < MIN_DRAWS:
        return SHORT_ESS
    return _ess(_split(draws))


def bulk_ess(draws: Floats) -> float:
    """The effective sample size of the ranks, which heavy tails do not upset."""
    if draws.shape[1] < MIN_DRAWS:
        return SHORT_ESS
    return _ess(_normal_scores(_split(draws)))


def rank_rhat(draws: Floats) -> float:
    """Split R-hat of the ranks: the worse of that for location and that for spread."""
    if draws.shape[1] < MIN_DRAWS:
        return math.inf
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves))
    return float(np.fmax(_rhat(_normal_scores(halves)), _rhat(_normal_scores(folded))))


def hpd(draws: Floats) -> tuple[float, float]:
    """The 95% highest-density interval of draws of any shape."""
    lower, upper = shortest_intervals(np.sort(draws, axis=None)[None])
    return float(lower[0]), float(upper[0])


def shortest_intervals(ordered: Floats) -> tuple[Floats, Floats]:
    """The ends of the 95% highest-density interval of each row of sorted draws.

    A new draw falls in each of the n + 1 gaps that n draws leave equally often. The interval spans
    just over 95% of that number of gaps, as taking the shortest run of them loses a little.
    ArviZ's is a draw or two narrower: from 120 normal draws it covers 93.2%, and this one 94.2%.
    """
    rows, total = np.arange(len(ordered)), ordered.shape[1]
    span = min(int(0.95 * (total + 1)) + 1, total - 1)
    lowest = np.argmin(ordered[:, span:] - ordered[:, : total - span], axis=1)
    return ordered[rows, lowest], ordered[rows, lowest + span]


def _split(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]], dtype=np.float64)


def _normal_scores(draws: Floats) -> Floats:
    _, which, ties = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    return _score_table(draws.size)[2 * np.cumsum(ties) - ties - 1][which].reshape(draws.shape)


@functools.lru_cache(maxsize=1)
def _score_table(size: int) -> Floats:
    """Normal scores, by twice the rank less 2. The upper half mirrors the lower."""
    quantiles = (np.arange(2, size + 2) / 2 - 3 / 8) / (size + 1 / 4)
    lower = np.fromiter(map(NormalDist().inv_cdf, quantiles.tolist()), np.float64)
    return np.append(lower, -lower[-2::-1])


def _variances(halves: Floats) -> tuple[float, float]:
    """The variance within chains, and the estimate of the target's that also looks between them."""
    length = halves.shape[1]
    # Measured from a draw, a constant is exactly zero.
    within = float((halves - halves[:, :1]).var(axis=1, ddof=1).mean())
    between = float((halves - halves[0, 0]).mean(axis=1).var(ddof=1))
    return within, within * (length - 1) / length + between


def _rhat(halves: Floats) -> float:
    within, pooled = _variances(halves)
    if not pooled > 0:
        return math.nan
    return math.sqrt(pooled / within) if within > 0 else math.inf


def _ess(halves: Floats) -> float:
    within, pooled = _variances(halves)
    if not pooled > 0:
        return math.nan
    length = halves.shape[1]
    padded = 1 << (2 * length - 1).bit_length()
    spectrum = np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), padded)
    covariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), padded)[:length] / length
    correlation = 1 - (within - covariance) / pooled
    correlation[0] = 1

    # Geyer: sums of neighbouring lags are positive and fall, so noise begins where they don't.
    pairs = correlation[: (length - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    noise = np.flatnonzero(pairs <= 0)
    stop = noise[0] if len(noise) else len(pairs) - 1
    last = correlation[2 * stop] if pairs[stop] >= 0 else max(correlation[2 * stop], 0)
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + last
    return float(halves.size / max(time, 1 / math.log10(halves.size)))


_BLOCK = 64  # columns gathered at a time: whole cache lines are read, and the copy stays in cache


def column_ess_rhat(
    draws: Floats, ess: Floats, rhat: Floats, first: int, last: int, columns: range | None = None
) -> None:
    """Fill `ess[columns]` and `rhat[columns]` from `draws[:, first:last, columns]`.

    `draws` is C-contiguous float32, shaped (chains, capacity, columns); `ess` and `rhat` are
    float64. The GIL is released, so threads may each take a range of columns. Constants and short
    chains are treated as in `scalars`.
    """
    chains, capacity, width = draws.shape
    columns = range(width) if columns is None else columns
    # The kernel checks no bounds.
    if not (0 <= first <= last <= capacity and columns.step == 1 and columns.start >= 0):
        raise ValueError("the draws or columns asked for are not a slice of the array")
    if columns.stop > min(width, len(ess), len(rhat)):
        raise ValueError("the columns asked for run past the end of an array")
    if last - first < MIN_DRAWS:
        ess[columns.start : columns.stop] = SHORT_ESS
        rhat[columns.start : columns.stop] = math.inf
        return
    # Each half chain ends in a zero, so that two lags can be summed in one loop.
    block = np.zeros((_BLOCK, 2 * chains, (last - first) // 2 + 1))
    _diagnose(draws, int(first), int(last), columns.start, columns.stop, block, ess, rhat)


def example_diagnosis() -> tuple[Any, ...]:
    """For `compile_ahead`."""
    block, figures = np.zeros((2, 2, 2)), np.zeros(2)
    return _diagnose, block.astype(np.float32), 0, 0, 0, 0, block, figures, figures


@vector_kernel
def _diagnose(
    draws: Floats,
    first: int,
    last: int,
    start: int,
    stop: int,
    block: Floats,
    ess: Floats,
    rhat: Floats,
) -> None:
    halves, length = block.shape[1], block.shape[2] - 1
    size = halves * length
    while start < stop:
        width = min(_BLOCK, stop - start)
        for half in range(halves):
            offset = last - length if half & 1 else first
            for draw in range(length):
                row = draws[half >> 1, offset + draw, start:]
                for column in range(width):
                    block[column, half, draw] = row[column]

        for column in range(width):
            # Measured from a draw, a large mean costs no precision and a constant is exactly zero.
            origin = block[column, 0, 0]
            shifts = squares = 0.0
            for half in range(halves):
                series = block[column, half]
                head, total = series[0], 0.0
                for draw in range(length):
                    total += series[draw] - head
                mean = head + total / length
                for draw in range(length):
                    series[draw] -= mean
                shifts += mean - origin
                squares += (mean - origin) * (mean - origin)
            between = (squares - shifts * shifts / halves) / (halves - 1)

            # Geyer's initial monotone sequence, two lags at a time until they turn to noise.
            within = pooled = time = 0.0
            ceiling = math.inf
            lag = 0
            while True:
                even = odd = 0.0
                for half in range(halves):
                    series = block[column, half]
                    ahead = block[column, half, lag:]
                    for draw in range(length - lag):
                        even += series[draw] * ahead[draw]
                        odd += series[draw] * ahead[draw + 1]
                if lag == 0:
                    within = even / (size - halves)
                    pooled = even / size + between
                even = 1.0 - (within - even / size) / pooled if lag else 1.0
                pair = even + 1.0 - (within - odd / size) / pooled
                if lag + 4 >= length or not pair > 0:
                    time += even if even > 0 or pair >= 0 else 0.0
                    break
                ceiling = min(ceiling, pair)
                time += 2 * ceiling
                lag += 2

            varies = pooled > 0
            time = max(time - 1, 1 / math.log10(size))
            ess[start + column] = size / time if varies else math.nan
            rhat[start + column] = math.sqrt(pooled / within) if varies else math.nan
        start += width
