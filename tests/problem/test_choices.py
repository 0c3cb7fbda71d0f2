"""Defaults, rooting options, refusals and warnings, as a user meets them."""

import numpy as np
import pytest

import fastdate
from benchmarks import common
from fastdate._simulate.simulation import simulate
from tests.support.harness import bio_tree, problem_for

UNROOTED = "((A:0.3,B:0.42):0.15,(C:0.21,D:0.33):0.24,E:0.6);"
ROOTED = "(((A:0.3,B:0.42):0.15,E:0.6):0.1,(C:0.21,D:0.33):0.14);"
BUSHY = "((A:0.1,B:0,C:0.2,D:0.05):0.15,E:0.25,F:0.1);"


def date(newick, **options):
    return fastdate.date(bio_tree(newick), **{"ess": 50, "seed": 1, "max_time": 20} | options)


def sides(result):
    return sorted(sorted(tip.name for tip in clade.get_terminals()) for clade in result.tree.root)


@pytest.mark.parametrize(
    ("newick", "options", "expected"),
    [
        (UNROOTED, {}, ("distances", "mixed", "birth-death")),
        (UNROOTED, {"sites": 100}, ("counts", "mixed", "birth-death")),
        (BUSHY, {}, ("counts", "mixed", "birth-death")),
        (UNROOTED, {"clock": "strict"}, ("counts", "strict", "birth-death")),
        (UNROOTED, {"defaults_version": 1}, ("distances", "lognormal", "birth-death")),
        (BUSHY, {"defaults_version": 1}, ("counts", "gamma", "birth-death")),
        (UNROOTED, {"birth_rate": 2}, ("distances", "mixed", "yule")),
        (UNROOTED, {"pop_size": 2}, ("distances", "mixed", "coalescent")),
        (UNROOTED, {"dates": {"A": 2000.5, "B": 2003.5}}, ("distances", "mixed", "skygrid")),
    ],
)
def test_defaults(newick, options, expected):
    problem = problem_for(newick, **options)
    assert (problem.likelihood, problem.clock, problem.tree_prior) == expected


def test_a_bare_run_says_what_it_assumed():
    result = date(BUSHY)
    notes = " ".join(result.notes)
    assert f"{result.settings['sites']} sites, estimated" in notes and "mean rate is 1" in notes


@pytest.mark.parametrize(
    ("newick", "options", "side"),
    [
        (ROOTED, {"root": "keep"}, ["C", "D"]),
        (UNROOTED, {"root": "midpoint"}, ["E"]),
        (UNROOTED, {"outgroup": "A"}, ["A"]),
        (UNROOTED, {"outgroup": "A,B,E"}, ["C", "D"]),
        (BUSHY, {"outgroup": ["A", "C"]}, ["A", "C"]),
        (BUSHY, {"outgroup": ["A", "E", "F"]}, ["B", "C", "D"]),
        ("((A:0.1,B:0.2):0,(C:0.1,D:0.2):0);", {"root": "keep"}, ["A", "B"]),
    ],
)
def test_a_held_root(newick, options, side):
    result = date(newick, **options)
    assert side in sides(result) and [root.probability for root in result.roots] == [1]


def test_a_kept_root_in_a_polytomy_stays_there():
    result = date("((A:0.3,B:0.4):0.5,C:0.1,D:0.1,E:0.15);", root="keep", sites=20)
    assert ["A"] not in [sorted(root.tips) for root in result.roots]
    assert any(root.polytomy for root in result.roots)


@pytest.mark.parametrize(
    ("newick", "options", "words"),
    [
        (UNROOTED, {"root": "keep"}, ["rooted"]),
        (UNROOTED, {"outgroup": "A,C"}, ["No branch separates", "A, C"]),
        (BUSHY, {"likelihood": "distances"}, ["polytomy", "counts"]),
        (UNROOTED, {"likelihood": "distances", "clock": "strict"}, ["strict"]),
        (UNROOTED, {"calibrate": "A,B=min(5)"}, ["above"]),
        (UNROOTED, {"calibrate": ["A,B=min(50)", "root=max(40)"]}, ["A,B=min(50)", "root=max(40)"]),
        (UNROOTED, {"calibrate": ["A,B=5", "B,A=uniform(6,7)"]}, ["A,B=5", "B,A=uniform(6,7)"]),
        (
            UNROOTED,
            {"calibrate": "A,B=uniform(2001,2002)", "dates": {"A": 2000.5, "B": 2003.5}},
            ["A,B=uniform(2001,2002)", "'A'"],
        ),
        (UNROOTED, {"tree_prior": "skyline", "birth_rate": 1}, ["--birth-rate", "skyline"]),
        (UNROOTED, {"rate": -1}, ["--rate"]),
        (UNROOTED, {"sites": 0}, ["--sites"]),
        (UNROOTED, {"max_time": "soon"}, ["--max-time"]),
    ],
)
def test_refusals_name_the_cause(newick, options, words):
    with pytest.raises(fastdate.InputError) as refusal:
        date(newick, **options)
    assert all(word in str(refusal.value) for word in words), refusal.value


@pytest.mark.parametrize(
    ("words", "troubled", "fine"),
    [
        (
            "another clade",
            {"calibrate": "A,E=uniform(5,9)", "sigma": 0.6, "root": "sample"},
            {"calibrate": "A,E=uniform(5,9)", "root": "keep"},
        ),
        (
            "presses on a hard bound",
            {"calibrate": "root=uniform(0.1,0.3)", "rate": 1, "sigma": 0.1},
            {"calibrate": "root=uniform(0.1,3)", "rate": 1, "sigma": 0.1},
        ),
        ("all but unbounded", {"rate": "lognormal(0,3)"}, {"rate": "lognormal(0,0.3)"}),
    ],
)
def test_warnings(words, troubled, fine):
    assert any(words in warning for warning in date(ROOTED, ess=300, **troubled).warnings)
    assert not any(words in warning for warning in date(ROOTED, ess=300, **fine).warnings)


def test_a_root_that_leaves_the_inputs_is_reported_with_the_calibration():
    newick = "(A:0.05,(B:0.1,(C:0.2,(D:0.3,E:0.3):0.4):0.1):0.05);"
    result = date(
        newick, calibrate="A,B=uniform(5,9)", clock="lognormal", sigma=0.05, root="sample"
    )
    assert any("not the input's" in w and "A,B=uniform(5,9)" in w for w in result.warnings)


def date_simulation(simulation, dates, **options):
    named = dict(zip(simulation.tree.names, dates.tolist(), strict=True))
    return date(
        common.newick(simulation.tree), dates=named, sites=simulation.sites, chains=2, **options
    )


@pytest.mark.parametrize("action", ["redate", "drop"])
def test_wrong_dates_leave_the_rate_and_the_root_right(action):
    simulation = simulate("outbreak", 200, 3)
    dates = simulation.dates.latest.copy()
    clean = date_simulation(simulation, dates).parameters
    dates[:4] = 1970.0014, 1970.0014, dates[2] - 10, dates[3] + 2
    result = date_simulation(simulation, dates, outliers=action)
    for name in ("rate", "root_date"):
        assert abs(result.parameters[name].mean - clean[name].mean) < clean[name].sd
    rows, wrong = {row.node: row for row in result.nodes}, simulation.tree.names[:4]
    if action == "drop":
        assert not rows.keys() & set(wrong)
    else:
        redated = [rows[name].date for name in wrong]
        np.testing.assert_allclose(redated, simulation.dates.latest[:4], atol=0.5)


def test_without_temporal_signal_the_root_is_not_confident():
    simulation = simulate("bacteria", 30, 1, span=0.01)
    result = date_simulation(simulation, simulation.dates.latest, max_time=5)
    assert any("No temporal signal" in w and "--rate" in w for w in result.warnings)
    age = result.parameters["root_age"]
    assert age.upper > 5 * age.lower and result.parameters["rate"].lower > 0
