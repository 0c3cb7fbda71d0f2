import numpy as np
import pytest
from scipy import stats

from fastdate._errors import Remarks
from fastdate._inputs import TipDates
from fastdate._problem.least_squares import regression_roots
from fastdate._problem.signal import temporal_signal
from fastdate._read.dates.read import read_dates
from fastdate._read.trees.read import read_trees
from fastdate._simulate.simulation import simulate
from tests.support.dense_trees import ancestry, distances_from


def signal_of(truth, date):
    dates = TipDates(date, date, True)
    return temporal_signal(truth.tree, dates, truth.sites, np.random.default_rng([truth.seed, 9]))


@pytest.mark.parametrize("seed", range(8))
def test_the_line_is_the_regression_at_the_best_root(seed):
    truth = simulate("flu", 12, seed)
    signal, scores = signal_of(truth, truth.dates.latest), regression_roots(truth.tree, truth.dates)
    distance = distances_from(truth.tree, scores.best, scores.above[scores.best])[:12]
    np.testing.assert_allclose(signal.distance, distance, atol=1e-12)
    fit = stats.linregress(truth.dates.latest, distance)
    found = signal.slope, signal.intercept, signal.r_squared
    assert found == pytest.approx((fit.slope, fit.intercept, fit.rvalue**2))


@pytest.mark.parametrize("shape", ["flu", "outbreak", "bacteria"])
def test_simulated_clocks_are_seen(shape):
    for seed, tips in enumerate([100] * 5 + [2500]):
        truth = simulate(shape, tips, seed)
        signal = signal_of(truth, truth.dates.latest)
        assert signal.present and len(signal.tip_names) == tips


@pytest.mark.parametrize("name", ["rsv2", "ebola", "h1n1", "sars2"])
def test_real_clocks_are_seen(real_data, name):
    (tree,) = read_trees(real_data / name / "tree.nwk", Remarks())
    dates, _ = read_dates(real_data / name / "dates.tsv", tree, Remarks())
    assert temporal_signal(tree, dates, None, np.random.default_rng(1)).present


@pytest.mark.parametrize("by_clade", [False, True])
def test_false_positives_keep_to_the_level(by_clade):
    trials, ours, naive = 150, 0, 0
    for seed in range(trials):
        rng = np.random.default_rng([seed, 7])
        truth = simulate("flu", 40, seed, span=0 if by_clade else 15)
        if by_clade:
            date = 2000 + ancestry(truth.true_tree)[:40, -5:] @ rng.normal(size=5)
        else:
            date = rng.permutation(truth.dates.latest)
        signal = signal_of(truth, date)
        assert signal.slope >= 0 and signal.present != ("--rate" in signal.verdict)
        ours += signal.present
        naive += stats.pearsonr(signal.date, signal.distance, alternative="greater").pvalue < 0.05
    most = stats.binom.isf(1e-3, trials, 0.05)
    assert ours <= most
    assert naive > most or not by_clade


def test_equal_dates_have_no_signal():
    signal = signal_of(simulate("flu", 20, 1), np.full(20, 2020.0))
    assert not signal.present and signal.slope == 0 and "the same" in signal.verdict
