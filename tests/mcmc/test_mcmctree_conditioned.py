"""`--calibration-prior condition` in the ordinary chain."""

import numpy as np
import pytest
from scipy import stats

from fastdate._errors import Remarks
from fastdate._mcmc.chain import DatingChain
from fastdate._mcmc.start.state import first_state
from fastdate._model.density import refresh
from fastdate._options import Options
from fastdate._read.calibrations.mcmctree import first_tree
from fastdate._run.prepare import prepare
from tests.support import mcmctree_model as reference

TREE = "(((a:0.1,b:0.15):0.1,c:0.2):0.15,(d:0.2,e:0.1):0.2);"
LENGTHS = np.array([0.1, 0.15, 0.2, 0.2, 0.1, 0.1, 0.15, 0.2])
CALIBRATIONS = ["a,b=G(4,10)", "d,e=uniform(0.2,0.9)", "root=uniform(0.6,1.6)"]
SIZE = 200_000


def chain_for(newick, calibrate, **options):
    stated = {"calibration_prior": "condition", "root": "keep", "seed": 1} | options
    job = prepare(
        first_tree(newick, "tree"), None, Options(calibrate=calibrate, **stated), Remarks()
    )
    chain = DatingChain(first_state(job.problem, 0, np.random.default_rng(1)))
    for step in range(20):
        chain.advance(10, 0.6 / np.sqrt(1 + step))
    return chain


def ages_of(chain, draws):
    inner, rows = reference.ancestors(chain.state.nodes["parent"]), []
    for _ in range(draws):
        chain.advance(2, 0.0)
        rows.append(chain.state.nodes["age"][inner])
    return np.array(rows)


def calibrated_ages(rng):
    ages, flat = reference.uniform_ages(rng, SIZE)
    stated = stats.gamma(4, scale=0.1).logpdf(ages[:, 5])
    return ages, flat + stated + reference.flat_between(ages[:, 7], 0.2, 0.9)


@pytest.mark.parametrize("tree_prior", ["uniform", "yule", "birth-death"])
def test_the_prior_with_sampled_parameters(tree_prior):
    rng = np.random.default_rng(1)
    ages, stated = calibrated_ages(rng)
    options, birth, death, fraction = {}, 0.0, 0.0, 0.0
    if tree_prior != "uniform":
        options["birth_rate"], birth, fraction = "gamma(4,1)", rng.gamma(4, 1, SIZE), 1.0
    if tree_prior == "birth-death":
        options["sampled_fraction"], fraction = "uniform(0.1,1)", rng.uniform(0.1, 1, SIZE)
        death = birth * rng.uniform(0, 0.9999, SIZE)
    chain = chain_for(TREE, CALIBRATIONS, tree_prior=tree_prior, prior_only=True, **options)
    drawn = ages_of(chain, 5000)
    right, wrong = (
        stated + reference.yang_rannala(ages, [5, 7], birth, death, fraction, conditioned)
        for conditioned in (True, False)
    )
    assert reference.worst_error(drawn, ages[:, 5:], right) < 4.5
    assert reference.worst_error(drawn, ages[:, 5:], wrong) > 6


def test_the_posterior_of_exact_distances():
    rng = np.random.default_rng(2)
    ages, stated = calibrated_ages(rng)
    distances = np.tile(LENGTHS, (SIZE, 1))
    distances[:, 6] = rng.uniform(0, 0.35, SIZE)
    distances[:, 7] = 0.35 - distances[:, 6]
    expected = 0.4 * reference.durations(ages) * np.exp(-0.32)
    stated += stats.lognorm(0.8, scale=expected).logpdf(distances).sum(axis=1)
    drawn = ages_of(chain_for(TREE, CALIBRATIONS, birth_rate=3, rate=0.4, sigma=0.8), 5000)
    right, wrong = (
        stated + reference.yang_rannala(ages, [5, 7], 3, 0, 1, conditioned)
        for conditioned in (True, False)
    )
    assert reference.worst_error(drawn, ages[:, 5:], right) < 4.5
    assert reference.worst_error(drawn, ages[:, 5:], wrong) > 6


def test_a_calibration_that_nothing_truncates_is_its_nodes_prior():
    calibrate = ["a,c=uniform(0.1,0.5)", "root=uniform(0.6,1.6)"]
    drawn = ages_of(chain_for(TREE, calibrate, prior_only=True, tree_prior="uniform"), 4000)
    # Given a gap's count, the chance that the order of the nodes fits the tree is the same at
    # every age, so each marginal is the stated one.
    flat = np.random.default_rng(1).uniform([0.1, 0.6], [0.5, 1.6], (SIZE, 2))
    assert reference.worst_error(drawn[:, [1, 3]], flat, np.zeros(SIZE)) < 4.5
    assert reference.worst_error(drawn[:, [1, 3]], flat, np.log(flat[:, 0])) > 6


@pytest.mark.parametrize("clock", ["mixed", "gamma"])
def test_the_gaps_follow_roots_and_polytomies(clock):
    newick = (
        "((a:0.1,b:0.1,c:0.1,d:0.12):0.02,((e:0.05,f:0.06):0.04,g:0.1):0.01,(h:0.1,i:0.1):0.02);"
    )
    calibrate = ["a,b=G(4,10)", "e,f=G(4,10)", "e,g=G(6,10)", "g,h=G(8,10)", "h,i=0.3"]
    chain = chain_for(newick, calibrate, root="sample", sites=100, clock=clock)
    s, places = chain.state, set()
    for _ in range(200):
        chain.advance(1, 0.0)
        kept = s.kernel["score"], s.gaps["count"][: s.kernel["num_gaps"]].tolist()
        refresh(s)
        assert kept == (pytest.approx(s.kernel["score"]), s.gaps["count"][: len(kept[1])].tolist())
        places.add(tuple(s.calibrations["node"]))
    assert len(places) > 1
