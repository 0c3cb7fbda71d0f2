"""Moves of the tree priors' own parameters, which the grid solver can't reach."""

import functools

import numpy as np
import pytest
from scipy import special, stats

import fastdate
from fastdate._mcmc.moves.sweep import sweep
from fastdate._model import skyline
from fastdate._model import state as fields
from fastdate._model.density import refresh
from tests.support.harness import (
    TOLERANCE,
    bio_tree,
    errors_between,
    errors_from,
    sample,
    standard_error,
    state_for,
)

BUSHY = "((A:0.1,B:0.0,C:0.2,D:0.05):0.15,E:0.25,F:0.1);"
DATES = {"A": 2000.0, "B": 1999.8, "C": (1999.7, 2000.0), "D": 1999.9, "E": 2000.0, "F": 1999.7}
LOCAL = {
    "descendants follow": 1,
    "constant distance": 1,
    "regraft": 1,
    "simple distance": 1,
    "small pulley": 1,
    "informed pulley": 3,
    "rate": 1,
}
OWN = {
    "skyline": {"skyline": 1},
    "coalescent": {"birth rate or population size": 1},
    "birth-death": {"birth rate or population size": 1, "turnover": 1},
}


@pytest.mark.parametrize(
    ("prior", "dated", "move"),
    [
        ("skyline", True, "scale of time"),
        ("skyline", True, "stretch of older ages"),
        ("skyline", False, "scale between calibrations"),
        ("coalescent", True, "scale of time"),
        ("birth-death", False, "scale of time"),
        ("birth-death", False, "turnover at constant net rate"),
    ],
)
def test_joint_moves_agree_with_one_at_a_time(prior, dated, move):
    options = {"dates": DATES} if dated else {"calibrate": "root=gamma(20,0.02)"}

    def draw(moves, rate="lognormal(0,0.4)"):
        state, problem = state_for(
            BUSHY,
            LOCAL | OWN[prior] | moves,
            sites=20,
            tree_prior=prior,
            sigma=0.5,
            rate=rate,
            **options,
        )
        drawn = sample(state, problem, draws=15_000, thinning=8)
        scale = drawn.log_births[:, 1] if prior == "skyline" else np.log(drawn.parameters[:, 2])
        mean_age = drawn.nodes["age"].mean(axis=1)
        return np.log(drawn.root_age), mean_age, np.log(drawn.parameters[:, fields.RATE]), scale

    plain, joint, shifted = draw({}), draw({move: 4}), draw({move: 4}, "lognormal(0.1,0.4)")
    assert max(map(errors_between, plain, joint)) < TOLERANCE
    assert max(map(errors_between, plain, shifted)) > TOLERANCE


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("fraction", ["loguniform(0.001,1)", 0.05])
def test_a_bend_of_time_keeps_each_splits_quantile(seed, fraction):
    """Given the root's age, by Yang and Rannala (1997)."""

    def quantiles(state):
        rows = [fields.TREE_SCALE, fields.TURNOVER, fields.SAMPLED_FRACTION]
        (births, turnover, rho), ages = state.parameters["value"][rows], state.nodes["age"][6:]
        decay = np.exp(-births * (1 - turnover) * ages)
        mass = (1 - decay) / (rho + (1 - rho - turnover) * decay)
        return mass / mass[-1]

    options = {"sampled_fraction": fraction, "calibrate": "root=1", "sites": 20}
    state, _ = state_for(BUSHY, {"bend of time with the tree prior": 1}, seed, **options)
    before, ages = quantiles(state), state.nodes["age"].copy()
    sweep(state, 20)
    assert np.all(state.nodes["age"][6:-1] != ages[6:-1])
    assert quantiles(state) == pytest.approx(before, rel=1e-9)


def skyline_steps(state, cells, rng, size=400_000):
    """Draws from the prior of the first log birth rate, then of each random step."""
    precision = rng.gamma(skyline.SMOOTHNESS_SHAPE, 1 / skyline.SMOOTHNESS_RATE, (size, 1))
    steps = rng.normal(size=(size, cells)) / np.sqrt(precision)
    steps[:, 0] = rng.normal(state.model["level"], skyline.LEVEL_SD, size)
    return steps


def errors_from_weighted(drawn, log_births, log_weights):
    weights, cells = special.softmax(log_weights), log_births.shape[1]
    means = weights @ log_births
    spread = np.sqrt(weights**2 @ (log_births - means) ** 2)
    own = [standard_error(drawn[:, j]) for j in range(cells)]
    return np.max(np.abs(drawn[:, :cells].mean(axis=0) - means) / np.hypot(spread, own))


@pytest.mark.parametrize("given_root", [False, True])
def test_skyline_rates_given_the_ages(given_root):
    """Against importance sampling from the skyline's prior."""
    options = {"calibrate": "root=0.4"} if given_root else {"rate": 1}
    state, problem = state_for(BUSHY, {"skyline": 1}, sites=20, tree_prior="skyline", **options)
    drawn = sample(state, problem, draws=20_000).log_births

    ages, rng = state.nodes["age"][6:], np.random.default_rng(0)
    cells = state.cells[state.cells["start"] < ages[-1]]
    log_births = np.cumsum(skyline_steps(state, len(cells), rng), axis=1).clip(max=300)
    overlap = np.maximum(np.minimum(cells["end"], ages[:, None]) - cells["start"], 0)
    hazards = np.exp(log_births) @ overlap.T
    nodes = log_births[:, np.searchsorted(cells["end"], ages)] - hazards
    conditional = nodes[:, :-1].sum(axis=1) - 4 * np.log(-np.expm1(-hazards[:, -1]))
    unconditional = nodes.sum(axis=1) - hazards[:, -1]

    right, wrong = (conditional, unconditional) if given_root else (unconditional, conditional)
    errors = functools.partial(errors_from_weighted, drawn, log_births)
    assert errors(right) < TOLERANCE < errors(wrong)


def test_skyline_rates_fall_before_the_samples_as_in_a_steady_population():
    options = {"sites": 20, "dates": DATES, "rate": 0.5, "tree_prior": "skyline"}
    state, problem = state_for(BUSHY, {"skyline": 1}, **options)
    drawn = sample(state, problem, draws=20_000).log_births

    ages, rng = state.nodes["age"], np.random.default_rng(0)
    cells = state.cells[state.cells["start"] < ages[-1]]
    middles = (cells["start"] + cells["end"]) / 2
    unsampled = np.diff(np.maximum(middles, problem.timeline.span))
    overlap = np.maximum(np.minimum(cells["end"], ages[:, None]) - cells["start"], 0)
    exposure = overlap[6:].sum(axis=0) + overlap[-1] - overlap[:6].sum(axis=0)

    def errors(gaps):
        logs = skyline_steps(state, len(cells), rng)
        for j, gap in enumerate(gaps, 1):
            logs[:, j] = (logs[:, j] - np.log(np.exp(-logs[:, j - 1]) + gap)).clip(-300, 300)
        splits = logs[:, np.searchsorted(cells["end"], ages[6:])].sum(axis=1)
        return errors_from_weighted(drawn, logs, splits - np.exp(logs) @ exposure)

    assert errors(unsampled) < TOLERANCE < errors(0 * unsampled)


@pytest.mark.parametrize(
    ("names", "moves"),
    [
        ((fields.TURNOVER,), {"turnover": 1}),
        ((fields.SAMPLED_SHARE,), {"sampled share": 1}),
        ((fields.TREE_SCALE,), {"birth rate or population size": 1}),
    ],
)
def test_birth_death_parameters_given_the_ages(names, moves):
    """Against quadrature of the density, which is checked by itself elsewhere."""
    state, problem = state_for(BUSHY, moves, sites=20, dates=DATES, tree_prior="birth-death")
    (row,) = names
    drawn = np.log(sample(state, problem).parameters[:, row])
    logs = np.linspace(drawn.min() - 3, 0 if row == fields.SAMPLED_SHARE else drawn.max() + 3, 4001)
    logs = (logs[1:] + logs[:-1]) / 2
    density = []
    for value in np.exp(logs):
        state.parameters["value"][row] = value
        density.append(refresh(state))
    assert errors_from(drawn, special.softmax(density + logs) @ logs) < TOLERANCE
    assert errors_from(drawn, special.softmax(density) @ logs) > TOLERANCE


@pytest.mark.parametrize(
    "options",
    [
        {"tree_prior": "yule"},
        {"tree_prior": "yule", "birth_rate": 0.5},
        {"tree_prior": "birth-death"},
        {"tree_prior": "birth-death", "birth_rate": "lognormal(0,1)"},
        {"sampled_fraction": 0.01},
        {"sampled_fraction": "uniform(0,1)", "birth_rate": "lognormal(0,1)"},
        {"tree_prior": "skygrid"},
        {"tree_prior": "coalescent"},
        {"tree_prior": "coalescent", "pop_size": 3},
        {"tree_prior": "skyline"},
        {"tree_prior": "uniform"},
    ],
    ids=str,
)
def test_a_lone_root_calibration_is_the_roots_prior(options):
    state, problem = state_for(BUSHY, calibrate="root=gamma(4,2.5)", prior_only=True, **options)
    ages = sample(state, problem, thinning=3 if "skygrid" in options.values() else 12).root_age
    law = stats.gamma(4, scale=2.5)
    assert errors_from(ages, law.mean()) < TOLERANCE
    assert errors_from(ages < law.ppf(0.1), 0.1) < TOLERANCE
    assert errors_from(ages, stats.gamma(3, scale=2.5).mean()) > TOLERANCE  # the same over age


def test_a_lone_clade_calibration_is_that_clades_prior():
    result = fastdate.date(
        bio_tree("(((A:1,B:1.2):0.7,C:2.1):1.1,(D:1.5,E:1.4):1.3);"),
        calibrate="A,B=uniform(2,10)",
        root="keep",
        prior_only=True,
        ess=3000,
        seed=1,
    )
    parent = next(row.parent for row in result.nodes if row.node == "A")
    row = next(row for row in result.nodes if row.node == parent)
    assert abs(row.age - 6) < TOLERANCE * (8 / np.sqrt(12)) / np.sqrt(row.ess)


def test_the_coalescent_alone_gives_the_known_waiting_times():
    """With tips of one age, the times do not depend on the topology."""
    state, problem = state_for(BUSHY, sites=20, rate=1, pop_size=2, prior_only=True)
    ages = np.sort(sample(state, problem).nodes["age"][:, 5:], axis=1)
    lineages = np.arange(6, 1, -1)
    for waits, k in zip(np.diff(ages).T, lineages, strict=True):
        assert errors_from(waits, 2 / (k * (k - 1) / 2)) < TOLERANCE
        assert errors_from(waits, 2 / (k * (k + 1) / 2)) > TOLERANCE
