"""The prior on the age a of a tip that has no date, or no earliest one.

    p(a) ∝ min(1, (A / a)²) / (1 + c)²

A is a first guess at the root's age. Under the mixed clock, c is how many times slower the tip's
edge is than the tree's geometric mean: log c = Σ share × log factor - log(the edge's factor).

Were the prior simply flat, a clock c times slower would give each such tip c times the room. A few
of them would outweigh any prior on rates, and carry the root back without end. As it is, a tip
weighs c / (1 + c)², which is greatest at c = 1. The first term does as much for the whole tree.
"""

import math

from fastdate._jit import helper, inline
from fastdate._model.mixed_clock import log_factor
from fastdate._model.state import Record, State


@inline
def tail_score(m: Record, age: float) -> float:
    return 2.0 * math.log(m.undated_age / age) if age > m.undated_age else 0.0


@inline
def tail_slope(m: Record, age: float) -> float:
    return -2.0 / age if age > m.undated_age else 0.0


@helper
def tails_total(s: State) -> float:
    """After `copy_nodes`."""
    total = 0.0
    for k in range(len(s.undated)):
        total += tail_score(s.model, s.ages[s.undated[k]])
    return total


@inline
def slowness_score(log_slowness: float) -> float:
    return -2.0 * (max(log_slowness, 0.0) + math.log1p(math.exp(-abs(log_slowness))))


@inline
def slowness_slope(log_slowness: float) -> float:
    return -2.0 / (1.0 + math.exp(-log_slowness))


@helper
def slowness_total(s: State) -> float:
    if not (len(s.undated) and s.model.inherited):
        return 0.0
    mean = total = 0.0
    for v in range(len(s.lineages)):
        mean += s.lineages[v].share * log_factor(s, v)
    for k in range(len(s.undated)):
        total += slowness_score(mean - log_factor(s, s.undated[k]))
    return total
