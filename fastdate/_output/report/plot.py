"""A plot with two axes, to which points, lines and bars are added."""

import math
from calendar import monthrange
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdate._calendar import calendar_date, noon
from fastdate._output.report import svg
from fastdate._records import Summary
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


def time_ticks(summary: Summary, young: float, old: float, most: int) -> Ticks:
    """At ages between two, oldest first, and labelled as dates if the tips have dates."""
    if (origin := summary.origin) is None:
        return linear_ticks(young, old, most)[::-1]
    rule = calendar_ticks if summary.calendar else linear_ticks
    return [(origin - date, label) for date, label in rule(origin - old, origin - young, most)]


def _midnight(year: int, month: int, day: int) -> float:
    return year + (noon(year, month, day) - noon(year, 1, 1))


def _plain(factor: int, power: int) -> str:
    return f"{factor * 10.0**power:,.{max(0, -power)}f}" if -4 <= power < 6 else f"{factor}e{power}"


TickRule = Callable[[float, float, int], Ticks]

_MOST_POINTS = 2500


class Plot:
    def __init__(
        self,
        size: tuple[int, int],
        x_range: tuple[float, float],
        y_range: tuple[float, float],
        titles: tuple[str, str] = ("", ""),
        x_ticks: TickRule = linear_ticks,
        y_ticks: TickRule | None = linear_ticks,
    ) -> None:
        self.width, self.height = size
        top, bottom, right = 8, self.height - (42 if titles[0] else 22), self.width - 20
        rows = y_ticks(*y_range, max(5, self.height // 45)) if y_ticks else []
        widest = max([svg.text_width(label, 11) for _, label in rows], default=10)
        left = max(widest, 42 if rows else 0) + (30 if titles[1] else 10)
        self.x, self.y = Scale(*x_range, left, right), Scale(*y_range, bottom, top)
        self.parts: list[str] = []
        for value, label in rows:
            self.parts.append(svg.stroke(f"M{left:.1f},{self.y(value):.1f}H{right}", svg.GRID))
            self._label(left - 6, self.y(value) + 4, label, "end")
        axis = f"M{left:.1f},{bottom}H{right}"
        for value, label in x_ticks(*x_range, max(5, int(right - left) // 70)):
            axis += f"M{self.x(value):.1f},{bottom}v4"
            half = svg.text_width(label, 11) / 2
            if half <= self.x(value) <= self.width - half:
                self._label(self.x(value), bottom + 16, label, "middle")
        self.parts.append(svg.stroke(axis, svg.MUTED))
        if titles[0]:
            self.parts.append(svg.text((left + right) / 2, self.height - 6, titles[0], "middle"))
        if titles[1]:
            middle = -(top + bottom) / 2
            self.parts.append(svg.text(middle, 13, titles[1], "middle", transform="rotate(-90)"))

    def points(self, xs: Floats, ys: Floats) -> None:
        """A scatter, or for many points a grid of cells that darken with their counts."""
        xs, ys = self.x(xs), self.y(ys)
        if len(xs) <= _MOST_POINTS:
            radius, opacity = (4, 0.75) if len(xs) < 60 else (2.5, 0.45)
            dots = [
                f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius}"/>'
                for x, y in zip(xs.tolist(), ys.tolist(), strict=True)
            ]
            self.parts.append(svg.element("g", "".join(dots), fill=svg.BLUE, fill_opacity=opacity))
            return
        cell = np.rint(xs / 3).astype(int) * 1000 + np.rint(ys / 3).astype(int)
        cells, counts = np.unique(cell, return_counts=True)
        shade = np.rint(5 * np.log(counts) / np.log(max(counts.max(), 2)))
        for level in np.unique(shade):
            places = [divmod(each, 1000) for each in cells[shade == level].tolist()]
            path = "".join([f"M{3 * x - 1.5},{3 * y}h3" for x, y in places])
            self.parts.append(svg.stroke(path, svg.BLUE, 3, opacity=0.3 + 0.14 * level))

    def line(self, xs: Floats, ys: Floats, colour: str, width: float, **more: str | float) -> None:
        """Through the points that are finite."""
        known = np.isfinite(xs) & np.isfinite(ys)
        if known.any():
            path = svg.polyline(self.x(xs[known]), self.y(ys[known]))
            self.parts.append(svg.stroke(path, colour, width, stroke_linejoin="round", **more))

    def band(self, xs: Floats, lows: Floats, highs: Floats) -> None:
        known = np.isfinite(lows) & np.isfinite(highs)
        if known.any():
            xs, ys = np.r_[xs[known], xs[known][::-1]], np.r_[lows[known], highs[known][::-1]]
            path = svg.polyline(self.x(xs), self.y(ys))
            self.parts.append(svg.element("path", d=path, fill=svg.BLUE, fill_opacity=0.2))

    def bars(self, edges: Floats, heights: Floats) -> None:
        ys = np.r_[0, np.repeat(heights, 2), 0]
        path = svg.polyline(self.x(np.repeat(edges, 2)), self.y(ys))
        self.parts.append(svg.element("path", d=path, fill=svg.BLUE, fill_opacity=0.55))

    def upright(self, x: float, colour: str, width: float = 1.8, **more: str | float) -> None:
        self.line(np.array([x, x]), np.array([self.y.low, self.y.high]), colour, width, **more)

    def finish(self, label: str) -> str:
        return svg.document(self.width, self.height, label, self.parts)

    def _label(self, x: float, y: float, label: str, anchor: str) -> None:
        self.parts.append(svg.text(x, y, label, anchor, font_size=11, fill=svg.MUTED))
