"""Scales from data to pixels, and where their ticks go."""

import math
from calendar import monthrange
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdate._calendar import calendar_date, noon
from fastdate._tree import Floats

Ticks = list[tuple[float, str]]

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


@dataclass(frozen=True)
class Scale:
    """Maps `low` to the pixel `start` and `high` to `stop`."""

    low: float
    high: float
    start: float
    stop: float

    def __call__(self, value: Any) -> Any:
        return self.start + (value - self.low) * ((self.stop - self.start) / (self.high - self.low))


def extent(values: Floats, margin: float = 0.04) -> tuple[float, float]:
    """A range that holds the finite values and is never empty."""
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    if high - low <= 1e-9 * abs(high):
        pad = min(0.1 * abs(high), 0.5) or 0.5
        return low - pad, high + pad
    return low - margin * (high - low), high + margin * (high - low)


def linear_ticks(low: float, high: float, most: int, separator: str = ",") -> Ticks:
    power = math.floor(math.log10((high - low) / most))
    factor = next(factor for factor in (1, 2, 5, 10) if (high - low) / most <= factor * 10**power)
    step, power = factor * 10.0**power, power + (factor == 10)
    values = [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]
    top = math.floor(math.log10(max(abs(low), abs(high))))
    if -4 <= top < 7:
        return [(value, f"{value:{separator}.{max(0, -power)}f}") for value in values]
    return [
        (value, f"{value / 10.0**top:.{max(0, top - power)}f}e{top}" if value else "0")
        for value in values
    ]


def log_ticks(low: float, high: float, most: int) -> Ticks:
    """For an axis of base-10 logarithms."""
    if high - low < 0.8:
        return [(math.log10(at), label) for at, label in linear_ticks(10**low, 10**high, most)]
    factors = (1, 2, 5) if 3 * (high - low) <= most + 2 else (1, 3) if high - low < 2.5 else (1,)
    powers = range(math.floor(low), math.ceil(high) + 1, math.ceil((high - low) / most))
    ticks = [
        (power + math.log10(factor), _plain(factor, power))
        for power in powers
        for factor in factors
    ]
    return [tick for tick in ticks if low <= tick[0] <= high]


def calendar_ticks(low: float, high: float, most: int) -> Ticks:
    """Whole years, months or days, whichever gives no more than about `most` ticks."""
    months = 12 * (high - low) / most
    if months > 6:
        ticks = linear_ticks(low, high, most, separator="")
        return [(year, label.removesuffix(".0")) for year, label in ticks if year == round(year)]
    years = range(math.floor(low), math.floor(high) + 1)
    if months > 0.5:
        step = next(step for step in (1, 2, 3, 4, 6) if step >= months)
        ticks = [
            (_midnight(year, month + 1, 1), f"{_MONTHS[month]} {year}")
            for year in years
            for month in range(0, 12, step)
        ]
    else:
        every = max(1, math.ceil(31 * months))
        ticks = [
            (_midnight(year, month, day), calendar_date(noon(year, month, day)))
            for year in years
            for month in range(1, 13)
            # None so late in the month that it crowds the first of the next.
            for day in range(1, 1 + min(monthrange(year, month)[1], 32 - every), every)
        ]
    ticks = [tick for tick in ticks if low <= tick[0] <= high]
    return ticks or linear_ticks(low, high, most, separator="")


def _midnight(year: int, month: int, day: int) -> float:
    return year + (noon(year, month, day) - noon(year, 1, 1))


def _plain(factor: int, power: int) -> str:
    return f"{factor * 10.0**power:,.{max(0, -power)}f}" if -4 <= power < 6 else f"{factor}e{power}"
