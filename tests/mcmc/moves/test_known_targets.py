"""Every move, clock and tree prior against the grid solver."""

import functools

import numpy as np
import pytest
from scipy import stats

from fastdate._mcmc.moves.schedule import NAMES, default_repeats
from fastdate._model import state as fields
from tests.support import grid, grid_models
from tests.support.exact_cases import tree_from_newick
from tests.support.grid_models import Additive, Counts, Gamma, Lognormal, Strict, TreePrior, yule
from tests.support.harness import (
    TOLERANCE,
    errors_from,
    moment_errors,
    sample,
    state_for,
    use_moves,
    worst_error,
)

BINARY = "((A:0.3,B:0.42):0.15,(C:0.21,D:0.33):0.24,E:0.6);"
# At 20 sites: a polytomy of five branches, and a tip with no substitution.
BUSHY = "((A:0.1,B:0.0,C:0.2,D:0.05):0.15,E:0.25,F:0.1);"
# Short inner branches, so that each node is tied to the next. At 20 sites two of them are empty.
LADDER = "(((((A:0.2,B:0.26):0.05,C:0.3):0.04,D:0.24):0.06,E:0.4):0.03,F:0.33,G:0.45);"
STEPS = "(((((A:0.2,B:0.25):0.05,C:0.3):0.0,D:0.25):0.05,E:0.4):0.0,F:0.35,G:0.45);"
STAR = "((A:0.1,B:0.0,C:0.2,D:0.05,E:0.0):0.15,F:0.1,G:0.2);"
TIP_AGES = {"A": 0.0, "B": 0.2, "C": (0.0, 0.3), "D": 0.1, "E": 0.0, "F": 0.3, "G": 0.05}
CALIBRATION = ("A", "D"), stats.norm(0.4, 0.08).logpdf

# The least that reaches every state. A move under test is added with a greater weight, so that a
# bias of its own would show.
BASE = {
    "constant distance": 1,
    "simple distance": 1,
    "small pulley": 1,
    "big pulley": 4,
    "regraft": 1,
}
LOCAL_MOVES = [
    "descendants follow",
    "constant distance",
    "simple distance",
    "small pulley",
    "small pulley and age",
    "big pulley",
    "pivot",
    "informed pulley",
    "scale of time",
]


def dates_for(names):
    ranges = {name: np.broadcast_to(TIP_AGES[name], 2) for name in names}
    return {name: (2000.0 - old, 2000.0 - young) for name, (young, old) in ranges.items()}


SETTINGS = {
    "plain": (BINARY, Lognormal(1, 0.5), {}),
    "dated": (BINARY, Lognormal(1, 0.5), {"dates": dates_for("ABCDE")}),
    "calibrated": (BINARY, Lognormal(1, 0.5), {"calibrate": "A,D=normal(0.4,0.08)"}),
    "counts": (
        BUSHY,
        Counts(Gamma(1, 0.5), 20),
        {"sites": 20, "dates": dates_for("ABCDEF"), "calibrate": "A,D=age:normal(0.4,0.08)"},
    ),
}


LARGER = {
    "ladder": (LADDER, Lognormal(1, 0.5), {}),
    "dated ladder": (
        LADDER,
        Lognormal(1, 0.5),
        {"dates": dates_for("ABCDEFG"), "calibrate": "A,D=age:normal(0.4,0.08)"},
    ),
    "steps": (STEPS, Counts(Gamma(1, 0.5), 20), {"sites": 20}),
    "star": (STAR, Counts(Gamma(1, 0.5), 20), {"sites": 20, "dates": dates_for("ABCDEFG")}),
}


@functools.cache
def exact(setting, birth_rate=3):
    newick, branch, options = (SETTINGS | LARGER)[setting]
    tree = tree_from_newick(newick)
    return grid.solve(
        tree,
        branch,
        yule(birth_rate),
        3.0,
        tip_ages={name: TIP_AGES[name] for name in tree.names} if "dates" in options else None,
        calibrations=[CALIBRATION] if "calibrate" in options else [],
        nodes=True,
        cells=300,
    )


def draw(setting, moves, **size):
    newick, _, options = SETTINGS[setting]
    return sample(*state_for(newick, moves, rate=1, sigma=0.5, birth_rate=3, **options), **size)


@pytest.mark.parametrize(
    ("setting", "move"),
    [(setting, move) for setting in SETTINGS for move in LOCAL_MOVES]
    + [("counts", "regraft"), ("calibrated", "scale between calibrations")],
)
def test_each_move_keeps_the_target(setting, move):
    drawn = draw(setting, BASE | {move: 4 * BASE.get(move, 1)})
    error, where = worst_error(drawn, exact(setting))
    assert error < TOLERANCE, where


@pytest.mark.parametrize(
    ("setting", "move"),
    [
        (setting, move)
        for setting in ("ladder", "dated ladder", "steps")
        for move in ("bend of a chain", "roll of the root", "swing of the root")
    ]
    + [("steps", "nearby regraft"), ("star", "nearby regraft"), ("star", "bend of a chain")]
    + [("star", "gap above empty branches")],
)
def test_each_move_along_a_path_keeps_the_target(setting, move):
    newick, _, options = LARGER[setting]
    weight = 40 if move == "roll of the root" else 6
    moves = BASE | {"informed pulley": 1, move: weight}
    state, problem = state_for(newick, moves, rate=1, sigma=0.5, birth_rate=3, **options)
    state.model["long_reach"] = 0.5  # so that every split counts as the top of a chain
    drawn = sample(state, problem, thinning=6)
    error, where = worst_error(drawn, exact(setting))
    assert error < TOLERANCE, where
    assert worst_error(drawn, exact(setting, birth_rate=3.6))[0] > TOLERANCE
    assert state.moves["accepted"][NAMES.index(move)] > 10_000


@pytest.mark.parametrize("move", ["roll of the root", "swing of the root"])
def test_a_root_of_fixed_age_rolls_and_swings(move):
    narrow = [(grid.ROOT, stats.norm(0.4, 0.002).logpdf)]
    solution = grid.solve(
        tree_from_newick(LADDER), Lognormal(1, 0.5), yule(3), 0.42, calibrations=narrow, nodes=True
    )
    moves = BASE | {"informed pulley": 1, move: 20}
    state, problem = state_for(LADDER, moves, rate=1, sigma=0.5, birth_rate=3, calibrate="root=0.4")
    state.model["long_reach"] = 0.5
    drawn = sample(state, problem, thinning=6)
    assert np.all(drawn.root_age == 0.4)
    likely = {side: share for side, share in solution.roots.items() if share > 0.02}
    assert max(errors_from(drawn.rooted_on(side), likely[side]) for side in likely) < TOLERANCE
    assert moment_errors(drawn.age("AB"), solution.ages[frozenset("AB")]) < TOLERANCE
    assert state.moves["accepted"][NAMES.index(move)] > 10_000


def test_scaling_between_some_of_two_calibrations():
    second = ("C", "D"), stats.norm(0.25, 0.05).logpdf
    stated = ["A,D=normal(0.4,0.08)", "C,D=normal(0.25,0.05)"]
    moves = BASE | {"scale between some calibrations": 6}
    drawn = sample(*state_for(BINARY, moves, rate=1, sigma=0.5, birth_rate=3, calibrate=stated))
    solve = functools.partial(
        grid.solve, tree_from_newick(BINARY), Lognormal(1, 0.5), yule(3), 3.0, nodes=True, cells=300
    )
    assert worst_error(drawn, solve(calibrations=[CALIBRATION, second]))[0] < TOLERANCE
    assert worst_error(drawn, solve(calibrations=[CALIBRATION]))[0] > TOLERANCE


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("hamiltonian", [False, True])
def test_the_default_schedule_meets_the_target_and_not_a_near_one(setting, hamiltonian):
    state, _ = state_for(
        SETTINGS[setting][0], rate=1, sigma=0.5, birth_rate=3, **SETTINGS[setting][2]
    )
    moves = dict(zip(NAMES, default_repeats(state, hamiltonian), strict=True))
    drawn = draw(setting, moves, draws=15_000, thinning=1 if hamiltonian else 4)
    assert worst_error(drawn, exact(setting))[0] < TOLERANCE
    assert worst_error(drawn, exact(setting, birth_rate=3.6))[0] > TOLERANCE


# No other move changes an age below the root's children, and only exchanges reorder a polytomy.
AT_ONCE = {"Hamiltonian": 1, "exchange in a polytomy": 2, "small pulley": 1}


@pytest.mark.parametrize(
    "setting", ["plain", "dated", "calibrated", "dated ladder", "steps", "star"]
)
def test_the_hamiltonian_move_and_exchanges_keep_the_target(setting):
    newick, _, options = (SETTINGS | LARGER)[setting]
    moves = AT_ONCE | {"big pulley": 6, "informed pulley": 6}
    drawn = sample(*state_for(newick, moves, rate=1, sigma=0.5, birth_rate=3, **options), 15_000)
    error, where = worst_error(drawn, exact(setting))
    assert error < TOLERANCE, where
    assert worst_error(drawn, exact(setting, birth_rate=3.6))[0] > TOLERANCE


def test_exchanges_alone_reorder_a_polytomy_under_a_kept_root():
    newick, tips = "((A:0.1,B:0.0,C:0.2,D:0.05,E:0.0):0.1,(F:0.1,G:0.2):0.05);", "ABCDEFG"
    options = {"sites": 20, "dates": dates_for(tips), "root": "keep"}
    state, problem = state_for(newick, AT_ONCE, rate=1, sigma=0.5, birth_rate=3, **options)
    drawn, ages = sample(state, problem, 15_000), {name: TIP_AGES[name] for name in tips}

    def error(rate):
        law = Counts(Gamma(rate, 0.5), 20)
        solution = grid.solve(tree_from_newick(STAR), law, yule(3), 3.0, tip_ages=ages, root="FG")
        return worst_error(drawn, solution)[0]

    assert error(1) < TOLERANCE < error(1.1)
    assert state.moves["accepted"][NAMES.index("exchange in a polytomy")] > 10_000


@pytest.mark.parametrize(
    ("stated", "law", "wrong"),
    [
        ("uniform(0.3,0.45)", stats.uniform(0.3, 0.15), stats.uniform(0.3, 0.165)),
        ("min(0.375)", stats.uniform(0.375, 9), stats.uniform(0.36, 9)),
        ("0.3", stats.norm(0.3, 0.004), stats.norm(0.32, 0.004)),
    ],
)
def test_the_hamiltonian_move_under_hard_bounds_and_a_fixed_age(stated, law, wrong):
    """The calibrated split has a free split below it, and one above."""
    newick = "((((A:0.2,B:0.26):0.1,C:0.3):0.14,D:0.34):0.1,E:0.5);"
    options = {"rate": 1, "sigma": 0.5, "birth_rate": 3, "calibrate": f"A,C={stated}"}
    drawn = sample(*state_for(newick, AT_ONCE, **options))

    def error(prior):
        tree = tree_from_newick("(((A:0.2,B:0.26):0.1,C:0.3):0.14,D:0.34,E:0.6);")
        given = {"calibrations": [("AC", prior.logpdf)], "root": "E", "cells": 600}
        solution = grid.solve(tree, Lognormal(1, 0.5), yule(3), 3.0, **given)
        free = ["AB", "ABCD", "ABCDE"] + ["ABC"] * (stated != "0.3")
        return max(moment_errors(drawn.age(clade), solution.age(*clade)) for clade in free)

    assert error(law) < TOLERANCE < error(wrong)


@pytest.mark.parametrize("sites", [None, 30])
def test_the_root_slides_along_its_edge_in_a_trajectory(sites):
    newick = "(((A:0.2,B:0.3):0.1,C:0.3):0.3,(D:0.1,E:0.2):0.2);"
    options = {"rate": 1, "sigma": 0.5, "birth_rate": 3, "sites": sites, "root": "keep"}
    state, problem = state_for(newick, AT_ONCE, **options)
    drawn = sample(state, problem, 20_000)
    assert state.workspace.plan["split_moves"]
    tree = tree_from_newick("(((A:0.2,B:0.3):0.1,C:0.3):0.5,D:0.1,E:0.2);")
    law = Counts(Gamma(1, 0.5), sites) if sites else Lognormal(1, 0.5)
    right, wrong = (grid.solve(tree, law, yule(births), 3.0, root="DE") for births in (3, 3.6))
    assert worst_error(drawn, right)[0] < TOLERANCE < worst_error(drawn, wrong)[0]


def test_leaps_of_an_undated_tip_keep_the_target():
    moves = BASE | {"leap of undated tips": 12}
    options = {"rate": 1, "sigma": 0.5, "birth_rate": 3, "dates": dates_for("ABCDE") | {"B": None}}
    state, problem = state_for(BINARY, moves, **options)
    state.undated_prior[:] = 0  # the solver's prior is flat
    drawn, youngest = sample(state, problem, thinning=6), round(state.limits["low"][1], 9)
    ages = {name: TIP_AGES[name] for name in "ACDE"} | {"B": (youngest, 3.0)}
    solve = functools.partial(grid.solve, tree_from_newick(BINARY), Lognormal(1, 0.5), nodes=True)
    right, wrong = (solve(yule(births), 3.0, tip_ages=ages, cells=300) for births in (3, 3.6))
    assert worst_error(drawn, right)[0] < TOLERANCE < worst_error(drawn, wrong)[0]
    assert state.moves["accepted"][NAMES.index("leap of undated tips")] > 10_000


def mean_length(newick):
    tree = tree_from_newick(newick)
    return tree.length.sum() / (2 * tree.num_tips - 2)


@pytest.mark.parametrize(
    ("newick", "clock", "sites", "branch"),
    [
        (BINARY, "gamma", None, Gamma(1, 0.5)),
        (BINARY, "additive", None, Additive(1, 0.25 * mean_length(BINARY))),
        (BUSHY, "lognormal", 20, Counts(Lognormal(1, 0.5), 20)),
        (BUSHY, "additive", 20, Counts(Additive(1, 0.25 * mean_length(BUSHY)), 20)),
        (BUSHY, "strict", 20, Counts(Strict(1), 20)),
    ],
)
def test_each_clock(newick, clock, sites, branch):
    sigma = None if clock == "strict" else 0.5
    drawn = sample(*state_for(newick, clock=clock, sites=sites, rate=1, sigma=sigma, birth_rate=3))
    solve = functools.partial(grid.solve, tree_from_newick(newick), oldest=4.0, nodes=True)
    assert worst_error(drawn, solve(branch, yule(3)))[0] < TOLERANCE
    assert worst_error(drawn, solve(branch, yule(4.5)))[0] > TOLERANCE


def test_the_prior_alone():
    drawn = sample(*state_for(BUSHY, sites=20, rate=1, birth_rate=3, prior_only=True))
    solve = functools.partial(grid.solve, tree_from_newick(BUSHY), grid_models.NoData(), nodes=True)
    assert worst_error(drawn, solve(yule(3), 7.0))[0] < TOLERANCE
    assert worst_error(drawn, solve(yule(3.4), 7.0))[0] > TOLERANCE


@pytest.mark.parametrize(
    ("name", "setting", "row", "law"),
    [
        ("sigma", "plain", fields.SIGMA, (0.3, 0.9)),
        ("sigma", "counts", fields.SIGMA, (0.2, 1.0)),
        ("birth_rate", "plain", fields.TREE_SCALE, (1.5, 8)),
        ("rate", "calibrated", fields.RATE, (0.6, 2.0)),
        ("rate", "counts", fields.RATE, (0.4, 1.6)),
    ],
)
def test_a_sampled_parameter(name, setting, row, law):
    newick, _, options = SETTINGS[setting]
    tree = tree_from_newick(newick)

    def solve_at(value):
        given = {"rate": 1, "sigma": 0.5, "birth_rate": 3} | {name: value}
        clock = (Gamma if setting == "counts" else Lognormal)(given["rate"], given["sigma"])
        return grid.solve(
            tree,
            Counts(clock, 20) if setting == "counts" else clock,
            yule(given["birth_rate"]),
            5.0,
            tip_ages={name: TIP_AGES[name] for name in tree.names} if "dates" in options else None,
            calibrations=[CALIBRATION] if "calibrate" in options else [],
            cells=250,
        )

    points, weights = np.polynomial.legendre.leggauss(7)
    values = law[0] + (law[1] - law[0]) * (points + 1) / 2
    solution, parameter = grid.integrate(solve_at, values, weights)
    stated = {"rate": 1, "sigma": 0.5, "birth_rate": 3} | {name: f"uniform{law}"}
    drawn = sample(*state_for(newick, **stated, **options), draws=20_000)
    assert worst_error(drawn, solution)[0] < TOLERANCE
    assert moment_errors(drawn.parameters[:, row], parameter) < TOLERANCE
    without_jacobian = grid.integrate(
        functools.cache(solve_at), values[::2], weights[::2] / values[::2]
    )
    assert moment_errors(drawn.parameters[:, row], without_jacobian[1]) > TOLERANCE


def test_a_fixed_root_age_with_the_rate_sampled():
    """The anchored scale move, where it matters. Given the root's age, Yule keeps its shape."""
    tree = tree_from_newick(BINARY)
    narrow = [(grid.ROOT, stats.norm(0.5, 0.004).logpdf)]
    points, weights = np.polynomial.legendre.leggauss(9)
    values = 1.3 + 0.8 * points

    def solve_at(rate):
        return grid.solve(
            tree, Lognormal(rate, 0.5), yule(3), 0.53, calibrations=narrow, nodes=True
        )

    solution, rate = grid.integrate(solve_at, values, weights)
    options = {"rate": "uniform(0.5,2.1)", "sigma": 0.5, "birth_rate": 3, "calibrate": "root=0.5"}
    drawn = sample(*state_for(BINARY, **options))
    assert np.all(drawn.root_age == 0.5)
    assert moment_errors(drawn.parameters[:, fields.RATE], rate) < TOLERANCE
    for clade in ("AB", "CD"):
        assert moment_errors(drawn.age(clade), solution.age(*clade)) < TOLERANCE


@pytest.mark.parametrize("prior", ["7", "normal(7,0.1)"])
def test_a_root_that_alone_sets_the_scale(prior):
    """The rate times the root's age is then distributed as that age is when the rate is 1."""
    tree = tree_from_newick(BINARY)
    solve_at = functools.cache(
        lambda birth: grid.solve(tree, Lognormal(1, 0.5), yule(birth), 4.0, cells=300)
    )
    points, weights = np.polynomial.legendre.leggauss(14)
    births = 1.5 * np.exp(2.2 * points)
    state, problem = state_for(BINARY, sigma=0.5, tree_prior="yule", calibrate=f"root={prior}")
    assert state.model["root_sets_scale"]
    drawn = sample(state, problem)
    height = drawn.parameters[:, fields.RATE] * drawn.root_age
    solution = grid.integrate(solve_at, births, weights)[0]
    assert moment_errors(height, solution.root_age) < TOLERANCE
    for side, probability in solution.roots.items():
        assert errors_from(drawn.rooted_on(side), probability) < TOLERANCE
    flat_in_births = grid.integrate(solve_at, births, weights * births)[0]
    assert moment_errors(height, flat_in_births.root_age) > TOLERANCE
    if prior == "7":
        assert np.all(drawn.root_age == 7)
    else:
        assert moment_errors(drawn.root_age, (7, 0.1)) < TOLERANCE


def test_the_skyline_with_its_rates_held():
    state, problem = state_for(
        BUSHY, sites=20, dates=dates_for("ABCDEF"), rate=1, sigma=0.5, tree_prior="skyline"
    )
    use_moves(state, BASE | {"descendants follow": 1, "informed pulley": 2})
    cells = state.cells
    cells["log_birth"] = np.where(cells["start"] < 0.14, np.log(2), np.log(6))
    cells["log_sampling"] = np.where(cells["start"] < 0.14, np.log(3), np.log(1))

    def prior(early_birth):
        def hazard(age):
            return 5 * np.minimum(age, 0.15) + (early_birth + 1) * np.maximum(age - 0.15, 0)

        def birth(age):
            return np.log(np.where(age < 0.15, 2, early_birth))

        return TreePrior(
            node=lambda age: birth(age) - hazard(age),
            root=lambda age: birth(age) - 2 * hazard(age),
            tip=lambda age: np.log(np.where(age < 0.15, 3, 1)) + hazard(age),
        )

    drawn, ages = sample(state, problem), {name: TIP_AGES[name] for name in "ABCDEF"}
    solve = functools.partial(
        grid.solve, tree_from_newick(BUSHY), Counts(Gamma(1, 0.5), 20), oldest=3.0, cells=300
    )
    assert worst_error(drawn, solve(prior(6), tip_ages=ages, nodes=True))[0] < TOLERANCE
    assert worst_error(drawn, solve(prior(7.5), tip_ages=ages, nodes=True))[0] > TOLERANCE
