"""How distances follow a change of ages, root or clock.

Given its duration and the data, a branch's log distance has about a known centre and spread. A
move holds each *residual*, the standardised departure from that centre. Where the data are strong
this is a move at constant distance, where the clock is strong one at constant rate, and between
the two it is nearly a move with the distances integrated out. The law of the residuals need not
be right: they are only a change of variables, whose Jacobian is kept in `log_volume`.
"""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.distances.state import LEAST_LOG_LENGTH, DistanceState
from fastdate._model.clocks import is_correlated
from fastdate._model.maths import exp, log
from fastdate._model.state import ADDITIVE, GAMMA, Record, State


@inline
def clock_weight(m: Record, edge: Record, expected: float) -> float:
    """The substitutions that would say as much about a distance as the clock does."""
    if m.clock == ADDITIVE:
        return m.inverse_variance * expected / m.typical_length
    return m.inverse_variance / edge.slack if is_correlated(m) else m.inverse_variance


@inline
def _log_gamma(m: Record, shape: float, rate: float) -> tuple[float, float]:
    """Nearly the mean and variance of a gamma variate's log. Other clocks lack its long tail."""
    tail = 1.0 / (shape if (m.clock == GAMMA) | (m.clock == ADDITIVE) else shape + 1.0)
    return log((shape + 0.5) / rate) - tail, tail * tail + 1.0 / (shape + 0.5)


@inline
def _law(m: Record, edge: Record, duration: float) -> tuple[float, float]:
    """The centre and spread of a log distance."""
    expected = m.length_rate * duration
    weight = clock_weight(m, edge, expected)
    centre, variance = _log_gamma(m, edge.count + weight, edge.sites + weight / expected)
    return centre, math.sqrt(variance)


@inline
def _split_law(m: Record, edge: Record, first: float, second: float) -> tuple[float, float]:
    """As `_law`, for the log ratio of the distances on the root's two branches."""
    if m.clock != ADDITIVE:
        return log(first / second), m.sigma
    left = _log_gamma(m, clock_weight(m, edge, m.length_rate * first), 1.0)
    right = _log_gamma(m, clock_weight(m, edge, m.length_rate * second), 1.0)
    return left[0] - right[0], math.sqrt(left[1] + right[1])


@inline
def deviate(edge: Record, length: float, log_length: float) -> float:
    x = length + edge.background
    away = (log(x) if edge.background > 0.0 else log_length) - edge.log_peak
    drop = edge.curve_sites * x - edge.curve_count * (1.0 + away)
    return math.copysign(math.sqrt(2.0 * max(drop, 0.0)), away)


@inline
def _stage(
    w: DistanceState, e: int, length: float, log_length: float, residual: float, volume: float
) -> None:
    staged = w.staged[w.walk.num_staged]
    w.walk.num_staged += 1
    staged.edge, staged.residual, staged.log_volume = e, residual, volume
    staged.deviate = deviate(w.edges[e], length, log_length)


@helper
def _stage_branch(s: State, w: DistanceState, node: Record, carried: bool) -> bool:
    m, edge = s.model, w.edges[node.edge]
    duration = s.nodes[node.parent].age - node.age
    if not duration > 0.0:
        return False
    residual, log_volume = edge.residual, 0.0
    if w.walk.strict:
        node.length = m.length_rate * duration
        node.log_length = log(node.length)
    else:
        centre, spread = _law(m, edge, duration)
        if carried:
            node.log_length = centre + spread * residual
            node.length = exp(node.log_length)
        else:
            residual = (node.log_length - centre) / spread
        log_volume = node.log_length + log(spread)
    _stage(w, node.edge, node.length, node.log_length, residual, log_volume)
    return node.log_length > LEAST_LOG_LENGTH


@helper
def _stage_root_edge(s: State, w: DistanceState, carried: bool) -> bool:
    """Its second residual is that of its split."""
    m, walk, root = s.model, w.walk, s.nodes[s.model.root]
    left, right = s.nodes[root.left], s.nodes[root.right]
    edge = w.edges[left.edge]
    first, second = root.age - left.age, root.age - right.age
    if not (first > 0.0 and second > 0.0):
        return False
    residual, log_volume = edge.residual, 0.0
    if walk.strict:
        left.length, right.length = m.length_rate * first, m.length_rate * second
        left.log_length, right.log_length = log(left.length), log(right.length)
    else:
        centre, spread = _law(m, edge, first + second)
        even, play = _split_law(m, edge, first, second)
        if carried:
            lean = even + play * walk.split
            right.log_length = centre + spread * residual - log(1.0 + exp(lean))
            left.log_length = right.log_length + lean
            left.length, right.length = exp(left.log_length), exp(right.log_length)
        else:
            residual = (log(left.length + right.length) - centre) / spread
            walk.split = (left.log_length - right.log_length - even) / play
        log_volume = left.log_length + right.log_length + log(spread * play)
    whole = left.length + right.length
    _stage(w, left.edge, whole, log(whole), residual, log_volume)
    return min(left.log_length, right.log_length) > LEAST_LOG_LENGTH


@helper
def stage_touched(s: State, w: DistanceState, carried: bool) -> float:
    """Stage the touched branches' edges. Returns the log Jacobian, or -inf for an impossible tree.

    If `carried`, distances follow from the residuals; otherwise the residuals from the distances.
    A move that touches one half of the root's edge must touch the other if it is `carried`.
    """
    m, walk = s.model, w.walk
    possible, at_root = True, False
    for k in range(m.num_touched):
        node = s.nodes[s.journal[k].index]
        if node.parent == m.root:
            at_root = True
        elif node.parent >= 0:
            possible &= _stage_branch(s, w, node, carried)
    if at_root:
        possible &= _stage_root_edge(s, w, carried)
    if not possible:
        return -math.inf
    log_jacobian = 0.0
    for k in range(walk.num_staged if carried else 0):
        log_jacobian += w.staged[k].log_volume - w.edges[w.staged[k].edge].log_volume
    return log_jacobian
