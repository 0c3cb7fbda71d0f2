"""Each move against the surrogate, and each clock, against weighted draws from the prior."""

import dataclasses
import functools

import numpy as np
import pytest

from fastdate._errors import Remarks
from fastdate._inputs import Calibration
from fastdate._likelihood.surrogate import Curves, poisson_surrogate
from fastdate._mcmc.chain import DatingChain
from fastdate._mcmc.diagnostics import mean_ess
from fastdate._mcmc.distances import state as kinds
from fastdate._mcmc.distances.chain import SurrogateChain
from fastdate._mcmc.distances.scoring import observe
from fastdate._mcmc.distances.state import SLOT, DistanceState
from fastdate._mcmc.start.state import first_state
from fastdate._model.density import refresh
from fastdate._model.priors.prior import Prior
from fastdate._options import Options
from fastdate._problem.build import build_problem
from fastdate._tree import Tree
from tests.support import grid, grid_models, latent, weighted_prior
from tests.support.harness import errors_between
from tests.support.weighted_prior import Setting

COUNTS, SITES = np.array([4.0, 2.0, 0.0, 6.0, 1.0]), 15
DATED = ((0, 0), (0.05, 0.05), (0.2, 0.2), (0.0, 0.15))
LINKS = np.eye(5) + 0.25 * np.array(
    [[0, 1, 0, -1, 1], [1, 0, 0, 0, 1], [0, 0, 0, 1, 0], [-1, 0, 1, 0, -1], [1, 1, 0, -1, 0]]
)
LINEAR = np.array([0.3, 0.0, -0.2, 0.1, 0.0])
BACKGROUND = np.array([0.0, 0.05, 0.1, 0.0, 0.08])
CLOCKS = "lognormal", "gamma", "additive", "strict", "brownian", "guindon", "mixed"


def linked(sparse):
    rows, columns = np.nonzero(LINKS if sparse else np.ones((5, 5)))
    return dataclasses.replace(
        poisson_surrogate(COUNTS / SITES, SITES),
        curves=Curves(COUNTS + 1, np.full(5, SITES), BACKGROUND),
        linear=LINEAR,
        starts=np.searchsorted(rows, range(6)),
        columns=columns if sparse else columns[:0],
        values=LINKS[rows, columns],
    )


def chain_of(setting, sparse=False, gibbs=False):
    state = latent.state_of(latent.problem_of(setting, COUNTS / SITES, SITES))
    return SurrogateChain(state, linked(sparse), setting.clock == "strict", gibbs)


@functools.cache
def expected(setting, links=True):
    rng = np.random.default_rng(5)
    values, distances, log_weights = latent.prior_draws(chain_of(setting), setting, 400_000, rng)
    mean, seen = SITES * (distances + BACKGROUND), COUNTS + 1
    drop = mean - seen - seen * np.log(mean / seen)
    z = np.sign(mean - seen) * np.sqrt(2 * np.maximum(drop, 0))
    quadratic = ((z @ LINKS if links else z) * z).sum(axis=1)
    return weighted_prior.moments(values, log_weights + z @ LINEAR - quadratic / 2)


def only(chain, kind):
    """The chain with one move made often, beside the fewest that reach every state."""
    slots = chain.distances.slots
    needed = [
        kinds.DISTANCE,
        *[kinds.AGES_FOLLOW, kinds.REDRAWN_ROOT] * (kind == kinds.RATES_FOLLOW),
    ]
    chosen, basic = slots[slots["kind"] == kind], slots[np.isin(slots["kind"], needed)]
    assert len(chosen)
    often = np.concatenate([basic, np.tile(chosen, max(3, 12 // len(chosen)))]).astype(SLOT)
    chain.distances = DistanceState(**chain.distances.arrays | {"slots": often})
    chain.first_gibbs = len(often)
    return chain


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("dated", [False, True])
def test_every_clock(clock, dated):
    setting = Setting(clock, DATED) if dated else Setting(clock, calibrated=True)
    latent.assert_agree(latent.sample(chain_of(setting, dated), 12_000), expected(setting))


@pytest.mark.parametrize(
    "kind",
    [kind for kind in range(len(kinds.NAMES)) if kind not in kinds.GIBBS_MOVES],
    ids=kinds.NAMES.__getitem__,
)
def test_every_move(kind):
    clocks = {kinds.RATES_FOLLOW: "guindon"} | dict.fromkeys(kinds.INHERITED_MOVES, "mixed")
    setting = Setting(clocks.get(kind, "lognormal"), DATED)
    latent.assert_agree(latent.sample(only(chain_of(setting), kind), 24_000), expected(setting))


@pytest.mark.parametrize("clock", ["lognormal", "strict", "mixed", "brownian"])
def test_a_fixed_rate(clock):
    setting = Setting(clock, fixed_rate=True)
    latent.assert_agree(latent.sample(chain_of(setting), 12_000), expected(setting))


@pytest.mark.parametrize("tips", [Setting.tip_ages, DATED], ids=["one age", "dated"])
def test_the_brownian_move_within_hard_bounds(tips):
    setting = Setting("brownian", tips, bounded=True)
    chain = chain_of(setting)
    values = latent.sample(chain, 12_000)
    latent.assert_agree(values, expected(setting))
    accepted, tried = chain.move_counts()["Hamiltonian, with rates"]
    assert accepted > tried / 2
    wrong = expected(dataclasses.replace(setting, clock="lognormal"), links=False)
    assert max(latent.errors(values, wrong).values()) > 2 * latent.MOST_ERRORS


def test_the_mixed_clock_is_told_from_the_lognormal():
    setting = Setting("mixed", DATED)
    values, wrong = latent.sample(chain_of(setting), 12_000), expected(Setting("lognormal", DATED))
    assert max(latent.errors(values, wrong).values()) > latent.MOST_ERRORS


@pytest.mark.parametrize("dated", [False, True])
def test_gibbs_updates(dated):
    setting = Setting("guindon", DATED) if dated else Setting("guindon", calibrated=True)
    chain = chain_of(setting, dated, gibbs=True)
    latent.assert_agree(latent.sample(chain, 15_000, 2), expected(setting))
    assert all(chain.move_counts()[kinds.NAMES[kind]][0] for kind in kinds.GIBBS_MOVES)


def test_wrong_targets_fail():
    setting = Setting("lognormal", DATED)
    values = latent.sample(chain_of(setting), 12_000)
    for wrong in expected(setting, links=False), expected(Setting("strict", DATED)):
        assert max(latent.errors(values, wrong).values()) > 2 * latent.MOST_ERRORS


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("sparse", [False, True])
def test_what_moves_keep_up_equals_its_value_from_scratch(clock, sparse):
    chain = chain_of(Setting(clock, DATED, calibrated=True), sparse)
    s, w = chain.state, chain.distances
    chain.advance(500, 0.1)
    before = (
        s.model["log_density"],
        w.flags["log_likelihood"],
        w.gradient.copy(),
        w.edges["residual"].copy(),
    )
    observe(s, w, chain.links, True)
    after = refresh(s), w.flags["log_likelihood"], w.gradient, w.edges["residual"]
    for kept, fresh in zip(before, after, strict=True):
        np.testing.assert_allclose(kept, fresh, atol=1e-7)


TREE_PRIORS = {
    "skygrid": (DATED, {"tree_prior": "skygrid"}),
    "sampled fraction": (
        Setting.tip_ages,
        {"birth_rate": "lognormal(2,0.3)", "sampled_fraction": "uniform(0.05,1)"},
    ),
}


@functools.cache
def problem_with(tree_prior, clock):
    tips, options = TREE_PRIORS[tree_prior]
    problem = latent.problem_of(
        Setting(clock, tips, bounded=True), COUNTS / SITES, SITES, **options
    )
    if tree_prior == "skygrid":  # under which the root's age has too long a tail to average
        problem.calibrations.append(Calibration("root", (), Prior("lognormal", (-0.8, 0.4))))
    return problem


def of_the_tree_prior(chain):
    s = chain.state
    s.trends["precision"] = np.maximum(s.trends["precision"], 1.0)  # four tips can't tame them
    refresh(s)
    values = latent.sample(chain, 8000)
    logs = {name: np.log(values[name]) for name in ("root age", "birth rate", "sampled_fraction")}
    return logs | {name: values[name] for name in ("ancestor of A and B", "root on 4")}


@functools.cache
def without_data(tree_prior):
    problem = dataclasses.replace(problem_with(tree_prior, "lognormal"), prior_only=True)
    return of_the_tree_prior(DatingChain(first_state(problem, 0, np.random.default_rng(2))))


@pytest.mark.parametrize("clock", ["mixed", "strict", "brownian"])
@pytest.mark.parametrize("tree_prior", TREE_PRIORS)
def test_a_flat_likelihood_leaves_the_tree_prior_as_it_is(tree_prior, clock):
    """The chain without data makes none of these moves, and is held to the priors elsewhere."""
    flat = dataclasses.replace(poisson_surrogate(COUNTS / SITES, SITES), values=np.zeros(5))
    weak = Curves(np.full(5, 0.3), np.ones(5), np.zeros(5))
    state = latent.state_of(problem_with(tree_prior, clock))
    chain = SurrogateChain(state, dataclasses.replace(flat, plain=weak), clock == "strict")
    found, prior = of_the_tree_prior(chain), without_data(tree_prior)
    assert chain.state.model["log_density"] == pytest.approx(refresh(chain.state), abs=1e-7)
    for name, values in found.items():
        if np.ptp(values):
            assert errors_between(values, prior[name]) < latent.MOST_ERRORS, name
    # As if a Jacobian of the root's age were left out.
    weights = np.exp(np.minimum(prior["root age"], 1.0))
    wrong = (
        np.mean(prior["root age"])
        + (prior["root age"] - prior["root age"].mean()) * weights / weights.mean()
    )
    assert errors_between(found["root age"], wrong) > latent.MOST_ERRORS


def test_sampled_distances_under_counts_match_the_grid_that_integrates_them_out():
    counts = np.array([3.0, 0, 7, 12, 5, 9, 1, 4, 2, 0])
    tree = Tree(list("ABCDEF"), np.array([6, 6, 7, 7, 8, 9, 8, 9, 9, -1], np.int32), counts / 40)
    options = Options(clock="gamma", rate=1, sigma=0.3, birth_rate=5)
    rng = np.random.default_rng(0)
    problem = build_problem(tree, "normal", 40, None, [], (), options, rng, Remarks())
    chain = SurrogateChain(latent.state_of(problem), poisson_surrogate(tree.length[:-1], 40), False)
    chain.advance(300, 0.1)
    ages, on_d = np.empty((2, 1, 10_000))
    for row in range(10_000):
        chain.advance(1, 0.0)
        root = chain.state.nodes[-1]
        ages[0, row], on_d[0, row] = root["age"], chain.state.nodes["edge"][root["left"]] == 3
    law = grid_models.Counts(grid_models.Gamma(1, 0.3), 40)
    exact = grid.solve(tree, law, grid_models.yule(5), 1.2, resolve=False, cells=150)
    for draws, value in (ages, exact.root_age[0]), (on_d, exact.root_probability("D")):
        assert abs(draws.mean() - value) < 4.5 * draws.std() / mean_ess(draws) ** 0.5
