"""Moves of node ages at constant distance.

The state holds distances, not rates, so these are plain symmetric moves: the papers' Green ratios
are the factors 1 / duration in the density.
"""

import math

from fastdate._jit import helper, inline
from fastdate._model.clocks import length_variance
from fastdate._model.state import NO_DATA, PINNED, RANGED, Record, State
from fastdate._moves.draws import bactrian, uniform
from fastdate._moves.edit import touch, touch_family

_FOLLOW_SHARE = 0.1  # a node follows if that saves this share of the move's energy
_NARROW = 30.0  # the square of the widest interval, in standard deviations, that hems a node in
_STEP = 2.2  # the best Bactrian step for a normal target, in standard deviations


@helper
def order_nodes(s: State) -> None:
    """Fill `order` with the internal nodes, parents first. Its far end serves as the stack."""
    order, nodes, num_tips = s.order, s.nodes, s.model.num_tips
    done, top = 0, len(order) - 1
    order[top] = s.model.root
    while top < len(order):
        node = nodes[order[top]]
        order[done] = node.index
        done += 1
        order[top] = node.left
        top -= node.left >= num_tips
        order[top] = node.right
        top += node.right < num_tips


@inline
def _spring(m: Record, node: Record) -> float:
    """The precision of a branch's duration, from its length alone."""
    return m.speed * m.speed / length_variance(m, node.length)


@inline
def _hang(s: State, node: Record) -> float:
    """Plan how a node follows its parent, and return the stiffness that the parent feels."""
    spring = _spring(s.model, node)
    if node.freedom == PINNED:
        node.follow, node.pull = 0.0, 0.0
        return spring
    held = s.held[node.index]
    if node.freedom == RANGED:
        held = 12.0 / (s.limits[node.index].high - s.limits[node.index].low) ** 2
    node.stiffness = spring + held
    node.follow = spring / (spring + held)
    node.pull = spring * node.follow
    return held * node.follow


@inline
def _plan_node(s: State, v: int) -> None:
    node = s.nodes[v]
    left, right = s.nodes[node.left], s.nodes[node.right]
    held = _hang(s, left) + _hang(s, right)
    c = node.calibration
    while c >= 0:
        held += s.calibrations[c].precision
        c = s.calibrations[c].next
    node.stiffness = s.held[v] = held
    s.reach[v] = 1.0 + max(left.follow * s.reach[left.index], right.follow * s.reach[right.index])


@helper
def plan_following(s: State) -> None:
    """The Cholesky factor of a Gaussian approximation. It depends on no age."""
    for i in range(s.model.num_tips - 2, -1, -1):
        _plan_node(s, s.order[i])


@helper
def mend_plan(s: State, passed: int) -> None:
    """After the root has moved past the first `passed` nodes of `order`, or along its edge."""
    for i in range(passed + 1):
        _plan_node(s, s.order[i] if i < passed else s.model.root)


@inline
def shift_with_descendants(s: State, v: int) -> float:
    """Shift a node, and let each descendant that is tied to it take its share of the shift."""
    nodes, pending = s.nodes, s.pending
    node = touch(s, v)
    shift = _STEP * node.tuning * bactrian(s.model) / math.sqrt(node.stiffness)
    node.age += shift
    worth = _FOLLOW_SHARE * node.stiffness
    pending[0].node, pending[0].share = v, 1.0
    waiting = int(node.left >= 0)
    while waiting > 0:
        waiting -= 1
        parent, share = nodes[pending[waiting].node], pending[waiting].share
        for side in range(2):
            child = touch(s, parent.right if side else parent.left)
            if child.pull * share * share > worth:
                child.age += shift * share * child.follow
                pending[waiting].node, pending[waiting].share = child.index, share * child.follow
                waiting += child.left >= 0
    return 0.0


@helper
def bend_chain(s: State, v: int) -> float:
    """Shift a run of nodes down from v, most in its middle and not at all beyond its ends.

    In a ladder every node is tied to all below it, and following would cost the square of the
    tips. Runs of length L are tried at about 1 / L of the nodes, which covers every scale.
    """
    m, nodes, pending = s.model, s.nodes, s.pending
    wanted = 2.0 / uniform(m)
    node = nodes[v]
    count, slack, beside = 0, 0.0, 0.0
    while count < wanted and node.left >= 0 and node.freedom != PINNED:
        slack += 1.0 / _spring(m, node)
        pending[count].node, pending[count].share = node.index, slack
        count += 1
        node, other = nodes[node.left], nodes[node.right]
        if s.reach[other.index] * other.follow > s.reach[node.index] * node.follow:
            node, other = other, node
        beside += _spring(m, other)
    slack += 1.0 / _spring(m, node)
    peak = _STEP * bactrian(m) / math.sqrt(4.0 / slack + beside / 3.0)
    for i in range(count):
        along = pending[i].share / slack
        touch_family(s, pending[i].node).age += 2.0 * peak * min(along, 1.0 - along)
    return 0.0


@inline
def reflect(x: float, low: float, high: float) -> float:
    """Steps are shorter than the interval, so one reflection is enough."""
    return 2.0 * low - x if x < low else 2.0 * high - x if x > high else x


@inline
def constant_distance(s: State, v: int) -> float:
    """Move one node between its parent and its children, or a tip within its range."""
    m, nodes = s.model, s.nodes
    node = touch(s, v)
    high = nodes[node.parent].age
    precision = _spring(m, node)
    if node.left < 0:
        low, high = s.limits[v].low, min(high, s.limits[v].high)
    else:
        left, right = touch(s, node.left), touch(s, node.right)
        low = max(left.age, right.age)
        precision += _spring(m, left) + _spring(m, right)
    if m.clock != NO_DATA and (high - low) ** 2 * precision > _NARROW:
        node.age = reflect(node.age + _STEP * bactrian(m) / math.sqrt(precision), low, high)
    elif uniform(m) < 0.85:
        # A jump to the mirror image carries a push along a chain of hemmed-in nodes, where random
        # steps would only diffuse.
        node.age = low + high - node.age
    else:
        node.age = low + (high - low) * uniform(m)
    return 0.0


@inline
def gap_above_children(s: State, node: Record) -> float:
    return node.age - max(s.nodes[node.left].age, s.nodes[node.right].age)


@helper
def simple_distance(s: State, step: float) -> float:
    """Scale the gap between the root and its older child."""
    root = touch_family(s, s.model.root)
    if root.freedom == PINNED:
        return -math.inf
    log_factor = step * bactrian(s.model)
    root.age += gap_above_children(s, root) * math.expm1(log_factor)
    return log_factor
