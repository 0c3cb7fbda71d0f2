"""Guindon's (2010) updates of a branch's rate, a node's age and the mean rate.

Each moves the distances along a line, on which the likelihood is close to normal. His truncated
normals leave out that the rates' prior depends on the durations and on its own truncation, so
here they are proposals, with a Metropolis correction.
"""

import math

from fastdate._jit import helper, inline, kernel
from fastdate._mcmc.accept import decide, set_length, touch, touch_family
from fastdate._mcmc.distances.global_moves import begin_whole, end_whole
from fastdate._mcmc.distances.residuals import stage_touched
from fastdate._mcmc.distances.schedule import GIBBS_AGE, GIBBS_MEAN_RATE
from fastdate._mcmc.distances.scoring import apply_staged, unstage
from fastdate._mcmc.distances.state import DistanceState, Links
from fastdate._mcmc.moves.parameters import count_and_tune
from fastdate._mcmc.random import normal, uniform
from fastdate._model.clocks import derive_clock
from fastdate._model.density import refresh
from fastdate._model.state import RATE, Record, State

_MOST_RATE = 2.0  # relative to the mean


@inline
def _duration(s: State, node: Record) -> float:
    return s.nodes[node.parent].age - node.age


@inline
def _relative_rate(s: State, node: Record) -> float:
    return 1.0 if node.parent < 0 else node.length / (s.model.length_rate * _duration(s, node))


@helper
def _likelihood_slope(s: State, w: DistanceState) -> float:
    """Along the line, on which each touched node's distance grows by its `spare`."""
    slope = 0.0
    for k in range(s.model.num_touched):
        node = s.nodes[s.journal[k].index]
        if node.parent < 0:
            continue
        edge, length = w.edges[node.edge], node.length
        if node.parent == s.model.root:
            root = s.nodes[node.parent]
            length = s.nodes[root.left].length + s.nodes[root.right].length
        length += edge.background
        excess = edge.curve_sites * length - edge.curve_count
        drop = excess - edge.curve_count * (math.log(length) - edge.log_peak)
        rise = math.sqrt(edge.curve_count)  # of the deviate in the log length, at the peak
        if drop > 1e-9 * edge.curve_count:
            rise = abs(excess) / math.sqrt(2.0 * drop)
        slope += w.plans[node.index].spare * w.pull[node.edge] * rise / length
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
            own = w.plans[node.index].spare * w.edges[e].sites / math.sqrt(w.edges[e].count + 1.0)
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
    unit = math.sqrt(0.5) / sd
    mass = math.erf((high - centre) * unit) + math.erf((centre - low) * unit)
    return -0.5 * ((x - centre) / sd) ** 2 - math.log(mass)


@helper
def _rate_line(s: State, w: DistanceState, v: int) -> tuple[float, float, float, float]:
    """Bounds on the change in a relative rate, and its prior's slope and precision."""
    m = s.model
    node = touch(s, v)
    rate = _relative_rate(s, node)
    w.plans[v].spare = m.length_rate * _duration(s, node)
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
    low, high = -math.inf, math.inf
    if node.parent >= 0:
        high = _duration(s, node)
        w.plans[v].spare = -node.length / high
    if node.left < 0:
        return s.limits[v].low - node.age, min(high, s.limits[v].high - node.age), 0.0, 0.0
    for side in range(2):
        child = s.nodes[node.right if side else node.left]
        low = max(low, -_duration(s, child))
        w.plans[child.index].spare = child.length / _duration(s, child)
    return low, high, 0.0, 0.0


@helper
def _mean_rate_line(s: State, w: DistanceState) -> tuple[float, float, float, float]:
    rate, prior = s.parameters[RATE].value, s.priors[RATE]
    for v in range(s.model.root):
        w.plans[v].spare = s.nodes[v].length / rate
    return max(prior.low, 0.0) - rate, prior.high - rate, 0.0, 0.0


@helper
def _update(s: State, w: DistanceState, links: Links, kind: int, v: int) -> bool:
    m, log_ratio = s.model, 0.0
    if kind == GIBBS_MEAN_RATE:
        log_ratio = -begin_whole(s, w)
        low, high, prior_slope, prior_precision = _mean_rate_line(s, w)
    elif kind == GIBBS_AGE:
        low, high, prior_slope, prior_precision = _age_line(s, w, v)
    else:
        low, high, prior_slope, prior_precision = _rate_line(s, w, v)
    precision = prior_precision + _likelihood_precision(s, w, links)
    sd = 1.0 / math.sqrt(precision)
    centre = min(max((prior_slope + _likelihood_slope(s, w)) / precision, low), high)
    step = _draw(m, centre, sd, low, high)
    log_ratio -= _log_density(step, centre, sd, low, high)

    if kind == GIBBS_MEAN_RATE:
        s.parameters[RATE].value += step
        derive_clock(s)
    elif kind == GIBBS_AGE:
        s.nodes[v].age += step
    for k in range(m.num_touched):
        node = s.nodes[s.journal[k].index]
        if node.parent >= 0:
            factor = 1.0 + step * w.plans[node.index].spare / node.length
            set_length(node, node.length * factor)
            if not factor > 0.0:
                log_ratio = -math.inf
            elif kind >= GIBBS_AGE:  # the state holds distances, and these moves hold rates
                log_ratio += math.log(factor)
    if log_ratio > -math.inf:
        log_ratio += stage_touched(s, w, False)
    if log_ratio > -math.inf:
        log_ratio += apply_staged(w, links)
        slope = prior_slope - prior_precision * step + _likelihood_slope(s, w)
        log_ratio += _log_density(0.0, min(max(step + slope / precision, low), high), sd, low, high)
    if kind == GIBBS_MEAN_RATE:
        return end_whole(s, w, links, log_ratio)
    accepted = decide(s, log_ratio)
    unstage(w, links, accepted)
    w.walk.scored &= not accepted
    return accepted


@kernel
def gibbs_sweep(s: State, w: DistanceState, links: Links, first: int) -> None:
    """Make the updates of the slots from `first` on."""
    for at in range(first, len(w.slots)):
        kind = int(w.slots[at].kind)
        count_and_tune(s.model, w.moves[kind], _update(s, w, links, kind, int(w.slots[at].node)))
    if not w.walk.scored:
        refresh(s)
