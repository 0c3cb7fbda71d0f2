"""Operators on ages and on the root, as Zhang and Drummond (2020) and BEAST 2 have them.

Each returns its log Hastings ratio. Those at constant distance need no Green ratio, which is the
factors 1 / duration in the state's density.
"""

import math

from fastdate._jit import helper
from fastdate._mcmc.accept import set_length, touch, touch_family
from fastdate._mcmc.moves.root import pull_root_past
from fastdate._mcmc.published.kernels import step_between, unit_step
from fastdate._mcmc.published.scheme import Scheme
from fastdate._mcmc.random import below, uniform
from fastdate._model.state import PINNED, Record, State


@helper
def _window(s: State, node: Record) -> tuple[float, float]:
    high = s.nodes[node.parent].age
    if node.left < 0:
        return s.limits[node.index].low, min(high, s.limits[node.index].high)
    return max(s.nodes[node.left].age, s.nodes[node.right].age), high


@helper
def constant_distance(s: State, w: Scheme, step: float) -> float:
    node = touch_family(s, w.movable[below(s.model, len(w.movable))])
    low, high = _window(s, node)
    node.age, log_ratio = step_between(s, w, node.age, low, high, step)
    return log_ratio if low < node.age < high else -math.inf


@helper
def uniform_age(s: State, w: Scheme) -> float:
    node = touch_family(s, w.movable[below(s.model, len(w.movable))])
    low, high = _window(s, node)
    node.age = low + (high - low) * uniform(s.model)
    return 0.0


@helper
def simple_distance(s: State, w: Scheme, step: float) -> float:
    touch_family(s, s.model.root).age += step * unit_step(s, w)
    return 0.0


@helper
def scale_root(s: State, log_factor: float) -> float:
    touch_family(s, s.model.root).age *= math.exp(log_factor)
    return log_factor


@helper
def scale_tree(s: State, log_factor: float) -> float:
    factor, moved = math.exp(log_factor), 0
    for v in range(s.model.root + 1):
        node = touch(s, v)
        if node.left >= 0 and node.freedom != PINNED:
            node.age *= factor
            moved += 1
    return moved * log_factor


@helper
def small_pulley(s: State, w: Scheme, step: float) -> float:
    root = touch_family(s, s.model.root)
    left, right = s.nodes[root.left], s.nodes[root.right]
    whole = left.length + right.length
    place, log_ratio = step_between(s, w, left.length, 0.0, whole, step)
    set_length(left, place)
    set_length(right, whole - place)
    return log_ratio


@helper
def _inner_children(s: State) -> int:
    root = s.nodes[s.model.root]
    return (root.left >= s.model.num_tips) + (root.right >= s.model.num_tips)


@helper
def big_pulley(s: State, w: Scheme) -> float:
    """Move the root past its child C onto the branch to C's child M.

    The root's age, C's age and C's distance each take a blind step. So few are accepted that the
    windows can't be tuned: they are drawn, on the scale of the two edges.
    """
    m = s.model
    root, choices = s.nodes[m.root], _inner_children(s)
    left_chosen = below(m, 2) == 0 if choices == 2 else root.left >= m.num_tips
    node = s.nodes[root.left if left_chosen else root.right]
    if node.freedom == PINNED:
        return -math.inf
    lower = s.nodes[node.left if below(m, 2) else node.right]
    window = s.nodes[root.left].length + s.nodes[root.right].length + lower.length
    window *= 0.3 * uniform(m) ** 2
    distance = node.length + window * unit_step(s, w)
    pull_root_past(s, node.index, lower.index)
    set_length(node, distance)
    set_length(lower, lower.length - distance)
    node.age += window / m.length_rate * unit_step(s, w)
    if root.freedom != PINNED:
        root.age += window / m.length_rate * unit_step(s, w)
    return math.log(choices / _inner_children(s))


@helper
def root_exchange(s: State) -> float:
    """Narrow exchange at the root, which leaves the unrooted topology as it is."""
    m = s.model
    left, right = s.nodes[s.nodes[m.root].left], s.nodes[s.nodes[m.root].right]
    node = left if left.age > right.age else right
    if node.freedom == PINNED or node.left < 0:
        return -math.inf
    pull_root_past(s, node.index, node.left if below(m, 2) else node.right)
    return 0.0
