"""A plot with two axes, to which points, lines and bars are added."""

from collections.abc import Callable

import numpy as np

from fastdate._report import svg
from fastdate._report.axes import Scale, Ticks, linear_ticks
from fastdate._tree import Floats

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
            path = svg.polyline(self.x(xs[known]).tolist(), self.y(ys[known]).tolist())
            self.parts.append(svg.stroke(path, colour, width, stroke_linejoin="round", **more))

    def bars(self, edges: Floats, heights: Floats) -> None:
        ys = np.r_[0, np.repeat(heights, 2), 0]
        path = svg.polyline(self.x(np.repeat(edges, 2)).tolist(), self.y(ys).tolist())
        self.parts.append(svg.element("path", d=path, fill=svg.BLUE, fill_opacity=0.55))

    def upright(self, x: float, colour: str) -> None:
        self.line(np.array([x, x]), np.array([self.y.low, self.y.high]), colour, 1.8)

    def finish(self, label: str) -> str:
        return svg.document(self.width, self.height, label, self.parts)

    def _label(self, x: float, y: float, label: str, anchor: str) -> None:
        self.parts.append(svg.text(x, y, label, anchor, font_size=11, fill=svg.MUTED))
