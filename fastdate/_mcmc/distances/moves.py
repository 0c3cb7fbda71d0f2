"""Moves of a few distances, or of a few ages or the root with their distances carried along.

Each returns its log Hastings ratio. Those that carry distances leave them, and their Jacobian, to
`residuals.py`. Steps ε are Bactrian (Yang and Rodríguez 2013), and so symmetric.
"""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.accept import age_window, touch, touch_family
from fastdate._mcmc.distances.residuals import clock_weight
from fastdate._mcmc.distances.state import DistanceState
from fastdate._mcmc.moves.ages import drag, reflect
from fastdate._mcmc.moves.root import finish_rerooting, pull_root_past, walk_down
from fastdate._mcmc.moves.springs import order_nodes, pace_of, plan_from_springs
from fastdate._mcmc.random import BEST_STEP, bactrian, below, uniform
from fastdate._model.clocks import branch_length_rate, expected_length, is_correlated
from fastdate._model.maths import exp
from fastdate._model.state import PINNED, Record, State

_HEMMED_IN = 4.0  # standard deviations: a node with less room than this is also moved alone
_FOLLOW_SHARE = 0.05
_LOGISTIC = 0.6  # scale of a logistic law that covers a normal one, in standard deviations
_STOP = 0.6  # the chance that the root's walk ends at each edge


@inline
def _likely_length(edge: Record) -> float:
    return (edge.count + 1.0) / edge.sites


@inline
def _length_variance(s: State, w: DistanceState, edge: Record) -> float:
    """Of the expected length about `_likely_length`, from counting and from the clock."""
    length = _likely_length(edge)
    clock = 0.0 if w.flags.strict else length * length / clock_weight(s.model, edge, length)
    return length / edge.sites + clock


@helper
def plan(s: State, w: DistanceState) -> None:
    """Plan how descendants follow. It depends on no age and on no sampled distance."""
    m = s.model
    order_nodes(s)
    for v in range(m.root):
        node = s.nodes[v]
        variance = _length_variance(s, w, w.edges[node.edge]) * (
            0.5 if node.parent == m.root else 1
        )
        usual_rate = m.length_rate / pace_of(s, node)  # a pace has the inherited factor in it
        s.springs[v] = usual_rate * usual_rate / variance
    plan_from_springs(s)
    if is_correlated(m):
        _plan_rates(s, w)
    w.flags.planned = True


@helper
def _plan_rates(s: State, w: DistanceState) -> None:
    """As the plan for ages, for log rates that are tied to their parents'."""
    m = s.model
    for i in range(m.num_tips - 2, -1, -1):
        parent = s.nodes[s.order[i]]
        for side in range(2):
            node = s.nodes[parent.right if side else parent.left]
            edge, own = w.edges[node.edge], w.plans[node.index]
            from_below = edge.count + 0.1
            if node.left >= 0:
                from_below += _resistance(w.plans[node.left]) + _resistance(w.plans[node.right])
            slack = edge.slack + (w.edges[parent.edge].slack if parent.parent >= 0 else 0.0)
            own.rate_stiffness = m.inverse_variance / slack + from_below
            own.rate_follow = 1.0 - from_below / own.rate_stiffness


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
    """d' = d exp(ε), with ε as wide as the log of a gamma variate. Hastings ratio: d' / d."""
    node = touch(s, v)
    edge = w.edges[node.edge]
    if node.parent == s.model.root:
        touch(s, node.parent)
    expected = expected_length(s, node, s.nodes[node.parent].age - node.age)
    tail = 1.0 / (edge.count + clock_weight(s.model, edge, expected))
    step = BEST_STEP * edge.tuning * math.sqrt(tail + tail * tail)
    return scale_length(node, step * bactrian(s.model))


@helper
def scale_rates_below(s: State, w: DistanceState, v: int) -> float:
    """d' = d exp(share × ε) on a branch and on those below whose rates are tied to its own.

    The shares are the plan's. Hastings ratio: the product of the d' / d.
    """
    nodes, pending, top = s.nodes, s.pending, w.plans[v]
    step = BEST_STEP * top.rate_tuning * bactrian(s.model) / math.sqrt(top.rate_stiffness)
    log_ratio = scale_length(touch(s, v), step)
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
                log_ratio += scale_length(touch(s, child.index), step * share)
                pending[waiting].node, pending[waiting].share = child.index, share
                waiting += child.left >= 0
    return log_ratio


@helper
def _touch_root_edge(s: State, node: Record) -> None:
    if node.parent == s.model.root:
        touch_family(s, node.parent)


@helper
def shift_ages(s: State, w: DistanceState, v: int) -> float:
    """t' = t + share × ε for a node and its descendants, as planned. Hastings ratio: 1."""
    node = touch(s, v)
    _touch_root_edge(s, node)
    shift = BEST_STEP * w.plans[v].tuning * bactrian(s.model) / math.sqrt(node.stiffness)
    drag(s, v, shift, node.stiffness)
    return 0.0


@helper
def slide_age(s: State, w: DistanceState, v: int) -> float:
    """t' = t + ε, reflected into its window, for a node that its neighbours hem in.

    Hastings ratio: 1. Any other node is left untouched; which it is doesn't depend on its age.
    """
    node = s.nodes[v]
    low, high = age_window(s, node)
    if (high - low) ** 2 * node.stiffness > _HEMMED_IN**2:
        return -math.inf
    touch_family(s, v)
    _touch_root_edge(s, node)
    node.age = reflect(node.age + 0.4 * (high - low) * bactrian(s.model), low, high)
    return 0.0


# Moves of the root to other edges. The dating moves' pulleys hold the distances, and those pin the
# root when the clock is tight. Both moves here walk as `walk_down` does, which is symmetric.


@inline
def _forget_sides(s: State, w: DistanceState) -> None:
    """Which half of the new edge is the left one is an accident, so the split takes either sign."""
    if below(s.model, 2):
        w.flags.split_residual = -w.flags.split_residual


@helper
def rotate_root(s: State, w: DistanceState) -> float:
    """Walk the root to another edge; the nodes on the way take each other's ages in reverse.

    The same move undoes it, and it only permutes ages. Hastings ratio: 1.
    """
    steps = walk_down(s, _STOP)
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
    """The log density q of a node's age given its children's; with `draw`, it is drawn first.

    With g its gap above the older child, z = log(g / likeliest) / scale is logistic:
    q = exp(-z) / (1 + exp(-z))² / (scale × g). Where splits are dense, a branch is shorter than its
    lack of substitutions demands: `shrink`.
    """
    low, weight, weighted = -math.inf, 0.0, 0.0
    for side in range(2):
        child = s.nodes[node.right if side else node.left]
        edge, rate = w.edges[child.edge], branch_length_rate(s, child)
        share = shrink if edge.count < 0.3 else 1.0
        length, variance = share * _likely_length(edge), share**2 * _length_variance(s, w, edge)
        if node.parent < 0:
            length, variance = 0.5 * length, 0.5 * variance
        low = max(low, child.age)
        weight += rate * rate / variance
        weighted += (child.age + length / rate) * rate * rate / variance
    above = weighted / weight - low
    reach = math.sqrt(above * above + 4.0 / weight)
    likeliest = 0.5 * (above + reach) if above > 0.0 else 2.0 / (weight * (reach - above))
    scale = _LOGISTIC / math.sqrt(1.0 + likeliest * likeliest * weight)
    if draw:
        u = uniform(s.model)
        node.age = low + likeliest * (u / (1.0 - u)) ** scale
        if not node.age > low:
            return math.inf
    z = abs(math.log((node.age - low) / likeliest)) / scale
    return -z - 2.0 * math.log1p(math.exp(-z)) - math.log(scale * (node.age - low))


@helper
def redraw_root(s: State, w: DistanceState) -> float:
    """Walk the root to another edge, and draw the ages on the way from the branches beside it.

    Hastings ratio: Π q(old ages) / Π q(new ages), over the path and the root: see `_guess_age`.
    """
    steps = walk_down(s, _STOP)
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
