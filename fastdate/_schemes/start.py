"""A scheme's first arrays, and the first coordinates."""

from statistics import NormalDist

import numpy as np

from fastdate._model.density import refresh
from fastdate._model.state import PINNED, State
from fastdate._moves.sweep import sweep
from fastdate._priors.prior import Prior
from fastdate._schemes.coordinates import PIECES, read_coordinates
from fastdate._schemes.schedules import Plan
from fastdate._schemes.scheme import BACTRIAN, CATEGORY, QUANTILE, Scheme
from fastdate._tree import Floats

_SETTLING_SWEEPS = 40
_FARTHEST = 3.0  # standard deviations of a first quantile
_SIGMA_BINS = 64


def new_scheme(s: State, plan: Plan, sigma_prior: Prior) -> Scheme:
    """With no operators yet."""
    tips, branches = int(s.model["num_tips"]), int(s.model["root"])
    shares = np.arange(PIECES + 1).clip(1, PIECES - 1) / PIECES
    if plan.rates == CATEGORY:
        shares = (np.arange(branches) + 0.5) / branches
    leaves = tips if plan.learns_leaves(tips) else 0
    w = Scheme(
        branches=branches + 1,
        movable=np.flatnonzero(s.nodes["freedom"][:-1] != PINNED),
        scores=np.array([NormalDist().inv_cdf(share) for share in shares.tolist()]),
        sigma_knots=_knots(sigma_prior),
        leaf_factor=leaves * (leaves + 1) // 2,
        leaf_noise=leaves,
    )
    setup = w.setup
    setup["rates"], setup["kernel"], setup["tied"] = plan.rates, plan.kernel, plan.tied
    setup["target"] = 0.3 if plan.kernel == BACTRIAN else 0.234
    setup["heat"], setup["short"] = 1.0, np.inf
    if plan.moves == "tuned" and not plan.no_data:
        setup["short"] = np.quantile(s.nodes["length"][tips:-1], 0.3)
    return w


def _knots(prior: Prior) -> Floats:
    if not prior.is_proper or prior.fixed is not None:
        return np.zeros(0)
    draws = prior.draw(np.random.default_rng(0), 100 * _SIGMA_BINS)
    return np.quantile(draws, np.linspace(0, 1, _SIGMA_BINS + 1))


def first_coordinates(s: State, w: Scheme, plan: Plan) -> None:
    """Find ages that suit the distances; then move those, if need be, to fit the coordinates."""
    if not plan.exact:
        sweep(s, _SETTLING_SWEEPS)
    nodes, sigma, branches = s.nodes[:-1], s.model["sigma"], w.branches[:-1]
    expected = s.model["speed"] * (s.nodes["age"][nodes["parent"]] - nodes["age"])
    scores = None
    if plan.one_rate:
        branches["value"], scores = 1.0, sigma / 2
    elif plan.rates == CATEGORY:
        wanted = np.log(nodes["length"] / expected) / sigma + sigma / 2
        categories = np.searchsorted((w.scores[1:] + w.scores[:-1]) / 2, wanted)
        branches["value"], scores = categories, w.scores[categories]
    elif plan.rates == QUANTILE and not plan.exact:
        wanted = np.log(nodes["length"] / expected) / sigma + sigma / 2
        scores = wanted.clip(-_FARTHEST, _FARTHEST)
    if scores is not None:
        nodes["length"] = expected * np.exp(sigma * (scores - sigma / 2))
        nodes["log_length"] = np.log(nodes["length"])
        refresh(s)
    branches["proposed"] = branches["value"]
    read_coordinates(s, w)


def without_polytomies(s: State) -> State:
    """For a state with no data whose topology is free: no split is then special."""
    s.model["counts"], s.model["sites"] = False, 1.0
    s.nodes["edge"], s.nodes["length"], s.nodes["log_length"] = 0, 1.0, 0.0
    free = State(**s.arrays | {"groups": 0})
    refresh(free)
    return free
