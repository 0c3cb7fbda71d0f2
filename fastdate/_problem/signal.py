"""Whether the sampling dates can measure a rate at all."""

import numpy as np

from fastdate._inputs import TipDates
from fastdate._problem.least_squares import (
    Messages,
    branch_variance,
    fit_line,
    fit_roots,
    observed_dates,
)
from fastdate._read.trees.sites import implied_sites
from fastdate._records import TemporalSignal
from fastdate._tree import Bools, Floats, Tree, drop_tips

_SHUFFLES = 199
_ENOUGH_LOSSES = 20  # after this many shuffles that fit as well, the answer is plain
_MOST_TIPS = 2_000  # in the permutation test
_LEVEL = 0.05
_LEAST_GAIN = 1.645**2 / 2  # in log likelihood over rate 0: one-sided, at the same level
_REMEDY = "Rate and ages will rest on the priors: give a known rate with --rate, or a calibration."
_SCALED = "The scale of time comes from the stated rate or calibrations."


def temporal_signal(
    tree: Tree, dates: TipDates, sites: int | None, rng: np.random.Generator, scaled: bool = False
) -> TemporalSignal:
    """Regression and permutation test on the tips with bounded dates.

    `scaled` says that a stated rate or a calibration sets the scale of time.
    """
    remedy = _SCALED if scaled else _REMEDY
    used, date = dates.bounded, observed_dates(tree, dates)[0]
    names = [tree.names[tip] for tip in np.flatnonzero(used)]
    if not names:
        verdict = f"No temporal signal: no tip has a date or a closed range. {remedy}"
        return TemporalSignal([], date[:0], date[:0], 0.0, 0.0, 0.0, 1.0, False, verdict)

    line = fit_line(tree, Messages(tree), date, used)
    x, y = date[used], line.distance[used]
    if len(x) < 3 or np.ptp(x) == 0:
        reason = "fewer than three tips are dated" if len(x) < 3 else "all dates are the same"
    elif not line.rising or np.ptp(y) == 0:
        reason = "later tips are no further from the root, wherever it is put"
    else:
        r_squared = float(np.corrcoef(x, y)[0, 1] ** 2)
        p_value, gain = _permutation_test(tree, date, used, sites or implied_sites(tree), rng)
        present = p_value <= _LEVEL and gain >= _LEAST_GAIN
        figures = f"(root-to-tip R² = {r_squared:.2f}, p = {p_value:.2g})"
        if present:
            verdict = f"Temporal signal: the dates fit a clock better than shuffled ones {figures}."
        elif p_value <= _LEVEL:
            verdict = (
                f"No clear temporal signal: the dates beat shuffled ones {figures}, but by no "
                f"more than differences between clades would explain. {remedy}"
            )
        else:
            verdict = f"No temporal signal: shuffled dates fit a clock as well {figures}. {remedy}"
        return TemporalSignal(
            names, x, y, line.slope, line.intercept, r_squared, p_value, present, verdict
        )
    verdict = f"No temporal signal: {reason}. {remedy}"
    return TemporalSignal(names, x, y, 0.0, float(y.mean()), 0.0, 1.0, False, verdict)


def _permutation_test(
    tree: Tree, date: Floats, used: Bools, sites: int | None, rng: np.random.Generator
) -> tuple[float, float]:
    """The p-value, and the log likelihood that the real dates gain over rate 0.

    p = (1 + shuffles that fit as well) / (1 + shuffles), or their share where the test stops
    early (Besag and Clifford 1991).

    Every shuffle gets its own best root. The fit is to branch lengths, not to root-to-tip
    distances, so a long branch above a clade of late samples counts once and not once per tip.
    """
    if tree.num_tips > _MOST_TIPS:
        tree, kept = drop_tips(tree, np.flatnonzero(~_subsample(date, used, rng)))
        date, used = date[kept], used[kept]
    messages, variance = Messages(tree), branch_variance(tree.length, sites)
    tip_variance = np.where(used, 0.0, np.inf)

    def energy(trial: Floats) -> float:
        return float(fit_roots(tree, messages, trial, tip_variance, variance, None).energy.min())

    real, shuffled = energy(date), date.copy()
    gain, losses = energy(np.zeros_like(date)) - real, 0
    for shuffles in range(1, _SHUFFLES + 1):
        shuffled[used] = rng.permutation(date[used])
        losses += energy(shuffled) <= real + 1e-6
        if losses == _ENOUGH_LOSSES:
            return losses / shuffles, gain
    return (losses + 1) / (_SHUFFLES + 1), gain


def _subsample(date: Floats, used: Bools, rng: np.random.Generator) -> Bools:
    """The earliest and latest tips, which carry most of the signal, and others at random."""
    tips = rng.permutation(np.flatnonzero(used))
    by_date = tips[np.argsort(date[tips], kind="stable")]
    chosen = np.zeros_like(used)
    end = _MOST_TIPS // 8
    chosen[np.concatenate([by_date[:end], by_date[-end:], tips[: _MOST_TIPS - 2 * end]])] = True
    return chosen
