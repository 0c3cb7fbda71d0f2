"""How distances follow a change of ages, root or clock.

Given its duration and the data, a branch's log distance has about a known centre and spread. A
move that *carries* the distances holds each residual, (log distance - centre) / spread. Where the
data are strong this is a move at constant distance, where the clock is strong one at constant rate,
and between the two it is nearly a move with the distances integrated out.

The centre and spread need not be right, as the residuals are only a change of variables. Its
Jacobian is distance × spread for each edge, and enters the Hastings ratio of every such move.
"""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.distances.state import LEAST_LOG_LENGTH, DistanceState
from fastdate._model.clocks import expected_length, is_correlated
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
def _law(m: Record, edge: Record, expected: float) -> tuple[float, float]:
    """The centre and spread of a log distance.

    A Poisson count under a gamma clock of shape k gives Gamma(count + k, sites + k / expected).
    """
    weight = clock_weight(m, edge, expected)
    centre, variance = _log_gamma(m, edge.count + weight, edge.sites + weight / expected)
    return centre, math.sqrt(variance)


@inline
def _split_law(m: Record, edge: Record, first: float, second: float) -> tuple[float, float]:
    """As `_law`, for the log ratio of the root's two distances, given their expected values."""
    if m.clock != ADDITIVE:
        return log(first / second), m.sigma
    left = _log_gamma(m, clock_weight(m, edge, first), 1.0)
    right = _log_gamma(m, clock_weight(m, edge, second), 1.0)
    return left[0] - right[0], math.sqrt(left[1] + right[1])


@inline
def deviate(edge: Record, length: float, log_length: float) -> float:
    """±√(2 (sites x - count - count log(x / peak))), with x the distance plus its background."""
    x = length + edge.background
    away = (log(x) if edge.background > 0.0 else log_length) - edge.log_peak
    drop = edge.curve_sites * x - edge.curve_count * (1.0 + away)
    return math.copysign(math.sqrt(2.0 * max(drop, 0.0)), away)


@inline
def deviate_slope(edge: Record, length: float, z: float) -> float:
    """Of the deviate z in the distance: (sites x - count) / (x z), or its limit at the peak."""
    x = length + edge.background
    if z * z > 2e-9 * edge.curve_count:
        return (edge.curve_sites * x - edge.curve_count) / (x * z)
    return math.sqrt(edge.curve_count) / x


@inline
def _stage(
    w: DistanceState, e: int, length: float, log_length: float, residual: float, log_jacobian: float
) -> None:
    staged = w.staged[w.flags.num_staged]
    w.flags.num_staged += 1
    staged.edge, staged.residual, staged.log_jacobian = e, residual, log_jacobian
    staged.deviate = deviate(w.edges[e], length, log_length)


@helper
def _stage_branch(s: State, w: DistanceState, node: Record, carried: bool) -> bool:
    edge = w.edges[node.edge]
    expected = expected_length(s, node, s.nodes[node.parent].age - node.age)
    if not expected > 0.0:
        return False
    residual, log_jacobian = edge.residual, 0.0
    if w.flags.strict:
        node.length, node.log_length = expected, log(expected)
    else:
        centre, spread = _law(s.model, edge, expected)
        if carried:
            node.log_length = centre + spread * residual
            node.length = exp(node.log_length)
        else:
            residual = (node.log_length - centre) / spread
        log_jacobian = node.log_length + log(spread)
    _stage(w, node.edge, node.length, node.log_length, residual, log_jacobian)
    return node.log_length > LEAST_LOG_LENGTH


@helper
def _stage_root_edge(s: State, w: DistanceState, carried: bool) -> bool:
    """Its second residual is of log(left / right). The Jacobian is left × right × both spreads."""
    m, flags, root = s.model, w.flags, s.nodes[s.model.root]
    left, right = s.nodes[root.left], s.nodes[root.right]
    edge = w.edges[left.edge]
    first = expected_length(s, left, root.age - left.age)
    second = expected_length(s, right, root.age - right.age)
    if not (first > 0.0 and second > 0.0):
        return False
    residual, log_jacobian = edge.residual, 0.0
    if flags.strict:
        left.length, right.length = first, second
        left.log_length, right.log_length = math.log(first), math.log(second)
    else:
        centre, spread = _law(m, edge, first + second)
        split_centre, split_spread = _split_law(m, edge, first, second)
        if carried:
            split = split_centre + split_spread * flags.split_residual
            right.log_length = centre + spread * residual - log(1.0 + exp(split))
            left.log_length = right.log_length + split
            left.length, right.length = exp(left.log_length), exp(right.log_length)
        else:
            residual = (log(left.length + right.length) - centre) / spread
            split = left.log_length - right.log_length
            flags.split_residual = (split - split_centre) / split_spread
        log_jacobian = left.log_length + right.log_length + math.log(spread * split_spread)
    total = left.length + right.length
    _stage(w, left.edge, total, log(total), residual, log_jacobian)
    return min(left.log_length, right.log_length) > LEAST_LOG_LENGTH


@helper
def stage_touched(s: State, w: DistanceState, carried: bool) -> float:
    """Stage the touched branches' edges. Returns the log Jacobian, or -inf for an impossible tree.

    If `carried`, distances follow from the residuals; otherwise the residuals from the distances.
    A move that touches one half of the root's edge must touch the other if it is `carried`.
    """
    m = s.model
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
    for k in range(w.flags.num_staged if carried else 0):
        log_jacobian += w.staged[k].log_jacobian - w.edges[w.staged[k].edge].log_jacobian
    return log_jacobian
