"""Groups of model parameters: their unconstrained coordinates and their default priors.

Every `log_prior` is a normalised density of the unconstrained coordinates, Jacobian included.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastdate._jit import helper, kernel
from fastdate._tree import Floats

_LOG_LIMIT = 15.0  # coordinates beyond this act as if on it, so that nothing overflows


def _exp(theta: Floats) -> Floats:
    return np.exp(np.minimum(np.maximum(theta, -_LOG_LIMIT), _LOG_LIMIT))


@dataclass(frozen=True, eq=False)
class Fixed:
    stated: Floats
    names: tuple[str, ...] = ()
    size = 0

    def values(self, theta: Floats) -> Floats:
        return self.stated

    def start(self) -> Floats:
        return np.empty(0)

    def log_prior(self, theta: Floats) -> float:
        return 0.0

    def expansion(self, theta: Floats) -> tuple[Floats, Floats]:
        """The gradient and Hessian of `log_prior`."""
        return np.empty(0), np.empty((0, 0))

    def draw(self, rng: np.random.Generator) -> Floats:
        return np.empty(0)


@dataclass(frozen=True, eq=False)
class Positive:
    """Independent lognormal values; the coordinates are their logs.

    log p(theta) = -sum((theta - meanlog)^2) / (2 sdlog^2) - n log(sdlog sqrt(2 pi))
    """

    names: tuple[str, ...]
    meanlog: Floats
    sdlog: float

    @property
    def size(self) -> int:
        return len(self.names)

    def values(self, theta: Floats) -> Floats:
        return _exp(theta)

    def start(self) -> Floats:
        return self.meanlog

    def log_prior(self, theta: Floats) -> float:
        z = (theta - self.meanlog) / self.sdlog
        return -0.5 * float(z @ z) - self.size * math.log(self.sdlog * math.sqrt(math.tau))

    def expansion(self, theta: Floats) -> tuple[Floats, Floats]:
        return (self.meanlog - theta) / self.sdlog**2, -np.eye(self.size) / self.sdlog**2

    def draw(self, rng: np.random.Generator) -> Floats:
        return rng.normal(self.meanlog, self.sdlog)


@dataclass(frozen=True, eq=False)
class Shares:
    """n shares w that are Dirichlet(a); the coordinates are logs of ratios to the last.

    The Jacobian is prod(w), so p(theta) = Gamma(sum(a)) prod(w^a / Gamma(a)).
    """

    names: tuple[str, ...]  # the last share may go unnamed
    guess: Floats
    concentration: Floats | float = 1.0  # a

    @property
    def size(self) -> int:
        return len(self.guess) - 1

    @cached_property
    def _prior(self) -> tuple[Floats, float, float]:
        """a, its sum, and the log of the normalising constant."""
        a = self.concentration * np.ones(self.size + 1)
        return a, float(a.sum()), math.lgamma(a.sum()) - sum(map(math.lgamma, a))

    def values(self, theta: Floats) -> Floats:
        return self.shares(theta)

    def shares(self, theta: Floats) -> Floats:
        shares = np.ones(len(theta) + 1)
        shares[:-1] = _exp(theta)
        return shares / shares.sum()

    def start(self) -> Floats:
        return np.log(self.guess[:-1] / self.guess[-1])

    def log_prior(self, theta: Floats) -> float:
        a, total, constant = self._prior
        log_sum = np.logaddexp.reduce(theta, initial=0.0)
        return float((a[:-1] * theta).sum() - total * log_sum) + constant

    def expansion(self, theta: Floats) -> tuple[Floats, Floats]:
        shares, (a, total, _) = self.shares(theta)[:-1], self._prior
        return a[:-1] - total * shares, total * (np.outer(shares, shares) - np.diag(shares))

    def draw(self, rng: np.random.Generator) -> Floats:
        logs = np.log(rng.standard_gamma(self._prior[0]))
        return logs[:-1] - logs[-1]


@dataclass(frozen=True, eq=False)
class RelativeRates:
    """n lognormal values divided by their weighted mean; coordinates as for `Shares`.

    theta is normal with mean 0 and covariance sdlog^2 (I + 1 1'), whose determinant is
    n sdlog^(2 (n - 1)) and whose inverse is (I - 1 1' / n) / sdlog^2.
    """

    names: tuple[str, ...]
    weights: Floats  # sum to 1
    sdlog = 1.5

    @property
    def size(self) -> int:
        return len(self.weights) - 1

    def values(self, theta: Floats) -> Floats:
        rates = np.ones(len(theta) + 1)
        rates[:-1] = _exp(theta)
        return rates / (rates @ self.weights)

    def log_jacobian(self, theta: Floats) -> Floats:
        """`[p, i]`: the derivative of the log of rate p in coordinate i."""
        return (np.eye(self.size + 1) - self.weights * self.values(theta))[:, :-1]

    def start(self) -> Floats:
        return np.zeros(self.size)

    def log_prior(self, theta: Floats) -> float:
        count = self.size + 1
        spread = float(theta @ theta - theta.sum() ** 2 / count) / self.sdlog**2
        return -0.5 * (spread + self.size * math.log(math.tau * self.sdlog**2) + math.log(count))

    def expansion(self, theta: Floats) -> tuple[Floats, Floats]:
        second = (1 / (self.size + 1) - np.eye(self.size)) / self.sdlog**2
        return second @ theta, second

    def draw(self, rng: np.random.Generator) -> Floats:
        logs = rng.normal(0.0, self.sdlog, self.size + 1)
        return logs[:-1] - logs[-1]


@dataclass(frozen=True, eq=False)
class FreeRates(Shares):
    """The weights, then the rising rates, of +R's K categories (Yang 1995; Soubrier et al. 2012).

    An alignment fixes the low moments of the sites' rates and leaves the high ones loose, so in
    weights and rates the posterior is a thin, curved ridge. It is close to normal in the shares
    z[1], ..., z[2K - 1], of which the first j depend only on the first j moments of the rates
    (Golub and Welsch 1969):

        B = the lower bidiagonal matrix with B[k, k]^2 = z[2k - 1] and B[k + 1, k]^2 = z[2k]
        B B' = U diag(u) U',   weight[k] = U[1, k]^2,   rate[k] = u[k] / sum(weight u)

    z is Dirichlet(K, K - 1, K - 1, ..., 1, 1). Then the weights are uniform on the simplex and,
    independently, u is in proportion to draws from exp(-sum(u)) prod over i < j of (u[i] - u[j])^2,
    which keeps the categories apart (Dumitriu and Edelman 2002). z is held last to first.
    """

    @classmethod
    def of(cls, count: int) -> "FreeRates":
        names = (f"category{k + 1}_{what}" for what in ("weight", "rate") for k in range(count))
        concentration = np.arange(2, 2 * count + 1) // 2 * 1.0
        return cls(tuple(names), concentration, concentration)

    def values(self, theta: Floats) -> Floats:
        entries = np.sqrt(self.shares(theta)[::-1])
        vectors, singular, _ = np.linalg.svd(np.diag(entries[::2]) + np.diag(entries[1::2], -1))
        weights, rates = vectors[0, ::-1] ** 2, singular[::-1] ** 2
        return np.concatenate((weights, rates / (rates @ weights)))


Group = Fixed | Positive | Shares | RelativeRates


@helper
def _share_below(shape: float, log_x: float) -> float:
    """The regularised lower incomplete gamma function, by its power series.

    P(a, x) = x^a exp(-x) / Gamma(a + 1) sum over n >= 0 of x^n / ((a + 1) ... (a + n))
    """
    x = math.exp(log_x)
    term = total = 1.0
    divisor = shape
    while term > 1e-17 * total:
        divisor += 1.0
        term *= x / divisor
        total += term
    return total * math.exp(shape * log_x - x - math.lgamma(shape + 1.0))


@kernel
def fill_gamma_rates(shape: float, rates: Floats) -> None:
    """The means of K equally likely slices of a gamma distribution with mean 1 (Yang 1994).

    r[k] = K (P(shape + 1, x[k + 1]) - P(shape + 1, x[k])), where P(shape, x[k]) = k / K.
    """
    count = len(rates)
    below = 0.0
    for k in range(count - 1):
        wanted = (k + 1) / count
        # Newton's method on log x. The function's log is concave, so it rises safely to the root.
        log_x = (math.log(wanted) + math.lgamma(shape + 1.0)) / shape
        for _ in range(200):
            share = _share_below(shape, log_x)
            slope = math.exp(shape * log_x - math.exp(log_x) - math.lgamma(shape)) / share
            step = math.log(wanted / share) / slope
            log_x += step
            if abs(step) < 1e-9:
                break
        mass = _share_below(shape + 1.0, log_x)
        rates[k] = (mass - below) * count
        below = mass
    rates[count - 1] = (1.0 - below) * count
