"""The compiled density against a plain one, and what the moves keep against both."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats

from fastdate._jit import kernel
from fastdate._mcmc.moves.schedule import NAMES
from fastdate._mcmc.moves.springs import order_nodes, plan_following
from fastdate._mcmc.moves.sweep import sweep
from fastdate._model import maths
from fastdate._model import state as fields
from fastdate._model.density import refresh
from fastdate._model.tree_priors import tree_prior_total
from fastdate._simulate.simulation import simulate
from tests.support.harness import state_for, use_moves

LOCAL = {
    "descendants follow": 1,
    "constant distance": 1,
    "bend of a chain": 1,
    "regraft": 1,
    "nearby regraft": 1,
    "simple distance": 2,
    "small pulley": 2,
    "small pulley and age": 2,
    "big pulley": 20,
    "pivot": 20,
    "informed pulley": 20,
    "roll of the root": 20,
    "swing of the root": 10,
}


def random_state(seed, dated, sites, **options):
    """A small tree with a weak clock, so that the root travels, and with calibrations."""
    rng = np.random.default_rng(seed)
    simulation = simulate("flu" if dated else "yule", 14, seed, sites=sites, sigma=0.8)
    names = simulation.tree.names
    if dated:
        dates = dict(zip(names, simulation.dates.latest.tolist(), strict=True))
        dates[names[0]] = None
        dates[names[1]] = (dates[names[1]] - 2, dates[names[1]] + 0.5)
        options["dates"] = dates
    options["calibrate"] = [
        f"{','.join(rng.choice(names, size, replace=False))}=age:gamma(2,{simulation.root_age / 3})"
        for size in (2, 2, 3)
    ]
    state, problem = state_for(simulation.tree, seed=seed, sites=sites or None, **options)
    state.model["long_reach"], state.model["root_reach"] = 1.3, 3  # so that short chains count
    return state, problem


def tip_distances(parent, length, num_tips):
    below = np.zeros((len(parent), num_tips), bool)
    for tip in range(num_tips):
        node = tip
        while node >= 0:
            below[node, tip], node = True, parent[node]
    return np.einsum("v,vij->ij", length, below[:, :, None] != below[:, None, :]), below


MODELS = [
    *[(dated, 300, {"tree_prior": prior}) for dated in (False, True) for prior in
      ("yule", "birth-death", "coalescent", "skyline", "uniform", "skygrid")],
    (False, 300, {"sampled_fraction": 0.01}),
    *[(True, 300, {"clock": clock}) for clock in ("strict", "additive", "lognormal")],
    *[(False, 0, {"clock": clock}) for clock in
      ("lognormal", "gamma", "additive", "brownian", "mixed")],
]  # fmt: skip


@pytest.mark.parametrize(("dated", "sites", "options"), MODELS, ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_moves_keep_distances_and_scores(seed, dated, sites, options):
    state, problem = random_state(seed, dated, sites, **options)
    skeleton, nodes = problem.skeleton, state.nodes
    given = tip_distances(skeleton.parent, skeleton.length * (sites or 1), 14)[0]
    sweep(state, 30)
    use_moves(state, LOCAL)
    for _ in range(15):
        sweep(state, 1)
        distances, below = tip_distances(nodes["parent"], nodes["length"], 14)
        np.testing.assert_allclose(distances, given, rtol=1e-9, atol=1e-12)
        assert np.all(nodes["age"][nodes["parent"][:-1]] > nodes["age"][:-1])
        for calibration, row in zip(problem.calibrations, state.calibrations, strict=True):
            ancestors = np.flatnonzero(below[:, calibration.tips].all(axis=1))
            assert row["node"] == ancestors[np.argmin(nodes["age"][ancestors])]
        kept, pair_time = nodes.copy(), state.model["pair_time"]
        refresh(state)
        for score in ("branch_score", "age_score"):
            np.testing.assert_allclose(kept[score], nodes[score], rtol=1e-9, atol=1e-9)
        assert pair_time == pytest.approx(state.model["pair_time"], rel=1e-9)
    assert state.moves["accepted"][NAMES.index("descendants follow")] > 0


@kernel
def _plan_from_scratch(state):
    order_nodes(state)
    plan_following(state)


@pytest.mark.parametrize("seed", range(3))
def test_the_plan_is_mended_as_the_root_moves(seed):
    """A plan that remembered an earlier root would make the shifts depend on the past."""
    state, _ = random_state(seed, True, 0, sigma=2)
    use_moves(state, LOCAL)
    for _ in range(300):
        sweep(state, 1)
        kept = state.nodes.copy()
        _plan_from_scratch(state)
        for name in ("follow", "pull"):
            np.testing.assert_allclose(kept[name][:-1], state.nodes[name][:-1], rtol=1e-5)
        np.testing.assert_allclose(kept["stiffness"], state.nodes["stiffness"], rtol=1e-5)
    for name in "informed pulley", "roll of the root", "swing of the root":
        assert state.moves["accepted"][NAMES.index(name)] > 0


def lineage_integral(ages, num_tips, integrand):
    """Of integrand(lineages, start, end) over the intervals between events."""
    order = np.argsort(ages, kind="stable")
    lineages = np.cumsum(np.where(order < num_tips, 1, -1))[:-1]
    edges = itertools.pairwise(ages[order])
    return sum(integrand(k, *interval) for k, interval in zip(lineages, edges, strict=True))


def plain_tree_prior(state, problem):
    ages, n = state.nodes["age"], problem.skeleton.num_tips
    rows = [fields.TREE_SCALE, fields.TURNOVER, fields.SAMPLED_SHARE, fields.SAMPLED_FRACTION]
    scale, turnover, share, fraction = state.parameters["value"][rows]
    if problem.tree_prior == "yule":
        return (n - 1) * np.log(scale) - scale * lineage_integral(
            ages, n, lambda k, a, b: k * (b - a)
        )
    if problem.tree_prior == "coalescent":
        pairs = lineage_integral(ages, n, lambda k, a, b: k * (k - 1) / 2 * (b - a))
        return -(n - 1) * np.log(scale) - pairs / scale
    if problem.tree_prior == "skygrid":
        knots, changes = state.grid["start"], state.grid["step"][:-1].copy()
        changes += state.loadings.reshape(len(changes), -1) @ state.trends["value"]
        logs = np.log(scale) + np.cumsum([0, *changes])

        def pair_time(k, a, b):
            kinks = knots[(a < knots) & (knots < b)]
            inverse = integrate.quad(
                lambda t: np.exp(-np.interp(t, knots, logs)), a, b, points=kinks
            )
            return k * (k - 1) / 2 * inverse[0]

        assert np.ptp(np.interp(ages, knots, logs)) > 0.05
        return -np.interp(ages[n:], knots, logs).sum() - lineage_integral(ages, n, pair_time)
    if problem.tree_prior == "uniform":
        return -(n - 1) * np.log(ages[-1] - problem.timeline.low.mean())
    if problem.tree_prior == "skyline":
        cells, serial = state.cells, problem.timeline.serial
        hazard = np.exp(cells["log_birth"]) + serial * np.exp(cells["log_sampling"])

        def exposure(k, a, b):
            return (
                k
                * hazard
                @ np.maximum(np.minimum(cells["end"], b) - np.maximum(cells["start"], a), 0)
            )

        cell = np.searchsorted(cells["end"], ages, side="right")
        events = cells["log_birth"][cell[n:]].sum() + serial * cells["log_sampling"][cell[:n]].sum()
        return events - lineage_integral(ages, n, exposure)

    # Birth-death, from its differential equations: `lost` is the chance of leaving no sample.
    removal = scale * turnover
    sampling = removal * share if problem.timeline.serial else 0.0

    def slopes(_, values):
        lost, log_line, _ = values
        return [
            removal - sampling - (scale + removal) * lost + scale * lost**2,
            2 * scale * lost - scale - removal,
            np.exp(log_line),
        ]

    start = [1.0 if problem.timeline.serial else 1 - fraction, 0.0, 0.0]
    line = integrate.solve_ivp(
        slopes, (0, ages[-1]), start, dense_output=True, rtol=1e-11, atol=1e-13
    )
    log_line = line.sol(ages)[1]
    stem = [line.y[0, -1], 0.0, 0.0]
    far = 60 / max(abs(scale - removal), np.sqrt(scale * sampling))
    above = integrate.solve_ivp(slopes, (0, far), stem, method="LSODA", rtol=1e-11, atol=1e-13)
    branches = (log_line[state.nodes["parent"][:-1]] - log_line[:-1]).sum()
    tips = n * np.log(sampling or fraction)
    return n * np.log(scale) + branches + tips + np.log(above.y[2, -1])


@kernel
def _tree_prior_total(state):
    return tree_prior_total(state)


@pytest.mark.parametrize(("dated", "sites", "options"), MODELS[:13], ids=str)
def test_tree_priors_match_their_definitions(dated, sites, options):
    state, problem = random_state(5, dated, sites, **options)
    for _ in range(3):
        sweep(state, 10)
        refresh(state)
        assert _tree_prior_total(state) == pytest.approx(plain_tree_prior(state, problem), abs=1e-6)


@pytest.mark.parametrize("clock", ["brownian", "guindon"])
def test_correlated_clocks_match_their_definitions(clock):
    newick = "((A:0.3,B:0.36):0.15,(C:0.25,D:0.3):0.2,E:0.5);"
    state, problem = state_for(newick, clock=clock, sigma=0.4, rate=2)
    sweep(state, 20)
    nodes = state.nodes
    duration = np.append(nodes["age"][nodes["parent"][:-1]] - nodes["age"][:-1], 0)
    relative = np.append(nodes["length"][:-1] / (2 * duration[:-1]), 1)
    variance = 0.4**2 * 2 * duration / problem.height
    expected = -np.log(2 * duration[:-1]).sum()
    for parent in nodes[5:]:
        v, pair = parent["index"], [parent["left"], parent["right"]]
        if clock == "guindon":
            sd, mean = np.sqrt(variance[pair]), relative[v]
            expected += (
                stats.truncnorm(-mean / sd, (2 - mean) / sd, mean, sd).logpdf(relative[pair]).sum()
            )
        else:
            covariance = (variance[v] + np.diag(variance[pair])) / 2
            law = stats.multivariate_normal(
                np.log(relative[v]) - np.diag(covariance) / 2, covariance
            )
            expected += law.logpdf(np.log(relative[pair])) - np.log(relative[pair]).sum()
    assert nodes["branch_score"].sum() == pytest.approx(expected, abs=1e-9)


@kernel
def _apply(values, logs, exponentials):
    for i in range(len(values)):
        logs[i] = maths.log(values[i])
        exponentials[i] = maths.exp(logs[i])


def test_log_and_exp_are_accurate():
    rng = np.random.default_rng(0)
    values = np.concatenate(
        [np.exp(rng.uniform(-690, 690, 20_000)), 1 + rng.normal(0, 0.1, 20_000)]
    )
    logs, exponentials = np.empty((2, len(values)))
    _apply(values, logs, exponentials)
    np.testing.assert_allclose(logs, np.log(values), rtol=1e-15)
    np.testing.assert_allclose(exponentials, np.exp(logs), rtol=1e-15)
