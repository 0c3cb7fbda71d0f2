"""The families of priors: each one's support, density and draws, before any offset."""

import math

import numpy as np

from fastdate._tree import Floats

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
FIXED_TOLERANCE = 1e-12  # relative


class Family:
    """A density on one number. Its constructor raises ValueError for values out of range."""

    low = -math.inf
    high = math.inf
    centre: float
    spread: float

    def log_density(self, x: Floats) -> Floats:
        """Valid only from `low` to `high`."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        raise NotImplementedError


def require(condition: bool, need: str) -> None:
    if not condition:
        raise ValueError(need)


class Fixed(Family):
    def __init__(self, value: float) -> None:
        self.low = self.high = self.centre = value
        self.spread = 0.0

    def log_density(self, x: Floats) -> Floats:
        return np.zeros_like(x)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return np.full(size, self.centre)


class Uniform(Family):
    """Flat; improper, with density 1, when one end is open."""

    def __init__(self, low: float, high: float) -> None:
        require(low < high, "the lower limit must come first and be below the upper one")
        self.low, self.high = low, high
        self.spread = (high - low) / math.sqrt(12)
        if math.isinf(low) or math.isinf(high):
            self.centre, self.constant = (high if math.isinf(low) else low), 0.0
        else:
            self.centre, self.constant = (low + high) / 2, -math.log(high - low)

    def log_density(self, x: Floats) -> Floats:
        return np.full_like(x, self.constant)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        require(math.isfinite(self.spread), "an improper prior has no draws")
        return rng.uniform(self.low, self.high, size)


class LogUniform(Family):
    def __init__(self, low: float, high: float) -> None:
        require(0 < low < high, "it needs 0 < low < high")
        self.low, self.high = low, high
        width = math.log(high) - math.log(low)
        self.centre = math.sqrt(low) * math.sqrt(high)
        self.spread = self.centre * math.sinh(width / math.sqrt(12))
        self.constant = -math.log(width)

    def log_density(self, x: Floats) -> Floats:
        return self.constant - np.log(x)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        drawn = np.exp(rng.uniform(math.log(self.low), math.log(self.high), size))
        return np.clip(drawn, self.low, self.high)


class Normal(Family):
    def __init__(self, mean: float, sd: float) -> None:
        require(sd > 0, "sd must be above 0")
        self.centre, self.spread = mean, sd
        self.constant = -math.log(sd) - LOG_ROOT_TWO_PI

    def log_density(self, x: Floats) -> Floats:
        return self.constant - 0.5 * ((x - self.centre) / self.spread) ** 2

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.normal(self.centre, self.spread, size)


class LogNormal(Family):
    low = 0.0

    def __init__(self, meanlog: float, sdlog: float) -> None:
        require(sdlog > 0, "sdlog must be above 0")
        require(
            abs(meanlog) < 100 and sdlog < 100,
            "meanlog and sdlog are on the log scale, and must be below 100 in size",
        )
        self.meanlog, self.sdlog = meanlog, sdlog
        self.centre = math.exp(meanlog)
        self.spread = self.centre * math.sinh(sdlog)
        self.constant = -math.log(sdlog) - LOG_ROOT_TWO_PI

    def log_density(self, x: Floats) -> Floats:
        logs = np.log(x)
        inside = self.constant - logs - 0.5 * ((logs - self.meanlog) / self.sdlog) ** 2
        return np.where(x > 0, inside, -np.inf)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.lognormal(self.meanlog, self.sdlog, size)


class Gamma(Family):
    low = 0.0

    def __init__(self, shape: float, scale: float) -> None:
        require(shape > 0 and scale > 0, "its values must be above 0")
        self.shape, self.scale = shape, scale
        self.centre, self.spread = shape * scale, math.sqrt(shape) * scale
        self.constant = -math.lgamma(shape) - shape * math.log(scale)

    def log_density(self, x: Floats) -> Floats:
        if self.shape == 1:
            return self.constant - x / self.scale
        # Zero is left out even where the density has a pole there: a chain would stick to it.
        inside = self.constant + (self.shape - 1) * np.log(x) - x / self.scale
        return np.where(x > 0, inside, -np.inf)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.gamma(self.shape, self.scale, size)
