"""Moves of node ages at constant distance.

The state holds distances, not rates, so these are plain symmetric moves: the papers' Green ratios
are the factors 1 / duration in the density.
"""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.accept import age_window, touch, touch_family
from fastdate._mcmc.moves.springs import spring
from fastdate._mcmc.random import BEST_STEP, bactrian, uniform
from fastdate._model.state import NO_DATA, PINNED, Record, State

_FOLLOW_SHARE = 0.1  # a node follows if that saves this share of the move's energy
_NARROW = 30.0  # the square of the widest interval, in standard deviations, that hems a node in


@inline
def shift_with_descendants(s: State, v: int) -> float:
    """Shift a node by a Bactrian step, and each descendant by its share: see `springs.py`.

    The shares depend on no age, so the move is linear and symmetric.
    """
    node = s.nodes[v]
    shift = BEST_STEP * node.tuning * bactrian(s.model) / math.sqrt(node.stiffness)
    drag(s, v, shift, node.stiffness)
    return 0.0


@helper
def leap(s: State, v: int) -> float:
    """As `shift_with_descendants`, with a step that may be long, and more descendants following.

    A clade with no date is drawn to each time at which there are few other lineages, and a split
    may suit either side of a skygrid's jump. A trajectory seldom gets from one to the next.
    """
    m, node = s.model, s.nodes[v]
    if node.freedom == PINNED:
        return -math.inf
    step = (1.0 + 3.0 * uniform(m)) * bactrian(m)
    drag(s, v, step / math.sqrt(node.stiffness), 0.1 * node.stiffness)
    return 0.0


@inline
def any_ancestor(s: State, tip: int) -> int:
    """The tip, or a node above it and below the root. The choice depends on no age."""
    m, node = s.model, s.nodes[tip]
    while node.parent != m.root and uniform(m) < 0.75:
        node = s.nodes[node.parent]
    return node.index


@helper
def drag(s: State, v: int, shift: float, stiffness: float) -> None:
    """Shift a node, and let each descendant that is tied to it take its share of the shift."""
    nodes, pending = s.nodes, s.pending
    node = touch(s, v)
    node.age += shift
    worth = _FOLLOW_SHARE * stiffness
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


@inline
def reflect(x: float, low: float, high: float) -> float:
    """Steps are shorter than the interval, so one reflection is enough."""
    return 2.0 * low - x if x < low else 2.0 * high - x if x > high else x


@inline
def constant_distance(s: State, v: int) -> float:
    """Move one node between its parent and its children, or a tip within its range.

    The proposal is a reflected Bactrian step, or in a narrow interval the mirror image or a uniform
    draw. Each is symmetric. Constant Distance, in Zhang and Drummond (2020).
    """
    m, node = s.model, touch(s, v)
    low, high = age_window(s, node)
    precision = spring(s, node)
    if node.left >= 0:
        left, right = touch(s, node.left), touch(s, node.right)
        precision += spring(s, left) + spring(s, right)
    if m.clock != NO_DATA and (high - low) ** 2 * precision > _NARROW:
        node.age = reflect(node.age + BEST_STEP * bactrian(m) / math.sqrt(precision), low, high)
    elif uniform(m) < 0.85:
        # A jump to the mirror image carries a push along a chain of hemmed-in nodes, where random
        # steps would only diffuse.
        node.age = low + high - node.age
    else:
        node.age = low + (high - low) * uniform(m)
    return 0.0


@helper
def redraw_age(s: State, v: int) -> float:
    """Uniform between a split's children and its parent, which is symmetric."""
    node = touch_family(s, v)
    low, high = age_window(s, node)
    node.age = low + (high - low) * uniform(s.model)
    return 0.0


@inline
def gap_above_children(s: State, node: Record) -> float:
    return node.age - max(s.nodes[node.left].age, s.nodes[node.right].age)


@helper
def scale_gap(s: State, v: int, log_factor: float) -> float:
    """Scale the gap between a split and its older child by c. The Hastings ratio is c."""
    node = touch_family(s, v)
    if node.freedom == PINNED:
        return -math.inf
    node.age += gap_above_children(s, node) * math.expm1(log_factor)
    return log_factor


@inline
def simple_distance(s: State, step: float) -> float:
    """`scale_gap` at the root: Simple Distance, after Zhang and Drummond (2020)."""
    return scale_gap(s, s.model.root, step * bactrian(s.model))
