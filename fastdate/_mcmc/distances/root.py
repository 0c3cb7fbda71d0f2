"""Moves of the root to other edges, for the distances to be carried along.

The dating moves' pulleys hold the distances, and those pin the root when the clock is tight.
"""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.distances.moves import length_doubt, likely_length
from fastdate._mcmc.distances.state import DistanceState
from fastdate._mcmc.moves.root import finish_rerooting, pull_root_past, walk_down
from fastdate._mcmc.random import below, uniform
from fastdate._model.state import PINNED, Record, State

_LOGISTIC = 0.6  # scale of a logistic law that covers a normal one, in standard deviations


@inline
def _forget_sides(s: State, w: DistanceState) -> None:
    """Which half of the new edge is the left one is an accident, so the split takes either sign."""
    if below(s.model, 2):
        w.walk.split = -w.walk.split


@helper
def rotate_root(s: State, w: DistanceState) -> float:
    """Walk the root to another edge; the nodes on the way take each other's ages in reverse."""
    steps = walk_down(s, 0.6)
    if steps == 0:
        return -math.inf
    for i in range(steps):
        pull_root_past(s, s.order[i], s.order[i + 1])
    for i in range(steps // 2):
        first, last = s.nodes[s.order[i]], s.nodes[s.order[steps - 1 - i]]
        first.age, last.age = last.age, first.age
    for i in range(steps):
        node = s.nodes[s.order[i]]
        if not node.age > max(s.nodes[node.left].age, s.nodes[node.right].age):
            return -math.inf
    _forget_sides(s, w)
    return finish_rerooting(s, 0.0)


@helper
def _guess_age(s: State, w: DistanceState, node: Record, shrink: float, draw: bool) -> float:
    """The log density of a node's age, logistic in its log gap above its children; draws it first.

    Where splits are dense, a branch is shorter than its lack of substitutions demands: `shrink`.
    """
    m = s.model
    low, weight, weighted = -math.inf, 0.0, 0.0
    for side in range(2):
        child = s.nodes[node.right if side else node.left]
        edge = w.edges[child.edge]
        share = shrink if edge.count < 0.3 else 1.0
        length, doubt = share * likely_length(edge), share * share * length_doubt(s, w, edge)
        if node.parent < 0:
            length, doubt = 0.5 * length, 0.5 * doubt
        low = max(low, child.age)
        weight += m.length_rate * m.length_rate / doubt
        weighted += (child.age + length / m.length_rate) * m.length_rate * m.length_rate / doubt
    above = weighted / weight - low
    reach = math.sqrt(above * above + 4.0 / weight)
    likeliest = 0.5 * (above + reach) if above > 0.0 else 2.0 / (weight * (reach - above))
    scale = _LOGISTIC / math.sqrt(1.0 + likeliest * likeliest * weight)
    if draw:
        u = uniform(m)
        node.age = low + likeliest * (u / (1.0 - u)) ** scale
        if not node.age > low:
            return math.inf
    z = abs(math.log((node.age - low) / likeliest)) / scale
    return -z - 2.0 * math.log1p(math.exp(-z)) - math.log(scale * (node.age - low))


@helper
def redraw_root(s: State, w: DistanceState) -> float:
    """Walk the root to another edge, and draw the ages on the way from the branches beside it."""
    steps = walk_down(s, 0.6)
    if steps == 0:
        return -math.inf
    root = s.nodes[s.model.root]
    shrink = 0.3 ** below(s.model, 3)
    log_ratio = 0.0
    for turn in range(2):  # the reverse proposal's density, then the draws
        draw = turn == 1
        for i in range(steps + (root.freedom != PINNED)):
            if draw and i < steps:
                pull_root_past(s, s.order[i], s.order[i + 1])
            density = _guess_age(s, w, s.nodes[s.order[i]] if i < steps else root, shrink, draw)
            log_ratio += -density if draw else density
    _forget_sides(s, w)
    return finish_rerooting(s, log_ratio) if log_ratio > -math.inf else -math.inf
