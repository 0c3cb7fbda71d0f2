"""A chain that runs a scheme of operators."""

from statistics import NormalDist

import numpy as np

from fastdate._mcmc.chain import DatingChain
from fastdate._mcmc.moves.schedule import default_repeats
from fastdate._mcmc.moves.sweep import sweep
from fastdate._mcmc.published import scheme
from fastdate._mcmc.published.coordinates import PIECES, read_coordinates
from fastdate._mcmc.published.evolution import NAMES, Evolution
from fastdate._mcmc.published.learning import Learner
from fastdate._mcmc.published.operate import operate
from fastdate._mcmc.published.schedules import (
    Entry,
    Plan,
    entries,
    keep_dating_moves,
    name_of,
    operator_rows,
    picks_a_sweep,
)
from fastdate._mcmc.published.scheme import BACTRIAN, CATEGORY, NARROW_EXCHANGE, QUANTILE, Scheme
from fastdate._model.density import refresh
from fastdate._model.priors.prior import Prior
from fastdate._model.state import PINNED, State
from fastdate._tree import Floats

_SETTLING_SWEEPS = 40
_FARTHEST = 3.0  # standard deviations of a first quantile
_SIGMA_BINS = 64


def new_scheme(s: State, plan: Plan, sigma_prior: Prior | None) -> Scheme:
    """With no operators yet."""
    tips, branches = int(s.model["num_tips"]), int(s.model["root"])
    shares = np.arange(PIECES + 1).clip(1, PIECES - 1) / PIECES
    if plan.rates == CATEGORY:
        shares = (np.arange(branches) + 0.5) / branches
    leaves = tips if plan.learns_leaves(tips) else 0
    w = Scheme(
        branches=branches + 1,
        kind_names=np.array(scheme.NAMES, bytes),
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


def _knots(prior: Prior | None) -> Floats:
    if prior is None or not prior.is_proper or prior.fixed is not None:
        return np.zeros(0)
    draws = prior.draw(np.random.default_rng(0), 100 * _SIGMA_BINS)
    return np.quantile(draws, np.linspace(0, 1, _SIGMA_BINS + 1))


def first_coordinates(s: State, w: Scheme, plan: Plan) -> None:
    """Find ages that suit the distances; then move those, if need be, to fit the coordinates."""
    if not plan.exact:
        sweep(s, _SETTLING_SWEEPS)
    nodes, sigma, branches = s.nodes[:-1], s.model["sigma"], w.branches[:-1]
    refresh(s)
    expected = s.model["length_rate"] * s.scaled_durations[:-1]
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


_TUNED_SWEEPS = 4  # of the default moves, which need no likelihood, for one of the operators


class SchemeChain(DatingChain):
    """A sweep is the model's parameters, the scheme's operators, then what default moves remain.

    With neither an `evolution` nor exact distances, the likelihood is constant.
    """

    def __init__(
        self,
        state: State,
        plan: Plan,
        sigma_prior: Prior | None,
        evolution: Evolution | None = None,
        chosen: list[Entry] | None = None,
        shaken: bool = False,
    ) -> None:
        """`chosen` replaces the plan's operators. A `shaken` chain starts on another topology."""
        self.state, self.plan, self.evolution, self.shaken = state, plan, evolution, shaken
        self.least_thinning = 1
        # The Hamiltonian move learns each node's usual age, which a change of topology undoes.
        state.moves["repeats"] = default_repeats(state, hamiltonian=False)
        self.extra_names = tuple(evolution.model.names) if evolution else ()
        bare = new_scheme(state, plan, sigma_prior)
        chosen = entries(plan, state, bare) if chosen is None else chosen
        self.names = [name_of(plan, entry) for entry in chosen]
        self.scheme = Scheme(**bare.arrays | {"operators": operator_rows(plan, chosen, state)})
        self.learner: Learner | None = None

    def advance(self, sweeps: int, adaptation_rate: float) -> None:
        s, w, evolution = self.state, self.scheme, self.evolution
        s.model["adaptation_rate"] = adaptation_rate
        self.learner = self.learner or self._begin()
        for _ in range(sweeps):
            if evolution is not None:
                if self.plan.sweeps_distances(s):
                    evolution.update_distances(s)
                w.setup["log_likelihood"] = evolution.update_model(s, self.plan.tied)
            self.operate(round(w.operators["cumulative"][-1]))
            if adaptation_rate:
                self.learner.learn(s, w)
            sweep(s, _TUNED_SWEEPS if self.plan.moves == "tuned" else 1)
        if adaptation_rate:
            s.moves["tried"] = s.moves["accepted"] = 0
            if evolution is not None:
                evolution.counts[:] = 0

    def operate(self, picks: int) -> None:
        read_coordinates(self.state, self.scheme)
        messages = self.evolution.likelihood.messages if self.evolution else None
        operate(self.state, self.scheme, messages, picks)

    def _begin(self) -> Learner:
        s, w = self.state, self.scheme
        first_coordinates(s, w, self.plan)
        keep_dating_moves(self.plan, s)
        if self.evolution is not None:
            w.setup["message_cost"] = self.evolution.likelihood.message_cost
            w.setup["log_likelihood"] = self.evolution.catch_up(s)
        if self.shaken:  # by narrow exchanges that ignore the sequences
            w.operators["cumulative"] = np.cumsum(w.operators["kind"] == NARROW_EXCHANGE)
            w.setup["heat"] = 0.0
            self.operate(int(s.model["num_tips"]))
            w.setup["heat"] = 1.0
        return Learner(s, w, picks_a_sweep(self.plan, int(s.model["num_tips"])))

    def extras(self) -> list[float]:
        return self.evolution.model.values(self.evolution.theta).tolist() if self.evolution else []

    def log_likelihood(self) -> float:
        total = float(self.scheme.setup["log_likelihood"])
        if self.plan.tied:
            total -= float(self.state.nodes["branch_score"].sum())
        if self.evolution is not None:
            total += self.evolution.model.log_prior(self.evolution.theta)
        return total

    def move_counts(self) -> dict[str, tuple[int, int]]:
        own = self.scheme.operators[["accepted", "tried"]].tolist()
        counts = super().move_counts() | dict(zip(self.names, own, strict=True))
        if self.evolution is not None:
            counts |= dict(zip(NAMES, map(tuple, self.evolution.counts.tolist()), strict=True))
        return counts

    def learned_weights(self) -> dict[str, float]:
        """Each operator's share of its group's picks."""
        rows = self.scheme.operators[["group", "share"]].tolist()
        return {n: share for n, (group, share) in zip(self.names, rows, strict=True) if group >= 0}
