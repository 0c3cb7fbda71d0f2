import numpy as np
import pytest

from fastdate._errors import InputError, Remarks
from fastdate._read.trees.read import read_trees
from fastdate._read.trees.sites import estimate_sites, has_zero_branches
from fastdate._simulate.simulation import simulate
from fastdate._tree import Tree, drop_tips
from tests.support.dense_trees import awkward_tree, tip_distances


def tree_of(parent, length):
    tips = min(above for above in parent if above >= 0)
    return Tree(list("abcdef"[:tips]), np.array(parent, np.int32), np.array(length, float))


@pytest.mark.parametrize(
    ("name", "sites"),
    [("h1n1", 1674), ("ebola", 19006), ("rsv2", 629), ("sars2", 29903), ("lemurs_aa", 604)],
)
def test_sites_of_real_trees(real_data, name, sites):
    (tree,) = read_trees(real_data / name / "tree.nwk", Remarks())
    assert has_zero_branches(tree)
    assert estimate_sites(tree) == pytest.approx(sites, rel=0.1)


@pytest.mark.parametrize("shape", ["turnover", "flu", "outbreak", "bacteria"])
def test_exact_counts_give_the_exact_number(shape):
    truth = simulate(shape, 300, 1)
    assert has_zero_branches(truth.tree) and estimate_sites(truth.tree) == truth.sites


@pytest.mark.parametrize("shape", ["flu", "outbreak"])
@pytest.mark.parametrize("floor", [0, 1e-9, 1e-6, 2e-6])
def test_a_blurred_comb_above_any_floor(shape, floor):
    truth = simulate(shape, 200, 2)
    length = truth.tree.length
    length *= np.random.default_rng(2).lognormal(0, 0.04, len(length))
    length[:-1] = np.maximum(length[:-1], floor)
    assert has_zero_branches(truth.tree)
    assert estimate_sites(truth.tree) == pytest.approx(truth.sites, rel=0.04)


def test_with_no_comb_the_share_of_zeros_gives_the_order_of_magnitude():
    tree = simulate("yule", 3000, 3).tree
    silent = np.random.default_rng(3).poisson(tree.length * 1000) == 0
    tree.length[:] = np.where(silent, 0, tree.length + 1e-4).round(5)
    assert 500 < estimate_sites(tree) < 2000


def test_honestly_short_branches_are_not_zero():
    tree = simulate("yule", 30_000, 1).tree
    assert tree.length[:-1].min() < 1e-6 and not has_zero_branches(tree)


@pytest.mark.parametrize(
    ("parent", "length", "expected"),
    [
        ([4, 4, 5, 5, 5, -1], [0.1, 0.2, 0.3, 0.4, 0.5, 0], False),
        ([4, 4, 5, 5, 6, 6, -1], [0.1, 0.2, 0.3, 0.4, 0.5, 0, 0], False),
        ([4, 4, 5, 5, 6, 6, -1], [0.1, 0.2, 0.3, 0.4, 0, 0, 0], True),
        ([4, 4, 4, 4, -1], [0.1, 0.2, 0.3, 0.4, 0], True),
        ([4, 4, 4, 5, 5, -1], [0.1, 0.2, 0.3, 0.4, 0.5, 0], True),
        ([4, 4, 5, 5, 5, -1], [0.1, 0.2, 0.3, 0.4, 2.3e-6, 0], True),
        ([3, 3, 3, -1], [0, 0, 0, 0], True),
    ],
)
def test_zero_branches_are_those_of_the_unrooted_tree(parent, length, expected):
    tree = tree_of(parent, length)
    assert has_zero_branches(tree) == expected and estimate_sites(tree) >= 1


@pytest.mark.parametrize("seed", range(30))
def test_dropping_tips_keeps_the_other_distances(seed):
    rng = np.random.default_rng(seed)
    tree = awkward_tree(rng, 15)
    dropped = rng.choice(15, seed % 13, replace=False)
    pruned, kept = drop_tips(tree, dropped.tolist())
    assert set(kept) == set(range(15)) - set(dropped)
    assert pruned.names == [tree.names[tip] for tip in kept]
    assert (pruned.parent[:-1] > np.arange(pruned.root)).all() and pruned.length[-1] == 0
    assert (np.diff(pruned.children()[0])[pruned.num_tips :] >= 2).all()
    np.testing.assert_allclose(tip_distances(pruned), tip_distances(tree)[np.ix_(kept, kept)])


def test_three_tips_must_remain():
    with pytest.raises(InputError, match="at least 3"):
        drop_tips(tree_of([4, 4, 4, 4, -1], [1, 1, 1, 1, 0]), [0, 1])
