"""Gaussian messages on a tree, for a clock whose rate is not yet known.

Each node has a position, rate * date. A message is what some set of tips says about a node:
its position is `rate * DATE - DISTANCE` with variance `VARIANCE` (infinite if they say nothing),
and those tips disagree among themselves by the weighted sum of squares
`rate**2 * TT - 2 * rate * TD + DD`.
"""

from typing import Any

import numpy as np

from fastdate._jit import helper, kernel
from fastdate._tree import Floats, Ints, Tree

VARIANCE, DATE, DISTANCE, TT, TD, DD = range(6)


class Messages:
    """For each branch, the messages at its two ends. The arrays are reused by every `send`."""

    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self.inside = np.empty((tree.num_nodes, 6))  # at the node, from the tips below it
        self.outside = np.empty((tree.num_nodes, 6))  # at its parent, from all other tips
        self.outside[-1] = np.inf, 0, 0, 0, 0, 0
        self._later = np.empty((tree.num_nodes - tree.num_tips, 6))

    def send(
        self, date: Floats, tip_variance: Floats, variance: Floats, up: Floats, down: Floats
    ) -> None:
        """A message gains a branch's `variance` and, by its direction, distance `up` or `down`.

        A tip's own variance and its branch's may not both be zero.
        """
        _send(
            self._tree.parent,
            date,
            tip_variance,
            variance,
            up,
            down,
            self.inside,
            self.outside,
            self._later,
        )


@helper
def _absorb(
    target: Floats, i: int, source: Floats, j: int, variance: float, distance: float
) -> None:
    """Carry `source[j]` along a branch and multiply it into `target[i]`."""
    theirs = source[j, VARIANCE] + variance
    if theirs == np.inf:
        return
    ours = target[i, VARIANCE]
    weight = 1.0 / (ours + theirs)
    share = 1.0 if ours == np.inf else ours * weight
    date_gap = source[j, DATE] - target[i, DATE]
    distance_gap = source[j, DISTANCE] + distance - target[i, DISTANCE]
    target[i, VARIANCE] = share * theirs
    target[i, DATE] += share * date_gap
    target[i, DISTANCE] += share * distance_gap
    target[i, TT] += source[j, TT] + weight * date_gap * date_gap
    target[i, TD] += source[j, TD] + weight * date_gap * distance_gap
    target[i, DD] += source[j, DD] + weight * distance_gap * distance_gap


@helper
def _silence(messages: Floats) -> None:
    for i in range(len(messages)):
        messages[i, VARIANCE] = np.inf
        for field in range(1, 6):
            messages[i, field] = 0.0


@kernel
def _send(
    parent: Ints,
    date: Floats,
    tip_variance: Floats,
    variance: Floats,
    up: Floats,
    down: Floats,
    inside: Floats,
    outside: Floats,
    later: Floats,
) -> None:
    # Earlier and later siblings are gathered apart: dividing one child out of a total
    # would lose every digit beside a zero-length branch.
    tips, root = len(date), len(parent) - 1
    _silence(inside)
    _silence(later)
    for tip in range(tips):
        inside[tip, VARIANCE], inside[tip, DATE] = tip_variance[tip], date[tip]
    for node in range(root):
        above: Any = np.int64(parent[node])  # one type of index, so one compilation
        for field in range(6):
            outside[node, field] = inside[above, field]
        _absorb(inside, above, inside, node, variance[node], up[node])
    for node in range(root - 1, -1, -1):
        slot = parent[node] - tips
        _absorb(outside, node, later, slot, 0.0, 0.0)
        _absorb(later, slot, inside, node, variance[node], up[node])
        if node >= tips:
            _absorb(later, node - tips, outside, node, variance[node], down[node])
