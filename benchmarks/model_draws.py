"""Trees and parameters for the well-calibrated study, drawn from each model that it covers.

- yule, fraction: exact draws from the stated priors.
- mixed: approximate. The walk runs on the distances that it gives rise to, so the model is a
  density given the tree, with no forward simulation. The distances here are the fixed point of
  "distance = duration × factor(distances) × noise".
- skygrid: approximate. Its knots and the centre of its vague priors depend on the observed tree,
  so sizes walk on even cells here, and the present size and the growth come from narrower laws.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdate._model import skygrid
from fastdate._model.mixed_clock import DEGREES_OF_FREEDOM
from fastdate._simulate.unroot import disguise
from fastdate._tree import Floats, Tree

BIRTH_RATE = (1.5, 0.3)  # of a lognormal
SIGMA = (4.0, 0.1)  # shape and scale of a gamma
ROOT_AGE = (20.0, 0.05)  # the same
LEAST_FRACTION = 0.01
TAU = (0.001, 0.5)  # the default: an offset, and the shape of a gamma
RATE = (0.0, 0.3)  # of a lognormal
MODEL = {
    "likelihood": "distances",
    "clock": "lognormal",
    "rate": 1,
    "sigma": "gamma({},{})".format(*SIGMA),
    "tree_prior": "yule",
    "birth_rate": "lognormal({},{})".format(*BIRTH_RATE),
}
_CELLS = 12  # in the sampling period


@dataclass(frozen=True)
class Replicate:
    tree: Tree  # unrooted
    truth: dict[str, float]  # of each parameter
    root_side: frozenset[str]  # the tips on one side of the true root
    options: dict[str, Any] | None = None  # that replace those of `MODEL`


def yule(tips: int, rng: np.random.Generator, inherited: bool = False) -> Replicate:
    """A Yule tree stopped just before its next split, from the youngest node back."""
    truth = {"birth_rate": rng.lognormal(*BIRTH_RATE), "sigma": rng.gamma(*SIGMA)}
    waits = rng.exponential(1 / (truth["birth_rate"] * np.arange(tips, 1, -1)))
    if inherited:
        truth["tau"] = TAU[0] + rng.gamma(TAU[1])
    options = {"clock": "mixed"} if inherited else {}
    return _observe(np.zeros(tips), np.cumsum(waits), truth, options, rng)


def mixed(tips: int, rng: np.random.Generator) -> Replicate:
    return yule(tips, rng, inherited=True)


def fraction(tips: int, rng: np.random.Generator) -> Replicate:
    """Given the root's age, splits are independent. The mass below the age t is in step with
    (1 - exp(-r t)) / (1 - b exp(-r t)), where r = λ - μ and b = 1 - r / ρ λ."""
    births, turnover, root_age = rng.lognormal(*BIRTH_RATE), rng.random(), rng.gamma(*ROOT_AGE)
    sampled = LEAST_FRACTION ** rng.random()
    net, ratio = births * (1 - turnover), 1 - (1 - turnover) / sampled
    whole = -math.expm1(-net * root_age) / (1 - ratio * math.exp(-net * root_age))
    mass = whole * np.append(np.sort(rng.random(tips - 2)), 1)
    truth = {"birth_rate": births, "turnover": turnover, "sampled_fraction": sampled}
    options = {
        "tree_prior": "birth-death",
        "sampled_fraction": f"loguniform({LEAST_FRACTION},1)",
        "calibrate": "root=gamma({},{})".format(*ROOT_AGE),
    }
    splits = np.log((1 - ratio * mass) / (1 - mass)) / net
    return _observe(np.zeros(tips), splits, truth | {"sigma": rng.gamma(*SIGMA)}, options, rng)


def changing_size(tips: int, rng: np.random.Generator) -> Replicate:
    """A coalescent sampled over one unit of time. In its intensity, it is Kingman's."""
    size, growth = rng.lognormal(0, 0.7), rng.uniform(0, 4)
    smoothness = 0.0
    while smoothness < skygrid.LEAST_SMOOTHNESS:
        smoothness = rng.gamma(skygrid.SMOOTHNESS_SHAPE, 1 / skygrid.SMOOTHNESS_RATE)
    knots = np.append(
        np.linspace(0, 1, _CELLS + 1), 1 + np.cumsum(1.2 ** np.arange(1, 40)) / _CELLS
    )
    logs = np.cumsum(rng.normal(0, smoothness**-0.5, len(knots) - 1))
    times = np.interp(np.arange(0, len(logs), 0.01), np.arange(len(knots)), knots)
    middles = (times[1:] + times[:-1]) / 2
    inverse = np.exp(np.minimum(growth * middles - np.interp(middles, knots, [0, *logs]), 300))
    intensity = np.append(0, np.cumsum(inverse * np.diff(times))) / size

    tip_ages = np.sort(np.append([0, 1], rng.random(tips - 2)))
    waiting = [math.inf, *np.interp(tip_ages, times, intensity)[::-1]]
    now, lineages, splits = 0.0, 0, []
    while len(splits) < tips - 1:
        now += rng.exponential(2 / (lineages * (lineages - 1))) if lineages > 1 else math.inf
        if now < waiting[-1]:
            splits.append(now)
            lineages -= 1
        else:
            now, lineages = waiting.pop(), lineages + 1
    truth = {"pop_size": size, "rate": rng.lognormal(*RATE), "sigma": rng.gamma(*SIGMA)}
    options = {
        "tree_prior": "skygrid",
        "birth_rate": None,
        "rate": "lognormal({},{})".format(*RATE),
        "dates": {f"t{tip + 1}": 2000.5 - age for tip, age in enumerate(tip_ages.tolist())},
        "outliers": "keep",
    }
    return _observe(tip_ages, np.interp(splits, intensity, times), truth, options, rng)


DRAWS = {"yule": yule, "mixed": mixed, "fraction": fraction, "skygrid": changing_size}


def _observe(
    tip_ages: Floats,
    splits: Floats,
    truth: dict[str, float],
    options: dict[str, Any],
    rng: np.random.Generator,
) -> Replicate:
    """Each split joins two of the lineages then present. Tips and splits come youngest first."""
    tips, ages = len(tip_ages), np.concatenate([tip_ages, splits])
    parent = np.full(len(ages), -1, np.int32)
    names = [f"t{tip + 1}" for tip in range(tips)]
    lineages, entered, below = [], 0, [frozenset([name]) for name in names]
    for node in range(tips, len(parent)):
        present = int(np.searchsorted(tip_ages, ages[node]))
        lineages, entered = [*lineages, *range(entered, present)], present
        left, right = (lineages.pop(rng.integers(len(lineages))) for _ in range(2))
        parent[[left, right]] = node
        lineages.append(node)
        below.append(below[left] | below[right])
    sigma = truth["sigma"]
    distance = (ages[parent] - ages) * rng.lognormal(-(sigma**2) / 2, sigma, len(parent))
    distance *= truth.get("rate", 1)
    if "tau" in truth:
        distance = _inherit(Tree(names, parent, distance), [left, right], truth["tau"], rng)
    tree = disguise(Tree(names, parent, distance), rng)
    return Replicate(tree, {"root_age": float(ages[-1]), **truth}, below[left], options)


def _inherit(plain: Tree, tops: list[int], tau: float, rng: np.random.Generator) -> Floats:
    """The two branches at the root are one edge, with one step and one factor."""
    draws, distance = rng.standard_t(DEGREES_OF_FREEDOM, plain.num_nodes), plain.length
    for _ in range(30):
        edges = distance.copy()
        edges[tops] = distance[tops].sum(), 0
        height = plain.from_root(distance)[: plain.num_tips].mean()
        steps = tau * np.sqrt(edges / height) * draws
        factor = np.exp(plain.from_root(steps) - steps / 2)
        factor[tops] = factor[tops[0]]
        factor *= (distance / factor).sum() / distance.sum()
        distance = np.sqrt(distance * plain.length * factor)  # half way, for stability
    return distance
