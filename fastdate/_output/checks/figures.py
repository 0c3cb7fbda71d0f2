"""The checks' section of the report."""

import numpy as np

from fastdate._output.report import markup, svg
from fastdate._output.report.plot import Plot, extent
from fastdate._records import Check, Summary

# A title, and those of the two axes.
_TITLES = {
    "inheritance": ("Rates in parent and child", "Relatives: slowest to fastest", "Residual"),
    "trend": ("Rates against age", "Branches: youngest to oldest", "Residual"),
    "spread": ("Spread of rates", "Branches: shortest to longest", "Excess variance"),
    "splits": ("Ages of splits", "Rescaled time: tips to root", "Excess of splits so far"),
    "sampling": ("Sampling times", "Rescaled time in a period", "Excess of tips so far"),
}
_CAPTION = (
    "The line is what the run's draws show, and the band is where the model puts 95% of such "
    "points. A residual is how far a branch is longer than the clock expects, in standard "
    "deviations."
)


def checks_section(summary: Summary) -> str:
    if not summary.checks:
        return ""
    figures = [_figure(check) for check in summary.checks if check.profile is not None]
    rows = [
        (_TITLES[check.name][0], f"{check.status.capitalize()}. {check.verdict}")
        for check in summary.checks
    ]
    table = markup.table(("Check", "Result"), rows, "wraps")
    if not figures:
        return table
    return markup.paragraph(_CAPTION) + markup.group("multiples", *figures) + table


def _figure(check: Check) -> str:
    assert check.profile is not None
    x, found, lower, upper = check.profile
    title, *axes = _TITLES[check.name]
    plot = Plot((320, 210), (0, 1), extent(np.r_[found, lower, upper]), (axes[0], axes[1]))
    plot.band(x, lower, upper)
    plot.line(x, found, svg.RED if check.status == "failed" else svg.BLUE, 2)
    return markup.figure(title, [check.status], plot.finish(title))
