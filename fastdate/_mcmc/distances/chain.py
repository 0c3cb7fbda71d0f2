"""The chains for the normal approximation and for Poisson counts, and for the Brownian clock."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np

from fastdate._likelihood.surrogate import Surrogate
from fastdate._mcmc.chain import DatingChain
from fastdate._mcmc.distances.brownian import move as brownian
from fastdate._mcmc.distances.brownian.state import Reference
from fastdate._mcmc.distances.scoring import observe
from fastdate._mcmc.distances.state import EDGE, GLOBAL_MOVES, NAMES, PLAN, DistanceState, Links
from fastdate._mcmc.distances.sweep import default_slots, root_slots, run_slots
from fastdate._mcmc.moves.schedule import TREE_PRIOR_MOVES
from fastdate._mcmc.moves.sweep import sweep
from fastdate._mcmc.start.state import first_state
from fastdate._model.density import refresh
from fastdate._model.state import GUINDON, State
from fastdate._problem.problem import Problem

_GUINDON_RATES = (0.3, 1.7)  # relative, at the start
_LEAST_WORK = 400  # tips times sweeps between draws, so that Python's share stays small


def first_latent_state(problem: Problem, chain: int, rng: np.random.Generator) -> State:
    """A strict clock's state scores no branch, as its distances follow from the ages."""
    if problem.clock == "strict":
        s = first_state(dataclasses.replace(problem, prior_only=True), chain, rng)
        s.moves["repeats"][~np.isin(range(len(s.moves)), TREE_PRIOR_MOVES)] = 0
    elif problem.clock == "guindon":  # its bound on rates is met by the distances, not the ages
        s = first_state(dataclasses.replace(problem, clock="brownian"), chain, rng)
        s.model["clock"], branches = GUINDON, s.nodes[:-1]
        expected = s.model["length_rate"] * s.durations[:-1]
        branches["length"] = expected * np.clip(branches["length"] / expected, *_GUINDON_RATES)
        branches["log_length"] = np.log(branches["length"])
        refresh(s)
    else:
        s = first_state(problem, chain, rng)
    return s


def _first_distances(s: State, surrogate: Surrogate, strict: bool, slots: Any) -> DistanceState:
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
        move_names=np.array(NAMES, bytes),
        moves=len(NAMES),
        slots=slots,
        smoothing=len(s.lineages),
        **dict.fromkeys(("gradient", "staged", "saved_gradient", "direction"), len(edges)),
    )
    w.flags["strict"] = strict
    w.moves["step"] = 0.5
    w.moves["step"][[*GLOBAL_MOVES]] = 1.0 / np.sqrt(s.model["num_tips"])
    return w


def _is_poisson(surrogate: Surrogate) -> bool:
    """Whether its links are the identity, with no slopes and no background."""
    unlinked = len(surrogate.values) == len(surrogate.linear) and np.all(surrogate.values == 1)
    plain = surrogate.curves is surrogate.plain and not surrogate.curves.background.any()
    return bool(unlinked and plain and not surrogate.linear.any())


class SurrogateChain(DatingChain):
    """A sweep is the dating moves, at constant distances, and then the slots of `distances`."""

    RENAMED = {"work": "distances"}
    ADDED = {"reference": None}
    KEEPS_LOCAL_MOVES = False  # beside the Brownian clock's Hamiltonian move

    def __init__(
        self, state: State, surrogate: Surrogate, strict: bool, gibbs: bool = False
    ) -> None:
        self.state = state
        self.links = Links(
            starts=surrogate.starts, columns=surrogate.columns, values=surrogate.values
        )
        self.least_thinning = max(2, _LEAST_WORK // int(state.model["num_tips"]))
        if gibbs:
            from fastdate._mcmc.distances.gibbs import switch_to_gibbs

            slots, self.first_gibbs = switch_to_gibbs(state)
        elif brownian.suffices(state) and not self.KEEPS_LOCAL_MOVES:
            brownian.drop_local_moves(state)
            slots = root_slots(state, with_age=False)
            self.first_gibbs, self.least_thinning = len(slots), 1
        else:
            slots = default_slots(state, strict)
            self.first_gibbs = len(slots)
        self.distances = _first_distances(state, surrogate, strict, slots)
        self.reference: Reference | None = None
        if brownian.suits(state):
            self.reference = brownian.first_reference(state, self.distances, _is_poisson(surrogate))
        observe(state, self.distances, self.links, True)
        refresh(state)

    def advance(self, sweeps: int, adaptation_rate: float) -> None:
        self.state.model["adaptation_rate"] = adaptation_rate
        for _ in range(sweeps):
            self.sweep()
        if adaptation_rate:
            self.forget_counts()

    def sweep(self) -> None:
        s, w = self.state, self.distances
        sweep(s, 1)
        observe(s, w, self.links, False)
        run_slots(s, w, self.links, 0, self.first_gibbs, 1)
        if self.first_gibbs < len(w.slots):
            from fastdate._mcmc.distances.gibbs import gibbs_sweep

            gibbs_sweep(s, w, self.links, self.first_gibbs)
        if self.reference is not None:
            brownian.move_brownian(s, w, self.links, self.reference)

    def forget_counts(self) -> None:
        for moves in self.state.moves, self.distances.moves:
            moves["tried"] = moves["accepted"] = 0
        if self.reference is not None:
            self.reference.move["tried"] = self.reference.move["accepted"] = 0

    def log_likelihood(self) -> float:
        return float(self.distances.flags["log_likelihood"]) - self._strict_excess()

    def _strict_excess(self) -> float:
        """What a strict clock's state scores but should not: see `score_touched`."""
        return float(self.state.nodes["branch_score"][-1]) if self.distances.flags["strict"] else 0

    def move_counts(self) -> dict[str, tuple[int, int]]:
        own = self.distances.moves[["accepted", "tried"]].tolist()
        counts = super().move_counts() | dict(zip(NAMES, own, strict=True))
        return counts if self.reference is None else counts | brownian.counts(self.reference)


class BrownianChain(DatingChain):
    """For the Brownian clock on exact distances."""

    def __init__(self, state: State) -> None:
        self.state, self.least_thinning = state, 1
        if brownian.suffices(state):
            brownian.drop_local_moves(state)
        self.reference = brownian.first_reference(state, self.distances, poisson=False)

    @cached_property
    def distances(self) -> DistanceState:
        """With no edges."""
        return DistanceState(move_names=np.array(NAMES, bytes), moves=len(NAMES))

    @cached_property
    def links(self) -> Links:
        return Links()

    def advance(self, sweeps: int, adaptation_rate: float) -> None:
        for _ in range(sweeps):
            super().advance(1, adaptation_rate)
            self.distances.flags["scored"] = False
            brownian.move_brownian(self.state, self.distances, self.links, self.reference)
        if adaptation_rate:
            self.reference.move["tried"] = self.reference.move["accepted"] = 0

    def move_counts(self) -> dict[str, tuple[int, int]]:
        return super().move_counts() | brownian.counts(self.reference)
