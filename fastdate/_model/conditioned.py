"""The tree prior conditioned on the ages of the calibrated nodes (Yang and Rannala 2006).

The calibrated ages, whatever their clades, cut the time from 0 to the root's age T into *gaps*.
With k uncalibrated ages in a gap, and the kernel h of `kernel.py`, the uncalibrated ages have

    prod h(t)  *  prod over gaps  k! / (H(end) - H(start))^k.

The tree prior has prod h(t) / H(T) over every node but the root, so the term here is

    (n - 2) log H(T)  -  sum over calibrated nodes log h(t)  +  sum over gaps log(k! / mass^k).

It spans all nodes. `State.gaps` is empty unless the prior is conditioned.
"""

import math

from fastdate._jit import helper, inline
from fastdate._model.kernel import log_kernel, log_kernel_mass
from fastdate._model.state import KERNEL, State


@inline
def gap_of(s: State, age: float) -> int:
    """The first that ends at this age or beyond it, or else the last."""
    first, size = 0, s.kernel.num_gaps
    while size > 1:
        half = size >> 1
        first += half if s.gaps[first + half - 1].end < age else 0
        size -= half
    return first


@inline
def gap_start(s: State, g: int) -> float:
    return s.gaps[g - 1].end if g else 0.0


@helper
def _renew(s: State, low: float, high: float) -> None:
    """After any change of ages that lay between `low` and `high`, and still do."""
    m, kernel, gaps = s.model, s.kernel, s.gaps
    for g in range(kernel.num_gaps):  # an insertion sort, as few are out of place
        node, at = gaps[g].node, g
        end = s.nodes[node].age
        while at and gaps[at - 1].end > end:
            gaps[at].node, gaps[at].end = gaps[at - 1].node, gaps[at - 1].end
            at -= 1
        gaps[at].node, gaps[at].end = node, end
    first = last = gap_of(s, low)
    while last < kernel.num_gaps - 1 and gaps[last].end <= high:
        last += 1
    for g in range(first, last + 1):
        gaps[g].count = 0
    start, end = gap_start(s, first), gaps[last].end
    for v in range(m.num_tips, m.root):
        age = s.nodes[v].age
        if (start < age) & (age <= end) & (s.nodes[v].calibration < 0):
            gaps[gap_of(s, age)].count += 1
    for g in range(first, last + 1):
        gap = gaps[g]
        gap.log_mass = log_kernel_mass(kernel, gap_start(s, g), gap.end)
        if gap.node == m.root:
            gap.score = (m.num_tips - 2) * log_kernel_mass(kernel, 0.0, gap.end)
        else:
            gap.score = -log_kernel(kernel, gap.end)
        if gap.count:
            gap.score += math.lgamma(gap.count + 1.0) - gap.count * gap.log_mass
    kernel.score = 0.0
    for g in range(kernel.num_gaps):
        kernel.score += gaps[g].score


@helper
def conditioned_total(s: State) -> float:
    """From scratch, from the nodes' ages, which must be in order. It renews the gaps."""
    m, kernel = s.model, s.kernel
    if not len(s.gaps):
        return 0.0
    if m.tree_prior != KERNEL:  # from r and b of `birth_death.py`; both are 0 for uniform ages
        kernel.decay, kernel.level = m.decay, m.decay * math.exp(-m.log_complement)
    size = 0
    for c in range(len(s.calibrations)):
        node = s.nodes[s.calibrations[c].node]
        if node.calibration == c and node.parent >= 0:  # once for each node
            s.gaps[size].node = node.index
            size += 1
    s.gaps[size].node, kernel.num_gaps = m.root, size + 1
    _renew(s, 0.0, math.inf)
    return kernel.score


@inline
def _save_gaps(s: State) -> None:
    kernel = s.kernel
    if not kernel.saved_gaps:
        kernel.saved_gaps, kernel.saved_score = kernel.num_gaps, kernel.score
        for g in range(kernel.num_gaps):
            s.gaps[len(s.gaps) - 1 - g] = s.gaps[g]


@helper
def conditioned_change(s: State) -> float:
    """For the edit in the journal. If it is refused, `undo_conditioned` must follow."""
    m, kernel = s.model, s.kernel
    old, kernel.saved_gaps = kernel.score, 0
    if m.relinked:
        _save_gaps(s)
        return conditioned_total(s) - old
    low, high, ends_move = math.inf, 0.0, False
    for k in range(m.num_touched):
        before = s.journal[k]
        node = s.nodes[before.index]
        if node.age != before.age:
            low, high = min(low, node.age, before.age), max(high, node.age, before.age)
            ends_move |= (node.calibration >= 0) | (node.parent < 0)
    if ends_move:
        _save_gaps(s)
        _renew(s, low, high)
        return kernel.score - old
    for k in range(m.num_touched):
        before = s.journal[k]
        age = s.nodes[before.index].age
        if age == before.age:
            continue
        left, entered = gap_of(s, before.age), gap_of(s, age)
        if left != entered:
            _save_gaps(s)
            source, target = s.gaps[left], s.gaps[entered]
            loss = math.log(source.count) - source.log_mass
            gain = math.log(target.count + 1.0) - target.log_mass
            source.count, source.score = source.count - 1, source.score - loss
            target.count, target.score = target.count + 1, target.score + gain
            kernel.score += gain - loss
    return kernel.score - old


@helper
def undo_conditioned(s: State) -> float:
    kernel, score = s.kernel, s.kernel.score
    if kernel.saved_gaps:
        kernel.num_gaps, kernel.score = kernel.saved_gaps, kernel.saved_score
        for g in range(kernel.num_gaps):
            s.gaps[g] = s.gaps[len(s.gaps) - 1 - g]
    return kernel.score - score
