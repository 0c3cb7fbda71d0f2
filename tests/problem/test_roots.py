import numpy as np
import pytest
from scipy.optimize import lsq_linear

from fastdate._inputs import TipDates
from fastdate._problem.least_squares import (
    blended_roots,
    branch_variance,
    regression_roots,
    score_roots,
)
from fastdate._problem.rooting import midpoint
from fastdate._simulate.simulation import simulate
from fastdate._tree import Tree
from tests.support.dense_trees import ancestry, awkward_tree, distances_from, tip_distances


def noisy_dates(rng, tree, width=0.0):
    date = 2000 + 100 * distances_from(tree, 0, 0.0)[: tree.num_tips]
    date += rng.normal(0, 2, tree.num_tips)
    half = width * rng.integers(0, 2, tree.num_tips)
    half[3] = np.inf
    return TipDates(date - half, date + half, True)


def dense_fit(tree, dates, variance, node, low, high):
    """Unknowns: each node's position less rate * date, the root's place, and the rate."""
    size, tips = tree.num_nodes, tree.num_tips
    date = np.zeros(size)
    date[:tips][dates.bounded] = (dates.earliest[dates.bounded] + dates.latest[dates.bounded]) / 2
    date[:tips][dates.bounded] -= 2000
    position = np.column_stack([np.eye(size), np.zeros(size), date])
    position[np.flatnonzero(dates.exact), np.flatnonzero(dates.exact)] = 0
    rows = (position - position[tree.parent])[:-1]
    target = (np.where(ancestry(tree)[node], -1, 1) * tree.length)[:-1]
    rows[node, size] = -2
    rows, target = rows / np.sqrt(variance[:-1, None]), target / np.sqrt(variance[:-1])
    for tip in np.flatnonzero(dates.bounded & ~dates.exact):
        sd = low * (dates.latest[tip] - dates.earliest[tip]) / np.sqrt(12)
        rows, target = np.vstack([rows, np.eye(size + 2)[tip] / sd]), np.append(target, 0)
    lower = [-np.inf] * size + [0, low]
    upper = [np.inf] * size + [tree.length[node] + 1e-14, high + 1e-14]
    fit = lsq_linear(rows, target, (lower, upper), method="bvls", tol=1e-14)
    share = fit.x[size] / tree.length[node] if tree.length[node] else 0
    below, beyond = position[node] @ fit.x, position[tree.parent[node]] @ fit.x
    root = (1 - share) * (below - fit.x[size]) + share * (beyond - tree.length[node] + fit.x[size])
    return fit.cost, fit.x[size], fit.x[-1], 2000 + root / fit.x[-1]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("sites", "rate"), [(500, None), (None, None), (500, 0.01)])
def test_least_squares_matches_dense_algebra(seed, sites, rate):
    rng = np.random.default_rng(seed)
    tree = awkward_tree(rng, 9)
    dates = noisy_dates(rng, tree, width=1.0 if rate else 0.0)
    scores = score_roots(tree, dates, sites, rate)
    variance = branch_variance(tree.length, sites)
    for node in range(tree.root):
        energy, above, best_rate, date = dense_fit(
            tree, dates, variance, node, scores.lowest_rate, rate or np.inf
        )
        assert scores.energy[node] == pytest.approx(energy, rel=1e-6)
        assert scores.rate[node] == pytest.approx(best_rate, rel=1e-5, abs=1e-10)
        if node != 3:  # any place on an undated tip's branch fits equally well
            assert scores.above[node] == pytest.approx(above, abs=1e-7)
            assert scores.date[node] == pytest.approx(date, rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_regression_matches_dense_algebra(seed):
    rng = np.random.default_rng(seed)
    tree = awkward_tree(rng, 12)
    dates = noisy_dates(rng, tree)
    used = np.flatnonzero(dates.bounded)
    scores = regression_roots(tree, dates)
    for node in range(tree.root):
        side = np.where(ancestry(tree)[used, node], 1, -1)
        fit = lsq_linear(
            np.column_stack([np.ones(len(used)), dates.latest[used] - 2000, -side]),
            distances_from(tree, node, 0.0)[used],
            ([-np.inf, scores.lowest_rate, 0], [np.inf, np.inf, tree.length[node] + 1e-14]),
            method="bvls",
            tol=1e-14,
        )
        assert scores.energy[node] == pytest.approx(len(used) / 2 * np.log(fit.cost))
        assert scores.rate[node] == pytest.approx(fit.x[1], abs=1e-10)


@pytest.mark.parametrize("shape", ["yule", "flu", "ladder"])
def test_a_strict_clock_is_recovered(shape):
    truth = simulate(shape, 60, 1, sigma=0, sites=0)
    scores = score_roots(truth.tree, truth.dates, None)
    best, rate = scores.best, truth.parameters.rate
    assert scores.rate[best] == pytest.approx(rate if truth.dates else 1)
    assert scores.date[best] == pytest.approx(truth.root_date or -rate * truth.root_age)


@pytest.mark.parametrize("seed", range(30))
def test_midpoint_is_half_the_diameter_from_the_furthest_tip(seed):
    tree = awkward_tree(np.random.default_rng(seed), 3 + seed)
    node, above = midpoint(tree)
    assert node != tree.root and 0 <= above <= tree.length[node]
    assert distances_from(tree, node, above).max() == pytest.approx(tip_distances(tree).max() / 2)


def test_a_tree_of_no_length_has_a_root():
    tree = Tree(list("abc"), np.array([3, 3, 3, -1], np.int32), np.zeros(4))
    date = np.arange(3.0)
    assert midpoint(tree) == (0, 0)
    for scores in (
        score_roots(tree, None, None),
        regression_roots(tree, TipDates(date, date, True)),
    ):
        assert np.isfinite(scores.energy[:-1]).all() and (scores.rate > 0).all()


def test_blending_removes_the_pull_of_identical_sequences_on_the_rate():
    truths = [simulate("flu", 1000, seed) for seed in range(10)]

    def mean_rate(fit):
        fits = [fit(truth.tree, truth.dates, truth.sites) for truth in truths]
        return np.mean([scores.rate[scores.best] for scores in fits])

    assert mean_rate(score_roots) < 0.8 * 4e-3 < mean_rate(blended_roots) < 1.2 * 4e-3
