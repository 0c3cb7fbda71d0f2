"""MCMCTree's densities on ages: soft bounds (Yang and Rannala 2006, Inoue et al. 2010) and skews.

As in MCMCTree, the part of a skew density below zero is dropped without renormalising.
"""

import math

import numpy as np

from fastdate._model.priors.families import LOG_ROOT_TWO_PI, Family, require
from fastdate._tree import Floats

_HARD = 1e-100  # MCMCTree's users write a hard bound as a tail of 1e-300
_LEAST_MASS = 1e-3  # of a skew density, above zero


def _tail(probability: float) -> float:
    require(0 <= probability < 1, "a tail probability must be at least 0 and below 1")
    return probability if probability > _HARD else 0.0


class SoftBounds(Family):
    """Flat between two ages, with a power tail below and an exponential tail above."""

    def __init__(self, lower: float, upper: float, below: float, above: float) -> None:
        require(0 <= lower < upper, "soft bounds are ages, with 0 <= lower < upper")
        self.lower, self.upper = lower, upper
        self.below, self.above = (_tail(below) if lower > 0 else 0.0), _tail(above)
        require(self.below + self.above < 1, "the tail probabilities must add up to less than 1")
        height = (1 - self.below - self.above) / (upper - lower)
        self.constant = math.log(height)
        self.power = height * lower / self.below if self.below else 1.0
        self.decay = height / self.above if self.above else 1.0
        self.low = 0.0 if self.below else lower
        self.high = math.inf if self.above else upper
        self.centre, self.spread = (lower + upper) / 2, (upper - lower) / math.sqrt(12)

    def log_density(self, x: Floats) -> Floats:
        rest = -self.decay * np.maximum(x - self.upper, 0)
        return self.constant + np.where(x < self.lower, _power_tail(x, self), rest)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        part, within = rng.random((2, size))
        return np.select(
            [part < self.below, part >= 1 - self.above],
            [self.lower * within ** (1 / self.power), self.upper - np.log1p(-within) / self.decay],
            self.lower + within * (self.upper - self.lower),
        )


class SoftMinimum(Family):
    """A Cauchy density above an age, with a power tail below it."""

    def __init__(self, lower: float, p: float, c: float, below: float) -> None:
        require(lower > 0 and c > 0 and p >= 0, "it needs an age above 0, p >= 0 and c > 0")
        self.lower, self.below = lower, _tail(below)
        self.centre, self.spread = lower * (1 + p), lower * c
        self.kept = 0.5 + math.atan(p / c) / math.pi  # of the Cauchy, above the bound
        self.constant = math.log((1 - self.below) / (self.kept * math.pi * self.spread))
        self.at_bound = self.constant - math.log1p((p / c) ** 2)
        self.power = math.exp(self.at_bound) * lower / self.below if self.below else 1.0
        self.low = 0.0 if self.below else lower

    def log_density(self, x: Floats) -> Floats:
        cauchy = self.constant - np.log1p(((x - self.centre) / self.spread) ** 2)
        return np.where(x < self.lower, self.at_bound + _power_tail(x, self), cauchy)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        part, within = rng.random((2, size))
        cauchy = self.centre + self.spread * np.tan(np.pi * (0.5 - self.kept * (1 - within)))
        return np.where(part < self.below, self.lower * within ** (1 / self.power), cauchy)


def _power_tail(x: Floats, family: SoftBounds | SoftMinimum) -> Floats:
    return np.where(x > 0, (family.power - 1) * np.log(x / family.lower), -np.inf)


class _Skew(Family):
    low = 0.0

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        drawn = np.empty(0)
        while len(drawn) < size:
            fresh = self.draw_uncut(rng, size + 100)
            drawn = np.concatenate([drawn, fresh[fresh > 0]])
        return drawn[:size]

    def draw_uncut(self, rng: np.random.Generator, size: int) -> Floats:
        raise NotImplementedError

    def summarise(self) -> None:
        """Centre and spread from fixed draws, since the cut leaves no closed form."""
        drawn = self.draw_uncut(np.random.default_rng(0), 4000)
        drawn = drawn[drawn > 0]
        require(len(drawn) > 4000 * _LEAST_MASS, "it is a density on ages, but lies below 0")
        lower, self.centre, upper = np.quantile(drawn, [0.16, 0.5, 0.84]).tolist()
        self.spread = (upper - lower) / 2


def _standard_skew_normal(rng: np.random.Generator, shape: float, size: int) -> Floats:
    folded, plain = rng.standard_normal((2, size))
    return (shape * np.abs(folded) + plain) / math.hypot(1, shape)


class SkewNormals(_Skew):
    """A mixture of two skew normals; a weight of 1 gives the first alone."""

    def __init__(self, weight: float, *values: float) -> None:
        require(0 <= weight <= 1, "the weight must be from 0 to 1")
        require(values[1] > 0 and values[4] > 0, "a scale must be above 0")
        self.weight = weight
        self.parts = (values[:3], values[3:])  # location, scale, shape
        self.constants = [
            math.log(2 * share / scale) - LOG_ROOT_TWO_PI if share else -math.inf
            for share, scale in ((weight, values[1]), (1 - weight, values[4]))
        ]
        self.summarise()

    def log_density(self, x: Floats) -> Floats:
        from scipy.special import log_ndtr

        terms = []
        for constant, (location, scale, shape) in zip(self.constants, self.parts, strict=True):
            z = np.clip((x - location) / scale, -1e150, 1e150)
            terms.append(constant - 0.5 * z * z + log_ndtr(shape * z))
        return np.logaddexp(*terms)

    def draw_uncut(self, rng: np.random.Generator, size: int) -> Floats:
        first, second = (
            location + scale * _standard_skew_normal(rng, shape, size)
            for location, scale, shape in self.parts
        )
        return np.where(rng.random(size) < self.weight, first, second)


class SkewT(_Skew):
    def __init__(self, location: float, scale: float, shape: float, df: float) -> None:
        require(scale > 0, "the scale must be above 0")
        require(abs(shape) <= 1e9, "the shape must be at most 1e9 in size")
        require(0.1 <= df <= 1e9, "df must be from 0.1 to 1e9")
        self.location, self.scale, self.shape, self.df = location, scale, shape, df
        self.constant = math.log(2 / scale) + _log_t_constant(df)
        self.summarise()

    def log_density(self, x: Floats) -> Floats:
        z = np.clip((x - self.location) / self.scale, -1e150, 1e150)
        tilt = self.log_tilt(self.shape * z * np.sqrt((self.df + 1) / (self.df + z * z)))
        return self.constant - (self.df + 1) / 2 * np.log1p(z * z / self.df) + tilt

    def log_tilt(self, w: Floats) -> Floats:
        """The log of Student's distribution function with df + 1 degrees of freedom."""
        from scipy.special import stdtr

        df = self.df + 1
        with np.errstate(all="ignore"):
            direct = np.log(stdtr(df, w))
            # Where that underflows, the density times Mills' ratio.
            far = _log_t_constant(df) - (df - 1) / 2 * np.log1p(w * w / df) - np.log(-w)
            return np.where(direct > -700, direct, far)

    def draw_uncut(self, rng: np.random.Generator, size: int) -> Floats:
        widen = np.sqrt(self.df / rng.chisquare(self.df, size))
        return self.location + self.scale * widen * _standard_skew_normal(rng, self.shape, size)


def _log_t_constant(df: float) -> float:
    return math.lgamma((df + 1) / 2) - math.lgamma(df / 2) - 0.5 * math.log(df * math.pi)
