"""Moves of a parameter or of all ages, in which every distance takes part."""

import math

from fastdate._jit import helper, inline
from fastdate._latent.carry import stage_touched
from fastdate._latent.local import scale_length
from fastdate._latent.schedule import ALL_DISTANCES, MEAN_RATE, OLDER_AGES, SPREAD
from fastdate._latent.scoring import apply_staged, keep_all, strict_excess, touch_all, unstage
from fastdate._latent.work import Links, Work
from fastdate._model.clocks import derive_clock
from fastdate._model.density import refresh
from fastdate._model.state import COALESCENT, PINNED, RATE, SIGMA, TREE_SCALE, Record, State
from fastdate._moves.ages import order_nodes
from fastdate._moves.draws import below, uniform
from fastdate._moves.edit import decide
from fastdate._moves.parameters import _SIGMA_RANGE


@helper
def begin_whole(s: State, w: Work) -> float:
    """Save all that a move may change, and return the state's density."""
    if not w.walk.scored:
        refresh(s)
    for p in range(len(s.parameters)):
        s.parameters[p].saved = s.parameters[p].value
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
def _stretch(s: State, log_factor: float, floor: float) -> float:
    """Scale each node's gap above its older child or `floor`, and the rates to suit the new length.

    The journal holds every node as it was, under its own index.
    """
    m, nodes, old = s.model, s.nodes, s.journal
    order_nodes(s)
    factor, log_ratio, before, after = math.exp(log_factor), 0.0, 0.0, 0.0
    for i in range(m.num_tips - 2, -1, -1):
        node = nodes[s.order[i]]
        left, right = nodes[node.left], nodes[node.right]
        before += 2.0 * node.age - old[node.left].age - old[node.right].age
        if node.freedom != PINNED and node.age > floor:
            gap = node.age - max(old[node.left].age, old[node.right].age, floor)
            node.age = max(left.age, right.age, floor) + gap * factor
            log_ratio += log_factor
        if not node.age > max(left.age, right.age):
            return -math.inf
        after += 2.0 * node.age - left.age - right.age
    growth = math.log(after / before)
    log_ratio += _scale(s.parameters[TREE_SCALE], growth if m.tree_prior == COALESCENT else -growth)
    return log_ratio + _scale(s.parameters[RATE], -growth)


@helper
def move_whole(s: State, w: Work, links: Links, kind: int, step: float) -> bool:
    m, rate, sigma = s.model, s.parameters[RATE], s.parameters[SIGMA]
    log_ratio = -begin_whole(s, w)
    if kind == SPREAD:
        log_ratio += _scale(sigma, step)
        if not _SIGMA_RANGE[0] < sigma.value < _SIGMA_RANGE[1]:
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
