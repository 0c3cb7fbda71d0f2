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
def _gap_of(s: State, age: float) -> int:
    first, size = 0, s.kernel.num_gaps
    while size > 1:
        half = size >> 1
        first += half if s.gaps[first + half - 1].end < age else 0
        size -= half
    return first


@helper
def conditioned_total(s: State) -> float:
    """From scratch, from the nodes' ages, which must be in order. It renews the gaps."""
    m, kernel, gaps = s.model, s.kernel, s.gaps
    if not len(gaps):
        return 0.0
    if m.tree_prior != KERNEL:  # from r and b of `birth_death.py`; both are 0 for uniform ages
        kernel.decay, kernel.level = m.decay, m.decay * math.exp(-m.log_complement)
    root_age = s.nodes[m.root].age
    total, size = (m.num_tips - 2) * log_kernel_mass(kernel, 0.0, root_age), 0
    for c in range(len(s.calibrations)):
        node = s.nodes[s.calibrations[c].node]
        if node.calibration == c and node.parent >= 0:  # once for each node
            total -= log_kernel(kernel, node.age)
            at = size
            while at and gaps[at - 1].end > node.age:
                gaps[at].end = gaps[at - 1].end
                at -= 1
            gaps[at].end = node.age
            size += 1
    gaps[size].end, kernel.num_gaps = root_age, size + 1
    for g in range(size + 1):
        gaps[g].count = 0
    for v in range(m.num_tips, m.root):
        if s.nodes[v].calibration < 0:
            gaps[_gap_of(s, s.nodes[v].age)].count += 1
    start = 0.0
    for g in range(size + 1):
        gap = gaps[g]
        gap.log_mass = log_kernel_mass(kernel, start, gap.end)
        if gap.count:
            total += math.lgamma(gap.count + 1.0) - gap.count * gap.log_mass
        start = gap.end
    kernel.score = total
    return total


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
    for k in range(m.num_touched):
        before = s.journal[k]
        node = s.nodes[before.index]
        is_an_end = node.calibration >= 0 or node.parent < 0
        if m.relinked or (is_an_end and node.age != before.age):
            _save_gaps(s)
            return conditioned_total(s) - old
    for k in range(m.num_touched):
        before = s.journal[k]
        age = s.nodes[before.index].age
        if age == before.age:
            continue
        left, entered = _gap_of(s, before.age), _gap_of(s, age)
        if left != entered:
            _save_gaps(s)
            source, target = s.gaps[left], s.gaps[entered]
            target.count += 1
            kernel.score += (
                math.log(target.count / source.count) + source.log_mass - target.log_mass
            )
            source.count -= 1
    return kernel.score - old


@helper
def undo_conditioned(s: State) -> float:
    kernel, score = s.kernel, s.kernel.score
    if kernel.saved_gaps:
        kernel.num_gaps, kernel.score = kernel.saved_gaps, kernel.saved_score
        for g in range(kernel.num_gaps):
            s.gaps[g] = s.gaps[len(s.gaps) - 1 - g]
    return kernel.score - score
