import numpy as np
import pytest
from scipy import stats

from fastdate import InputError
from fastdate._simulate import genealogies
from fastdate._simulate.shapes import SHAPES
from fastdate._simulate.simulation import simulate
from fastdate._simulate.unroot import disguise
from fastdate._tree import Tree
from tests.support.dense_trees import ancestry, tip_distances

LEVEL = 1e-4


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("tips", [3, 4, 40])
def test_trees_are_well_formed_and_agree(shape, tips):
    for seed in range(5):
        truth = simulate(shape, tips, seed, sites=0)
        for tree, top in ((truth.true_tree, 2), (truth.tree, 2 if truth.fossils else 3)):
            assert (tree.parent[:-1] > np.arange(tree.root)).all() and tree.parent[-1] == -1
            arity = np.diff(tree.children()[0])
            assert list(arity) == [0] * tips + [2] * (tree.root - tips) + [top]
            assert (tree.length[:-1] > 0).all() and tree.length[-1] == 0
        assert truth.ages.min() == 0
        rooted = Tree(tree.names, truth.true_tree.parent, truth.true_tree.length * truth.rates)
        np.testing.assert_allclose(tip_distances(truth.tree), tip_distances(rooted))


@pytest.mark.parametrize("growth", [0.0, 3.0])
def test_coalescent_waits_are_exponential_in_integrated_hazard(growth):
    tips, size, span = 3000, 150.0, 1.5
    _, age = genealogies.coalescent(tips, size, growth, span, np.random.default_rng(1))
    order = np.argsort(age)
    lineages = np.cumsum(np.where(order < tips, 1, -1))[:-1]
    clock = np.exp(growth * age[order]) / growth if growth else age[order]
    hazard = np.cumsum(lineages * (lineages - 1) / 2 * np.diff(clock) / size)
    waits = np.diff(hazard[order[1:] >= tips], prepend=0)
    assert stats.kstest(waits, "expon").pvalue > LEVEL
    assert stats.kstest(waits / 2, "expon").pvalue < LEVEL
    law = stats.truncexpon(growth * span, scale=1 / growth) if growth else stats.uniform(0, span)
    assert stats.kstest(age[:tips], law.cdf).pvalue > LEVEL


def forward_split_ages(tips, turnover, rng):
    """Run births and deaths forward; give the splits at each visit to `tips`, and its length."""
    last_common, now = [], 0.0  # between neighbours in a planar drawing
    while len(last_common) < 60:
        alive = len(last_common) + 1
        wait = rng.exponential(1 / (alive * (1 + turnover)))
        if alive == tips:
            yield np.sort(now + wait * rng.random() - np.array(last_common)), wait
        now, who = now + wait, int(rng.random() * alive)
        if rng.random() * (1 + turnover) < 1:
            last_common.insert(who, now)
        elif alive == 1:
            return
        else:
            sides = [i for i in (who - 1, who) if 0 <= i < alive - 1]
            del last_common[max(sides, key=last_common.__getitem__)]


@pytest.mark.parametrize(("turnover", "wrong"), [(0.0, 0.8), (0.8, 0.0)])
def test_birth_death_matches_a_forward_simulation(turnover, wrong):
    rng, runs = np.random.default_rng(2), 1500
    sums = np.zeros((runs, 2))
    for run in range(runs):
        for ages, wait in forward_split_ages(8, turnover, rng):
            sums[run] += wait * ages.mean() / ages[-1], wait
    forward = sums[:, 0].sum() / sums[:, 1].sum()
    error = np.std(sums[:, 0] - forward * sums[:, 1]) / sums[:, 1].mean() / np.sqrt(runs)

    def errors_away(ratio):
        ours = [genealogies.birth_death(8, 1.0, ratio, rng)[1][8:].mean() for _ in range(runs)]
        return abs(np.mean(ours) - forward) / np.hypot(error, stats.sem(ours))

    assert errors_away(turnover) < 4 < errors_away(wrong)


def test_sparse_sampling_matches_thinning_a_whole_tree():
    """Keep each tip of a long Yule tree with a chance of 5%: the splits' ages have one law."""
    rng, tips, share = np.random.default_rng(6), 40_000, 0.05
    parent, age = genealogies.birth_death(tips, 1.0, 0.0, rng)
    kept_children = np.zeros(len(parent), int)
    kept_children[:tips] = rng.random(tips) < share
    for node in range(len(parent) - 1):
        kept_children[parent[node]] += kept_children[node] > 0
    thinned = age[kept_children == 2]

    def p_value(sampled):
        ours = genealogies.birth_death(len(thinned), 1.0, 0.0, rng, sampled)[1][len(thinned) :]
        return stats.ks_2samp(ours / ours.mean(), thinned / thinned.mean()).pvalue

    assert p_value(share) > LEVEL > p_value(0.4)


def test_inherited_rates_are_a_walk_in_time():
    truth = simulate("inherited", 2000, 7, sigma=0)
    parent, middle = truth.true_tree.parent, np.log(truth.rates / 2e-3)
    walk = np.zeros(len(parent))
    for node in range(len(parent) - 2, -1, -1):
        walk[node] = 2 * middle[node] - walk[parent[node]]
    steps = (walk - walk[parent])[:-1] / np.sqrt(truth.true_tree.length[:-1] / 100)
    assert stats.kstest(steps / 0.8, "norm").pvalue > LEVEL > stats.kstest(steps, "norm").pvalue


@pytest.mark.parametrize("seed", range(5))
def test_four_disjoint_clades_are_fast(seed):
    truth = simulate("fast-clades", 250, seed, sigma=0)
    factor = (truth.rates / 2e-3).round(9)
    assert set(factor) == {1, 3}
    change = factor / factor[truth.true_tree.parent]
    assert change.min() == 1
    sizes = ancestry(truth.true_tree)[:250, change == 3].sum(axis=0)
    assert len(sizes) == 4 and (sizes >= 12.5).all() and (sizes <= 37.5).all()


@pytest.mark.parametrize("tips", [3, 8, 250])
def test_fossils_bound_the_old_splits_that_they_name(tips):
    truth = simulate("species", tips, 8)
    nodes, above = [fossil.node for fossil in truth.fossils], ancestry(truth.true_tree)
    assert nodes[0] == truth.true_tree.root and len(set(nodes)) == min(5, tips - 1)
    assert min(nodes) >= truth.true_tree.root - max(4, tips / 10)
    for node, pair, youngest, oldest in truth.fossils:
        shared = above[[truth.tree.names.index(name) for name in pair]].all(axis=0)
        shared[-1] = True
        assert np.argmax(shared) == node
        assert (youngest, oldest) == pytest.approx(truth.ages[node] * np.array([0.8, 1.2]))


def test_a_third_of_yule_tips_count_the_cherries():
    tips = 6000
    parent = simulate("yule", tips, 3).true_tree.parent
    cherries = np.sum(np.bincount(parent[:tips]) == 2)
    assert abs(cherries - tips / 3) < 4 * np.sqrt(2 * tips / 45)


def test_rates_have_the_stated_real_mean_and_counts_are_poisson():
    truth = simulate("flu", 3000, 4, sigma=0.5)
    assert stats.kstest(truth.rates, stats.lognorm(0.5, scale=4e-3 / np.e**0.125).cdf)[1] > LEVEL
    assert stats.kstest(truth.rates, stats.lognorm(0.5, scale=4e-3).cdf)[1] < LEVEL
    counts, mean = truth.tree.length * truth.sites, truth.rates * truth.true_tree.length * 1700
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
    score = (counts[:3000] - mean[:3000]).sum() / np.sqrt(mean[:3000].sum())
    zero = np.exp(-mean[:3000])
    assert abs(score) < 4
    assert abs(np.sum(counts[:3000] == 0) - zero.sum()) < 4 * np.sqrt(np.sum(zero * (1 - zero)))


def test_zero_length_groups_keep_distances_and_forget_their_order():
    rng = np.random.default_rng(5)
    rooted = simulate("yule", 30, 5).true_tree
    rooted.length[rng.random(rooted.num_nodes) < 0.6] = 0
    np.testing.assert_allclose(tip_distances(disguise(rooted, rng)), tip_distances(rooted))

    star = Tree(list("abcd"), np.array([4, 4, 5, 6, 5, 6, -1]), np.array([1.0] * 4 + [0] * 3))
    sides = [ancestry(disguise(star, rng))[:4, 4] for _ in range(300)]
    partners = [np.flatnonzero(side == side[0])[1] for side in sides]
    assert stats.chisquare(np.bincount(partners)[1:]).pvalue > LEVEL


def test_a_seed_repeats():
    first, again, other = (simulate("outbreak", 50, seed).tree for seed in (1, 1, 2))
    assert np.array_equal(first.length, again.length) and np.array_equal(first.parent, again.parent)
    assert not np.array_equal(first.length, other.length)


@pytest.mark.parametrize(
    ("shape", "tips", "changes", "message"),
    [
        ("bush", 10, {}, "yule, turnover"),
        ("flu", 2, {}, "--tips"),
        ("flu", 10, {"root_age": 5}, "--root-age does not apply"),
        ("flu", 10, {"rate": float("nan")}, "--rate"),
        ("yule", 10, {"tau": 1}, "--tau does not apply"),
        ("sparse", 10, {"sampled_fraction": 0}, "--sampled-fraction"),
        ("turnover", 10, {"turnover": 1}, "--turnover"),
        ("flu", 10, {"growth": 1000}, "--growth"),
    ],
)
def test_unusable_parameters_are_named(shape, tips, changes, message):
    with pytest.raises(InputError, match=message):
        simulate(shape, tips, 1, **changes)
