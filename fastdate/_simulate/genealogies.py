"""Random binary time trees, as `(parent, age)` with nodes numbered as in `Tree`."""

import numpy as np

from fastdate._tree import Floats, Ints


def birth_death(
    tips: int, root_age: float, turnover: float, rng: np.random.Generator, sampled: float = 1.0
) -> tuple[Ints, Floats]:
    """The `sampled` share of a birth-death process's survivors, rescaled to the given root age."""
    lineages = np.arange(tips, 1, -1)
    yule_age = np.cumsum(rng.exponential(1 / lineages))
    # Extinction and sampling only change the clock on which the survivors' Yule tree runs.
    split_age = np.log1p((1 - turnover) / sampled * np.expm1(yule_age))
    age = np.concatenate([np.zeros(tips), split_age / split_age[-1] * root_age])
    return _join_at_random(age, tips, rng), age


def coalescent(
    tips: int, pop_size: float, growth: float, span: float, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """A serial coalescent in a growing population, sampled over `span` in step with its size."""
    share: Floats = np.sort(rng.random(tips))
    tip_age: Floats
    split_age: Floats
    if growth > 0:
        tip_age = -np.log1p(share * np.expm1(-growth * span)) / growth
        splits = _coalesce(np.expm1(growth * tip_age) / (growth * pop_size), rng)
        split_age = np.log1p(splits * growth * pop_size) / growth
    else:
        tip_age = share * span
        split_age = _coalesce(tip_age / pop_size, rng) * pop_size
    age = np.concatenate([tip_age, split_age]) - tip_age[0]
    return _join_at_random(age, tips, rng), age


def ladder(
    tips: int, root_age: float, span: float, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Every split has a tip as a child. Splits are uniform in time, and tips within `span`."""
    split_age = np.append(np.sort(rng.random(tips - 2)), 1.0) * root_age
    rung = np.maximum(np.arange(tips) - 1, 0)
    tip_age = rng.random(tips) * np.minimum(span, split_age[rung])
    tip_age[0] = 0.0
    parent = np.concatenate([tips + rung, np.arange(tips + 1, 2 * tips - 1), [-1]])
    return parent.astype(np.int32), np.concatenate([tip_age, split_age])


def _coalesce(arrivals: Floats, rng: np.random.Generator) -> Floats:
    """When lineages merge, if they arrive at these rising times and each pair merges at rate 1."""
    waiting = [np.inf, *arrivals[::-1].tolist()]
    now, lineages, merges = 0.0, 0, []
    for hazard in rng.exponential(size=len(arrivals) - 1).tolist():
        while True:
            pairs = lineages * (lineages - 1) / 2
            if pairs and hazard <= pairs * (waiting[-1] - now):
                break
            hazard -= pairs * (waiting[-1] - now)
            now, lineages = waiting.pop(), lineages + 1
        now, lineages = now + hazard / pairs, lineages - 1
        merges.append(now)
    return np.array(merges)


def _join_at_random(age: Floats, tips: int, rng: np.random.Generator) -> Ints:
    """Going back in time, each split joins two of the lineages then present."""
    parent = [-1] * len(age)
    picks = rng.random(len(age) - 1).tolist()
    present: list[int] = []
    for node in np.argsort(age, kind="stable").tolist():
        if node >= tips:
            for _ in range(2):
                parent[pop_at_random(present, picks.pop())] = node
        present.append(node)
    return np.array(parent, np.int32)


def pop_at_random(items: list[int], uniform: float) -> int:
    index = int(uniform * len(items))
    items[index], items[-1] = items[-1], items[index]
    return items.pop()
