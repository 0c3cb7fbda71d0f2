"""The time tree: branches coloured by rate, interval bars, and a calendar or geological axis."""

from collections import defaultdict

import numpy as np

from fastdate._output.formats.nodes import Nodes
from fastdate._output.report import geology, svg, wording
from fastdate._output.report.outline import Part, outline
from fastdate._output.report.plot import Scale, time_ticks
from fastdate._tree import Floats

MOST_NAMED_TIPS = 120
MOST_ROWS = 400  # without names

_WIDTH, _LEFT = 1000, 30
_TOP = 58  # below the legend
_UNNAMED_BARS = 40
_BAR = "#7f9cc0"
RATE_COLOURS = ("#1d4fa8", "#2f74c0", "#5590b8", "#748590", "#bd8652", "#dc6a2c", "#c22f1f")


def time_tree(nodes: Nodes, named: bool) -> str:
    """With `named`, a row for every tip. Without, one page, with small clades as wedges."""
    return _Figure(nodes, named).draw()


def _median(values: Floats) -> float:
    """np.median takes long over few values."""
    ordered = sorted(values.tolist())
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


class _Figure:
    def __init__(self, nodes: Nodes, named: bool) -> None:
        self.nodes, self.named = nodes, named
        self.age = nodes.columns["age"]
        tips = nodes.tree.num_tips
        self.parts = outline(nodes, tips if named else MOST_ROWS)
        row = min(34, max(13, 520 / tips)) if named else 760 / tips
        self.bottom = _TOP + row * tips + 6
        self.font = 13 if row > 18 else 11
        self.y = self._heights(row)
        self.row = row
        self.barred = self._barred()
        calibrated = {fit.node for fit in nodes.summary.calibrations}
        self.calibrated = [part for part in self.parts if part.node in calibrated]
        self.names = [wording.shortened(name, 56) for name in nodes.tree.names] if named else []
        margin = max([svg.text_width(name, self.font) for name in self.names], default=20)

        # One very long bar would squeeze the tree, so it may run off the edge.
        upper = nodes.columns["age_upper"][[part.node for part in self.barred]]
        youngest = nodes.youngest
        depth = float(self.age[-1]) - youngest or 1.0
        oldest = min(upper.max(initial=youngest + depth), youngest + 2 * depth)
        self.x = Scale(oldest + 0.02 * depth, youngest, _LEFT, _WIDTH - min(margin, 500) - 14)
        self.rate_range = rate_range(nodes.columns["rate"])

    def draw(self) -> str:
        axis, height = self._axis()
        parts = [svg.box(0, 0, _WIDTH, height, "white"), *axis, *self._bars(), *self._branches()]
        parts += [_diamond(self.x(self.age[part.node]), self.y[part]) for part in self.calibrated]
        label = f"Time tree of {self.nodes.tree.num_tips:,} tips"
        bars = "95% interval" if self.named else "95% interval of a main split"
        key = _legend(self.nodes, bool(self.calibrated), bars if self.barred else "")
        return svg.document(_WIDTH, height, label, [*parts, *self._tips(), *key])

    def _heights(self, row: float) -> dict[Part, float]:
        y, above = {}, 0
        for part in self.parts:
            if not part.children:
                y[part] = _TOP + row * (above + part.tips / 2)
                above += part.tips
        for part in reversed(self.parts):
            if part.children:
                y[part] = (y[part.children[0]] + y[part.children[-1]]) / 2
        return y

    def _barred(self) -> list[Part]:
        """The parts that get a bar: with no names, only the main splits, and none that touch."""
        lower, upper = self.nodes.columns["age_lower"], self.nodes.columns["age_upper"]
        uncertain = [part for part in self.parts if upper[part.node] > lower[part.node]]
        if self.named:
            return uncertain
        splits = [part for part in uncertain if part.children]
        splits.sort(key=lambda part: max(child.tips for child in part.children) - part.tips)
        chosen: list[Part] = []
        for part in [part for part in splits if not part.parent] + splits:
            if all(abs(self.y[part] - self.y[other]) > 16 for other in chosen):
                chosen.append(part)
                if len(chosen) == _UNNAMED_BARS:
                    break
        return chosen

    def _bars(self) -> list[str]:
        height = min(9.0, 0.5 * self.row) if self.named else 5.0
        bars = []
        for part in self.barred:
            left = max(self.x(self.nodes.columns["age_upper"][part.node]), 4)
            right = max(self.x(self.nodes.columns["age_lower"][part.node]), left)
            top, about = self.y[part] - height / 2, self._describe(part)
            bars.append(svg.box(left, top, right - left, height, _BAR, about, rx=2))
        return [svg.element("g", "\n".join(bars), fill_opacity=0.42)]

    def _describe(self, part: Part) -> str:
        nodes, node = self.nodes, part.node
        column = "date" if nodes.dated else "age"
        ends = [nodes.columns[column + end].item(node) for end in ("", "_lower", "_upper")]
        value, interval = wording.span(*ends, is_date=nodes.summary.on_calendar)
        about = f"{nodes.names[node]}: {value} ({interval})"
        if part.children:
            about += f", {part.tips:,} tips"
            if (support := nodes.columns["support"].item(node)) < 1:
                about += f", probability {wording.percent(support)}"
        return about

    def _branches(self) -> list[str]:
        nodes = self.nodes
        x, shade = self.x(self.age), self._shades(nodes.columns["rate"])
        lines, wedges = defaultdict(list), defaultdict(list)
        for part in self.parts[1:]:
            assert part.parent is not None
            y, start, end = self.y[part], x[part.parent.node], x[part.node]
            colour = shade[part.node]
            if part.tips > 1 and not part.children:
                inside = nodes.walk.clades(part.node, part.last)
                end = end if part.last == part.node else start
                colour = round(shade[inside].mean())
                base, half = _median(x[inside[nodes.is_tip[inside]]]), self.row * part.tips / 2
                wedges[colour].append(
                    f"M{end:.1f},{y:.1f}L{base:.1f},{y - half:.1f}L{x[inside].max():.1f},{y:.1f}"
                    f"L{base:.1f},{y + half:.1f}z"
                )
            lines[colour].append(f"M{start:.1f},{self.y[part.parent]:.1f}V{y:.1f}H{end:.1f}")
        width = (2 if self.row > 18 else 1.5) if self.named else 1
        colours = RATE_COLOURS if self.rate_range else (svg.INK,)
        return [
            svg.element(
                "path", d="".join(paths), fill=(c := colours[shade]), stroke=c, stroke_width=0.4
            )
            for shade, paths in sorted(wedges.items())
        ] + [
            svg.stroke("".join(paths), colours[shade], width, stroke_linecap="square")
            for shade, paths in sorted(lines.items())
        ]

    def _shades(self, rates: Floats) -> np.ndarray:
        if self.rate_range is None:
            return np.zeros(len(rates), int)
        low, high = np.log(self.rate_range)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.nan_to_num((np.log(rates) - low) / (high - low), nan=0.5)
        return (np.clip(share, 0, 0.999) * len(RATE_COLOURS)).astype(int)

    def _tips(self) -> list[str]:
        if not self.named:
            return []
        outliers = {outlier.name for outlier in self.nodes.summary.outliers}
        x = self.x(np.fmin(self.age, self.nodes.columns["age_lower"])) + 5
        marks = []
        for part in self.parts:
            if part.tips == 1:
                colour = svg.RED if self.nodes.tree.names[part.node] in outliers else svg.INK
                y = self.y[part] + 0.35 * self.font
                marks.append(svg.text(x[part.node], y, self.names[part.node], fill=colour))
        return [svg.element("g", "\n".join(marks), font_size=self.font)]

    def _axis(self) -> tuple[list[str], float]:
        summary, x, y = self.nodes.summary, self.x, self.bottom
        most = max(3, int(x.stop - x.start) // 85)
        ticks, title = time_ticks(summary, x.high, x.low, most), geology.axis_title(summary)
        parts = []
        if periods := geology.intervals(summary, x.high, x.low):
            for name, end, start, colour in periods:
                left, width = x(start), x(end) - x(start)
                parts.append(svg.box(left, _TOP - 6, width, y - _TOP + 6, colour, opacity=0.13))
                parts.append(svg.box(left, y, width, 18, colour, name))
                fitting = [w for w in (name, name[:3] + ".") if svg.text_width(w, 11) < width - 2]
                if fitting:
                    middle = left + width / 2
                    parts.append(svg.text(middle, y + 13, fitting[0], "middle", font_size=11))
            y += 18
        else:
            grid = "".join(f"M{x(age):.1f},{_TOP - 6}V{y:.1f}" for age, _ in ticks)
            parts.append(svg.stroke(grid, svg.GRID))
        marks = "".join(f"M{x(age):.1f},{y:.1f}v5" for age, _ in ticks)
        parts.append(svg.stroke(f"M{x.start},{y:.1f}H{x.stop:.1f}{marks}", svg.INK))
        parts += [svg.text(x(age), y + 19, label, "middle") for age, label in ticks]
        parts.append(svg.text((x.start + x.stop) / 2, y + 40, title, "middle", font_size=13))
        return parts, y + 50


def legend(nodes: Nodes) -> str:
    """As a figure of its own."""
    parts = _legend(nodes, bool(nodes.summary.calibrations), "95% interval")
    return svg.document(_WIDTH, 40, "Legend", parts)


def _legend(nodes: Nodes, calibrated: bool, bar_meaning: str) -> list[str]:
    left, parts = float(_LEFT), []
    if calibrated:
        parts += [_diamond(left + 5, 27), svg.text(left + 16, 31, "Calibrated")]
        left += 105
    if bar_meaning:
        parts += [svg.box(left, 23, 34, 8, _BAR, rx=2, opacity=0.42)]
        parts += [svg.text(left + 41, 31, bar_meaning)]
        left += 75 + svg.text_width(bar_meaning)
    if rates := rate_range(nodes.columns["rate"]):
        low, high = (wording.number(end, like=rates[1]) for end in rates)
        parts.append(svg.text(left, 31, low, font_size=11, fill=svg.MUTED))
        left += svg.text_width(low, 11) + 5
        for colour in RATE_COLOURS:
            parts.append(svg.box(left, 23, 18, 8, colour))
            left += 18
        parts.append(svg.text(left + 5, 31, high, font_size=11, fill=svg.MUTED))
        title = f"Branch rate ({wording.rate_unit(nodes.summary)})"
        parts.append(svg.text(left + svg.text_width(high, 11) + 16, 31, title))
    return parts


def _diamond(x: float, y: float) -> str:
    return svg.element(
        "path", d=f"M{x - 5:.1f},{y:.1f}l5,-5 5,5 -5,5z", fill=svg.INK, stroke="white"
    )


def rate_range(rates: Floats) -> tuple[float, float] | None:
    """The ends of the colour scale, or None if the branches share one rate."""
    rates = rates[np.isfinite(rates) & (rates > 0)]
    if not len(rates):
        return None
    low, middle, high = np.quantile(rates, [0.02, 0.5, 0.98])
    reach = max(middle / low, high / middle)
    return (float(middle / reach), float(middle * reach)) if reach > 1.005 else None
