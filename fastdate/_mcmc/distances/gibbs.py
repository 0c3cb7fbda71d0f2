"""Guindon's (2010) updates of a branch's rate, a node's age and the mean rate.

Each moves the distances along a line, on which the likelihood is close to normal: see his "Full
Conditional Distributions", and equation 9 for a rate. His truncated normals leave out that the
rates' prior depends on the durations and on its own truncation, so here they are proposals. With
q(x | at) the truncated normal that is found at a point of the line, a step x has the Hastings ratio

    q(0 | x) / q(x | 0)

An age and the mean rate move at constant relative rates, whereas the state holds distances. That
adds the Jacobian Π d' / d over the branches that change.
"""

import math
from typing import Any

import numpy as np

from fastdate._jit import helper, inline, kernel
from fastdate._mcmc.accept import age_window, count_and_tune, set_length, touch, touch_family
from fastdate._mcmc.distances.residuals import deviate, deviate_slope, stage_touched
from fastdate._mcmc.distances.scoring import apply_staged, begin_all, conclude, conclude_all
from fastdate._mcmc.distances.state import (
    GIBBS_AGE,
    GIBBS_MEAN_RATE,
    GIBBS_RATE,
    SLOT,
    DistanceState,
    Links,
)
from fastdate._mcmc.distances.sweep import root_slots
from fastdate._mcmc.moves import schedule
from fastdate._mcmc.moves.ages import gap_above_children
from fastdate._mcmc.random import normal, uniform
from fastdate._model.clocks import derive_clock, expected_length
from fastdate._model.density import MEAN_RATE, NODES, rescore
from fastdate._model.state import PINNED, RATE, Record, State

_MOST_RATE = 2.0  # relative to the mean
_REPLACED = [schedule.FOLLOW, schedule.BEND, schedule.CONSTANT_DISTANCE, schedule.SCALE_RATE]


def switch_to_gibbs(s: State) -> tuple[Any, int]:
    """Switch off the dating moves that these replace. Gives the slots, and the first of these.

    Guindon's root is fixed. Ours may move, by the slots that come before.
    """
    s.moves["repeats"][_REPLACED] = 0
    root, before = int(s.model["root"]), root_slots(s, with_age=False)
    slots = [(GIBBS_RATE, v) for v in range(root)]
    slots += [(GIBBS_AGE, v) for v in np.flatnonzero(s.nodes["freedom"] != PINNED).tolist()]
    slots += [(GIBBS_MEAN_RATE, root)] * bool(s.parameters["sampled"][RATE])
    return np.concatenate([before, np.array(slots, SLOT)]), len(before)


@inline
def _duration(s: State, node: Record) -> float:
    return s.nodes[node.parent].age - node.age


@inline
def _relative_rate(s: State, node: Record) -> float:
    return 1.0 if node.parent < 0 else node.length / expected_length(s, node, _duration(s, node))


@helper
def _likelihood_slope(s: State, w: DistanceState) -> float:
    """Along the line, on which each touched node's distance grows by its `length_slope`."""
    slope = 0.0
    for k in range(s.model.num_touched):
        node = s.nodes[s.journal[k].index]
        if node.parent < 0:
            continue
        edge, length = w.edges[node.edge], node.length
        if node.parent == s.model.root:
            root = s.nodes[node.parent]
            length = s.nodes[root.left].length + s.nodes[root.right].length
        rise = deviate_slope(edge, length, deviate(edge, length, math.log(length)))
        slope += w.plans[node.index].length_slope * w.gradient[node.edge] * rise
    return slope


@helper
def _likelihood_precision(s: State, w: DistanceState, links: Links) -> float:
    """Along the same line. It is the same all along it."""
    m, direction = s.model, w.direction
    precision = 0.0
    for turn in range(3):  # spread the line over the edges, multiply it out, and clear it
        for k in range(m.num_touched):
            node = s.nodes[s.journal[k].index]
            if node.parent < 0:
                continue
            e = node.edge
            own = (
                w.plans[node.index].length_slope
                * w.edges[e].sites
                / math.sqrt(w.edges[e].count + 1.0)
            )
            if turn != 1:
                direction[e] = direction[e] + own if turn == 0 else 0.0
                continue
            for at in range(links.starts[e], links.starts[e + 1]):
                j = links.columns[at] if len(links.columns) else at - links.starts[e]
                precision += own * links.values[at] * direction[j]
    return precision


@helper
def _draw(m: Record, centre: float, sd: float, low: float, high: float) -> float:
    """From a truncated normal whose centre is within its bounds."""
    while True:
        if high - low < 2.5 * sd:
            x = low + (high - low) * uniform(m)
            if math.log(uniform(m)) < -0.5 * ((x - centre) / sd) ** 2:
                return x
        else:
            x = centre + sd * normal(m)
            if low < x < high:
                return x


@helper
def _log_density(x: float, centre: float, sd: float, low: float, high: float) -> float:
    """-(x - centre)² / 2 sd² - log(the mass between the bounds), but for a constant."""
    unit = math.sqrt(0.5) / sd
    mass = math.erf((high - centre) * unit) + math.erf((centre - low) * unit)
    return -0.5 * ((x - centre) / sd) ** 2 - math.log(mass)


@helper
def _rate_line(s: State, w: DistanceState, v: int) -> tuple[float, float, float, float]:
    """Bounds on the change in a relative rate, and its prior's slope and precision.

    The prior is normal about the rates of the parent and of each child, with the variance ν Δ of
    the lower branch of each pair (his equation 8).
    """
    m = s.model
    node = touch(s, v)
    rate = _relative_rate(s, node)
    w.plans[v].length_slope = expected_length(s, node, _duration(s, node))
    unit = m.inverse_variance * m.typical_length / m.length_rate
    precision = unit / _duration(s, node)
    slope = precision * (_relative_rate(s, s.nodes[node.parent]) - rate)
    for side in range(2 if node.left >= 0 else 0):
        child = s.nodes[node.right if side else node.left]
        precision += unit / _duration(s, child)
        slope += unit / _duration(s, child) * (_relative_rate(s, child) - rate)
    return -rate, _MOST_RATE - rate, slope, precision


@helper
def _age_line(s: State, w: DistanceState, v: int) -> tuple[float, float, float, float]:
    """As `_rate_line`, for an age at constant rates."""
    node = touch_family(s, v)
    for side in range(2 if node.left >= 0 else 0):
        child = s.nodes[node.right if side else node.left]
        w.plans[child.index].length_slope = child.length / _duration(s, child)
    if node.parent < 0:
        return -gap_above_children(s, node), math.inf, 0.0, 0.0
    w.plans[v].length_slope = -node.length / _duration(s, node)
    low, high = age_window(s, node)
    return low - node.age, high - node.age, 0.0, 0.0


@helper
def _mean_rate_line(s: State, w: DistanceState) -> tuple[float, float, float, float]:
    """As `_rate_line`, for the mean rate."""
    rate, prior = s.parameters[RATE].value, s.priors[RATE]
    for v in range(s.model.root):
        w.plans[v].length_slope = s.nodes[v].length / rate
    return max(prior.low, 0.0) - rate, prior.high - rate, 0.0, 0.0


@helper
def _update(s: State, w: DistanceState, links: Links, kind: int, v: int) -> bool:
    m = s.model
    if kind == GIBBS_MEAN_RATE:
        begin_all(s, w, MEAN_RATE)
        low, high, prior_slope, prior_precision = _mean_rate_line(s, w)
    elif kind == GIBBS_AGE:
        low, high, prior_slope, prior_precision = _age_line(s, w, v)
    else:
        low, high, prior_slope, prior_precision = _rate_line(s, w, v)
    precision = prior_precision + _likelihood_precision(s, w, links)
    sd = 1.0 / math.sqrt(precision)
    centre = min(max((prior_slope + _likelihood_slope(s, w)) / precision, low), high)
    step = _draw(m, centre, sd, low, high)
    log_ratio = -_log_density(step, centre, sd, low, high)

    if kind == GIBBS_MEAN_RATE:
        s.parameters[RATE].value += step
        derive_clock(s)
    elif kind == GIBBS_AGE:
        s.nodes[v].age += step
    for k in range(m.num_touched):
        node = s.nodes[s.journal[k].index]
        if node.parent >= 0:
            factor = 1.0 + step * w.plans[node.index].length_slope / node.length
            set_length(node, node.length * factor)
            if not factor > 0.0:
                log_ratio = -math.inf
            elif kind != GIBBS_RATE:
                log_ratio += math.log(factor)
    if log_ratio > -math.inf:
        log_ratio += stage_touched(s, w, False)
    if log_ratio > -math.inf:
        log_ratio += apply_staged(w, links)
        slope = prior_slope - prior_precision * step + _likelihood_slope(s, w)
        log_ratio += _log_density(0.0, min(max(step + slope / precision, low), high), sd, low, high)
    if kind == GIBBS_MEAN_RATE:
        return conclude_all(s, w, links, MEAN_RATE, log_ratio)
    return conclude(s, w, links, log_ratio)


@kernel
def gibbs_sweep(s: State, w: DistanceState, links: Links, first: int) -> None:
    """Make the updates of the slots from `first` on."""
    for at in range(first, len(w.slots)):
        kind = int(w.slots[at].kind)
        count_and_tune(s.model, w.moves[kind], _update(s, w, links, kind, int(w.slots[at].node)))
    if not w.flags.scored:
        rescore(s, NODES)
