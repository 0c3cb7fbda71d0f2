"""The full likelihood's chain, against weighted draws from the prior under a plain K80 model."""

import dataclasses
import functools

import numpy as np
import pytest

from fastdate._errors import Remarks
from fastdate._likelihood.fitting.fit import fit
from fastdate._likelihood.models.spelling import model_for
from fastdate._likelihood.sequences import Sequences
from fastdate._likelihood.surrogate import fitted_surrogate
from fastdate._mcmc.distances.exact import ExactChain
from fastdate._model.density import refresh
from fastdate._read.alignments.alignment import DNA, Alignment, compress
from tests.support import latent, weighted_prior
from tests.support.weighted_prior import Setting

COLUMNS = {"AAAA": 8, "GAAA": 2, "CAAA": 1, "AGAA": 1, "AAAG": 2, "AAAT": 1, "GGAA": 1}
SITES = sum(COLUMNS.values())


@functools.cache
def fitted():
    columns = [column for column, times in COLUMNS.items() for _ in range(times)]
    codes = np.array([[DNA.states.index(base) for base in column] for column in columns], np.uint8)
    alignment = Alignment(list("ABCD"), codes.T.copy(), DNA)
    patterns, model = compress(alignment), model_for(alignment, "K80", Remarks())
    return patterns, fit(patterns, model, latent.four_tips(np.full(5, 0.1)), Remarks())


def chain_of(setting, surrogate=None, **tree_prior):
    patterns, found = fitted()
    problem = latent.problem_of(setting, found.lengths, SITES, **tree_prior)
    sequences = Sequences(surrogate or fitted_surrogate(found), found.theta, patterns, found.model)
    state = latent.state_of(problem)
    return ExactChain(state, sequences, problem.skeleton, setting.clock == "strict")


def log_likelihood(distances, kappa):
    slow = np.exp(-4 * distances.T / (kappa + 2))
    fast = np.exp(-2 * distances.T * (kappa + 1) / (kappa + 2))
    same, transition, transversion = (
        (1 + slow + 2 * fast) / 4,
        (1 + slow - 2 * fast) / 4,
        (1 - slow) / 4,
    )

    def change(edge, a, b):
        return (same if a == b else transition if a + b in "AGA CTC" else transversion)[edge]

    total = 0
    for (a, b, c, d), times in COLUMNS.items():
        near = {x: change(0, x, a) * change(1, x, b) for x in "ACGT"}
        far = {y: change(2, y, c) * change(3, y, d) for y in "ACGT"}
        site = sum(near[x] * change(4, x, y) * far[y] for x in near for y in far)
        total += times * np.log(np.maximum(site, 1e-300))
    return total


@functools.cache
def expected(setting, power=1.0):
    rng = np.random.default_rng(3)
    values, distances, log_weights = latent.prior_draws(chain_of(setting), setting, 200_000, rng)
    prior = fitted()[1].model.parts[0].exchangeabilities
    kappa = rng.lognormal(prior.meanlog[0], prior.sdlog, len(distances))
    log_weights += power * log_likelihood(distances, kappa)
    return weighted_prior.moments(values | {"log kappa": np.log(kappa)}, log_weights)


def sample(chain, draws=3000):
    values = latent.sample(chain, draws)
    return values | {"log kappa": np.log(values["kappa"])}


@pytest.mark.parametrize("clock", ["lognormal", "strict", "brownian", "mixed"])
def test_the_whole_chain(clock):
    values = sample(chain_of(Setting(clock)), 6000)
    latent.assert_agree(values, expected(Setting(clock)))
    if clock == "lognormal":
        wrong = expected(Setting(clock), 0.5)
        assert max(latent.errors(values, wrong).values()) > 2 * latent.MOST_ERRORS


def test_blocks_alone_correct_a_wrong_surrogate():
    good = fitted_surrogate(fitted()[1])
    chain = chain_of(
        Setting(),
        dataclasses.replace(
            good,
            curves=dataclasses.replace(good.curves, sites=good.curves.sites * 0.6),
            theta=good.theta - 0.4,
        ),
    )
    chain.until_pass, chain.exact = (
        -1,
        chain._score(chain.theta),
    )  # no settling, which would mend it
    latent.assert_agree(sample(chain, 5000), expected(Setting()))
    assert chain.move_counts()["exact distance"] == (0, 0)


@pytest.mark.parametrize("clock", ["lognormal", "gamma", "additive", "mixed"])
def test_exact_passes_made_often(clock):
    class Passing(ExactChain):
        def sweep(self):
            self.until_pass, self.block = 0, 0.5
            super().sweep()

    chain = chain_of(Setting(clock))
    chain.__class__ = Passing
    latent.assert_agree(sample(chain), expected(Setting(clock)))


def test_a_refused_block_leaves_the_mixed_clock_and_the_skygrid_as_they_were():
    tips = ((0, 0), (0.05, 0.05), (0.2, 0.2), (0.0, 0.15))
    chain = chain_of(Setting("mixed", tips), tree_prior="skygrid")
    chain.advance(20, 0.1)
    s, rng = chain.state, np.random.default_rng(0)

    def sampled():
        fields = s.nodes["age"], s.nodes["length"], s.parameters["value"], s.grid["log_size"]
        return np.concatenate([*fields, s.lineages["factor"], [refresh(s)]])

    before = sampled()
    chain.exact, chain.block = np.inf, 3.0
    for _ in range(5):
        chain.try_block(rng)
    assert s.model["log_density"] == pytest.approx(before[-1], abs=1e-9)
    np.testing.assert_allclose(sampled(), before, atol=1e-9)
