"""Priors as plain records, and their log density for compiled code."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastdate._jit import helper
from fastdate._model.priors.families import (
    FIXED_TOLERANCE,
    LOG_ROOT_TWO_PI,
    Family,
    Fixed,
    Gamma,
    LogNormal,
    LogUniform,
    Normal,
    Uniform,
)
from fastdate._model.priors.prior import Prior
from fastdate._model.priors.soft import SkewNormals, SkewT, SoftBounds, SoftMinimum
from fastdate._tree import Floats

# `low` and `high` are the support. What `a` to `e` mean depends on the kind: see `_coefficients`.
# `start` is where the prior's part of the table begins.
PRIOR = np.dtype(
    [("kind", np.int64), ("start", np.int64)]
    + [(name, np.float64) for name in ("low", "high", "offset", "constant", *"abcde")],
    align=True,
)
_FLAT, _NORMAL, _LOGNORMAL, _GAMMA, _BOUNDS, _MINIMUM, _SKEW_NORMALS, _SKEW_T = range(8)
_TABLE_ERROR = 2e-5


def pack(priors: Sequence[Prior]) -> tuple[NDArray[Any], Floats]:
    """A record for each prior, and the one table that they all share."""
    records = np.zeros(len(priors), PRIOR)
    tables: list[Floats] = [np.zeros(1)]
    start = 1
    for index, prior in enumerate(priors):
        kind, coefficients, table = _coefficients(prior.density)
        slack = FIXED_TOLERANCE * abs(prior.fixed or 0.0)
        head = (kind, start, prior.low - slack, prior.high + slack, prior.offset, *coefficients)
        records[index] = head + (0.0,) * (6 - len(coefficients))
        tables.append(table)
        start += len(table)
    return records, np.concatenate(tables)


def _coefficients(f: Family) -> tuple[int, tuple[float, ...], Floats]:
    """The kind, `(constant, a, b, ...)` and the prior's part of the table."""
    none = np.zeros(0)
    match f:
        case Fixed():
            return _FLAT, (0.0,), none
        case Uniform():
            return _FLAT, (f.constant,), none
        case LogUniform():
            return _GAMMA, (f.constant, -1.0, 0.0), none
        case Gamma():
            return _GAMMA, (f.constant, f.shape - 1, 1 / f.scale), none
        case Normal():
            return _NORMAL, (f.constant, f.centre, 1 / f.spread), none
        case LogNormal():
            return _LOGNORMAL, (f.constant, f.meanlog, 1 / f.sdlog), none
        case SoftBounds():
            return _BOUNDS, (f.constant, f.upper, f.decay, f.lower, f.power - 1, f.constant), none
        case SoftMinimum():
            tail = (f.lower, f.power - 1, f.at_bound)
            return _MINIMUM, (f.constant, f.centre, 1 / f.spread, *tail), none
        case SkewNormals():
            return _SKEW_NORMALS, (), np.column_stack([f.constants, f.parts]).ravel()
    assert isinstance(f, SkewT)
    # The tilt's argument is bounded. Against its arcsinh, the log tilt curves by at most about df.
    step = math.sqrt(8 * _TABLE_ERROR / (min(f.df, 3000) + 2))
    half = math.ceil(math.asinh(abs(f.shape) * math.sqrt(f.df + 1)) / step) + 2
    tilts = f.log_tilt(np.sinh(step * np.arange(-half, half + 1)))
    values = (f.constant, f.location, 1 / f.scale, f.shape, f.df, 1 / step)
    return _SKEW_T, values, np.concatenate([[half + 1.0], tilts])


@helper
def log_prior(record: Any, table: Floats, x: float) -> float:
    if not record.low <= x <= record.high:
        return -math.inf
    kind = record.kind
    if kind == _FLAT:
        return record.constant
    y = x - record.offset
    z = (y - record.a) * record.b
    if kind == _NORMAL:
        return record.constant - 0.5 * z * z
    if kind == _GAMMA and record.a == 0.0:
        return record.constant - y * record.b
    if kind >= _SKEW_NORMALS:
        return _log_skew(record, table, y)
    if kind == _BOUNDS and y >= record.c:
        return record.constant - z if z > 0.0 else record.constant
    if kind == _MINIMUM and y >= record.c:
        return record.constant - math.log(1.0 + z * z)
    if y <= 0.0:
        return -math.inf
    if kind >= _BOUNDS:
        return record.e + record.d * math.log(y / record.c)
    log_y = math.log(y)
    if kind == _GAMMA:
        return record.constant + record.a * log_y - y * record.b
    z = (log_y - record.a) * record.b
    return record.constant - log_y - 0.5 * z * z


@helper
def _log_skew(record: Any, table: Floats, x: float) -> float:
    at = record.start
    if x > 1e150:
        return -math.inf
    if record.kind == _SKEW_T:
        z, df = (x - record.a) * record.b, record.d
        if not z * z < 1e300:
            return -math.inf
        w = record.c * z * math.sqrt((df + 1.0) / (df + z * z))
        place = table[at] + math.asinh(w) * record.e
        cell = int(place)
        tilt = table[at + cell] + (place - cell) * (table[at + cell + 1] - table[at + cell])
        return record.constant - 0.5 * (df + 1.0) * math.log1p(z * z / df) + tilt
    total = -math.inf
    while at < record.start + 8:  # constant, location, scale and shape of each part
        z = (x - table[at + 1]) / table[at + 2]
        w = table[at + 3] * z
        term = table[at] - 0.5 * z * z
        if w > -35.0:
            term += math.log(0.5 * math.erfc(-w / math.sqrt(2.0)))
        else:  # where that would underflow, the start of its asymptotic series
            term -= 0.5 * w * w + math.log(-w) + LOG_ROOT_TWO_PI + 1.0 / (w * w)
        if term > total:
            term, total = total, term
        if term > -math.inf:
            total += math.log1p(math.exp(term - total))
        at += 4
    return total
