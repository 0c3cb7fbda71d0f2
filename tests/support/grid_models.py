"""Branch laws and tree priors for the grid solver, written with scipy.stats alone.

A branch law turns a length into what was observed (`observe`), and gives the density of that for
an array of durations (`density`). For the root's branch, `split` gives a row for each way to share
the observation and a weight for each row: what one side has in row i, the other has in row -1 - i.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special, stats


class ExactDistance:
    """Distances are data. A subclass gives their `law` for a duration and its relative `spread`."""

    def observe(self, length):
        return float(length)

    def density(self, distance, duration):
        if distance <= 0:
            raise ValueError("exact distances need a binary tree with positive lengths")
        return self.law(duration).pdf(distance)

    def split(self, distance, duration):
        # Even steps in the logit of the share follow the narrow peaks near both ends.
        step = min(self.spread(distance), 0.5)
        half = np.ceil(9 / step)
        share = special.expit(step * np.arange(-half + 0.5, half))
        law = self.law(duration)
        # What lies beyond the last step is a lump: one side has next to nothing, the other all.
        sliver = distance * special.expit(-step * half)
        rows = np.vstack([law.cdf(sliver), law.pdf(distance * share[:, None]), law.pdf(distance)])
        return rows, np.r_[1, step * distance * share * (1 - share), 1]


@dataclass(frozen=True)
class Lognormal(ExactDistance):
    """Lognormal rates with real mean `rate` and log-sd `sigma`."""

    rate: float
    sigma: float

    def law(self, duration):
        return stats.lognorm(self.sigma, scale=self.rate * duration * np.exp(-(self.sigma**2) / 2))

    def spread(self, distance):
        return self.sigma


@dataclass(frozen=True)
class Gamma(ExactDistance):
    """Gamma rates with mean `rate` and coefficient of variation `sigma`."""

    rate: float
    sigma: float

    def law(self, duration):
        return stats.gamma(self.sigma**-2, scale=self.rate * duration * self.sigma**2)

    def spread(self, distance):
        return self.sigma


@dataclass(frozen=True)
class Additive(ExactDistance):
    """Gamma distances with mean `rate` * duration and variance `omega` times that."""

    rate: float
    omega: float

    def law(self, duration):
        return stats.gamma(self.rate * duration / self.omega, scale=self.omega)

    def spread(self, distance):
        return np.sqrt(self.omega / distance)


@dataclass(frozen=True)
class Strict:
    """One rate on every branch. Only for use inside `Counts`."""

    rate: float


@dataclass(frozen=True)
class Counts:
    """Length * sites, rounded, is Poisson around sites * a distance that follows `clock`."""

    clock: Lognormal | Gamma | Additive | Strict
    sites: float

    def observe(self, length):
        return round(length * self.sites)

    def density(self, count, duration):
        return self._mass(np.array([[count]]), duration)[0]

    def split(self, count, duration):
        return self._mass(np.arange(count + 1)[:, None], duration), np.ones(count + 1)

    def _mass(self, counts, duration):
        clock = self.clock
        mean = self.sites * clock.rate * duration
        if isinstance(clock, Strict):
            return stats.poisson.pmf(counts, mean)
        if isinstance(clock, Lognormal):
            most = counts.max() + 1
            step = min(clock.sigma, most**-0.5, 0.5) / 1.2
            expected = np.exp(np.arange(-14, np.log(most + 10 * most**0.5 + 20), step))
            law = clock.law(self.sites * duration)
            mixed = (stats.poisson.pmf(counts, expected) * expected) @ law.pdf(expected[:, None])
            return step * mixed + (counts == 0) * law.cdf(expected[0] * np.exp(-step / 2))
        shape = clock.sigma**-2 if isinstance(clock, Gamma) else clock.rate * duration / clock.omega
        return stats.nbinom.pmf(counts, shape, shape / (shape + mean))


class NoData:
    """The prior alone: every rooted tree has the same likelihood, whatever its lengths."""

    def observe(self, length):
        return float(length > 0)

    def density(self, observed, duration):
        return np.ones_like(duration)

    def split(self, observed, duration):
        return np.ones((1, len(duration))), np.ones(1)


@dataclass(frozen=True)
class TreePrior:
    """Log factors as functions of an array of ages. The root takes `root` in place of `node`."""

    node: Callable = np.zeros_like
    root: Callable = np.zeros_like
    tip: Callable = np.zeros_like


FLAT = TreePrior()


def yule(birth_rate):
    """birth_rate^(n - 1) * exp(-birth_rate * total duration)."""
    return TreePrior(
        node=lambda age: np.log(birth_rate) - birth_rate * age,
        root=lambda age: np.log(birth_rate) - 2 * birth_rate * age,
        tip=lambda age: birth_rate * age,
    )
