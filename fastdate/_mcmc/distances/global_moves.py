"""Moves of a parameter or of all ages, in which every distance takes part."""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.accept import decide
from fastdate._mcmc.distances.moves import scale_length
from fastdate._mcmc.distances.residuals import stage_touched
from fastdate._mcmc.distances.schedule import ALL_DISTANCES, MEAN_RATE, OLDER_AGES, SPREAD
from fastdate._mcmc.distances.scoring import (
    apply_staged,
    keep_all,
    strict_excess,
    touch_all,
    unstage,
)
from fastdate._mcmc.distances.state import DistanceState, Links
from fastdate._mcmc.moves.parameters import SIGMA_RANGE
from fastdate._mcmc.moves.springs import order_nodes
from fastdate._mcmc.moves.stretch import stretch_gaps
from fastdate._mcmc.random import below, uniform
from fastdate._model.clocks import derive_clock
from fastdate._model.density import flatten, refresh
from fastdate._model.state import COALESCENT, RATE, SIGMA, TREE_SCALE, Record, State


@helper
def begin_whole(s: State, w: DistanceState) -> float:
    """Save all that a move may change, and return the state's density."""
    if not w.walk.scored:
        refresh(s)
    for p in range(len(s.parameters)):
        s.parameters[p].saved = s.parameters[p].value
    touch_all(s)
    return s.model.log_density + strict_excess(s, w)


@helper
def end_whole(s: State, w: DistanceState, links: Links, log_ratio: float) -> bool:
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
        refresh(s)
    w.walk.scored = True
    w.walk.planned &= not accepted
    return accepted


@inline
def _scale(parameter: Record, log_factor: float) -> float:
    if not parameter.sampled:
        return 0.0
    parameter.value *= math.exp(log_factor)
    return log_factor


@helper
def _total_duration(s: State) -> float:
    total = 0.0
    for v in range(s.model.root):
        total += s.durations[v]
    return total


@helper
def _stretch(s: State, log_factor: float, floor: float) -> float:
    """Stretch the ages above `floor`, and scale the rates to suit the tree's new duration."""
    m, before = s.model, _total_duration(s)
    order_nodes(s)
    log_ratio = stretch_gaps(s, log_factor, floor)
    if not flatten(s):
        return -math.inf
    growth = math.log(_total_duration(s) / before)
    log_ratio += _scale(s.parameters[TREE_SCALE], growth if m.tree_prior == COALESCENT else -growth)
    return log_ratio + _scale(s.parameters[RATE], -growth)


@helper
def move_whole(s: State, w: DistanceState, links: Links, kind: int, step: float) -> bool:
    m, rate, sigma = s.model, s.parameters[RATE], s.parameters[SIGMA]
    log_ratio = -begin_whole(s, w)
    if kind == SPREAD:
        log_ratio += _scale(sigma, step)
        if not SIGMA_RANGE[0] < sigma.value < SIGMA_RANGE[1]:
            log_ratio = -math.inf
    elif kind == MEAN_RATE or (kind == ALL_DISTANCES and rate.sampled):
        log_ratio += _scale(rate, step)
    else:
        floor = s.nodes[below(m, m.num_tips)].age if kind == OLDER_AGES else 0.0
        log_ratio += _stretch(s, step, floor)
    for v in range(m.root if kind == ALL_DISTANCES else 0):
        log_ratio += scale_length(s.nodes[v], step)
    if log_ratio > -math.inf:
        derive_clock(s)
        log_ratio += stage_touched(s, w, kind != ALL_DISTANCES)
    if log_ratio > -math.inf:
        log_ratio += apply_staged(w, links)
    return end_whole(s, w, links, log_ratio)
