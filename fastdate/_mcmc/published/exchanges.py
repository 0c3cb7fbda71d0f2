"""Operators that change the unrooted topology. Where the root is given, no tip changes side."""

import math

from fastdate._jit import helper
from fastdate._mcmc.accept import replace_child, set_length, touch
from fastdate._mcmc.published.scheme import EXCHANGE_RATE
from fastdate._mcmc.random import below, uniform
from fastdate._model.state import PINNED, Record, State

_LEAST_CHANCE = 0.05


@helper
def narrow_exchange(s: State, kind: int, short: float) -> float:
    """Turn ((A,B)D,C)E into (A,(B,C)D)E, where D is older than C. No age changes.

    It is its own reverse, and E is any inner node. Ratio: 1. The plain operator keeps the rates
    (Drummond et al. 2002). NarrowExchangeRate keeps the distances from E to A, B and C, and D's own
    (Douglas et al. 2021); in distances that is a shear, whose Jacobian is 1.
    """
    m, nodes = s.model, s.nodes
    e = nodes[m.num_tips + below(m, m.num_tips - 2 + m.root_moves)]
    d, c = nodes[e.left], nodes[e.right]
    if d.age < c.age:
        d, c = c, d
    if d.left < 0 or not d.age > c.age:
        return -math.inf
    # D's distance stays as it is, so long branches may be passed over without bias.
    if uniform(m) > max(_LEAST_CHANCE, (short / d.length) ** 2):
        return -math.inf
    a = nodes[d.left if below(m, 2) else d.right]
    _swap(s, a, c)
    if kind == EXCHANGE_RATE:
        set_length(a, a.length + d.length)
        set_length(c, c.length - d.length)
    return 0.0


@helper
def wide_exchange(s: State) -> float:
    """Swap two random clades if their ages allow it (Drummond et al. 2002). Ratio: 1."""
    m, nodes = s.model, s.nodes
    a, b = nodes[below(m, m.root)], nodes[below(m, m.root)]
    fits = a.age < nodes[b.parent].age and b.age < nodes[a.parent].age
    if a.parent == b.parent or not fits or _crosses_root(s, a.index, b.index):
        return -math.inf
    _swap(s, a, b)
    return 0.0


@helper
def wilson_balding(s: State) -> float:
    """Cut out a clade with its parent, and graft it at a uniform age on a random other branch.

    Ratio: the new window of ages over the old (Wilson and Balding 1998; Drummond et al. 2002).
    """
    m, nodes = s.model, s.nodes
    carried, target = nodes[below(m, m.root)], nodes[below(m, m.root)]
    joint = nodes[carried.parent]
    low, high = max(carried.age, target.age), nodes[target.parent].age
    if joint.parent < 0 or joint.freedom == PINNED or not low < high:
        return -math.inf
    if joint.index in (target.index, target.parent):
        return -math.inf
    if _crosses_root(s, carried.index, target.index):
        return -math.inf
    touch(s, joint.index)
    touch(s, carried.index)
    touch(s, target.index)
    staying = touch(s, joint.left + joint.right - carried.index)
    old_window = nodes[joint.parent].age - max(carried.age, staying.age)
    replace_child(touch(s, joint.parent), joint.index, staying.index)
    staying.parent = joint.parent
    replace_child(touch(s, target.parent), target.index, joint.index)
    replace_child(joint, staying.index, target.index)
    joint.parent, target.parent = target.parent, joint.index
    joint.age = low + (high - low) * uniform(m)
    return math.log((high - low) / old_window)


@helper
def _swap(s: State, a: Record, b: Record) -> None:
    touch(s, a.index)
    touch(s, b.index)
    replace_child(touch(s, a.parent), a.index, b.index)
    replace_child(touch(s, b.parent), b.index, a.index)
    a.parent, b.parent = b.parent, a.parent


@helper
def _crosses_root(s: State, a: int, b: int) -> bool:
    """Whether a given root lies between two nodes."""
    return not s.model.root_moves and _side(s, a) != _side(s, b)


@helper
def _side(s: State, v: int) -> int:
    while s.nodes[v].parent != s.model.root:
        v = s.nodes[v].parent
    return v
