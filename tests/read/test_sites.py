import numpy as np
import pytest

from fastdate._errors import Remarks
from fastdate._read.trees.counts import recognise_counts
from fastdate._read.trees.read import read_trees
from fastdate._read.trees.sites import assumed_sites, estimate_sites, has_zero_branches
from fastdate._simulate.simulation import simulate
from fastdate._tree import Tree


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


def with_twin(tree, tip, floor):
    """With a copy of the tip beside it."""
    count = tree.num_tips
    parent = np.concatenate([tree.parent[:count] + 2, [count + 1], tree.parent[tip, None] + 2])
    parent = np.concatenate([parent, tree.parent[count:-1] + 2, [-1]]).astype(np.int32)
    length = np.concatenate([tree.length[:count], [floor, tree.length[tip]], tree.length[count:]])
    parent[tip], length[tip] = count + 1, floor
    return Tree([*tree.names, "twin"], parent, length)


@pytest.mark.parametrize("floor", [0, 1e-8, 1e-6])
@pytest.mark.parametrize("seed", range(10))
def test_identical_sequences_neither_set_the_sites_nor_erase_a_branch(seed, floor):
    tree = simulate("yule", 8, seed).tree
    tree.length[:-1] += 1e-3
    sites, is_shown = assumed_sites(with_twin(with_twin(tree, 0, floor), 3, floor))
    assert not is_shown and floor * sites < 0.5 and tree.length[:-1].min() * sites > 50


def test_a_guess_at_the_sites_erases_no_branch():
    tree = simulate("yule", 40, 1).tree
    tree.length[[45, 50, 55, 60, 65]] = 0
    assert tree.length[tree.length > 0].min() * assumed_sites(tree)[0] >= 0.5


def blurred(tree, factor, blur, seed=1):
    noise = np.random.default_rng(seed).lognormal(0, blur, tree.num_nodes)
    return Tree(tree.names, tree.parent, tree.length * factor * noise)


@pytest.mark.parametrize("shape", ["outbreak", "bacteria"])
@pytest.mark.parametrize("given", [True, False])
def test_counts_with_fractions(shape, given):
    truth = simulate(shape, 100, 1)
    counts = blurred(truth.tree, truth.sites, 0.01)
    tree, sites = recognise_counts(counts, truth.sites if given else None, remarks := Remarks())
    assert sites == (truth.sites if given else 1) and not remarks.warnings
    np.testing.assert_allclose(tree.length * sites, counts.length)


@pytest.mark.parametrize("blur", [0, 0.03])
@pytest.mark.parametrize("shape", ["outbreak", "bacteria"])
def test_a_tree_from_snp_columns_gets_the_genomes_lengths(shape, blur):
    truth = simulate(shape, 100, 2)
    snps = blurred(truth.tree, truth.sites / 1234, blur)
    tree, _ = recognise_counts(snps, truth.sites, remarks := Remarks())
    assert "SNP columns alone. So" in remarks.warnings[0]
    assert tree.length.sum() == pytest.approx(truth.tree.length.sum(), rel=blur + 1e-9)


@pytest.mark.parametrize(("factor", "warns"), [(0.2, True), (0.8, False), (1.2, False), (4, True)])
def test_sites_that_cant_belong_to_the_tree(factor, warns):
    truth = simulate("flu", 100, 1)
    tree, _ = recognise_counts(truth.tree, round(factor * truth.sites), remarks := Remarks())
    assert tree is truth.tree and bool(remarks.warnings) == warns


@pytest.mark.parametrize("shape", ["yule", "turnover", "flu", "outbreak", "bacteria"])
def test_the_right_sites_are_never_doubted(shape):
    for seed in range(20):
        truth = simulate(shape, 12 + 5 * seed, seed)
        tree, remarks = blurred(truth.tree, 1, 0.05 * (seed % 3), seed), Remarks()
        assert recognise_counts(tree, truth.sites or 10**5, remarks)[0] is tree
        assert not remarks.warnings


def test_empty_branches_beside_only_long_ones():
    truth = simulate("outbreak", 200, 2)
    recognise_counts(blurred(truth.tree, 100, 0.3), truth.sites, remarks := Remarks())
    assert "the next shortest would carry" in remarks.warnings[0]


def test_long_branches_of_like_length_are_no_comb():
    parent = np.array([*[50] * 50, -1], np.int32)
    length = np.append(np.random.default_rng(1).poisson(400, 50) * 1.0003e-6, 0)
    star = Tree([str(tip) for tip in range(50)], parent, length)
    assert recognise_counts(blurred(star, 1, 0.01), 10**6, remarks := Remarks())[1] == 10**6
    assert not remarks.warnings
