"""The coalescent's one statistic, the time that pairs of lineages spend apart, kept up to date.

Going back in time a tip adds a lineage and a split removes one. Moving one such event needs only
the integral of the lineage count up to its old and new age. A Fenwick tree over narrow bins of
age gives that in logarithmic time; the events in the last bin are read from its list. Tips of
fixed age, which may be tied in thousands, have a sorted table of their own.
"""

import math

from fastdate._jit import helper, inline
from fastdate._model.state import PINNED, State

_LOG_RANGE = 30.0  # bins cover this many e-foldings of age


@inline
def _bin(s: State, age: float) -> int:
    position = math.log(1.0 + age / s.model.time_scale) / _LOG_RANGE
    return 1 + int(min(position, 1.0) * (len(s.bins) - 2))


@inline
def _sign(s: State, v: int) -> float:
    return 1.0 if v < s.model.num_tips else -1.0


@helper
def _lineage_time(s: State, age: float) -> float:
    """The integral up to `age` of the lineage count, over the events now entered."""
    low, high = 0, len(s.fixed_tips) - 1
    while low < high:
        middle = (low + high) // 2
        if s.fixed_tips[middle].age < age:
            low = middle + 1
        else:
            high = middle
    integral = low * age - s.fixed_tips[low].total
    b = _bin(s, age)
    v = s.bins[b].first
    while v >= 0:
        integral += _sign(s, v) * max(age - s.events[v].age, 0.0)
        v = s.events[v].next
    b -= 1
    while b > 0:
        integral += s.bins[b].count * age - s.bins[b].total
        b &= b - 1
    return integral


@helper
def _tally(s: State, b: int, sign: float, age: float) -> None:
    while b < len(s.bins):
        s.bins[b].count += sign
        s.bins[b].total += sign * age
        b += b & -b


@helper
def _enter(s: State, v: int, age: float) -> None:
    b = _bin(s, age)
    event = s.events[v]
    event.age, event.next, event.previous = age, s.bins[b].first, -1
    if event.next >= 0:
        s.events[event.next].previous = v
    s.bins[b].first = v
    _tally(s, b, _sign(s, v), age)


@helper
def move_event(s: State, v: int, age: float) -> float:
    """Give node v's event a new age, and return the change in pair time."""
    event = s.events[v]
    old, sign = event.age, _sign(s, v)
    b = _bin(s, old)
    if event.previous >= 0:
        s.events[event.previous].next = event.next
    else:
        s.bins[b].first = event.next
    if event.next >= 0:
        s.events[event.next].previous = event.previous
    _tally(s, b, -sign, old)
    change = sign * (_lineage_time(s, old) - _lineage_time(s, age)) + min(sign, 0.0) * (age - old)
    _enter(s, v, age)
    s.model.pair_time += change
    return change


@helper
def enter_all_events(s: State) -> None:
    m = s.model
    for b in range(len(s.bins)):
        s.bins[b].count, s.bins[b].total, s.bins[b].first = 0.0, 0.0, -1
    top = s.nodes[m.root].age
    fixed = len(s.fixed_tips) - 1  # the last row is a sentinel
    latest = s.fixed_tips[fixed - 1].age if fixed else 0.0
    m.pair_time = m.fixed_pair_time + 0.5 * fixed * (fixed - 1) * (top - latest)
    up_to_top = fixed * top - s.fixed_tips[fixed].total
    for v in range(m.root + 1):
        if v >= m.num_tips or s.nodes[v].freedom != PINNED:
            age, sign = s.nodes[v].age, _sign(s, v)
            m.pair_time += sign * (up_to_top - _lineage_time(s, age)) - min(sign, 0.0) * (top - age)
            up_to_top += sign * (top - age)
            _enter(s, v, age)
