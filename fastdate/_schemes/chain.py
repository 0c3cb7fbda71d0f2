"""A chain that runs a scheme of operators."""

import numpy as np

from fastdate._model.state import State
from fastdate._moves.sweep import sweep
from fastdate._priors.prior import Prior
from fastdate._sampler.chain import DatingChain
from fastdate._schemes.coordinates import read_coordinates
from fastdate._schemes.evolution import NAMES, Evolution
from fastdate._schemes.learning import Learner
from fastdate._schemes.operate import operate
from fastdate._schemes.schedules import (
    Entry,
    Plan,
    entries,
    keep_dating_moves,
    name_of,
    operator_rows,
    picks_a_sweep,
)
from fastdate._schemes.scheme import NARROW_EXCHANGE, Scheme
from fastdate._schemes.start import first_coordinates, new_scheme

_TUNED_SWEEPS = 4  # of the default moves, which need no likelihood, for one of the operators


class SchemeChain(DatingChain):
    """A sweep is the model's parameters, the scheme's operators, then what default moves remain.

    With neither an `evolution` nor exact distances, the likelihood is constant.
    """

    def __init__(
        self,
        state: State,
        plan: Plan,
        sigma_prior: Prior,
        evolution: Evolution | None = None,
        chosen: list[Entry] | None = None,
        shaken: bool = False,
    ) -> None:
        """`chosen` replaces the plan's operators. A `shaken` chain starts on another topology."""
        self.state, self.plan, self.evolution, self.shaken = state, plan, evolution, shaken
        self.least_thinning = 1
        self.extra_names = tuple(evolution.model.names) if evolution else ()
        bare = new_scheme(state, plan, sigma_prior)
        chosen = entries(plan, state, bare) if chosen is None else chosen
        self.names = [name_of(plan, entry) for entry in chosen]
        self.scheme = Scheme(**bare.arrays | {"operators": operator_rows(plan, chosen, state)})
        self.learner: Learner | None = None

    def advance(self, sweeps: int, gain: float) -> None:
        s, w, evolution = self.state, self.scheme, self.evolution
        s.model["gain"] = gain
        self.learner = self.learner or self._begin()
        for _ in range(sweeps):
            if evolution is not None:
                if self.plan.sweeps_distances(s):
                    evolution.update_distances(s)
                w.setup["log_likelihood"] = evolution.update_model(s, self.plan.tied)
            self.operate(round(w.operators["cumulative"][-1]))
            if gain:
                self.learner.learn(s, w)
            sweep(s, _TUNED_SWEEPS if self.plan.moves == "tuned" else 1)
        if gain:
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
