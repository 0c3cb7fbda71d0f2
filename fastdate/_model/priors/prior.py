"""A prior as the user states it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fastdate._model.priors.families import (
    FIXED_TOLERANCE,
    Family,
    Fixed,
    Gamma,
    LogNormal,
    LogUniform,
    Normal,
    Uniform,
    require,
)
from fastdate._model.priors.soft import SkewNormals, SkewT, SoftBounds, SoftMinimum
from fastdate._tree import Floats


@dataclass(frozen=True)
class Spelling:
    """How a family is written: its parameters, of which the last may have defaults."""

    parameters: tuple[str, ...]
    build: Callable[..., Family]
    defaults: tuple[float, ...] = ()
    takes_offset: bool = False


def _gamma_by_rate(shape: float, rate: float) -> Gamma:
    require(rate > 0, "its values must be above 0")
    return Gamma(shape, 1 / rate)


SPELLINGS = {
    "fixed": Spelling(("value",), Fixed),
    "uniform": Spelling(("low", "high"), Uniform),
    "loguniform": Spelling(("low", "high"), LogUniform),
    "min": Spelling(("x",), lambda x: Uniform(x, math.inf)),
    "max": Spelling(("x",), lambda x: Uniform(-math.inf, x)),
    "normal": Spelling(("mean", "sd"), Normal),
    "lognormal": Spelling(("meanlog", "sdlog"), LogNormal, takes_offset=True),
    "gamma": Spelling(("shape", "scale"), Gamma, takes_offset=True),
    "exponential": Spelling(("mean",), lambda mean: Gamma(1, mean), takes_offset=True),
    "B": Spelling(("tL", "tU", "pL", "pU"), SoftBounds, (0.025, 0.025)),
    "L": Spelling(("tL", "p", "c", "pL"), SoftMinimum, (0.1, 1.0, 0.025)),
    "U": Spelling(("tU", "pU"), lambda upper, above: SoftBounds(0, upper, 0, above), (0.025,)),
    "G": Spelling(("shape", "rate"), _gamma_by_rate),
    "SN": Spelling(("location", "scale", "shape"), lambda *part: SkewNormals(1, *part, *part)),
    "ST": Spelling(("location", "scale", "shape", "df"), SkewT),
    "S2N": Spelling(("w", "loc1", "scale1", "shape1", "loc2", "scale2", "shape2"), SkewNormals),
}


@dataclass(frozen=True)
class Prior:
    """`family` is `fixed`, `uniform`, `loguniform`, `lognormal`, `B`, ... with its `values`."""

    family: str
    values: tuple[float, ...]
    offset: float = 0.0

    @cached_property
    def density(self) -> Family:
        """The density of the value less the offset."""
        spelling = SPELLINGS[self.family]
        required = len(spelling.parameters) - len(spelling.defaults)
        return spelling.build(*self.values, *spelling.defaults[len(self.values) - required :])

    @property
    def fixed(self) -> float | None:
        return self.low if self.family == "fixed" else None

    @property
    def low(self) -> float:
        """The hard lower limit, which may be infinite."""
        return self.density.low + self.offset

    @property
    def high(self) -> float:
        """The hard upper limit, which may be infinite."""
        return self.density.high + self.offset

    @property
    def centre(self) -> float:
        """A typical value; for `min` and `max`, the bound itself."""
        return self.density.centre + self.offset

    @property
    def spread(self) -> float:
        """Roughly the standard deviation; infinite for `min` and `max`."""
        return self.density.spread

    @property
    def is_proper(self) -> bool:
        return self.family not in ("min", "max")

    def log_density(self, x: ArrayLike) -> Floats:
        values = np.asarray(x, np.float64)
        slack = FIXED_TOLERANCE * abs(self.fixed or 0.0)
        inside = (values >= self.low - slack) & (values <= self.high + slack) & np.isfinite(values)
        with np.errstate(all="ignore"):
            return np.where(inside, self.density.log_density(values - self.offset), -np.inf)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """Independent draws, from a proper prior only."""
        return self.density.draw(rng, size) + self.offset

    def __str__(self) -> str:
        words = [_shortest(value) for value in self.values]
        if self.family == "fixed":
            return words[0]
        if self.offset:
            words.append(f"offset={_shortest(self.offset)}")
        return f"{self.family}({','.join(words)})"


def _shortest(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def between(low: float, high: float) -> Prior:
    """Hard bounds, of which one may be infinite and both may be equal."""
    if low == high:
        return Prior("fixed", (low,))
    if math.isinf(high):
        return Prior("min", (low,))
    return Prior("max", (high,)) if math.isinf(low) else Prior("uniform", (low, high))
