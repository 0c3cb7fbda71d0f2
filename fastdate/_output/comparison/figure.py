"""comparison.svg: a line for each model, across panels of the root, all ages and the score."""

from collections.abc import Iterator

import numpy as np

from fastdate._output.comparison.table import Row, root_title, score_text
from fastdate._output.report import svg
from fastdate._output.report.plot import Scale, TickRule, calendar_ticks, extent, linear_ticks
from fastdate._tree import Floats

_LEFT, _PANEL, _GAP, _RIGHT = 170, 220, 36, 230
_TOP, _LINE = 50, 28


def comparison_figure(rows: list[Row]) -> str:
    first, nothing = rows[0].model.summary, (np.nan,) * 3
    roots = [(row.root.lower, row.root.mean, row.root.upper) for row in rows]
    shifts = [100 * np.quantile(row.shifts, [0.05, 0.5, 0.95]) for row in rows]
    scores = [
        score.difference + 2 * score.difference_error * np.array([-1, 0, 1]) if score else nothing
        for score in (row.score for row in rows)
    ]
    # A model that is far behind is written out, so that the others can be told apart.
    behind = np.array([-row.score.difference if row.score else 0.0 for row in rows])
    is_far = behind > 50 + 10 * np.quantile(behind, 0.75, method="lower")
    scores = [nothing if far else bar for far, bar in zip(is_far, scores, strict=True)]
    dates = calendar_ticks if first.on_calendar else linear_ticks
    panels: list[tuple[str, str, Floats, float, TickRule]] = [
        (root_title(first), "mean and 95% interval", np.array(roots), rows[0].root.mean, dates),
        (
            "Ages, less the first model's",
            "% of the root's; 90% of nodes",
            np.array(shifts),
            0,
            linear_ticks,
        ),
        (
            "Predictive score, less the best",
            "± 2 standard errors",
            np.array(scores),
            0,
            linear_ticks,
        ),
    ]
    right = _LEFT + len(panels) * (_PANEL + _GAP)
    width, height = right + _RIGHT, _TOP + _LINE * len(rows) + 30
    parts = [svg.box(0, 0, width, height, "white")]
    parts.append(svg.text(right, 18, "Failed checks", font_weight="bold"))
    for i, row in enumerate(rows):
        y = _TOP + _LINE * (i + 0.5) + 4
        parts.append(svg.text(10, y, f"{row.model.clock}, {row.model.tree_prior}"))
        parts.append(svg.text(right, y, row.failed, fill=_colour(row, svg.MUTED)))
        if is_far[i] or row.score is None:
            parts.append(svg.text(right - _PANEL - _GAP, y, score_text(row.score), fill=svg.MUTED))
    for i, panel in enumerate(panels):
        parts += _panel(rows, _LEFT + i * (_PANEL + _GAP), *panel)
    return svg.document(width, height, "The same data under several models", parts)


def _colour(row: Row, usual: str) -> str:
    return svg.RED if any(c.status == "failed" for c in row.model.summary.checks) else usual


def _panel(
    rows: list[Row], left: int, title: str, detail: str, bars: Floats, mark: float, ticks: TickRule
) -> Iterator[str]:
    """`bars` has a low end, a point and a high end for each row, and `mark` gets a line."""
    x = Scale(*extent(np.append(bars, mark)), left, left + _PANEL)
    bottom = _TOP + _LINE * len(rows)
    yield svg.text(left, 18, title, font_weight="bold")
    yield svg.text(left, 34, detail, font_size=11, fill=svg.MUTED)
    for value, label in ticks(x.low, x.high, 3 if ticks is calendar_ticks else 5):
        yield svg.stroke(f"M{x(value):.1f},{_TOP}V{bottom}", svg.GRID)
        yield svg.text(x(value), bottom + 16, label, "middle", font_size=11, fill=svg.MUTED)
    yield svg.stroke(f"M{x(mark):.1f},{_TOP}V{bottom}", svg.MUTED, stroke_dasharray="3 3")
    for i, (row, (low, point, high)) in enumerate(zip(rows, x(bars).tolist(), strict=True)):
        y, colour = _TOP + _LINE * (i + 0.5), _colour(row, svg.BLUE)
        if np.isfinite(low + point + high):
            yield svg.stroke(f"M{low:.1f},{y}H{high:.1f}", colour, 2)
            yield svg.element("circle", cx=point, cy=y, r=4, fill=colour)
