"""Moves of ages for the conditioned prior (`_model/conditioned.py`).

Under it a gap draws ages in proportion to those that it has, however narrow it is. A random walk
seldom enters a narrow gap, and can't widen one that is full. These moves edit the nodes and return
their log Hastings ratio, as `decide` expects.
"""

import math

from fastdate._jit import helper, inline, kernel
from fastdate._mcmc.accept import age_window, count_and_tune, decide, touch_family
from fastdate._mcmc.moves.schedule import EXCHANGE_AGES, JUMP_GAPS, STRETCH_GAPS
from fastdate._mcmc.random import bactrian, below, uniform
from fastdate._model.conditioned import gap_of, gap_start
from fastdate._model.state import PINNED, State

_FURTHEST = 6
_MANY = 16  # two gaps with more ages are stretched less often, as that costs more and does less


@inline
def _attraction(s: State, g: int, own: int) -> float:
    """The prior's density of one more age in a gap, were the kernel flat."""
    width = s.gaps[g].end - gap_start(s, g)
    return (s.gaps[g].count + (g != own)) / width if width > 0.0 else 0.0


@helper
def jump_between_gaps(s: State, v: int, reach: float) -> float:
    """Draw an uncalibrated age anew, with a density that is each gap's attraction a.

    It stays in a window of log width `reach`, which is laid at random over the old age, and is as
    likely from the new one. So the Hastings ratio is a(old) / a(new).
    """
    node = s.nodes[v]
    low, high = age_window(s, node)
    start = node.age * math.exp(-reach * uniform(s.model))
    low, high = max(low, start), min(high, start * math.exp(reach))
    own, first, last = gap_of(s, node.age), gap_of(s, low), gap_of(s, high)
    total = 0.0
    for g in range(first, last + 1):
        total += _attraction(s, g, own) * (min(s.gaps[g].end, high) - max(gap_start(s, g), low))
    total *= uniform(s.model)
    for g in range(first, last + 1):
        attraction, start = _attraction(s, g, own), max(gap_start(s, g), low)
        mass = attraction * (min(s.gaps[g].end, high) - start)
        if total < mass:
            touch_family(s, v).age = start + total / attraction
            return math.log(_attraction(s, own, own) / attraction)
        total -= mass
    return -math.inf


@helper
def stretch_gaps(s: State, v: int, size: float) -> float:
    """Move a calibrated age below the root, and with it the ages in the gaps on either side.

    The log of the ratio of the two widths shifts by `size`, and each age keeps its place in its
    gap. With f the factor on a gap's width, the Hastings ratio is the product of f^(k + 1).
    """
    middle = s.nodes[v].age
    g = gap_of(s, middle)
    low, high = gap_start(s, g), s.gaps[g + 1].end
    if not (s.gaps[g].node == v and low < middle < high):
        return -math.inf
    if uniform(s.model) * (s.gaps[g].count + s.gaps[g + 1].count) > _MANY:
        return -math.inf  # the chance of this is the same from the other side
    older = (high - low) / ((middle - low) * math.exp(size) + (high - middle))
    younger = older * math.exp(size)
    for other in range(s.model.num_tips, s.model.root):
        age = s.nodes[other].age
        if (low < age) & (age < high):
            moved = low + younger * (age - low) if age <= middle else high - older * (high - age)
            touch_family(s, other).age = moved
    return (s.gaps[g].count + 1) * math.log(younger) + (s.gaps[g + 1].count + 1) * math.log(older)


@helper
def exchange_ages(s: State, v: int) -> float:
    """Swap a calibrated age with another that is a few places away in their order.

    Every gap stays as it is, and the move is symmetric.
    """
    node, away = s.nodes[v], 1 + below(s.model, 1 + below(s.model, _FURTHEST))
    g = gap_of(s, node.age)
    other = g + away if below(s.model, 2) else g - away
    if s.gaps[g].node != v or not 0 <= other < s.kernel.num_gaps - 1:
        return -math.inf
    partner = touch_family(s, s.gaps[other].node)
    touch_family(s, v)
    node.age, partner.age = partner.age, node.age
    return -math.inf if partner.freedom == PINNED else 0.0


@kernel
def sweep_gaps(s: State) -> None:
    """These moves at constant distances, for each age in turn."""
    m, jump, stretch = s.model, s.moves[JUMP_GAPS], s.moves[STRETCH_GAPS]
    for v in range(m.num_tips, m.root):
        if s.nodes[v].calibration < 0:
            # Nodes differ in the step that suits them, so it varies.
            reach = jump.step * math.exp(bactrian(m))
            count_and_tune(m, jump, decide(s, jump_between_gaps(s, v, reach)))
        elif s.nodes[v].freedom != PINNED:
            for _ in range(s.moves[EXCHANGE_AGES].repeats):
                count_and_tune(m, s.moves[EXCHANGE_AGES], decide(s, exchange_ages(s, v)))
                size = stretch.step * math.exp(bactrian(m)) * bactrian(m)
                log_ratio = stretch_gaps(s, v, size)
                if m.num_touched:
                    count_and_tune(m, stretch, decide(s, log_ratio))
