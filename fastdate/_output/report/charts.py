"""The plots in the report."""

from functools import partial

import numpy as np

from fastdate._output.formats.nodes import Nodes
from fastdate._output.report import svg, wording
from fastdate._output.report.plot import (
    Plot,
    Ticks,
    calendar_ticks,
    extent,
    linear_ticks,
    log_ticks,
    time_ticks,
)
from fastdate._records import CalibrationFit, Curve, Outlier, Summary, TemporalSignal
from fastdate._tree import Floats

CHAIN_COLOURS = (svg.BLUE, svg.ORANGE, "#2f9e77", "#9f5fbf", "#b7950b", "#d6608f")

_LARGE, _MEDIUM, _SMALL = (600, 380), (490, 300), (320, 150)
_MOST_TRACE_POINTS = 250
_MOST_OUTLIERS = 300
_FROM_THE_ROOT = "Substitutions per site from the root"


def through_time(curve: Curve, summary: Summary) -> str:
    """On a log scale, with the present on the right and a line at the root."""
    xs = (summary.origin or 0.0) - curve.age
    least = 1.0 if curve.quantity == "lineages" else np.finfo(float).tiny
    lower, median, upper = (
        np.log10(np.maximum(values, least)) for values in (curve.lower, curve.median, curve.upper)
    )
    title = wording.title(curve.quantity)
    y_range = extent(np.r_[lower, upper, median - 0.02, median + 0.02])
    titles = summary.time_title, title
    plot = Plot(_MEDIUM, extent(xs, 0), y_range, titles, partial(_date_ticks, summary), log_ticks)
    plot.band(xs, lower, upper)
    plot.line(xs, median, svg.BLUE, 2)
    if plot.x.low <= (root := (summary.origin or 0.0) - summary.nodes.age[-1]) <= plot.x.high:
        plot.upright(root, svg.MUTED, 1, stroke_dasharray="4 3")
    return plot.finish(f"{title} through time")


def root_to_tip(nodes: Nodes, signal: TemporalSignal) -> str:
    summary, outliers = nodes.summary, nodes.summary.outliers[:_MOST_OUTLIERS]
    flagged = {outlier.name for outlier in outliers}
    usual = np.array([name not in flagged for name in signal.tip_names], bool)
    # A date that is decades out would squeeze the others into a corner, so it sits on the edge.
    low, high = extent(signal.date[usual], 0)
    given = np.array([outlier.given for outlier in outliers])
    dates = np.clip(given, 2 * low - high, 2 * high - low)
    distances = _outlier_distances(nodes, signal, outliers)
    plot = Plot(
        _LARGE,
        extent(np.r_[low, high, dates]),
        extent(np.r_[signal.distance, distances], 0.06),
        (f"Sampling {summary.time_title[0].lower()}{summary.time_title[1:]}", _FROM_THE_ROOT),
        x_ticks=partial(_date_ticks, summary),
    )
    plot.points(signal.date[usual], signal.distance[usual])
    xs = np.linspace(plot.x.low, plot.x.high, 120)
    ys = signal.intercept + signal.slope * xs
    inside = np.flatnonzero((ys >= plot.y.low) & (ys <= plot.y.high))
    if len(inside):
        plot.line(xs[inside[[0, -1]]], ys[inside[[0, -1]]], svg.INK, 1.5)
    for outlier, date, distance in zip(outliers, dates, distances, strict=True):
        x, y = plot.x(date), plot.y(distance)
        about = f"{outlier.name}: {wording.tip_date(outlier.given, summary)}"
        if date == outlier.given:
            plot.parts.append(svg.element("circle", "", about, cx=x, cy=y, r=4, fill=svg.RED))
        else:
            arrow = f"M{x:.1f},{y - 5:.1f}v10l{9 if date > high else -9},-5z"
            plot.parts.append(svg.element("path", "", about, d=arrow, fill=svg.RED))
    return plot.finish("Root-to-tip distance against sampling date")


def _outlier_distances(nodes: Nodes, signal: TemporalSignal, outliers: list[Outlier]) -> Floats:
    """From the regression's root, which need not be the summary tree's.

    A tip that was left out of the regression is measured against the closest one in the walk that
    was not. A tip that was dropped from the tree lies level with its expected date.
    """
    distances = np.array([signal.intercept + signal.slope * each.expected for each in outliers])
    if not outliers or not signal.tip_names:
        return distances
    tips = nodes.walk.preorder[nodes.is_tip[nodes.walk.preorder]]
    place = dict(zip(nodes.names[tips].tolist(), range(len(tips)), strict=True))
    depth = nodes.tree.from_root(nodes.distance)[tips]
    fitted = np.array([place[name] for name in signal.tip_names])
    for index, outlier in enumerate(outliers):
        if (at := place.get(outlier.name)) is not None:
            near = np.abs(fitted - at).argmin()
            distances[index] = signal.distance[near] + depth[at] - depth[fitted[near]]
    return distances


def rate_against_duration(nodes: Nodes) -> str | None:
    rate, duration = nodes.columns["rate"], nodes.length
    known = np.isfinite(rate) & (rate > 0) & (duration > 1e-9 * duration.max())
    if not known.any():
        return None
    xs, ys = np.log10(duration[known]), np.log10(rate[known])
    titles = f"Duration of the branch ({nodes.summary.time_unit})", "Rate of the branch"
    y_range = extent(np.r_[ys, ys.mean() - 0.02, ys.mean() + 0.02], 0.08)
    plot = Plot(_LARGE, extent(xs), y_range, titles, log_ticks, log_ticks)
    plot.points(xs, ys)
    mean = nodes.summary.parameters.get("rate")
    if mean and mean.mean > 0 and y_range[0] < (level := np.log10(mean.mean)) < y_range[1]:
        plot.line(np.array([plot.x.low, plot.x.high]), np.array([level, level]), svg.INK, 1.5)
    return plot.finish("Rate against duration, for each branch")


def prior_and_posterior(fit: CalibrationFit, calendar: bool) -> str:
    prior, draws = fit.prior, fit.draws[np.isfinite(fit.draws)]
    landmarks = [prior.low, prior.high, prior.centre]
    if np.isfinite(prior.spread):
        reach = np.array([-2.5, 2.5]) * prior.spread
        landmarks += np.clip(prior.centre + reach, prior.low, prior.high).tolist()
    low, high = extent(np.r_[draws, landmarks], 0.08)
    low = low if fit.is_date else max(low, 0.0)
    walls = np.add.outer([prior.low, prior.high], np.array([-1e-4, 1e-4]) * (high - low))
    xs = np.union1d(np.linspace(low, high, 160), walls[(walls > low) & (walls < high)])
    density = np.exp(prior.log_density(xs))
    varied = len(draws) > 1 and np.ptp(draws) > 1e-6 * (high - low)
    heights, edges = np.zeros(1), np.array([low, high])
    if varied:
        bins = int(np.clip(50 * np.ptp(draws) / (high - low), 5, np.sqrt(len(draws)) + 5))
        heights, edges = np.histogram(draws, bins, density=True)
    if not prior.is_proper:  # a bound alone has no height
        density = (density > 0) * 0.4 * (heights.max() or 1.0)
    top = 1.08 * max(heights.max(), np.quantile(density, 0.99)) or 1.0  # a prior may have a pole
    ticks = calendar_ticks if fit.is_date and calendar else linear_ticks
    plot = Plot(_SMALL, (low, high), (0, top), x_ticks=ticks, y_ticks=None)
    plot.bars(edges, heights)
    if len(draws) and not varied:
        plot.upright(draws[0], svg.BLUE)
    if prior.fixed is None:
        plot.line(xs, np.minimum(density, top), svg.ORANGE, 1.8)
    else:
        plot.upright(prior.fixed, svg.ORANGE)
    return plot.finish(f"Prior and posterior of {fit.label}")


def trace(summary: Summary, column: str) -> str:
    series = []
    for chain in summary.chains:
        step = max(1, -(-len(chain.states) // _MOST_TRACE_POINTS))
        series.append((chain.states[::step].astype(float), chain.columns[column][::step]))
    states, values = (np.concatenate(each) for each in zip(*series, strict=True))
    plot = Plot(_SMALL, extent(states, 0), extent(values))
    for index, (xs, ys) in enumerate(series):
        plot.line(xs, ys, CHAIN_COLOURS[index % len(CHAIN_COLOURS)], 0.8, opacity=0.75)
    return plot.finish(f"Trace of {column}")


def node_ess(nodes: Nodes) -> str | None:
    ess = nodes.columns["ess"]
    ess = np.log10(ess[np.isfinite(ess) & (ess > 0)])
    if not len(ess):
        return None
    target = np.log10(nodes.summary.settings.get("ess") or np.nan)
    limits = extent(np.r_[ess, target], 0.08)
    counts, edges = np.histogram(ess, 30, limits)
    plot = Plot(_SMALL, limits, (0, 1.05 * counts.max()), x_ticks=log_ticks, y_ticks=None)
    plot.bars(edges, counts.astype(float))
    plot.upright(target, svg.ORANGE)
    return plot.finish(f"Effective sample sizes of {wording.counted(len(ess), 'node age')}")


def _date_ticks(summary: Summary, low: float, high: float, most: int) -> Ticks:
    """For an axis of dates, which are negated ages if the tips were given ages."""
    origin = summary.origin or 0.0
    ticks = time_ticks(summary, origin - high, origin - low, most)
    return [(origin - age, label) for age, label in ticks]
