"""Every operator, by itself, leaves a known target as it is.

The target is the prior, of which exact draws are known. Each draw is put through a few steps of
one operator; then no feature may have changed in the mean. Weighting the same draws makes a wrong
target, from which the operator must be seen to drift.
"""

import functools

import numpy as np
import pytest
from scipy import stats

from fastdate._errors import Remarks
from fastdate._mcmc.published import scheme as op
from fastdate._mcmc.published.chain import SchemeChain
from fastdate._mcmc.published.schedules import Entry, Plan
from fastdate._mcmc.start.state import first_state
from fastdate._model.density import refresh
from fastdate._model.state import RATE, SIGMA
from fastdate._options import Options
from fastdate._read.trees.read import read_trees
from fastdate._run.prepare import prepare
from tests.support import prior_trees
from tests.support.prior_trees import NODES, TIPS, Trees

DRAWS, PICKS, LIMIT = 3000, 40, 4.5
ON_THE_TREE = [
    op.NARROW_EXCHANGE,
    op.WIDE_EXCHANGE,
    op.WILSON_BALDING,
    op.ROOT_EXCHANGE,
    op.UNIFORM_AGE,
    op.SCALE_ROOT,
    op.SCALE_TREE,
    op.UP_DOWN,
]
ON_DISTANCES = [
    op.CONSTANT_DISTANCE,
    op.SIMPLE_DISTANCE,
    op.SMALL_PULLEY,
    op.BIG_PULLEY,
    op.EXCHANGE_RATE,
    op.EXCHANGE_AT_DISTANCES,
]
ANY_RATES = [op.SCALE_MEAN_RATE, op.SIGMA_AT_QUANTILES, op.RANDOM_WALK, op.SWAP, op.FROM_PRIOR]
RATES = {"real": op.REAL, "quantile": op.QUANTILE, "category": op.CATEGORY}


def case(kind, rates="real", dated=False, kernel=op.BACTRIAN, way=op.SCALE, clock="lognormal"):
    words = op.NAMES[kind], rates, clock, "dated" * dated, f"kernel {kernel}", op.NAMES[way]
    return pytest.param(kind, rates, dated, kernel, way, clock, id=", ".join(filter(None, words)))


CASES = [
    *(case(kind, dated=dated) for kind in ON_THE_TREE + ON_DISTANCES for dated in (False, True)),
    *(case(kind, rates) for kind in ANY_RATES for rates in RATES),
    *(case(kind) for kind in (op.SCALE, op.LEAF_AVMVN)),
    *(case(kind, "quantile") for kind in (op.INTERVAL, op.REDRAW, op.LEAF_AVMVN, op.UNIFORM_AGE)),
    *(case(kind, "quantile") for kind in (op.SIGMA_AT_RATES, op.CONSTANT_DISTANCE)),
    *(case(kind, "category", True) for kind in (op.REDRAW, op.ROOT_EXCHANGE, op.UP_DOWN)),
    *(case(op.SIGMA_AT_RATES, way=way) for way in (op.SCALE, op.RANDOM_WALK, op.FROM_PRIOR)),
    *(case(kind, clock="gamma") for kind in (op.FROM_PRIOR, op.SIGMA_AT_QUANTILES)),
    *(
        case(kind, dated=True, kernel=kernel)
        for kind in (op.CONSTANT_DISTANCE, op.SMALL_PULLEY)
        for kernel in (op.UNIFORM, op.BETA)
    ),
]


@functools.cache
def problem_for(path, dated, clock):
    options = Options(seed=0, clock=clock, **prior_trees.options(dated))
    return prepare(read_trees(path, Remarks())[0], None, options, Remarks()).problem


@functools.cache
def exact_draws(dated):
    return prior_trees.draw(DRAWS, np.random.default_rng(1), dated=dated)


def put_through(chain, trees):
    s, w = chain.state, chain.scheme
    rows = np.tile(s.nodes, (DRAWS, 1))
    rows["parent"], rows["age"], rows["calibration"] = trees.parent, trees.age, -1
    children = np.argsort(trees.parent[:, :-1], axis=1, kind="stable").reshape(DRAWS, -1, 2)
    children = np.random.default_rng(2).permuted(children, axis=2)
    rows["left"][:, TIPS:], rows["right"][:, TIPS:] = children[:, :, 0], children[:, :, 1]
    rows["length"][:, :-1], rows["log_length"][:, :-1] = trees.distance, np.log(trees.distance)
    calibrated = trees.ancestor(0b101)
    if len(s.calibrations):
        rows["calibration"][np.arange(DRAWS), calibrated] = 0
    categories = np.floor(stats.norm.cdf(scores(trees)) * (NODES - 1))
    values = s.parameters["value"]
    sigma, rate, links = np.empty(DRAWS), np.empty(DRAWS), s.calibrations["node"]
    for i in range(DRAWS):
        s.nodes[:], links[:] = rows[i], calibrated[i]
        values[SIGMA], values[RATE] = trees.sigma[i], trees.rate[i]
        if chain.plan.tied:
            w.branches["value"][:-1] = w.branches["proposed"][:-1] = categories[i]
        refresh(s)
        chain.operate(PICKS)
        rows[i], sigma[i], rate[i] = s.nodes, values[SIGMA], values[RATE]
    kept = s.nodes[["branch_score", "age_score"]].tolist()
    refresh(s)
    assert np.allclose(kept, s.nodes[["branch_score", "age_score"]].tolist())
    bare = Trees(rows["parent"], rows["age"], sigma, rate, np.ones((DRAWS, NODES - 1)))
    return Trees(bare.parent, bare.age, sigma, rate, rows["length"][:, :-1] / bare.distance)


def scores(trees):
    return np.log(trees.relative) / trees.sigma[:, None] + trees.sigma[:, None] / 2


def features(trees):
    z, clades, duration = scores(trees), trees.clades, trees.duration
    size = sum(clades >> tip & 1 for tip in range(TIPS))
    at_root = trees.parent[:, :-1] == NODES - 1
    first_side = at_root & (clades[:, :-1] & 1 == 1)
    share = (trees.distance * first_side).sum(axis=1) / (trees.distance * at_root).sum(axis=1)
    return np.column_stack(
        [
            np.log(trees.age[:, -1]),
            np.log(trees.age[:, TIPS:-1]).mean(axis=1),
            np.log(duration).mean(axis=1),
            trees.age[:, 3],
            trees.ancestor_age(0b101),
            (size == 2).sum(axis=1),
            (size == 4).sum(axis=1),
            trees.parent[:, 0] == NODES - 1,
            share,
            abs(share - 0.5),
            np.log(trees.sigma),
            np.log(trees.rate),
            z[:, 0],
            z.mean(axis=1),
            abs(z).mean(axis=1),
            (z * at_root).sum(axis=1),
            (z * np.log(duration / duration.mean(axis=1, keepdims=True))).mean(axis=1),
        ]
    )


def greatest_drift(changes):
    """In standard errors. Rounding is no change."""
    changes = np.where(abs(changes) > 1e-7, changes, 0.0)
    error = changes.std(axis=0) / np.sqrt(len(changes))
    return max(abs(changes.mean(axis=0)[error > 0] / error[error > 0]), default=0.0)


@pytest.mark.parametrize(("kind", "rates", "dated", "kernel", "way", "clock"), CASES)
def test_operator_keeps_the_target(five_tips, kind, rates, dated, kernel, way, clock):
    problem, rng = problem_for(five_tips, dated, clock), np.random.default_rng(kind)
    plan = Plan("adapt", RATES[rates], kernel, topology=True, exact=False)
    chosen = [Entry(kind, 1.0, way=way)]
    chain = SchemeChain(first_state(problem, 0, rng), plan, problem.priors["sigma"], None, chosen)
    w = chain.scheme
    w.operators["cumulative"], w.leaf_factor[:] = 1.0, rng.normal(0, 1, len(w.leaf_factor))
    w.operators["step"] *= 3
    w.setup["short"] = 0.03
    law = "category" if rates == "category" else clock
    trees = prior_trees.with_rates(exact_draws(dated), rng, law)

    before = features(trees)
    changes = features(put_through(chain, trees)) - before
    assert greatest_drift(changes) < LIMIT
    # Each wrong target doubles the weight of the draws in which one feature is above its mean.
    assert greatest_drift(changes * np.where(before > before.mean(axis=0), 2.0, 1.0)) > LIMIT


def test_no_operator_is_left_out():
    assert {entry.values[0] for entry in CASES} == set(range(len(op.NAMES)))
