"""What species trees add to a simulation: rates that relatives share, and fossils."""

from typing import NamedTuple

import numpy as np

from fastdate._tree import Floats, Tree, sum_below

FAST_FACTOR = 3.0
FOSSIL_MARGIN = 0.2  # of the true age, on each side of it
_OLD_SHARE = 0.1  # of the splits, among which fossils fall
_CLADE_SHARES = (0.05, 0.15)  # of the tips, in a fast clade


class Fossil(NamedTuple):
    """Hard bounds on the age of the common ancestor of two tips."""

    node: int
    tips: tuple[str, str]
    youngest: float
    oldest: float


def walk_factors(timed: Tree, height: float, tau: float, rng: np.random.Generator) -> Floats:
    """Log rates take a Brownian walk in time, from 0 at the root, with an sd of `tau` over the
    tree's height. A branch's factor is exp(the mean of the walk at its ends)."""
    steps = rng.normal(0.0, tau * np.sqrt(timed.length / height))
    return np.exp(timed.from_root(steps) - steps / 2)


def fast_factors(timed: Tree, clades: int, rng: np.random.Generator) -> Floats:
    """Up to so many disjoint clades, with their stems, are fast. Each holds 5 to 15% of the tips,
    or as near to that as the tree allows."""
    parent = timed.parent.tolist()
    share = sum_below(timed, np.ones(timed.num_tips))[:-1] / timed.num_tips
    misfit = np.abs(np.log(share / np.clip(share, *_CLADE_SHARES)))
    stems, above_stems = np.zeros(timed.num_nodes), set[int]()
    for node in np.lexsort((rng.random(timed.root), misfit)).tolist():
        if clades == 0:
            break
        lineage = [node]
        while lineage[-1] != timed.root:
            lineage.append(parent[lineage[-1]])
        if node not in above_stems and not stems[lineage].any():
            stems[node], clades = 1, clades - 1
            above_stems.update(lineage)
    return FAST_FACTOR ** timed.from_root(stems)


def find_fossils(timed: Tree, ages: Floats, count: int, rng: np.random.Generator) -> list[Fossil]:
    """On the root, and on up to `count` splits drawn from the oldest tenth."""
    tips = timed.num_tips
    by_age = tips + np.argsort(-ages[tips:-1])
    old = by_age[: max(count, round(_OLD_SHARE * tips))]
    start, child = timed.children()

    def a_tip(node: int) -> str:
        while node >= tips:
            node = child[start[node]]
        return timed.names[node]

    return [
        Fossil(
            node,
            (a_tip(child[start[node]]), a_tip(child[start[node] + 1])),
            float((1 - FOSSIL_MARGIN) * ages[node]),
            float((1 + FOSSIL_MARGIN) * ages[node]),
        )
        for node in [timed.root, *rng.permutation(old)[:count].tolist()]
    ]
