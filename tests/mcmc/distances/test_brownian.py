"""The Brownian clock's Hamiltonian move: its forces, its coordinates, and exact distances.

`test_moves.py` holds its target on sampled distances to weighted draws from the prior.
"""

import copy
import dataclasses

import numpy as np
import pytest

from fastdate._jit import kernel
from fastdate._likelihood.surrogate import Curves, poisson_surrogate
from fastdate._mcmc.chain import DatingChain
from fastdate._mcmc.distances.brownian import move
from fastdate._mcmc.distances.brownian.coordinates import log_volume
from fastdate._mcmc.distances.brownian.state import trajectory_for
from fastdate._mcmc.distances.chain import BrownianChain, SurrogateChain
from fastdate._mcmc.hamiltonian.workspace import workspace_for
from fastdate._mcmc.start.state import first_state
from fastdate._model.density import refresh
from fastdate._run.checkpoint.archive import from_bytes, to_bytes
from fastdate._simulate.simulation import simulate
from tests.support.harness import TOLERANCE, errors_between, problem_for

TREE = "(((A:.1,B:.3):.05,((C:.2,D:.1):.01,E:.3):.2):.1,(F:.5,G:.2):.15,H:.6);"
DATES = {name: 2000.0 - i % 3 for i, name in enumerate("ABCDEFG")} | {"H": "1997.5:1999.5"}
MODELS = {
    "bounds": {
        "calibrate": ["root=uniform(8,12)", "A,B=uniform(2,3)", "C,D=normal(2,1)"],
        "sigma": "uniform(0.2,1.5)",
        "outgroup": "H",
    },
    "fixed ages": {"calibrate": ["root=10", "C,E=4"], "tree_prior": "uniform", "outgroup": "H"},
    "dates": {"dates": DATES, "tree_prior": "birth-death", "rate": "lognormal(-3,0.3)"},
    "fixed rate": {"rate": 0.05, "tree_prior": "yule"},
}


@kernel
def begin(s, w, d, reference, t):
    move.begin(s, w, d, reference, t)


@kernel
def go_to_position(s, w, d, links, reference, t):
    move.find_forces(s, w, d, links, reference, t)
    move.place(s, w, t)
    move.set_state(s, w, t)
    return log_volume(w, t)


def chain_for(model, likelihood, **changes):
    """Also gives the log-likelihood of the edges' distances, written out here."""
    sites = None if likelihood == "exact" else 40
    problem = problem_for(TREE, clock="brownian", sites=sites, **MODELS[model] | changes)
    state = first_state(problem, 0, np.random.default_rng(1))
    if likelihood == "exact":
        return BrownianChain(state), lambda _: 0.0
    counts = problem.measured.lengths * sites
    surrogate = poisson_surrogate(problem.measured.lengths, sites)
    if likelihood == "counts":
        return SurrogateChain(
            state, surrogate, False
        ), lambda d: counts @ np.log(d) - sites * d.sum()
    size, rng = len(counts), np.random.default_rng(2)
    noise = rng.normal(0, 0.05, (size, size))
    links = (np.eye(size) + noise + noise.T).astype(np.float32)
    surrogate = dataclasses.replace(
        surrogate,
        curves=Curves(counts + 2, np.full(size, float(sites)), np.full(size, 0.05)),
        linear=rng.normal(0, 0.3, size),
        starts=np.arange(size + 1) * size,
        columns=np.zeros(0, np.int32),
        values=links.ravel(),
    )

    def log_likelihood(distances):
        z = surrogate.curves.deviates(distances)
        return z @ surrogate.linear - z @ links @ z / 2

    return SurrogateChain(state, surrogate, False), log_likelihood


@pytest.mark.parametrize("likelihood", ["exact", "counts", "normal"])
@pytest.mark.parametrize("model", MODELS)
def test_forces_are_the_slopes_of_the_density(model, likelihood):
    chain, log_likelihood = chain_for(model, likelihood)
    chain.advance(30, 0.2)
    s, d, reference = chain.state, chain.distances, chain.reference
    w, t = workspace_for(s), trajectory_for(workspace_for(s), reference)

    def log_density():
        volume = go_to_position(s, w, d, chain.links, reference, t)
        branches = s.nodes[:-1]
        return (
            volume + refresh(s) + log_likelihood(np.bincount(branches["edge"], branches["length"]))
        )

    before = np.concatenate([s.nodes["age"], s.nodes["length"], s.parameters["value"]])
    begin(s, w, d, reference, t)
    log_density()
    after = np.concatenate([s.nodes["age"], s.nodes["length"], s.parameters["value"]])
    np.testing.assert_allclose(after, before, rtol=1e-9)

    forces, slopes = t.force.copy(), []
    for j in range(len(forces)):
        centre, ends = t.position[j], []
        for t.position[j] in centre - 1e-5, centre + 1e-5:
            ends.append(log_density())
        t.position[j] = centre
        slopes.append((ends[1] - ends[0]) / 2e-5)
    assert np.count_nonzero(forces) > 12
    np.testing.assert_allclose(forces, slopes, atol=2e-3)  # the priors' forces are a little rough


def draws_of(chain, count, thinning):
    chain.advance(150, 0.1)
    s, rows = chain.state, []
    for _ in range(count):
        chain.advance(thinning, 0.0)
        nodes = s.nodes
        cherry = nodes["age"][nodes["parent"][2]]
        halves = nodes["length"][[nodes["left"][-1], nodes["right"][-1]]]
        ages = nodes["age"][-1], nodes["age"][8:].mean(), cherry
        rows.append([*np.log([*ages, *s.parameters["value"][:2]]), halves.min() / halves.sum()])
    return np.array(rows).T


@pytest.mark.parametrize("model", ["bounds", "dates"])
def test_on_exact_distances_it_agrees_with_moves_of_one_node(model):
    def state(**changes):
        problem = problem_for(TREE, clock="brownian", **MODELS[model] | changes)
        return first_state(problem, 0, np.random.default_rng(3))

    jointly, singly = (
        draws_of(BrownianChain(state()), 5000, 1),
        draws_of(DatingChain(state()), 5000, 6),
    )
    assert max(map(errors_between, jointly, singly)) < TOLERANCE
    wrong = draws_of(DatingChain(state(sigma="uniform(0.2,0.8)")), 3000, 6)
    assert max(map(errors_between, jointly, wrong)) > TOLERANCE


@pytest.mark.parametrize("tree_prior", ["coalescent", "skygrid"])
def test_short_steps_keep_the_energy_under_a_coalescent(tree_prior):
    """Its forces are those of a smooth stand-in, so they are not quite the slopes."""
    tree = simulate("flu", 150, 1)
    dates = dict(zip(tree.tree.names, tree.dates.latest.tolist(), strict=True))
    problem = problem_for(
        tree.tree, clock="brownian", sites=1700, dates=dates, tree_prior=tree_prior
    )
    state = first_state(problem, 0, np.random.default_rng(1))
    chain = SurrogateChain(state, poisson_surrogate(problem.measured.lengths, 1700), False)
    chain.advance(60, 0.3)
    chain.reference.move["step"] = 0.02
    chain.advance(40, 0.0)
    assert chain.reference.move["accepted"] > 24


@pytest.mark.parametrize("sites", [None, 40])
def test_splits_cross_the_jumps_of_a_skygrid(sites):
    pairs = [f"(y{i}:.02,o{i}:.01):.0{i + 1}" for i in range(4)]
    tree = "((({},{}):.01,{}):.01,{},(z1:.01,z2:.01):.04);".format(*pairs)
    dates = {f"{side}{i}": date for side, date in (("y", 2010), ("o", 2000)) for i in range(4)}
    dates |= {"z1": 2010, "z2": 2010}
    problem = problem_for(tree, clock="brownian", sites=sites, dates=dates, rate=0.001)
    s = first_state(problem, 0, np.random.default_rng(1))
    assert s.model["has_jumps"]
    surrogate = sites and poisson_surrogate(problem.measured.lengths, sites)
    chain = SurrogateChain(s, surrogate, False) if sites else BrownianChain(s)
    tip, ages = problem.skeleton.names.index("z1"), []
    for _ in range(400):
        chain.advance(1, 0.1)
        ages.append(s.nodes["age"][s.nodes["parent"][tip]])
    assert np.count_nonzero(np.diff(np.array(ages) > 10)) > 5


@pytest.mark.parametrize(("likelihood", "tree_prior"), [("exact", "yule"), ("counts", "skygrid")])
def test_a_chain_depends_only_on_what_is_saved_of_it(likelihood, tree_prior):
    unbroken, broken = (chain_for("dates", likelihood, tree_prior=tree_prior)[0] for _ in range(2))
    unbroken.advance(20, 0.1)
    for sweeps in 7, 1, 12:
        broken = from_bytes(to_bytes(copy.deepcopy(broken)))
        broken.advance(sweeps, 0.1)
    assert unbroken.state.nodes["age"].tolist() == broken.state.nodes["age"].tolist()
