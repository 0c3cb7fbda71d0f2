"""Moves of many ages at once, with the rates of the clock and of the tree prior carried along.

The first two are linear in the ages, with a factor exp(a symmetric step), so their log Hastings
ratio is that step times the number of ages that they move. They need `order` and the flat ages.
"""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.moves.springs import spring
from fastdate._mcmc.random import uniform
from fastdate._model.maths import log
from fastdate._model.skyline import root_exposure
from fastdate._model.state import NO_DATA, PINNED, RATE, TREE_SCALE, Record, State
from fastdate._model.tree_priors import is_coalescent


@helper
def stretch_gaps(s: State, log_factor: float, floor: float) -> float:
    """Scale each node's gap above its older child or above `floor`; younger nodes stay.

    With tips of one age and no floor this scales the whole tree. With dated tips it keeps every
    duration positive, which a linear move of thousands of ages would not.
    """
    nodes, ages = s.nodes, s.ages
    factor = math.exp(log_factor)
    moved = 0
    for i in range(s.model.num_tips - 2, -1, -1):
        node = nodes[s.order[i]]
        if node.freedom != PINNED and node.age > floor:
            gap = node.age - max(ages[node.left], ages[node.right], floor)
            node.age = max(nodes[node.left].age, nodes[node.right].age, floor) + gap * factor
            moved += 1
    return moved * log_factor


@helper
def scale_between_anchors(s: State, log_factor: float, share: float) -> float:
    """Scale the tree while the tips and a random `share` of the calibrated nodes stay.

    Each age is scaled about the place where springs along the branches would hold its node, were
    they all of zero length. Nodes far below a calibration then scale about the present.
    """
    m, nodes, anchors = s.model, s.nodes, s.anchors
    for v in range(m.num_tips):
        anchors[v].age, anchors[v].firmness = nodes[v].age, math.inf
    for i in range(m.num_tips - 2, -1, -1):
        node = nodes[s.order[i]]
        anchor = anchors[node.index]
        if node.freedom == PINNED or (node.calibration >= 0 and uniform(m) < share):
            anchor.age, anchor.firmness = node.age, math.inf
        else:
            left, right = anchors[node.left], anchors[node.right]
            to_left = 1.0 / (1.0 / left.firmness + 1.0 / spring(s, nodes[node.left]))
            to_right = 1.0 / (1.0 / right.firmness + 1.0 / spring(s, nodes[node.right]))
            anchor.firmness = to_left + to_right
            anchor.age = (to_left * left.age + to_right * right.age) / anchor.firmness
    factor = math.exp(log_factor)
    moved = 0
    for i in range(m.num_tips - 1):
        node = nodes[s.order[i]]
        anchor = anchors[node.index]
        if anchor.firmness < math.inf:
            if node.parent >= 0:
                follow = 1.0 / (1.0 + anchor.firmness / spring(s, node))
                anchor.age += follow * (anchors[node.parent].age - anchor.age)
            node.age = anchor.age + (node.age - anchor.age) * factor
            moved += 1
    return moved * log_factor


@helper
def keep_quantiles(s: State, log_complement: float) -> float:
    """After a birth-death prior's log(1 - b) has changed from this value, at the same net rate r.

    Given the root's age T, the other splits are independent, and each keeps its quantile. With
    g = exp(r t) - 1, that multiplies the odds of g / g(T) by one factor k.
    Returns Σ log(dt' / dt) = Σ log(k (1 + g) / ((1 + g') (1 + (k - 1) g / g(T))²)).
    """
    m = s.model
    whole = math.expm1(m.decay * s.nodes[m.root].age)
    factor = (math.exp(log_complement) + whole) / (math.exp(m.log_complement) + whole)
    factor *= math.exp(m.log_complement - log_complement)
    log_ratio = 0.0
    for v in range(m.num_tips, m.root):
        node = s.nodes[v]
        if node.freedom != PINNED:
            old = math.expm1(m.decay * node.age)
            spread = 1.0 + (factor - 1.0) * old / whole
            new = factor * old / spread
            node.age = math.log1p(new) / m.decay
            log_ratio += log(factor * (1.0 + old) / ((1.0 + new) * spread * spread))
    return log_ratio if whole < math.inf else -math.inf


@inline
def _carry(parameter: Record, log_estimate: float, sign: float) -> float:
    if not parameter.sampled:
        return 0.0
    parameter.value *= math.exp(sign * log_estimate)
    return sign * log_estimate


@helper
def carry_rates(s: State, sign: float) -> float:
    """Divide (sign -1) or multiply (+1) each rate by a rough estimate of it from the flat ages.

    Dividing before a move of the ages and multiplying after it leaves each rate as likely as it
    was. Any function of the ages would keep the move exact.
    """
    m = s.model
    noise, spread = (1.0 if m.counts else 0.0), m.sigma * m.sigma
    total, weighted = 0.0, 0.0
    for v in range(m.root):
        total += s.durations[v]
        weighted += s.scaled_durations[v] / (noise + spread * s.lengths[v])
    log_ratio = 0.0 if m.clock == NO_DATA else _carry(s.parameters[RATE], -math.log(weighted), sign)
    scale = math.log(m.pair_time) if is_coalescent(m) else -math.log(total)
    log_ratio += _carry(s.parameters[TREE_SCALE], scale, sign)
    for j in range(len(s.cells) - 1):
        cell = s.cells[j]
        exposure = cell.exposure + root_exposure(s, j) + 2.0 * (cell.end - cell.start)
        cell.log_birth += sign * math.log((cell.splits + 4.0) / exposure)
        if cell.sampled:
            cell.log_sampling -= sign * math.log(exposure)
    return log_ratio
