"""The maximum clade credibility tree, against the same thing done with sets."""

import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fastdate._mcmc.clades import Clades
from fastdate._output.summary.clades import summarise_clades


def random_tree(num_tips, rng):
    """Mostly joins neighbours, so that clades recur. Inner nodes are numbered at random."""
    size = 2 * num_tips - 1
    parent, age = np.full(size, -1), np.zeros(size)
    waiting, now = list(range(num_tips)), 0.0
    for v in [*rng.permutation(np.arange(num_tips, size - 1)), size - 1]:
        if rng.random() < 0.1:
            rng.shuffle(waiting)
        i = rng.integers(len(waiting) - 1)
        now += rng.exponential()
        parent[waiting[i : i + 2]], age[v] = v, now
        waiting[i : i + 2] = [v]
    return parent, age


def tip_sets(parent):
    below = [set() for _ in parent]
    for tip in range((len(parent) + 1) // 2):
        v = tip
        while v >= 0:
            below[v].add(tip)
            v = parent[v]
    return [frozenset(tips) for tips in below]


@pytest.mark.parametrize(("num_tips", "count"), [(3, 40), (6, 200), (11, 60), (5, 1)])
def test_summary_matches_sets(num_tips, count):
    rng = np.random.default_rng(num_tips)
    parents, ages = map(
        np.array, zip(*(random_tree(num_tips, rng) for _ in range(count)), strict=True)
    )
    rates = rng.random(ages.shape)
    clades = Clades(parents)
    with ThreadPoolExecutor(1) as pool:
        found = summarise_clades([str(i) for i in range(num_tips)], clades, ages, rates, pool)

    sets = [tip_sets(parent) for parent in parents]
    times = Counter(clade for tree in sets for clade in tree)
    best = tip_sets(found.tree.parent)
    assert math.prod(times[c] for c in best) == max(math.prod(times[c] for c in t) for t in sets)
    assert np.all(found.tree.parent[:-1] > np.arange(len(best) - 1))
    for v, clade in enumerate(best):
        assert found.nodes.support[v] == times[clade] / count
        oldest = [
            min(a for a, c in zip(age, tree, strict=True) if clade <= c)
            for age, tree in zip(ages, sets, strict=True)
        ]
        assert found.nodes.age[v] == pytest.approx(np.mean(oldest))
        if v < len(best) - 1:
            own = [r[t.index(clade)] for r, t in zip(rates, sets, strict=True) if clade in t]
            assert found.nodes.rate[v] == pytest.approx(np.mean(own))

    sides = Counter(
        tree[v]
        for tree, parent in zip(sets, parents, strict=True)
        for v in np.flatnonzero(parent == len(best) - 1)
    )
    for root in found.roots:
        assert root.probability == sides[frozenset(map(int, root.tips))] / count
        assert 2 * root.size <= num_tips
    assert len(found.roots) == min(len(sides) // 2, 50)
    expected = np.array([sides[clade] / count for clade in best])
    expected[np.flatnonzero(found.tree.parent == len(best) - 1)[1]] = 0
    assert found.nodes.root_on_branch == pytest.approx(expected)
    unsure = sorted(n for n in times.values() if 0.07 < n / count < 0.93)
    assert sorted(clades.presence(0.07).sum(axis=0)) == unsure
