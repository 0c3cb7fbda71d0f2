"""Checks of the tree prior. Time is rescaled so that, under it, events fall uniformly on (0, 1)."""

from collections.abc import Callable

import numpy as np

from fastdate._output.checks.departures import (
    Departure,
    Sample,
    chi_square_score,
    normal_tail,
    pooled_score,
    ratio,
)
from fastdate._problem.problem import Problem
from fastdate._tree import Bools, Floats, Ints

_WAVES = 4
_POINTS = 25


def splits(sample: Sample, problem: Problem) -> Departure:
    """Neyman's smooth test, with cosines. The size is the largest share of splits out of place."""
    places = split_places(sample, problem)
    waves = [np.cos(np.pi * j * places).sum(axis=1) for j in range(1, _WAVES + 1)]
    scores = pooled_score(np.column_stack(waves) * np.sqrt(2 / places.shape[1]))
    p_value = normal_tail(float(chi_square_score((scores**2).sum(), _WAVES)))
    profile = _profile(places)
    return Departure(float(np.abs(profile[1]).max()), p_value, profile)


def split_places(sample: Sample, problem: Problem) -> Floats:
    """Of every split but the root, by draw."""
    prior, inner = problem.tree_prior, sample.age[:, sample.num_tips :]
    if prior in ("coalescent", "skygrid") or problem.timeline.serial:
        age, lineages, is_tip = _events(sample)
        if prior in ("coalescent", "skygrid"):
            hazard = _accumulated(_inverse_size(sample, age), lineages * (lineages - 1) / 2)
        elif prior == "skyline":
            hazard = _accumulated(_births(sample, age), lineages)
        else:
            hazard = _accumulated(_serial_hazards(sample, age)[0], lineages)
        mass = hazard[~is_tip].reshape(inner.shape)
    # With tips of one age, the ages are independent given the root's.
    elif prior == "uniform":
        mass = inner
    elif prior == "skyline":
        mass = -np.expm1(-_births(sample, inner))
    else:  # r and b as in `birth_death.py`
        given = sample.parameters
        net = 1 - given["turnover"] if prior == "birth-death" else 1.0
        learned = "sampled_fraction" in problem.priors
        b = 1 - net / (given["sampled_fraction"] if learned else 1.0)
        gone = -np.expm1(-given["tree_scale"] * net * inner)
        mass = gone / (1 - b + b * gone)
    return ratio(mass[:, :-1], mass[:, -1:])


def sampling(sample: Sample, problem: Problem) -> Departure:
    """Whether tips fall evenly over the lineages' time, within each of the skyline's cells.

    The statistic is the sum of the cells' Cramér-von Mises distances, each of mean 1/6 and variance
    (4n - 3) / 180n. The size is the root mean square of how far tips are out of place in a cell.
    """
    places, cells = tip_places(sample, problem)
    cells = cells + np.arange(len(cells))[:, None] * (cells.max() + 1)
    _, first, group, tips = np.unique(
        cells.ravel(), return_index=True, return_inverse=True, return_counts=True
    )
    even = (np.arange(cells.size) - first[group] + 0.5) / tips[group]
    distance = np.bincount(group, (places.ravel() - even) ** 2) + 1 / (12 * tips)
    draw = first // cells.shape[1]
    total, mean = np.bincount(draw, distance), np.bincount(draw) / 6
    degrees = 2 * mean**2 / np.bincount(draw, (4 * tips - 3) / (180 * tips))
    score = pooled_score(chi_square_score(total / mean * degrees, degrees))
    size = np.sqrt(max((total - mean).mean(), 0) / sample.num_tips)
    return Departure(float(size), normal_tail(float(score)), _profile(places))


def tip_places(sample: Sample, problem: Problem) -> tuple[Floats, Ints]:
    """By draw and rising age: each tip's place in its cell, and that cell."""
    shape = len(sample.age), -1
    age, lineages, is_tip = _events(sample)
    if problem.tree_prior != "skyline":
        hazard = _accumulated(_serial_hazards(sample, age)[1], lineages)
        places = ratio(hazard[is_tip].reshape(shape), hazard[:, -1:])
        return places, np.zeros(places.shape, np.intp)
    exposure, starts = _accumulated(age, lineages), sample.curve_ages
    edges = np.array([np.interp(starts, *draw) for draw in zip(age, exposure, strict=True)])
    cells = np.minimum(_cell(sample, age[is_tip].reshape(shape)), len(starts) - 2)
    low, high = (np.take_along_axis(edges, cells + side, 1) for side in (0, 1))
    return ratio(exposure[is_tip].reshape(shape) - low, high - low), cells


def _events(sample: Sample) -> tuple[Floats, Floats, Bools]:
    """All nodes by rising age, the lineages from each to the next, and which nodes are tips."""
    order = np.argsort(sample.age, axis=1, kind="stable")
    is_tip = order < sample.num_tips
    lineages = np.cumsum(np.where(is_tip, 1.0, -1.0), axis=1)[:, :-1]
    return np.take_along_axis(sample.age, order, 1), lineages, is_tip


def _accumulated(integral: Floats, weight: Floats) -> Floats:
    """∫ weight d(integral), from the first event to each."""
    total = np.zeros_like(integral)
    np.cumsum(np.diff(integral, axis=1) * weight, axis=1, out=total[:, 1:])
    return total


def _cell(sample: Sample, age: Floats) -> Ints:
    return np.maximum(np.searchsorted(sample.curve_ages, age, side="right") - 1, 0)


def _over_cells(sample: Sample, age: Floats, part: Callable[[Ints, Floats], Floats]) -> Floats:
    """An integral from age 0, of which `part(cell, time)` lies in the first `time` of a cell."""
    starts, cell = sample.curve_ages, _cell(sample, age)
    passed = np.tile(np.arange(cell.max()), (len(age), 1))
    before = np.zeros((len(age), cell.max() + 1))
    np.cumsum(part(passed, np.diff(starts)[passed]), axis=1, out=before[:, 1:])
    return np.take_along_axis(before, cell, 1) + part(cell, age - starts[cell])


def _births(sample: Sample, age: Floats) -> Floats:
    """∫ λ under the skyline."""
    rates = np.exp(sample.curve)
    return _over_cells(sample, age, lambda cell, time: np.take_along_axis(rates, cell, 1) * time)


def _inverse_size(sample: Sample, age: Floats) -> Floats:
    """∫ 1 / N, up to a factor. The skygrid's log N is linear between its knots."""
    if not len(sample.curve_ages):
        return age
    slopes = np.zeros_like(sample.curve)
    slopes[:, :-1] = np.diff(sample.curve, axis=1) / np.diff(sample.curve_ages)

    def part(cell: Ints, time: Floats) -> Floats:
        change = np.take_along_axis(slopes, cell, 1) * time
        change[change == 0] = 1e-300
        return (
            np.exp(-np.take_along_axis(sample.curve, cell, 1)) * time * -np.expm1(-change) / change
        )

    return _over_cells(sample, age, part)


def _serial_hazards(sample: Sample, age: Floats) -> tuple[Floats, Floats]:
    """∫ λ q and ∫ ψ / q: how a lineage of the sampled tree splits, and ends in a tip.

    q(t) is the chance that a lineage of age t leaves a sample (Stadler 2010). With G, r and b as in
    `birth_death.py` and g = λ - μ, they are (G + g t) / 2 and log q + (G - g t) / 2.
    """
    birth, turnover = sample.parameters["tree_scale"], sample.parameters["turnover"]
    net = birth * (1 - turnover)
    r = np.sqrt(net**2 + 4 * birth**2 * turnover * sample.parameters["sampled_share"])
    gone, b = -np.expm1(-r * age), -(r + net) / (r - net)
    rest = 1 - b + b * gone
    births = (r + net) * age / 2 + np.log(rest)
    # q vanishes at age 0, so the youngest tips are taken to lie a little before it.
    least = 1 / sample.num_tips**2
    return births, np.log(np.maximum(gone, least) / rest) + births - net * age


def _profile(places: Floats) -> Floats:
    """The share of events before each place, less that expected, and the range of 95% of those."""
    x = np.linspace(0, 1, _POINTS + 1)
    bins = np.clip((places.ravel() * _POINTS).astype(np.intp), 0, _POINTS - 1)
    share = np.append(0, np.cumsum(np.bincount(bins, minlength=_POINTS))) / places.size
    reach = 1.96 * np.sqrt(x * (1 - x) / places.shape[1])
    return np.array([x, share - x, -reach, reach])
