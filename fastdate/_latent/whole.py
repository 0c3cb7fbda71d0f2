"""Moves of a parameter or of all ages, in which every distance takes part."""

import math

from fastdate._jit import helper
from fastdate._latent.carry import stage_touched
from fastdate._latent.local import scale_length
from fastdate._latent.schedule import ALL_DISTANCES, MEAN_RATE, MEAN_RATE_AND_AGES, SPREAD, TIME
from fastdate._latent.scoring import apply_staged, keep_all, strict_excess, touch_all, unstage
from fastdate._latent.work import Links, Work
from fastdate._model.clocks import derive_clock
from fastdate._model.density import refresh
from fastdate._model.state import RATE, State
from fastdate._moves.ages import order_nodes
from fastdate._moves.draws import uniform
from fastdate._moves.edit import decide
from fastdate._moves.parameters import _propose
from fastdate._moves.schedule import RATE_AND_AGES, SCALE_RATE, SCALE_SIGMA, SCALE_TIME


@helper
def begin_whole(s: State, w: Work) -> float:
    """Save all that a move may change, and return the state's density."""
    if not w.walk.scored:
        refresh(s)
    for p in range(len(s.parameters)):
        s.parameters[p].saved = s.parameters[p].value
    for j in range(len(s.cells)):
        s.cells[j].saved_log_birth = s.cells[j].log_birth
    touch_all(s)
    return s.model.log_density + strict_excess(s, w)


@helper
def end_whole(s: State, w: Work, links: Links, log_ratio: float) -> bool:
    """`log_ratio` holds everything but the state's new density."""
    if log_ratio > -math.inf:
        log_ratio += refresh(s)
        log_ratio += strict_excess(s, w)
    accepted = math.log(uniform(s.model)) < log_ratio
    unstage(w, links, accepted)
    if accepted:
        keep_all(s)
    else:
        decide(s, -math.inf)
        for p in range(len(s.parameters)):
            s.parameters[p].value = s.parameters[p].saved
        for j in range(len(s.cells)):
            s.cells[j].log_birth = s.cells[j].saved_log_birth
        refresh(s)
    w.walk.scored = True
    w.walk.planned &= not accepted
    return accepted


@helper
def move_whole(s: State, w: Work, links: Links, kind: int, step: float) -> bool:
    rate = s.parameters[RATE]
    log_ratio = -begin_whole(s, w)
    if kind == SPREAD:
        dating = SCALE_SIGMA
    elif kind == MEAN_RATE or (kind == ALL_DISTANCES and rate.sampled):
        dating = SCALE_RATE
    else:
        dating = RATE_AND_AGES if kind == MEAN_RATE_AND_AGES else SCALE_TIME
        order_nodes(s)
    log_ratio += _propose(s, dating, step)
    if kind == TIME and w.walk.strict and rate.sampled:
        rate.value *= math.exp(-step)
        log_ratio -= step
    for v in range(s.model.root if kind == ALL_DISTANCES else 0):
        log_ratio += scale_length(s.nodes[v], step)
    if log_ratio > -math.inf:
        derive_clock(s)
        log_ratio += stage_touched(s, w, kind != ALL_DISTANCES)
    if log_ratio > -math.inf:
        log_ratio += apply_staged(w, links)
    return end_whole(s, w, links, log_ratio)
