"""A first state with uncertain distances, and the work that goes with it."""

import dataclasses

import numpy as np

from fastdate._latent.schedule import MEAN_RATE, NAMES, default_slots, gibbs_slots
from fastdate._latent.work import EDGE, PLAN, Work
from fastdate._likelihood.surrogate import Surrogate
from fastdate._model import state
from fastdate._model.density import refresh
from fastdate._model.state import State
from fastdate._moves import schedule
from fastdate._problem.problem import Problem
from fastdate._start.state import first_state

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
        expected = s.model["speed"] * (s.nodes["age"][branches["parent"]] - branches["age"])
        branches["length"] = expected * np.clip(branches["length"] / expected, *_GUINDON_RATES)
        branches["log_length"] = np.log(branches["length"])
        refresh(s)
    else:
        s = first_state(problem, chain, rng)
    return s


def first_work(s: State, surrogate: Surrogate, strict: bool, gibbs: bool) -> Work:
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
    w = Work(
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
