"""Simulated gene trees, against what theory expects of them."""

import numpy as np
import pytest

from fastdate._errors import InputError
from fastdate._simulate.loci import gene_tree, simulate_loci
from fastdate._simulate.simulation import simulate
from fastdate._tree import Tree
from tests.support.loci import simulated


def test_three_species_have_the_coalescents_discordance_and_distances():
    ages, wait, draws = np.array([0, 0, 0, 2.0, 3.0]), 1.5, 4000
    species = Tree(["a", "b", "c"], np.array([3, 3, 4, 4, -1]), np.array([2, 2, 3, 1, 0.0]))
    rng, rates = np.random.default_rng(0), np.array([1, 1, 2, 1, 1.0])
    discordant, between = [], []
    for _ in range(draws):
        parent, length = gene_tree(species, ages, rates, wait, rng)
        discordant.append(parent[2] == 3)
        between.append(
            [length[[0, j]].sum() + length[3] * (parent[0] != parent[j]) for j in (1, 2)]
        )
    chance = 2 / 3 * np.exp(-1 / wait)
    assert np.mean(discordant) == pytest.approx(chance, abs=4 * np.sqrt(chance / draws))
    expected = [2 * (2 + wait), 3 + 2 * 3 + 2 * wait]
    assert np.mean(between, axis=0) == pytest.approx(expected, abs=4 * 2 * wait / np.sqrt(draws))


def test_loci_have_their_rates_and_lack_their_share_of_species():
    data = simulated(200, 30, absent=0.2)
    present = np.mean([tree.num_tips for tree in data.trees]) / 30
    assert present == pytest.approx(0.8, abs=4 * np.sqrt(0.16 / 6000))
    whole = simulated(20, 30, absent=0, locus_sigma=0, locus_sites=10**9)
    lengths = [tree.length.sum() for tree in whole.trees]
    assert lengths == pytest.approx(whole.loci.rates * whole.distances.sum(), rel=1e-3)


@pytest.mark.parametrize("changes", [{"loci": 0}, {"loci": 2, "absent": 1}])
def test_impossible_parameters_are_refused(changes):
    with pytest.raises(InputError, match="must be from"):
        simulate_loci(simulate("yule", 5, 1), **changes)
