"""Split ESS of the mean and plain split R-hat, for the ages of very many nodes at once."""

import math

import numpy as np

from fastdate._diagnostics.scalars import MIN_DRAWS, SHORT_ESS
from fastdate._jit import vector_kernel
from fastdate._tree import Floats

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
