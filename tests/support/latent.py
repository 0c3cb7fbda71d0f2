"""Chains with uncertain distances on the four tips of `weighted_prior`, and their comparison."""

import dataclasses

import numpy as np

from fastdate._errors import Remarks
from fastdate._inputs import Calibration, TipDates
from fastdate._mcmc.diagnostics import mean_ess
from fastdate._mcmc.distances.chain import first_latent_state
from fastdate._model.priors.prior import Prior
from fastdate._model.state import PARAMETERS
from fastdate._options import Options
from fastdate._problem.build import build_problem
from fastdate._tree import Tree
from tests.support import weighted_prior

PARENT = np.array([4, 4, 5, 5, 5, -1], np.int32)
MOST_ERRORS = 4.5  # of about a thousand comparisons, one exceeds this once in 150 tries


def four_tips(lengths):
    return Tree(list("ABCD"), PARENT, np.append(lengths, 0.0))


def problem_of(setting, lengths, sites, **tree_prior):
    def spelled(law):
        return "lognormal({},{})".format(*law)

    bounded = "uniform({},{})".format(*weighted_prior.SIGMA_BOUNDS)
    sigma = bounded if setting.bounded else spelled(weighted_prior.SIGMA)
    options = Options(
        clock=setting.clock,
        rate=1 if setting.fixed_rate else spelled(weighted_prior.RATE),
        sigma=None if setting.clock == "strict" else sigma,
        root="sample",
        **tree_prior or {"tree_prior": "yule", "birth_rate": spelled(weighted_prior.BIRTH_RATE)},
    )
    low, high = np.array(setting.tip_ages, float).T
    dates = TipDates(-high, -low, calendar=False) if high.any() else None
    stated = [Calibration("A,B", (0, 1), Prior("normal", weighted_prior.CALIBRATION))]
    calibrations = stated if setting.calibrated else []
    if setting.bounded:
        calibrations = [Calibration("A,B", (0, 1), Prior("uniform", weighted_prior.AGE_BOUNDS))]
    tree, rng = four_tips(lengths), np.random.default_rng(0)
    problem = build_problem(tree, "normal", sites, dates, calibrations, (), options, rng, Remarks())
    proper = {"tau": weighted_prior.TAU} if setting.clock == "mixed" else {}
    proper |= {"tree_scale": (-1.5, 0.4)} if problem.tree_prior == "skygrid" else {}
    priors = {name: Prior("lognormal", law) for name, law in proper.items()}
    return dataclasses.replace(problem, priors=problem.priors | priors)


def prior_draws(chain, setting, size, rng):
    """`weighted_prior.draw`, for the tree that this chain has."""
    s = chain.state
    height = s.model["typical_length"]
    return weighted_prior.draw(setting, height, size, rng, s.lineages["variance"][:5] * height)


def state_of(problem, seed=1):
    return first_latent_state(problem, 0, np.random.default_rng(seed))


def sample(chain, draws, thinning=1):
    """The quantities of `weighted_prior.draw`, and the chain's extras."""
    s = chain.state
    for gain in 0.3, 0.1:
        chain.advance(100, gain)
    nodes, parameters = np.empty((draws, 7), s.nodes.dtype), np.empty((draws, len(PARAMETERS)))
    factors = np.ones((draws, 5))
    extras = np.empty((draws, len(chain.extra_names)))
    for row in range(draws):
        chain.advance(thinning, 0.0)
        nodes[row], parameters[row] = s.nodes, s.parameters["value"]
        factors[row] = s.lineages["factor"][:5] if len(s.lineages) else 1
        extras[row] = chain.extras()
    root = nodes["edge"][np.arange(draws), nodes["left"][:, 6]]
    age = nodes["age"]
    values = dict(zip(PARAMETERS, parameters.T, strict=True))
    values["birth rate"] = values.pop("tree_scale")
    values |= {"root age": age[:, 6], "age of D": age[:, 3]}
    values["ancestor of A and B"] = np.where(root < 2, age[:, 6], age[:, 4])
    for edge in range(5):
        values[f"root on {edge}"] = (root == edge).astype(float)
        values[f"distance {edge}"] = (nodes["length"] * (nodes["edge"] == edge))[:, :6].sum(axis=1)
        values[f"log factor {edge}"] = np.log(factors[:, edge])
    values["squared distance"] = values["distance 0"] ** 2
    return values | dict(zip(chain.extra_names, extras.T, strict=True))


def errors(values, expected):
    """For each quantity that varies, its departure in Monte Carlo errors."""
    found = {}
    for name, (mean, error) in expected.items():
        if np.ptp(x := values[name]) > 0:
            # A rare root's own variance is low just when its share is, so take the target's.
            variance = mean * (1 - mean) if name.startswith("root on") else x.var()
            found[name] = abs(x.mean() - mean) / np.sqrt(error**2 + variance / mean_ess(x[None]))
    assert {"root age", "distance 0", "root on 0", "root on 4"} <= found.keys()
    return found


def assert_agree(values, expected):
    assert mean_ess(values["root age"][None]) > 300
    far = {name: z for name, z in errors(values, expected).items() if not z < MOST_ERRORS}
    assert not far, {name: (z, values[name].mean(), expected[name]) for name, z in far.items()}
