"""Moves of one distance, or of a few ages with their distances carried along."""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.accept import touch, touch_family
from fastdate._mcmc.distances.residuals import clock_weight
from fastdate._mcmc.distances.state import DistanceState
from fastdate._mcmc.moves.ages import reflect, shift_with_descendants
from fastdate._mcmc.moves.springs import order_nodes, plan_following
from fastdate._mcmc.random import BEST_STEP, bactrian
from fastdate._model.clocks import is_correlated
from fastdate._model.maths import exp
from fastdate._model.state import ADDITIVE, Record, State

_HEMMED_IN = 4.0  # standard deviations: a node with less room than this is also moved alone
_FOLLOW_SHARE = 0.05


@inline
def likely_length(edge: Record) -> float:
    return (edge.count + 1.0) / edge.sites


@inline
def length_doubt(s: State, w: DistanceState, edge: Record) -> float:
    """The variance of rate times duration about `likely_length`. It depends on no age."""
    length = likely_length(edge)
    clock = 0.0 if w.walk.strict else length * length / clock_weight(s.model, edge, length)
    return length / edge.sites + clock


@helper
def plan(s: State, w: DistanceState) -> None:
    """Plan how descendants follow, from the root, the clock's parameters and the data alone."""
    m, nodes = s.model, s.nodes
    order_nodes(s)
    # The dating moves' planner reads a variance from each length, so it is lent other lengths.
    for v in range(m.root):
        node = nodes[v]
        w.plans[v].spare = node.length
        doubt = length_doubt(s, w, w.edges[node.edge]) * m.inverse_variance
        doubt *= 0.5 if node.parent == m.root else 1.0
        node.length = doubt / m.typical_length if m.clock == ADDITIVE else math.sqrt(doubt)
    plan_following(s)
    for v in range(m.root):
        nodes[v].length = w.plans[v].spare
    if is_correlated(m):
        _plan_rates(s, w)
    w.walk.planned = True


@helper
def _plan_rates(s: State, w: DistanceState) -> None:
    """As the plan for ages, for log rates that are tied to their parents'."""
    m = s.model
    for i in range(m.num_tips - 2, -1, -1):
        parent = s.nodes[s.order[i]]
        for side in range(2):
            node = s.nodes[parent.right if side else parent.left]
            edge, own = w.edges[node.edge], w.plans[node.index]
            held = edge.count + 0.1
            if node.left >= 0:
                held += _resistance(w.plans[node.left]) + _resistance(w.plans[node.right])
            slack = edge.slack + (w.edges[parent.edge].slack if parent.parent >= 0 else 0.0)
            own.rate_stiffness = m.inverse_variance / slack + held
            own.rate_follow = 1.0 - held / own.rate_stiffness


@inline
def _resistance(own: Record) -> float:
    return own.rate_stiffness * own.rate_follow * (1.0 - own.rate_follow)


@inline
def scale_length(node: Record, log_factor: float) -> float:
    node.log_length += log_factor
    node.length = exp(node.log_length)
    return log_factor


@helper
def scale_distance(s: State, w: DistanceState, v: int) -> float:
    node = touch(s, v)
    edge = w.edges[node.edge]
    if node.parent == s.model.root:
        touch(s, node.parent)
    weight = clock_weight(
        s.model, edge, s.model.length_rate * (s.nodes[node.parent].age - node.age)
    )
    tail = 1.0 / (edge.count + weight)
    return scale_length(
        node, BEST_STEP * edge.tuning * math.sqrt(tail + tail * tail) * bactrian(s.model)
    )


@helper
def scale_rates_below(s: State, w: DistanceState, v: int) -> float:
    """Scale a branch's distance, and let the rates that are tied to its own follow."""
    nodes, pending, top = s.nodes, s.pending, w.plans[v]
    step = BEST_STEP * top.rate_tuning * bactrian(s.model) / math.sqrt(top.rate_stiffness)
    log_jacobian = scale_length(touch(s, v), step)
    pending[0].node, pending[0].share = v, 1.0
    waiting = int(nodes[v].left >= 0)
    while waiting > 0:
        waiting -= 1
        parent, above = nodes[pending[waiting].node], pending[waiting].share
        for side in range(2):
            child = nodes[parent.right if side else parent.left]
            own = w.plans[child.index]
            share = above * own.rate_follow
            if own.rate_stiffness * share * share > _FOLLOW_SHARE * top.rate_stiffness:
                log_jacobian += scale_length(touch(s, child.index), step * share)
                pending[waiting].node, pending[waiting].share = child.index, share
                waiting += child.left >= 0
    return log_jacobian


@helper
def _touch_root_edge(s: State, node: Record) -> None:
    if node.parent == s.model.root:
        touch_family(s, node.parent)


@helper
def shift_ages(s: State, w: DistanceState, v: int) -> float:
    """The dating move in which descendants follow, with a step of its own."""
    node = touch(s, v)
    _touch_root_edge(s, node)
    usual, node.tuning = node.tuning, w.plans[v].tuning
    log_ratio = shift_with_descendants(s, v)
    node.tuning = usual
    return log_ratio


@helper
def slide_age(s: State, w: DistanceState, v: int) -> float:
    """Move a node alone, if its neighbours hem it in. Otherwise nothing is touched."""
    nodes = s.nodes
    node = nodes[v]
    high = nodes[node.parent].age
    if node.left < 0:
        low, high = s.limits[v].low, min(high, s.limits[v].high)
    else:
        low = max(nodes[node.left].age, nodes[node.right].age)
    if (high - low) ** 2 * node.stiffness > _HEMMED_IN**2:
        return -math.inf
    touch_family(s, v)
    _touch_root_edge(s, node)
    node.age = reflect(node.age + 0.4 * (high - low) * bactrian(s.model), low, high)
    return 0.0
