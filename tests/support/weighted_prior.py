"""Posteriors on four tips, by weighting draws from the prior. It shares no code with the sampler.

The unrooted tree is (A, B | C, D). Edges 0 to 3 lead to the tips, and edge 4 is the inner one.
Rates are simulated forwards from each clock's definition, so no density of rates is written here.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

# For each edge that the root may be on: the children of nodes 4, 5 and 6, which is the root.
_SHAPES = (
    ((2, 3), (1, 4), (0, 5)),
    ((2, 3), (0, 4), (1, 5)),
    ((0, 1), (3, 4), (2, 5)),
    ((0, 1), (2, 4), (3, 5)),
    ((0, 1), (2, 3), (4, 5)),
)
RATE, SIGMA, TAU, BIRTH_RATE = (0.0, 0.3), (-0.9, 0.5), (-0.7, 0.5), (1.3, 0.3)  # of lognormals
CALIBRATION = (0.25, 0.12)  # a normal, on the ancestor of A and B
AGE_BOUNDS, SIGMA_BOUNDS = (0.15, 0.4), (0.3, 0.7)  # uniforms: on that ancestor, and on sigma


@dataclass(frozen=True)
class Setting:
    clock: str = "lognormal"
    tip_ages: tuple = ((0, 0),) * 4  # ranges
    calibrated: bool = False
    fixed_rate: bool = False
    bounded: bool = False


def draw(setting, typical_length, size, rng, measured=None):
    """Quantities by name, distances `[draw, edge]`, and log weights that make them the prior's.

    The mixed clock's walk runs on the edges' `measured` lengths.
    """
    parts = [_rooted(setting, typical_length, root, size // 5, rng, measured) for root in range(5)]
    values = {name: np.concatenate([part[0][name] for part in parts]) for name in parts[0][0]}
    return values, *(np.concatenate([part[i] for part in parts]) for i in (1, 2))


def moments(values, log_weights):
    """For each quantity, its weighted mean and the standard error of that."""
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    assert 1 / (weights @ weights) > 1000
    means = {name: weights @ x for name, x in values.items()}
    return {n: (means[n], np.linalg.norm(weights * (x - means[n]))) for n, x in values.items()}


def _rooted(setting, typical_length, root, size, rng, measured):
    rate, sigma, birth = (rng.lognormal(*law, size) for law in (RATE, SIGMA, BIRTH_RATE))
    rate = np.ones(size) if setting.fixed_rate else rate
    sigma = rng.uniform(*SIGMA_BOUNDS, size) if setting.bounded else sigma
    age = [rng.uniform(low, high, size) for low, high in setting.tip_ages]
    log_weight = 3 * np.log(birth)
    for left, right in _SHAPES[root]:
        gap = rng.exponential(0.15, size)
        age.append(np.maximum(age[left], age[right]) + gap)
        log_weight += gap / 0.15 - birth * (2 * age[-1] - age[left] - age[right])
    ancestor = age[6] if root < 2 else age[4]
    if setting.calibrated:
        log_weight += stats.norm(*CALIBRATION).logpdf(ancestor)
    if setting.bounded:
        log_weight += np.where((AGE_BOUNDS[0] < ancestor) & (ancestor < AGE_BOUNDS[1]), 0, -np.inf)

    distances = np.zeros((size, 5))
    relative, lasted = {6: np.ones(size)}, {6: np.zeros(size)}
    diffusion = sigma**2 * rate / typical_length
    for parent in 6, 5, 4:
        at_split = relative[parent] * _mean_one(diffusion * lasted[parent] / 2, rng)
        for child in _SHAPES[root][parent - 4]:
            time = lasted[child] = age[parent] - age[child]
            if setting.clock == "strict":
                relative[child] = np.ones(size)
            elif setting.clock in ("lognormal", "mixed"):
                relative[child] = _mean_one(sigma**2, rng)
            elif setting.clock == "brownian":
                relative[child] = at_split * _mean_one(diffusion * time / 2, rng)
            elif setting.clock == "guindon":
                law = stats.norm(relative[parent], np.sqrt(diffusion * time))
                relative[child] = law.ppf(rng.uniform(law.cdf(0), law.cdf(2)))
            else:
                shape = sigma**-2 * (rate * time / typical_length) ** (setting.clock == "additive")
                relative[child] = rng.gamma(shape) / shape
            distances[:, root if parent == 6 else min(child, 4)] += rate * time * relative[child]

    values = {}
    if setting.clock == "mixed":
        values["tau"] = rng.lognormal(*TAU, size)
        factors = _inherited(values["tau"], measured, typical_length, rng)
        distances *= factors
        values |= {f"log factor {edge}": np.log(factors[:, edge]) for edge in (0, 2, 4)}
    values |= {"root age": age[6], "rate": rate, "sigma": sigma, "birth rate": birth}
    values |= {"age of D": age[3], "ancestor of A and B": ancestor}
    values |= {f"root on {edge}": np.full(size, float(edge == root)) for edge in range(5)}
    values |= {f"distance {edge}": distances[:, edge] for edge in range(5)}
    values["squared distance"] = distances[:, 0] ** 2
    return values, np.maximum(distances, 1e-300), log_weight


def _inherited(tau, measured, height, rng):
    """Each edge's factor. The log rate is 0 where C and D meet, until the level is set."""
    steps = tau[:, None] * np.sqrt(measured / height) * rng.standard_t(3, (len(tau), 5))
    middles = steps / 2
    middles[:, :2] += steps[:, 4:]
    factors = np.exp(np.clip(middles, -50, 50))
    return factors * (measured / factors).sum(axis=1, keepdims=True) / measured.sum()


def _mean_one(variance, rng):
    return rng.lognormal(-variance / 2, np.sqrt(variance))
