"""How surprising a branch's count of substitutions is, as a normal score.

Counts are skewed: 0 where 8 were expected is far likelier than a normal law says. So a mismatch
is priced by deviances, at its cheapest division between the branch and its surroundings.
"""

import numpy as np

from fastdate._tree import Floats

_SHARES = np.linspace(0, 1, 11)[:, None]


def surprise(count: Floats, shortfall: Floats, variance: Floats, spread: float) -> Floats:
    """The unsigned score of branches whose ends' dates predict `count + shortfall`.

    `variance` is that prediction's, and `spread` the coefficient of variation of rates.
    """
    own = np.maximum(shortfall, -count) * _SHARES
    cost = _branch_deviance(count, count + own, spread)
    cost += _surroundings_deviance(shortfall - own, variance, spread)
    return np.sqrt(np.maximum(cost.min(axis=0), 0.0))


def _branch_deviance(count: Floats, mean: Floats, spread: float) -> Floats:
    """Each tail by the law that makes it heavier: gamma rates below, lognormal rates above."""
    count, mean, shape = count + 0.25, mean + 0.25, spread**-2
    log_ratio = np.log(count / mean)
    gamma = 2 * (count * log_ratio - (count + shape) * np.log((count + shape) / (mean + shape)))
    poisson, lognormal = 2 * (count * log_ratio - count + mean), log_ratio**2 * shape
    return np.where(count > mean, poisson * lognormal / (poisson + lognormal + 1e-12), gamma)


def _surroundings_deviance(shift: Floats, variance: Floats, spread: float) -> Floats:
    """Moving a node either way stretches some branch, so both tails are exponential."""
    scale = 0.5 + spread * np.sqrt(variance) * np.where(shift > 0, 0.5, 0.5 + 2 * spread)
    shift = np.abs(shift)
    shape = variance / scale**2
    return 2 * (shift / scale - shape * np.log1p(shift / (scale * shape)))
