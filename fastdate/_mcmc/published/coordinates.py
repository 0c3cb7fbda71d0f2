"""From coordinates to distances and back.

Quantiles go through the piecewise linear inverse distribution function of Douglas et al. (2021).
Here it only lays out the coordinates: its slope enters the Green ratio and the clock keeps its
exact density, so the posterior is that of real rates.
"""

import math

from fastdate._jit import helper, inline, kernel
from fastdate._mcmc.accept import set_length
from fastdate._mcmc.published.scheme import CATEGORY, QUANTILE, REAL, Scheme
from fastdate._model.clocks import branch_score, expected_length, split_score
from fastdate._model.maths import HALF_LOG_2PI
from fastdate._model.state import Record, State

PIECES = 100
_EDGE = 1e-12  # quantiles nearer than this to 0 or 1 have lost too many digits to be moved


@inline
def _at_score(m: Record, z: float) -> float:
    """The relative rate with the normal score z: exp(σ z - σ² / 2)."""
    return math.exp(m.sigma * (z - 0.5 * m.sigma))


@inline
def _below(z: float) -> float:
    """Φ(z)"""
    return 0.5 * math.erfc(-z * math.sqrt(0.5))


@inline
def _bell(z: float) -> float:
    """φ(z)"""
    return math.exp(-0.5 * z * z - HALF_LOG_2PI)


@helper
def _tail_score(share: float) -> float:
    """The normal score with this small share below it, by Newton's method on its logarithm."""
    z = -math.sqrt(-2.0 * math.log(share))
    for _ in range(6):
        z -= math.log(_below(z) / share) * _below(z) / _bell(z)
    return z


@helper
def to_rate(s: State, w: Scheme, value: float) -> tuple[float, float]:
    """The relative rate at a coordinate, or 0 if it has none, and the slope there."""
    m = s.model
    if w.setup.rates == REAL:
        return value, 1.0
    if w.setup.rates == CATEGORY:
        return (_at_score(m, w.scores[int(value)]) if 0 <= value < len(w.scores) else 0.0), 1.0
    if not _EDGE < value < 1.0 - _EDGE:
        return 0.0, 1.0
    piece = int(value * PIECES)
    if piece == 0 or piece == PIECES - 1:
        z = _tail_score(value) if piece == 0 else -_tail_score(1.0 - value)
        return _at_score(m, z), _at_score(m, z) * m.sigma / _bell(z)
    low, high = _at_score(m, w.scores[piece]), _at_score(m, w.scores[piece + 1])
    return low + (high - low) * (value * PIECES - piece), (high - low) * PIECES


@helper
def _to_quantile(s: State, w: Scheme, rate: float) -> tuple[float, float]:
    m = s.model
    z = math.log(rate) / m.sigma + 0.5 * m.sigma
    share = _below(z)
    if not 1.0 <= share * PIECES < PIECES - 1:
        return share, rate * m.sigma / _bell(z)
    piece = int(share * PIECES)
    low, high = _at_score(m, w.scores[piece]), _at_score(m, w.scores[piece + 1])
    return (piece + (rate - low) / (high - low)) / PIECES, (high - low) * PIECES


@inline
def _read_branch(s: State, w: Scheme, v: int) -> bool:
    node, branch = s.nodes[v], w.branches[v]
    expected = expected_length(s, node, s.nodes[node.parent].age - node.age)
    if not (expected > 0.0 and node.length > 0.0):
        return False
    value, slope = node.length / expected, 1.0
    if w.setup.rates == QUANTILE:
        value, slope = _to_quantile(s, w, value)
    branch.proposed, branch.proposed_slope = value, slope * expected
    return True


@kernel
def read_coordinates(s: State, w: Scheme) -> None:
    """Needed after the state has been changed by other means than the operators."""
    for v in range(0 if w.setup.tied else s.model.root):
        _read_branch(s, w, v)
        branch = w.branches[v]
        branch.value, branch.slope = branch.proposed, branch.proposed_slope


@helper
def follow_distances(s: State, w: Scheme) -> float:
    """Give the touched branches the coordinates of their distances; -inf if one has none."""
    for k in range(s.model.num_touched):
        v = s.journal[k].index
        if v != s.model.root and not _read_branch(s, w, v):
            return -math.inf
    return 0.0


@helper
def follow_coordinates(s: State, w: Scheme) -> float:
    """Give the touched branches the distances of their proposed coordinates.

    Returns what turns a ratio of the state's densities into one over coordinates: the
    log of Π slope' / slope, with each distance's slope in its coordinate. Categories are equally
    likely, so for them it takes the clock's density out again.
    """
    m = s.model
    log_ratio = 0.0
    for k in range(m.num_touched):
        before = s.journal[k]
        if before.index == m.root:
            continue
        node, branch = s.nodes[before.index], w.branches[before.index]
        duration = s.nodes[node.parent].age - node.age
        rate, slope = to_rate(s, w, branch.proposed)
        expected = expected_length(s, node, duration)
        if not (duration > 0.0 and expected * rate > 0.0):
            return -math.inf
        set_length(node, expected * rate)
        if w.setup.tied:
            log_ratio += before.branch_score - branch_score(s, node, duration)
        elif to_rate(s, w, branch.value)[0] > 0.0:  # else there is no way back
            branch.proposed_slope = expected * slope
            log_ratio += math.log(branch.proposed_slope / branch.slope)
        else:
            return -math.inf
    root = s.nodes[m.root]
    if w.setup.tied and root.touched:
        log_ratio += root.branch_score - split_score(s)
    return log_ratio
