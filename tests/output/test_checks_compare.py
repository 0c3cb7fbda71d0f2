"""`fastdate compare`, and its predictive score against sums over the whole density."""

import csv
import itertools
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import special, stats

import fastdate
from fastdate._errors import Remarks
from fastdate._model.density import refresh
from fastdate._model.state import INNER, RATE, TAU
from fastdate._options import Options
from fastdate._output.comparison.score import inverse_densities
from fastdate._output.comparison.table import score_totals
from fastdate._read.trees.read import read_one_tree
from fastdate._run.execute import start
from fastdate._run.prepare import prepare
from tests.support.commands import run

TREE = "((((a:.02,b:.04):.01,c:.09):.02,((d:.03,e:.01):.02,f:.07):.04):.03,(g:.06,h:.08):.02);"
DATES = dict(zip("abcdefgh", (2011.0, 2013, 2015, 2014, 2012, 2016, 2011, 2014), strict=True))


def density_of(clock, counts, length, mean, sigma):
    if not counts:
        return stats.lognorm.pdf(length, sigma, scale=mean * np.exp(-(sigma**2) / 2))
    if clock == "strict":
        return stats.poisson.pmf(round(length), mean)
    return stats.nbinom.pmf(round(length), sigma**-2, 1 / (1 + mean * sigma**2))


def by_brute_force(state, branch, clock):
    """On an even grid of the age and of z, with the whole density computed afresh at each point."""
    m, nodes, lineages = state.model, state.nodes, state.lineages
    is_tip, above = nodes["left"][branch] < 0, nodes["parent"][branch]
    v, edge, length = above if is_tip else branch, nodes["edge"][branch], nodes["length"][branch]
    age, rate, z = nodes["age"][v], state.parameters["value"][RATE], lineages["log_rate"].copy()
    low, high = nodes["age"][nodes["parent"] == v].max(), nodes["age"][nodes["parent"][v]]
    reach = min(16 * state.parameters["value"][TAU], 8)  # a small tau needs a fine grid
    changes = np.linspace(-reach, reach, 161) if clock == "mixed" else [0.0]
    wholes, means = [], []
    for share, change in itertools.product((np.arange(150) + 0.5) / 150, changes):
        nodes["age"][v], factor = low + share * (high - low), 1.0
        if clock == "mixed":
            lineages["log_rate"] = moved = z + change * (
                np.arange(len(z)) == nodes["group"][branch]
            )
            refresh(state)  # which shifts every z, so the rate makes up for it
            state.parameters["value"][RATE] = rate * np.exp(moved[0] - lineages["log_rate"][0])
            factor = lineages["factor"][edge]
        refresh(state)
        wholes.append(m["clock_total"] + m["steps_total"] + m["ages_total"])
        means.append(m["length_rate"] * factor * (nodes["age"][above] - nodes["age"][branch]))
    nodes["age"][v], state.parameters["value"][RATE], lineages["log_rate"] = age, rate, z
    own, empty = (
        density_of(clock, m["counts"], each, np.array(means), m["sigma"]) for each in (length, 0)
    )
    weights = special.softmax(wholes)
    return np.log(np.sum(weights / own * (1 if is_tip else 1 - empty)))


@pytest.mark.parametrize(
    "model",
    [
        {"clock": "lognormal", "calibrate": ["root=10", "a,c=normal(5,1)"], "sigma": 0.5},
        {"clock": "gamma", "dates": DATES, "sites": 100},
        {"clock": "strict", "dates": DATES, "sites": 100, "tree_prior": "skyline"},
        {"clock": "mixed", "calibrate": "root=10", "sites": 100},
    ],
)
def test_a_branch_is_predicted_as_the_whole_density_says(model, tmp_path):
    (tmp_path / "tree.nwk").write_text(TREE)
    tree = read_one_tree(tmp_path / "tree.nwk", Remarks())
    job = prepare(tree, None, Options(seed=1, chains=1, root="keep", **model), Remarks())
    (chain,) = start(job).chains
    chain.advance(100, 0.1)
    state, size = chain.state, job.problem.skeleton.num_nodes
    ages = state.nodes["age"].copy()
    found = inverse_densities(state, np.ones(size, bool))
    assert np.array_equal(state.nodes["age"], ages)
    parent, edges = state.nodes["parent"], state.nodes["edge"]
    assert INNER not in edges[:-1]
    assert set(np.flatnonzero(np.isnan(found))) == {*edges[parent == len(parent) - 1], size - 1}
    for branch in (2, parent[1], parent[2]):
        expected = by_brute_force(state, branch, model["clock"])
        assert found[edges[branch]] == pytest.approx(expected, abs=0.02)


def test_scores_are_summed_over_the_branches_that_every_model_has():
    first, second = np.array([-1.0, -2, -3, -4, np.nan]), np.array([np.nan, -3.0, -5, -7, -1])
    best, none, worse = score_totals([first, None, second])
    assert (best.total, best.difference, best.branches, none) == (-9, 0, 3, None)
    assert (worse.difference, worse.difference_error) == (-6, pytest.approx(3**0.5))
    assert score_totals([None, None]) == [None, None]


def rows_in(folder):
    with open(folder / "comparison.tsv", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_compare_prefers_the_clock_that_made_the_data(tmp_path):
    run("simulate", "--shape", "yule", "--tips", 60, "--seed", 1, "--out", tmp_path)
    out = tmp_path / "out"
    words = ["compare", tmp_path / "tree.nwk", "--calibrate", "root=100", "--out", out]
    words += ["--tree-prior", "yule", "--ess", 20, "--seed", 1]
    done = run(*words)
    assert "The strict clock is left out" in done.stderr and "Failed checks" in done.stdout
    rows = {row["clock"]: row for row in rows_in(out)}
    assert list(rows) == ["mixed", "lognormal", "gamma", "additive"]
    assert {row["tree_prior"] for row in rows.values()} == {"yule"}
    additive, true = rows["additive"], rows["lognormal"]
    assert -float(additive["score_difference"]) > 2 * float(additive["score_difference_se"])
    assert -float(true["score_difference"]) <= 3 * float(true["score_difference_se"])
    assert float(rows["mixed"]["age_shift_rms"]) == 0 < float(additive["age_shift_rms"])
    alone = fastdate.load(out / additive["folder"]).parameters["mean_rate"].mean
    assert float(additive["mean_rate"]) == pytest.approx(alone)
    assert "additive, yule" in ElementTree.parse(out / "comparison.svg").getroot().itertext()
    assert "already holds a comparison" in run(*words, status=2).stderr


def test_compare_leaves_out_the_priors_that_an_option_excludes(tmp_path):
    (tmp_path / "tree.nwk").write_text(TREE)
    words = ["compare", tmp_path / "tree.nwk", "--calibrate", "root=10", "--clock", "gamma"]
    done = run(*words, "--birth-rate", 0.2, "--quick", "--out", tmp_path / "out")
    assert "The skyline tree prior is left out. --birth-rate belongs to" in done.stderr
    found = [(row["tree_prior"], row["failed_checks"]) for row in rows_in(tmp_path / "out")]
    assert found == [("yule", "not checked"), ("birth-death", "not checked")]
    (tmp_path / "tree.nwk").write_text(f"{TREE}\n{TREE}")
    assert "compare takes one" in run(*words, "--out", tmp_path / "two", status=2).stderr
    assert not (tmp_path / "two").exists()
