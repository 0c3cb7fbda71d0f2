from pathlib import Path

import numpy as np
import pytest

from fastdate._errors import Remarks
from fastdate._inputs import TipDates
from fastdate._problem.least_squares import blended_roots, regression_roots
from fastdate._problem.outliers import find_outliers
from fastdate._problem.signal import temporal_signal
from fastdate._read.dates.read import read_dates
from fastdate._read.trees.read import read_trees
from fastdate._simulate.simulation import simulate
from fastdate._tree import Tree
from tests.support.dense_trees import ancestry, awkward_tree

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
DATED = ["flu", "outbreak", "bacteria"]


def exact(date):
    return TipDates(date, date, True)


def without(date, tips):
    gone = np.isin(np.arange(len(date)), list(tips))
    return TipDates(np.where(gone, -np.inf, date), np.where(gone, np.inf, date), True)


def flagged(truth, dates, rate=None):
    return {suspect.tip for suspect in find_outliers(truth.tree, dates, truth.sites, rate)}


@pytest.mark.parametrize("shape", DATED)
@pytest.mark.parametrize("changes", [{}, {"sites": 0}, {"sigma": 0.7}])
def test_clean_trees_lose_under_one_tip_in_five_hundred(shape, changes):
    sizes = [30] * 10 + [100] * 10 + [3000]
    truths = [simulate(shape, tips, seed, **changes) for seed, tips in enumerate(sizes)]
    assert sum(len(flagged(truth, truth.dates)) for truth in truths) < sum(sizes) / 500


@pytest.mark.parametrize("shape", DATED)
@pytest.mark.parametrize("spans", [1, 5, None])
def test_wrong_dates_are_found_and_the_rate_is_restored(shape, spans):
    missed = innocent = 0
    for seed in range(10):
        truth, rng = simulate(shape, 300, seed), np.random.default_rng(seed)
        date, wrong = truth.dates.latest.copy(), rng.choice(300, 6, replace=False)
        shift = rng.choice([-1, 1], 6) * truth.parameters.span
        date[wrong] = date[wrong] + spans * shift if spans else 1970
        found = flagged(truth, exact(date))
        missed, innocent = missed + len(set(wrong) - found), innocent + len(found - set(wrong))
        clean, mended = (
            blended_roots(truth.tree, dates, truth.sites)
            for dates in (truth.dates, without(date, found))
        )
        assert mended.rate[mended.best] == pytest.approx(clean.rate[clean.best], rel=0.1)
    assert missed <= (3 if spans == 1 else 0) and innocent <= 3


@pytest.mark.parametrize("shift", [-10, 10])
@pytest.mark.parametrize("seed", range(4))
def test_a_clade_of_wrong_dates_does_not_vouch_for_itself(seed, shift):
    truth = simulate("flu", 200, seed)
    below = ancestry(truth.true_tree)[:200]
    clade = np.flatnonzero(below[:, np.flatnonzero(below.sum(axis=0) == 4)[0]])
    date = truth.dates.latest.copy()
    date[clade] += shift
    suspects = [s for s in find_outliers(truth.tree, exact(date), 1700) if s.tip in clade]
    assert len(suspects) == 4
    for suspect in suspects:
        assert suspect.given == date[suspect.tip] and suspect.z * shift > 0
        assert abs(suspect.expected - truth.dates.latest[suspect.tip]) < abs(shift) / 3


def test_a_range_is_wrong_only_if_all_of_it_is():
    truth = simulate("flu", 100, 1)
    earliest, latest = truth.dates.earliest.copy(), truth.dates.latest.copy()
    earliest[0] -= 60
    earliest[1], latest[1] = 1980, 1981
    earliest[2] = -np.inf
    for rate in (None, 4e-3):
        assert flagged(truth, TipDates(earliest, latest, True), rate) & {0, 1, 2} == {1}


@pytest.mark.parametrize("span", [0, 30])
def test_truly_ancient_samples_are_kept(span):
    lost = 0
    for seed in range(40):
        truth, rng = (
            simulate("bacteria", 60, seed, pop_size=3000, span=span),
            np.random.default_rng(seed),
        )
        ancient = np.argsort(truth.true_tree.length[:60])[-3:]
        cut = truth.true_tree.length.copy()
        cut[ancient] *= 0.2
        date = 2020 - truth.ages[:60] - (truth.true_tree.length - cut)[:60]
        counts = rng.poisson(cut * truth.rates * truth.sites)
        tree = Tree(truth.tree.names, truth.true_tree.parent, counts / truth.sites)
        lost += sum(s.tip in ancient for s in find_outliers(tree, exact(date), truth.sites))
    assert lost <= 3


def test_a_real_sample_from_1970_is_kept():
    truth = simulate("flu", 100, 1)
    tree, ancestor = truth.true_tree, truth.true_tree.num_nodes + 1
    duration = np.concatenate([tree.length[:100], [1], tree.length[100:], [0]])
    duration[-2] = 51 - truth.root_age
    parent = np.concatenate([tree.parent[:100] + 1, [ancestor], tree.parent[100:] + 1, [-1]])
    parent[-2] = ancestor
    counts = np.random.default_rng(1).poisson(duration * 4e-3 * 1700)
    grown = Tree([*tree.names, "old"], parent.astype(np.int32), counts / 1700)
    date = np.append(truth.dates.latest, 1970)
    date[0] = 1970
    assert {s.tip for s in find_outliers(grown, exact(date), 1700)} & {0, 100} == {0}


def test_with_no_signal_only_absurd_dates_are_flagged():
    others = 0
    for seed in range(20):
        truth = simulate("outbreak", 100, seed)
        date = np.random.default_rng(seed).permutation(truth.dates.latest)
        date[:2] = 1970.001, 20190
        found = flagged(truth, exact(date))
        assert found >= {0, 1}
        others += len(found) - 2
    assert others <= 2


@pytest.mark.parametrize("shift", [-1, 1])
def test_a_wrong_year_in_a_dense_epidemic(real_data, shift):
    (tree,) = read_trees(real_data / "sars2" / "tree.nwk", Remarks())
    date = read_dates(real_data / "sars2" / "dates.tsv", tree, Remarks())[0].latest
    wrong = np.random.default_rng(5).choice(len(date), len(date) // 50, replace=False)
    date[wrong] += shift
    found = {suspect.tip for suspect in find_outliers(tree, exact(date), 29903)}
    assert len(found ^ set(wrong)) < 0.05 * len(wrong)


def test_ebola_loses_its_frozen_lineage(real_data):
    (tree,) = read_trees(real_data / "ebola" / "tree.nwk", Remarks())
    dates, _ = read_dates(real_data / "ebola" / "dates.tsv", tree, Remarks())
    found = {suspect.tip for suspect in find_outliers(tree, dates, 19006)}
    assert found >= set(np.flatnonzero(dates.earliest > 2016.2)) and len(found) <= 20
    scores = regression_roots(tree, without(dates.latest, found))
    # Within two standard errors of the regression that TreeTime's tutorial reports.
    assert scores.rate[scores.best] == pytest.approx(7.79e-4, abs=2 * 9e-5)
    assert scores.date[scores.best] == pytest.approx(2013.9, abs=2 * 0.11)


@pytest.mark.parametrize("seed", range(300))
def test_any_input_gives_finite_answers(seed):
    rng = np.random.default_rng(seed)
    tips = int(rng.choice([3, 4, 8, 9, 12, 40]))
    tree = awkward_tree(rng, tips)
    tree.length[rng.random(tree.num_nodes) < rng.choice([0, 0, 0.9, 1])] = 0
    date = 2000 + rng.integers(rng.choice([1, 2, 30]), size=tips) * rng.choice([1e-3, 1, 1e4])
    date[rng.random(tips) < 0.1] = rng.choice([1970, 2001, 1e6])
    width = rng.choice([0, 1, np.inf], tips, p=rng.dirichlet([1, 0.3, 0.3]))
    dates, sites = TipDates(date - width, date + width, True), rng.choice([None, 1, 1000])
    for suspect in find_outliers(tree, dates, sites, rng.choice([None, None, 1e-3])):
        assert dates.bounded[suspect.tip] and np.isfinite([suspect.expected, suspect.z]).all()
        assert abs(suspect.expected - suspect.given) < 1e9
    signal = temporal_signal(tree, dates, sites, rng)
    assert signal.slope >= 0 and 0 < signal.p_value <= 1 and 0 <= signal.r_squared <= 1
    scores = blended_roots(tree, dates, sites)
    assert np.isfinite([scores.energy[:-1], scores.date[:-1]]).all() and (scores.rate > 0).all()


@pytest.mark.parametrize("shift", [-6, 4, 6])
def test_one_wrong_date_never_gets_its_neighbours_blamed(shift):
    folder = Path(__file__).parents[1] / "cases" / "tsv-header-split-refused"
    (tree,) = read_trees(folder / "tree.nwk", Remarks())
    clean, found = read_dates(folder / "dates.tsv", tree, Remarks())[0].latest, 0
    for tip in range(30):
        date = clean + shift * (np.arange(30) == tip)
        suspects = {suspect.tip for suspect in find_outliers(tree, exact(date), 1700)}
        assert suspects <= {tip}
        found += len(suspects)
    assert found > 20


@pytest.mark.parametrize("seed", range(6))
def test_the_few_old_samples_at_the_top_of_a_ladder_are_kept(seed):
    """As in influenza. Without them, the root falls where they branch off."""
    rng = np.random.default_rng(seed)
    date = np.append(np.sort(rng.uniform(1968, 1982, 12)), np.sort(rng.uniform(1993, 2013, 150)))
    splits = np.minimum.accumulate((date - rng.exponential(1.0, len(date)))[::-1])[::-1][:-1]
    tips = len(date)
    parent = np.array(
        [*range(2 * tips - 2, tips - 1, -1), tips, *range(tips + 1, 2 * tips - 1), -1]
    )
    times = np.append(date, splits[::-1])
    counts = rng.poisson(4.0 * np.maximum(times - times[parent], 0.0) * (parent >= 0))
    tree = Tree([f"t{tip}" for tip in range(tips)], parent.astype(np.int32), counts / 1400)
    assert not {s.tip for s in find_outliers(tree, exact(date), 1400)} & set(range(12))
