"""The chain whose likelihood is the surrogate: the normal approximation, or Poisson counts."""

import dataclasses

import numpy as np

from fastdate._likelihood.surrogate import Surrogate
from fastdate._mcmc.chain import DatingChain
from fastdate._mcmc.distances.schedule import (
    GIBBS_RATE,
    MEAN_RATE,
    NAMES,
    default_slots,
    gibbs_slots,
)
from fastdate._mcmc.distances.scoring import observe
from fastdate._mcmc.distances.state import EDGE, PLAN, DistanceState, Links
from fastdate._mcmc.distances.sweep import run_slots
from fastdate._mcmc.moves import schedule
from fastdate._mcmc.moves.sweep import sweep
from fastdate._mcmc.start.state import first_state
from fastdate._model import state
from fastdate._model.density import refresh
from fastdate._model.state import State
from fastdate._problem.problem import Problem

_GUINDON_RATES = (0.3, 1.7)  # relative, at the start
_GIBBS_REPLACES = [schedule.FOLLOW, schedule.BEND, schedule.CONSTANT_DISTANCE, schedule.SCALE_RATE]


def first_latent_state(problem: Problem, chain: int, rng: np.random.Generator) -> State:
    """A strict clock's state scores no branch, as its distances follow from the ages."""
    if problem.clock == "strict":
        s = first_state(dataclasses.replace(problem, prior_only=True), chain, rng)
        kept = s.moves["repeats"][schedule.TREE_PRIOR_MOVES]
        s.moves["repeats"] = 0
        s.moves["repeats"][schedule.TREE_PRIOR_MOVES] = kept
    elif problem.clock == "guindon":  # its bound on rates is met by the distances, not the ages
        s = first_state(dataclasses.replace(problem, clock="brownian"), chain, rng)
        s.model["clock"], branches = state.GUINDON, s.nodes[:-1]
        expected = s.model["length_rate"] * (s.nodes["age"][branches["parent"]] - branches["age"])
        branches["length"] = expected * np.clip(branches["length"] / expected, *_GUINDON_RATES)
        branches["log_length"] = np.log(branches["length"])
        refresh(s)
    else:
        s = first_state(problem, chain, rng)
    return s


def first_work(s: State, surrogate: Surrogate, strict: bool, gibbs: bool) -> DistanceState:
    """With `gibbs`, the dating moves that those updates replace are switched off."""
    counts, sites, curves = surrogate.plain.counts, surrogate.plain.sites, surrogate.curves
    edges = np.zeros(len(counts), EDGE)
    edges["count"], edges["sites"], edges["linear"] = counts, sites, surrogate.linear
    edges["curve_count"], edges["curve_sites"] = curves.counts, curves.sites
    edges["background"], edges["log_peak"] = curves.background, curves.log_peaks
    edges["tuning"] = 1.0
    edges["slack"] = np.minimum(0.5 * (counts + 1) / sites / s.model["typical_length"], 1.0)
    plans = np.zeros(len(s.nodes), PLAN)
    plans["tuning"] = plans["rate_tuning"] = 1.0
    w = DistanceState(
        edges=edges,
        plans=plans,
        moves=len(NAMES),
        slots=gibbs_slots(s) if gibbs else default_slots(s, strict),
        **dict.fromkeys(("pull", "staged", "saved_pull", "direction"), len(edges)),
    )
    w.walk["strict"] = strict
    w.moves["step"][:MEAN_RATE] = 0.5
    w.moves["step"][MEAN_RATE:] = 1.0 / np.sqrt(s.model["num_tips"])
    if gibbs:
        s.moves["repeats"][_GIBBS_REPLACES] = 0
    return w


_LEAST_WORK = 400  # tips times sweeps between draws, so that Python's share stays small


class SurrogateChain(DatingChain):
    def __init__(
        self, state: State, surrogate: Surrogate, strict: bool, gibbs: bool = False
    ) -> None:
        self.state = state
        self.links = Links(
            starts=surrogate.starts, columns=surrogate.columns, values=surrogate.values
        )
        self.work = first_work(state, surrogate, strict, gibbs)
        self.first_gibbs = int((self.work.slots["kind"] < GIBBS_RATE).sum())
        self.least_thinning = max(2, _LEAST_WORK // int(state.model["num_tips"]))
        observe(state, self.work, self.links, True)
        refresh(state)

    def advance(self, sweeps: int, adaptation_rate: float) -> None:
        self.state.model["adaptation_rate"] = adaptation_rate
        for _ in range(sweeps):
            self.sweep()
        if adaptation_rate:
            self.forget_counts()

    def sweep(self) -> None:
        s, w = self.state, self.work
        sweep(s, 1)
        observe(s, w, self.links, False)
        run_slots(s, w, self.links, 0, self.first_gibbs, 1)
        if self.first_gibbs < len(w.slots):
            from fastdate._mcmc.distances.gibbs import gibbs_sweep

            gibbs_sweep(s, w, self.links, self.first_gibbs)

    def forget_counts(self) -> None:
        for moves in self.state.moves, self.work.moves:
            moves["tried"] = moves["accepted"] = 0

    def log_likelihood(self) -> float:
        return float(self.work.walk["value"]) + self._strict_excess()

    def _strict_excess(self) -> float:
        """See `scoring.strict_excess`."""
        return -float(self.state.nodes["branch_score"][-1]) if self.work.walk["strict"] else 0.0

    def move_counts(self) -> dict[str, tuple[int, int]]:
        own = self.work.moves[["accepted", "tried"]].tolist()
        return super().move_counts() | dict(zip(NAMES, own, strict=True))
