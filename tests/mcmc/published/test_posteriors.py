"""Whole runs of every scheme, against posteriors that were found without a Markov chain."""

import dataclasses
import functools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import fastdate
from fastdate._errors import Remarks
from fastdate._options import Options
from fastdate._read.trees.read import read_trees
from fastdate._run.execute import start
from fastdate._run.prepare import prepare
from tests.support import grid, grid_models, prior_trees
from tests.support.prior_trees import NAMES, NODES, TIPS, Trees

LIMIT = 4.5  # Monte Carlo errors
SEQUENCES = {
    "A": "A" * 50 + "GGGAACAAA",
    "B": "A" * 50 + "AAGAAAGAA",
    "C": "A" * 50 + "AAAGAAGGA",
    "D": "A" * 50 + "AAAAGAAGA",
    "E": "A" * 50 + "AAAAGAAAT",
}


def errors(estimate, mean, own_error=0.0):
    return abs(estimate.mean - mean) / math.hypot(estimate.sd / math.sqrt(estimate.ess), own_error)


def share_errors(found, exact, ess):
    return abs(found - exact) / math.sqrt(max(exact * (1 - exact), 0.01) / ess)


@functools.cache
def on_the_grid(path, birth_rate):
    tree = read_trees(path, Remarks())[0]
    sigmas = np.linspace(0.2, 0.6, 5)
    return grid.integrate(
        lambda sigma: grid.solve(
            tree,
            grid_models.Lognormal(1, sigma),
            grid_models.yule(birth_rate),
            1.2,
            calibrations=[("AB", stats.norm(0.1, 0.03).logpdf)],
            cells=150,
        ),
        sigmas,
        np.array([1, 4, 2, 4, 1]),
    )


@pytest.mark.parametrize(
    "scheme",
    [
        {"moves": "cons", "kernel": "uniform"},
        {"moves": "adapt", "kernel": "beta", "rates": "quantile"},
    ],
    ids=str,
)
def test_exact_distances_match_the_grid(five_tips, scheme):
    model = {"rate": 1, "sigma": "uniform(0.2,0.6)", "calibrate": "A,B=normal(0.1,0.03)"}
    result = fastdate.date(five_tips, birth_rate=5, seed=1, ess=600, threads=1, **model, **scheme)
    exact, sigma = on_the_grid(five_tips, 5)
    assert result.converged
    assert errors(result.parameters["root_age"], exact.root_age.mean) < LIMIT
    assert errors(result.parameters["sigma"], sigma.mean) < LIMIT
    for root in result.roots:
        assert share_errors(root.probability, exact.root_probability(root.tips), 300) < LIMIT
    assert errors(result.parameters["root_age"], on_the_grid(five_tips, 8)[0].root_age.mean) > LIMIT


def likelihood(trees, kappa):
    """Of `SEQUENCES` under K80, for every draw at once."""
    columns = Counter(zip(*SEQUENCES.values(), strict=True))
    rows, scale = np.arange(len(kappa)), trees.distance * 4 / (kappa[:, None] + 2)
    across, within = np.exp(-scale), np.exp(-scale * (kappa[:, None] + 1) / 2)
    partial = np.ones((len(rows), NODES, len(columns), 4), np.float32)
    partial[:, :TIPS] = np.eye(4)[[["AGCT".index(c[t]) for c in columns] for t in range(TIPS)]]
    for v in np.argsort(trees.age, axis=1).T[:-1]:
        own, a, b = partial[rows, v], across[rows, v, None, None], within[rows, v, None, None]
        pair, mean = (own + own[..., [1, 0, 3, 2]]) / 2, own.mean(axis=2, keepdims=True)
        partial[rows, trees.parent[rows, v]] *= mean + a * (pair - mean) + b * (own - pair)
    sites = partial[:, -1].mean(axis=2, dtype=float)
    return np.prod(np.maximum(sites, 0) ** np.array(list(columns.values())), axis=1)


@functools.cache
def prior_draws(fixed):
    trees = prior_trees.draw(1_000_000 if fixed else 200_000, np.random.default_rng(3))
    if fixed:
        trees = trees[trees.has_split(0b00011)]
        trees = trees[trees.has_split(0b11000)]
    return trees


@functools.cache
def weighted_draws(fixed, clock, rate_known):
    """The posterior, as draws from the prior weighted by their likelihoods."""
    rng = np.random.default_rng(4)
    trees = prior_trees.with_rates(prior_draws(fixed), rng, clock)
    if rate_known:
        trees = dataclasses.replace(trees, rate=np.ones_like(trees.rate))
    kappa = rng.lognormal(1, 1.25, len(trees.age))
    return trees, kappa, likelihood(trees, kappa)


@pytest.fixture(scope="module")
def alignment(five_tips):
    path = five_tips.with_name("alignment.fasta")
    path.write_text("".join(f">{name}\n{row}\n" for name, row in SEQUENCES.items()))
    return path


@pytest.mark.parametrize(
    "scheme",
    [
        {"moves": "cons"},
        {"moves": "nocons", "rates": "quantile", "kernel": "uniform", "rate": 1},
        {"moves": "nocons", "topology": "sample"},
        {"moves": "adapt", "topology": "sample", "rate": 1},
        {"moves": "adapt", "topology": "sample", "rates": "quantile", "kernel": "beta"},
        {"moves": "adapt", "rates": "category"},
        {"topology": "sample"},
        {"topology": "sample", "clock": "strict", "sigma": None, "rate": 1},
    ],
    ids=str,
)
def test_alignments_match_importance_sampling(five_tips, alignment, scheme):
    options = prior_trees.options() | scheme | {"model": "K80", "seed": 1, "threads": 1}
    result = fastdate.date(five_tips, alignment=alignment, ess=500, chains=2, **options)
    law = "category" if scheme.get("rates") == "category" else scheme.get("clock", "lognormal")
    trees, kappa, weights = weighted_draws("topology" not in scheme, law, "rate" in scheme)
    weights = weights / weights.sum()
    ess = 1 / (1 / 250 + weights @ weights)

    def worst(weights):
        known = {"root_age": trees.age[:, -1], "sigma": trees.sigma, "rate": trees.rate}
        for name, values in (known | {"kappa": kappa}).items():
            if name in result.parameters and result.parameters[name].ess:
                mean = weights @ values
                own_error = np.linalg.norm(weights * (values - mean))
                yield errors(result.parameters[name], mean, own_error)
        rows, clades = {row.node: row for row in result.nodes}, trees.clades
        for clade in result.tree.get_nonterminals():
            tips = sum(1 << NAMES.index(tip.name) for tip in clade.get_terminals())
            row, ages = rows[clade.name], trees.ancestor_age(tips)
            yield share_errors(row.support, weights @ (clades == tips).any(axis=1), ess)
            spread = math.sqrt(weights @ (ages - weights @ ages) ** 2)
            yield (
                abs(row.age - weights @ ages) / spread / math.sqrt(1 / row.ess + weights @ weights)
            )

    assert result.converged
    assert max(worst(weights)) < LIMIT
    wrong = weights * trees.age[:, -1]  # as if one Jacobian of the root's age were left out
    assert max(worst(wrong / wrong.sum())) > LIMIT


def yule_probability(clades):
    """Of a labelled topology, from the sizes of its clades."""
    rankings = math.prod(clade.bit_count() - 1 for clade in clades if clade.bit_count() > 1)
    return 2 ** (TIPS - 1) / math.factorial(TIPS) / rankings


@pytest.mark.parametrize(
    ("scheme", "count"),
    [
        ({}, 105),
        ({"moves": "nocons", "sites": 10}, 105),
        ({"moves": "adapt", "outgroup": "D,E"}, 3),
    ],
    ids=str,
)
def test_topologies_appear_with_their_prior_probabilities(five_tips, scheme, count):
    options = Options(prior_only=True, topology="sample", birth_rate=5, seed=1, chains=1, **scheme)
    chain = start(prepare(read_trees(five_tips, Remarks())[0], None, options, Remarks())).chains[0]
    chain.advance(50, 0.1)
    parents = np.empty((4000, NODES), int)
    for row in parents:
        chain.advance(2, 0.0)
        row[:] = chain.state.nodes["parent"]
    seen = Counter(map(frozenset, Trees(parents, *[None] * 4).clades.tolist()))
    assert len(seen) == count
    expected = np.array([yule_probability(clades) for clades in seen])
    observed = np.array(list(seen.values()))
    assert stats.chisquare(observed, expected / expected.sum() * len(parents)).pvalue > 1e-4
    if count == 105:
        assert expected.sum() == pytest.approx(1)
        assert stats.chisquare(observed).pvalue < 1e-10  # all equally likely is the wrong target
