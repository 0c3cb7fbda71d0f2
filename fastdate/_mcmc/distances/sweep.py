"""A sweep against the surrogate: its slots, each a move and a node, and the loop over it."""

import math
from typing import Any

import numpy as np

from fastdate._jit import helper, kernel
from fastdate._mcmc.accept import TARGET_ACCEPTANCE, count_and_tune, tune
from fastdate._mcmc.distances.global_moves import move_all
from fastdate._mcmc.distances.inherited import move_inherited
from fastdate._mcmc.distances.moves import (
    plan,
    redraw_root,
    rotate_root,
    scale_distance,
    scale_rates_below,
    shift_ages,
    slide_age,
)
from fastdate._mcmc.distances.scoring import conclude, score_touched
from fastdate._mcmc.distances.state import (
    AGES_FOLLOW,
    DISTANCE,
    DISTANCE_MOVES,
    GLOBAL_MOVES,
    INHERITED_MOVES,
    ONE_AGE,
    RATES_FOLLOW,
    REFRESH_INHERITED,
    REROOTINGS,
    ROOT_AGE,
    ROTATED_ROOT,
    SCALE_DISTANCES,
    SCALE_RATE,
    SCALE_SIGMA,
    SCALE_TAU,
    SCALE_TIME,
    SLOT,
    STRETCH_OLDER,
    DistanceState,
    Links,
)
from fastdate._mcmc.moves.ages import simple_distance
from fastdate._model.density import NODES, rescore
from fastdate._model.state import BROWNIAN, GUINDON, PINNED, RATE, SIGMA, TAU, State

_PLANNED = (RATES_FOLLOW, AGES_FOLLOW, ONE_AGE)


def default_slots(s: State, strict: bool) -> Any:
    m, sampled = s.model, s.parameters["sampled"]
    nodes = np.arange(len(s.nodes))
    branch, free = nodes < m["root"], s.nodes["freedom"] != PINNED
    by_node = {
        DISTANCE: branch & (not strict),
        RATES_FOLLOW: branch & (nodes >= m["num_tips"]) & (m["clock"] in (BROWNIAN, GUINDON)),
        AGES_FOLLOW: free,
        ONE_AGE: free & branch,
    }
    where, which = np.nonzero(np.column_stack(list(by_node.values())))
    local = np.zeros(len(where), SLOT)
    local["kind"], local["node"] = np.take(list(by_node), which), where

    unpinned = bool(free[m["num_tips"] :].all())
    once = {
        REFRESH_INHERITED: m["inherited"],
        SCALE_TAU: m["inherited"] and sampled[TAU],
        SCALE_RATE: sampled[RATE],
        SCALE_SIGMA: sampled[SIGMA],
        STRETCH_OLDER: m["serial"],
        SCALE_TIME: strict or m["serial"] or not unpinned,
        SCALE_DISTANCES: not strict and (sampled[RATE] or unpinned),
    }
    last = [(kind, m["root"]) for kind, used in once.items() if used]
    return np.concatenate([local, root_slots(s, bool(free[-1])), np.array(last, SLOT)])


def root_slots(s: State, with_age: bool) -> Any:
    m = s.model
    kinds = [ROOT_AGE] * with_age + [*REROOTINGS] * bool(m["root_moves"])
    effort = int(np.clip(m["num_tips"] // 4, 1, 40)) if m["root_moves"] else 1
    return np.array([(kind, m["root"]) for kind in kinds * effort], SLOT)


@kernel
def run_slots(
    s: State, w: DistanceState, links: Links, first: int, count: int, stride: int
) -> None:
    """Make `count` moves, going round the slots from `first` by a `stride` of 1 or -1.

    Each move is reversible, so a stretch with a random start and direction is too.
    """
    m, slots, flags = s.model, w.slots, w.flags
    at = first
    for _ in range(count):
        kind, v = int(slots[at].kind), int(slots[at].node)
        at += stride
        at = 0 if at == len(slots) else len(slots) - 1 if at < 0 else at
        if kind in GLOBAL_MOVES:
            count_and_tune(m, w.moves[kind], move_all(s, w, links, kind))
            continue
        if kind in INHERITED_MOVES:
            count_and_tune(m, w.moves[kind], move_inherited(s, w, links, kind))
            continue
        if not flags.planned and kind in _PLANNED:
            plan(s, w)
        log_ratio = _propose(s, w, kind, v)
        if m.num_touched == 0 and kind == ONE_AGE:
            continue
        if log_ratio > -math.inf:
            log_ratio += score_touched(s, w, links, kind not in DISTANCE_MOVES)
        accepted = conclude(s, w, links, log_ratio)
        flags.planned &= not (accepted and kind in REROOTINGS)
        count_and_tune(m, w.moves[kind], accepted)
        if m.adaptation_rate > 0.0:
            _tune_node(s, w, kind, v, accepted)
    if not flags.scored:
        rescore(s, NODES)
        flags.scored = True


@helper
def _propose(s: State, w: DistanceState, kind: int, v: int) -> float:
    if kind == DISTANCE:
        return scale_distance(s, w, v)
    if kind == RATES_FOLLOW:
        return scale_rates_below(s, w, v)
    if kind == AGES_FOLLOW:
        return shift_ages(s, w, v)
    if kind == ONE_AGE:
        return slide_age(s, w, v)
    if kind == ROOT_AGE:
        return simple_distance(s, w.moves[kind].step)
    return rotate_root(s, w) if kind == ROTATED_ROOT else redraw_root(s, w)


@helper
def _tune_node(s: State, w: DistanceState, kind: int, v: int, accepted: bool) -> None:
    m, own = s.model, w.plans[v]
    if kind == DISTANCE:
        edge = w.edges[s.nodes[v].edge]
        edge.tuning = tune(m, edge.tuning, accepted, TARGET_ACCEPTANCE)
    elif kind == RATES_FOLLOW:
        own.rate_tuning = tune(m, own.rate_tuning, accepted, TARGET_ACCEPTANCE)
    elif kind == AGES_FOLLOW:
        own.tuning = tune(m, own.tuning, accepted, TARGET_ACCEPTANCE)
