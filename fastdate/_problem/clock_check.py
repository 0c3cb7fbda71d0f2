"""How well the dates on the two sides of each branch fit its length, under one clock."""

from dataclasses import dataclass

import numpy as np

from fastdate._inputs import TipDates
from fastdate._problem.least_squares import (
    DATE,
    DISTANCE,
    RATE_SPREAD,
    TD,
    TT,
    VARIANCE,
    Messages,
    blurred,
    fit_line,
    fit_roots,
    observed_dates,
    signed_lengths,
)
from fastdate._tree import Bools, Floats, Tree

# How surprising a branch's count of substitutions is, as a normal score.
#
# Counts are skewed: 0 where 8 were expected is far likelier than a normal law says. So a mismatch
# is priced by deviances, at its cheapest division between the branch and its surroundings.

_SHARES = np.linspace(0, 1, 11)[:, None]


def surprise(count: Floats, shortfall: Floats, variance: Floats, spread: float) -> Floats:
    """The unsigned score of branches whose ends' dates predict `count + shortfall`.

    z^2 = min over y of D_branch(count, count + y) + D_surroundings(shortfall - y).
    `variance` is that prediction's, and `spread` the coefficient of variation of rates.
    """
    own = np.maximum(shortfall, -count) * _SHARES
    cost = _branch_deviance(count, count + own, spread)
    cost += _surroundings_deviance(shortfall - own, variance, spread)
    return np.sqrt(np.maximum(cost.min(axis=0), 0.0))


def _branch_deviance(count: Floats, mean: Floats, spread: float) -> Floats:
    """Each tail by the law that makes it heavier: gamma rates below, lognormal rates above.

    For a count n with mean m, and k = 1 / spread^2:

        n <= m    2 [n log(n / m) - (n + k) log((n + k) / (m + k))]      negative binomial
        n > m     1 / (1 / P + 1 / L),  P = 2 [n log(n / m) - n + m],  L = k log(n / m)^2
    """
    count, mean, shape = count + 0.25, mean + 0.25, spread**-2
    log_ratio = np.log(count / mean)
    gamma = 2 * (count * log_ratio - (count + shape) * np.log((count + shape) / (mean + shape)))
    poisson, lognormal = 2 * (count * log_ratio - count + mean), log_ratio**2 * shape
    return np.where(count > mean, poisson * lognormal / (poisson + lognormal + 1e-12), gamma)


def _surroundings_deviance(shift: Floats, variance: Floats, spread: float) -> Floats:
    """Moving a node either way stretches some branch, so both tails are exponential.

    2 [x / s - a log(1 + x / (a s))] for a shift x: the deviance of a gamma law with scale s and
    shape a = variance / s^2, at x above its mean.
    """
    scale = 0.5 + spread * np.sqrt(variance) * np.where(shift > 0, 0.5, 0.5 + 2 * spread)
    shift = np.abs(shift)
    shape = variance / scale**2
    return 2 * (shift / scale - shape * np.log1p(shift / (scale * shape)))


_BULK, _BULK_SCORE = 0.8, 1.28  # this share of normal scores is smaller than this
_WIDEST_SPREAD = 1.5
_PSEUDOCOUNT = 0.3
_SURE_SLOPE = 0.8  # of the root-to-tip slope, which is noisy but unbiased even on dense trees


@dataclass(frozen=True, eq=False)
class Residuals:
    """Each branch is judged by a fit that leaves it out, and scores 0 if a side has no dates."""

    lateness: Floats  # of the dates below the branch, in time
    standardised: Floats  # unsigned, as if errors were normal
    z: Floats  # allowing for skew and for overdispersion
    off_line: Floats  # of tips only: the root-to-tip residual over its robust scatter
    signal: float  # the rate over its standard error
    spread: float  # of rates, as these residuals suggest
    rate: float


class ClockCheck:
    """Fits a clock, root unknown, to the trusted tips. Lengths are counts here."""

    def __init__(self, tree: Tree, dates: TipDates, sites: int | None, rate: float | None) -> None:
        scale = sites or 100 / tree.length.mean()
        self._tree = Tree(tree.names, tree.parent, tree.length * scale)
        self._rate = rate * scale if rate else None
        date, date_variance = observed_dates(tree, dates)
        self._date = date - np.median(date[dates.bounded])
        self._date_variance = np.where(dates.bounded, date_variance, 0.0)
        self._messages = Messages(self._tree)

    def smaller_side(self, used: Bools) -> Floats:
        """For each branch, the number of `used` tips on the side that has fewer."""
        return np.minimum(*self._count(used, np.zeros(self._tree.num_nodes)))

    def cut_off(self, cut: Bools, used: Bools) -> Bools:
        """The `used` tips outside the largest piece that is left by cutting these branches."""
        below, beyond = self._count(used, np.where(cut, np.inf, 0.0))
        size = (below + np.where(cut, 0.0, beyond))[: len(used)]
        return used & (size < size[used].max())

    def residuals(self, trusted: Bools, spread: float) -> Residuals:
        tree, count, tips = self._tree, self._tree.length, self._tree.num_tips
        line = fit_line(tree, self._messages, self._date, trusted, self._rate)
        date_variance = np.where(trusted, self._date_variance, np.inf)
        observed = variance = _count_variance(count, spread)
        # Wrong dates pull a sharp fit towards rate 0 and a wrong root. A blurred one resists.
        blur = blurred(self._date, date_variance, line.slope)
        signed, doubt, least_rate = self._orient(blur, variance)
        least_rate = max(least_rate, _SURE_SLOPE * line.slope)
        tip_variance = least_rate**2 * date_variance
        direction = np.where(np.signbit(signed), -1.0, 1.0)

        # Weights from observed counts favour short branches. Refit with the fitted counts.
        for refit in (False, True):
            self._messages.send(self._date, tip_variance, variance + doubt, signed, -signed)
            gap, around, from_rate, rate = self._compare(signed, least_rate)
            if not refit:
                share = variance / (variance + doubt + around + from_rate)
                share[:tips][~trusted] = 0.0
                fitted = np.maximum(count + direction * gap * share, count / 2)
                variance = _count_variance(fitted, spread)
                noise = (np.minimum(variance, observed) + around)[:tips][trusted]

        lateness = gap / rate
        slack = np.sqrt(3 * self._date_variance)  # any date in a range will do
        gap[:tips] = _shrink(gap[:tips], rate[:tips] * slack)
        around += doubt
        standardised = np.abs(gap) / np.sqrt(observed + around + from_rate)
        z = standardised.copy()
        large = standardised > 1
        skewed = surprise(count[large], (direction * gap)[large], around[large], spread)
        z[large] = 1 / np.sqrt(1 / (skewed**2 + 1e-12) + from_rate[large] / gap[large] ** 2)

        bulk = z[:tips][trusted]
        excess = max(float(np.quantile(bulk, _BULK)) / _BULK_SCORE, 1.0)
        # Long branches say most about the spread of rates: counting noise blurs the others.
        longest = bulk[np.argsort(noise)[-max(30, len(bulk) // 20) :]]
        stretch = float(np.quantile(longest, _BULK)) / _BULK_SCORE
        total = self._messages.inside[-1]
        signal = np.inf if self._rate else total[TD] / np.sqrt(total[TT] + 1e-300) / excess

        miss = line.intercept + line.slope * self._date - line.distance
        lower, middle, upper = np.quantile(miss[trusted], [0.25, 0.5, 0.75])
        off_line = _shrink(miss - middle, line.slope * slack) / max((upper - lower) / 1.349, 1.0)
        spread = min(max(spread * stretch, RATE_SPREAD), _WIDEST_SPREAD)
        z *= np.sign(gap) / excess
        return Residuals(
            lateness, standardised, z, off_line, signal, spread, float(np.median(rate))
        )

    def _orient(self, tip_variance: Floats, variance: Floats) -> tuple[Floats, Floats, float]:
        """Lengths signed by the best root, a variance for those that it might flip, the rate."""
        tree = self._tree
        scores = fit_roots(tree, self._messages, self._date, tip_variance, variance, self._rate)
        best = scores.best
        plausible = np.exp(np.minimum(scores.energy[best] - scores.energy, 0.0) / 4)
        signed = signed_lengths(tree, best, scores.above[best])
        return signed, plausible * tree.length**2 / 2, float(scores.rate[best])

    def _compare(self, signed: Floats, least_rate: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Each branch's mismatch, its variances from the two sides and from the rate, the rate."""
        below, beyond = self._messages.inside, self._messages.outside
        date_gap = below[:, DATE] - beyond[:, DATE]
        if self._rate:
            rate, from_rate = np.full_like(signed, self._rate), np.zeros_like(signed)
        else:
            information = below[:, TT] + beyond[:, TT] + 1e-100
            rate = np.maximum((below[:, TD] + beyond[:, TD]) / information, least_rate)
            from_rate = date_gap**2 / information
        around = below[:, VARIANCE] + beyond[:, VARIANCE]
        around[: len(self._date)] = beyond[: len(self._date), VARIANCE]  # trusted or not
        gap = rate * date_gap - (below[:, DISTANCE] - beyond[:, DISTANCE]) - signed
        return np.where(np.isfinite(around), gap, 0.0), around, from_rate, rate

    def _count(self, used: Bools, barrier: Floats) -> tuple[Floats, Floats]:
        """Tips of unit variance pool to one over their number."""
        messages, length = self._messages, self._tree.length
        messages.send(self._date, np.where(used, 1.0, np.inf), barrier, length, length)
        return np.rint(1 / messages.inside[:, VARIANCE]), np.rint(1 / messages.outside[:, VARIANCE])


def _count_variance(count: Floats, spread: float) -> Floats:
    """Poisson counts n at rates with a coefficient of variation c: n + (c n)^2, and a floor."""
    return count + _PSEUDOCOUNT + (spread * count) ** 2


def _shrink(value: Floats, amount: Floats) -> Floats:
    return np.sign(value) * np.maximum(np.abs(value) - amount, 0.0)
