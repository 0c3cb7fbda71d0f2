"""Moves of a parameter or of all ages, in which every distance takes part.

Each scales by a factor c = exp(a symmetric step), and scaling k numbers has the Hastings ratio c^k.
All but one carry the distances, whose Jacobian is that of `residuals.py`.
"""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.distances.moves import scale_length
from fastdate._mcmc.distances.scoring import begin_all, conclude_all, score_touched
from fastdate._mcmc.distances.state import (
    SCALE_DISTANCES,
    SCALE_RATE,
    SCALE_SIGMA,
    STRETCH_OLDER,
    DistanceState,
    Links,
)
from fastdate._mcmc.moves.parameters import SIGMA_RANGE
from fastdate._mcmc.moves.springs import order_nodes
from fastdate._mcmc.moves.stretch import stretch_gaps
from fastdate._mcmc.random import bactrian, below
from fastdate._model.clocks import derive_clock
from fastdate._model.density import MEAN_RATE, SPREAD, TREE_PARAMETERS, copy_nodes
from fastdate._model.state import RATE, SIGMA, TREE_SCALE, Record, State
from fastdate._model.tree_priors import is_coalescent

_CHANGED = MEAN_RATE | SPREAD | TREE_PARAMETERS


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
    """Scale the gaps between ages above `floor` by c, and the rates to suit the new duration.

    With g the factor on that duration, the Hastings ratio is c^(ages moved), times 1 / g for each
    sampled rate and g for a population size.
    """
    before = _total_duration(s)
    order_nodes(s)
    log_ratio = stretch_gaps(s, log_factor, floor)
    if not copy_nodes(s):
        return -math.inf
    growth = math.log(_total_duration(s) / before)
    log_ratio += _scale(s.parameters[TREE_SCALE], growth if is_coalescent(s.model) else -growth)
    return log_ratio + _scale(s.parameters[RATE], -growth)


@helper
def move_all(s: State, w: DistanceState, links: Links, kind: int) -> bool:
    """`SCALE_DISTANCES` scales each by c, with the mean rate or, if that is fixed, the ages."""
    m, rate, sigma = s.model, s.parameters[RATE], s.parameters[SIGMA]
    begin_all(s, w, _CHANGED)
    step = w.moves[kind].step * bactrian(m)
    if kind == SCALE_SIGMA:
        log_ratio = _scale(sigma, step)
        if not SIGMA_RANGE[0] < sigma.value < SIGMA_RANGE[1]:
            log_ratio = -math.inf
    elif kind == SCALE_RATE or (kind == SCALE_DISTANCES and rate.sampled):
        log_ratio = _scale(rate, step)
    else:
        floor = s.nodes[below(m, m.num_tips)].age if kind == STRETCH_OLDER else 0.0
        log_ratio = _stretch(s, step, floor)
    for v in range(m.root if kind == SCALE_DISTANCES else 0):
        log_ratio += scale_length(s.nodes[v], step)
    if log_ratio > -math.inf:
        derive_clock(s)
        log_ratio += score_touched(s, w, links, kind != SCALE_DISTANCES)
    return conclude_all(s, w, links, _CHANGED, log_ratio)
