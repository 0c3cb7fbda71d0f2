"""The direction of time and a stated rate, held against the tree."""

import numpy as np
import pytest

from fastdate._errors import InputError, Remarks
from fastdate._inputs import TipDates
from fastdate._options import Options
from fastdate._problem.agreement import check_direction
from fastdate._run.prepare import prepare
from fastdate._simulate.simulation import simulate
from fastdate._tree import Tree

DATED = ["flu", "outbreak", "bacteria"]


def warnings_on(truth, times, assumed):
    dates = TipDates(times, times, calendar=False, forward=True, assumed=assumed)
    check_direction(truth.tree, dates, truth.sites, remarks := Remarks())
    return " ".join(remarks.warnings)


@pytest.mark.parametrize("shape", DATED)
@pytest.mark.parametrize("seed", range(5))
def test_the_tree_tells_the_direction(shape, seed):
    truth = simulate(shape, 150, seed)
    times = truth.dates.latest - 1990
    assert not warnings_on(truth, times, assumed=True)
    assert "--time-direction backward" in warnings_on(truth, 40 - times, assumed=False)
    with pytest.raises(InputError, match="--time-direction backward"):
        warnings_on(truth, 40 - times, assumed=True)


@pytest.mark.parametrize("shape", DATED)
def test_without_signal_only_a_guess_is_doubted(shape):
    doubted = 0
    for seed in range(30):
        truth = simulate(shape, 50, seed)
        times = np.random.default_rng(seed).permutation(truth.dates.latest)
        assert not warnings_on(truth, times, assumed=False)
        doubted += "--time-direction" in warnings_on(truth, times, assumed=True)
    assert doubted >= 27


def doubts_rate(tree, **options):
    prepare(tree, None, Options(seed=1, **options), remarks := Remarks())
    return any(warning.startswith("--rate") for warning in remarks.warnings)


@pytest.mark.parametrize("shape", DATED)
@pytest.mark.parametrize("seed", range(3))
def test_a_rate_in_another_unit_than_the_dates(shape, seed):
    truth = simulate(shape, 100, seed)
    given = {
        "dates": dict(zip(truth.tree.names, truth.dates.latest, strict=True)),
        "sites": truth.sites,
    }
    for factor, is_wrong in ((1 / 365, True), (0.3, False), (3, False), (365, True)):
        rate = factor * truth.parameters.rate
        for stated in (rate, f"normal({rate},{rate / 5})"):
            assert doubts_rate(truth.tree, rate=stated, **given) == is_wrong
    assert not doubts_rate(truth.tree, rate="loguniform(1e-9,1)", **given)


@pytest.mark.parametrize("seed", range(5))
def test_a_right_rate_passes_where_the_dates_say_nothing(seed):
    truth = simulate("bacteria", 30, seed, span=0.01)
    dates = dict(zip(truth.tree.names, truth.dates.latest, strict=True))
    assert not doubts_rate(truth.tree, rate=1e-6, dates=dates, sites=truth.sites)


def test_a_rate_in_another_unit_than_the_calibrations_or_the_lengths():
    tree = simulate("yule", 20, 1).tree
    for calibrate in ("root=uniform(90,110)", "root=normal(100,5)", "root=min(90)"):
        assert not doubts_rate(tree, rate=2e-3, calibrate=calibrate)
        assert doubts_rate(tree, rate=2, calibrate=calibrate)
    assert doubts_rate(tree, rate=2e-9, calibrate="root=uniform(90,110)")
    assert doubts_rate(tree, rate=2e-9, time_unit="Ma")
    assert not doubts_rate(tree, rate=2e-9, time_unit="years")
    counts = Tree(tree.names, tree.parent, (tree.length * 1000).round())
    assert doubts_rate(counts, rate=1e-6) and not doubts_rate(counts, rate=1e-6, sites=3_000_000)


def test_a_wrong_rate_gets_no_tips_blamed():
    truth = simulate("outbreak", 300, 1)
    dates = dict(zip(truth.tree.names, truth.dates.latest, strict=True))
    options = Options(seed=1, dates=dates, sites=truth.sites, rate=1e-3 * truth.sites)
    assert not prepare(truth.tree, None, options, Remarks()).outliers


@pytest.mark.parametrize("tree_prior", ["skyline", "skygrid"])
def test_the_skyline_is_not_given_ranges_in_silence(tree_prior):
    truth = simulate("flu", 30, 1)
    years = dict(zip(truth.tree.names, map(int, truth.dates.latest), strict=True))
    options = Options(seed=1, dates=years, sites=truth.sites, tree_prior=tree_prior)
    prepare(truth.tree, None, options, remarks := Remarks())
    assert any("press them" in w for w in remarks.warnings) == (tree_prior == "skyline")


def test_lengths_that_stand_for_zero_are_no_loss():
    truth = simulate("outbreak", 300, 1, rate=2e-4)
    truth.tree.length[:-1] = np.maximum(truth.tree.length[:-1], 1e-6)
    for sites, warns in ((truth.sites, False), (truth.sites // 3, True)):
        prepare(truth.tree, None, Options(seed=1, sites=sites), remarks := Remarks())
        assert any("too few sites" in warning for warning in remarks.warnings) == warns
