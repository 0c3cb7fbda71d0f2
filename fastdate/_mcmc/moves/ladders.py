"""Moves for long chains of nodes that are each tied to the next, as in a ladder.

There, following would cost the square of the tips, and the root would take as long to travel.
"""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.accept import other_child, touch_family
from fastdate._mcmc.moves.root import finish_rerooting, guess_root, pull_root_past
from fastdate._mcmc.moves.springs import plain_length, spring
from fastdate._mcmc.random import BEST_STEP, bactrian, below, uniform
from fastdate._model.clocks import length_variance
from fastdate._model.state import PINNED, Record, State

_TIED = 0.5  # a node that would take this share of its parent's shift takes all of it
_LONG = 32  # splits: a walk is no more drawn to a greater clade than to one of this size


@inline
def _offer(s: State, node: Record, floor: float, count: int) -> int:
    s.pending[count].node = node.index
    return count + (node.follow > _TIED and node.age > floor)


@helper
def _gather_tied(s: State, first: int, count: int, floor: float) -> int:
    """Add to `pending` all that is above `floor` and tied to its entries from `first` on."""
    while first < count:
        node = s.nodes[s.pending[first].node]
        first += 1
        if node.left >= 0:
            count = _offer(s, s.nodes[node.left], floor, count)
            count = _offer(s, s.nodes[node.right], floor, count)
    return count


@helper
def bend_chain(s: State, v: int) -> float:
    """Shift the middle of a run of nodes down from v, and stretch time between it and the ends.

    Runs of length L are tried at about 1 / L of the nodes, which covers every scale.

    The middle takes a symmetric step. The k ages above it are scaled by u about it, and the l below
    by v, so the Hastings ratio is u^k v^l.
    """
    m, nodes, pending = s.model, s.nodes, s.pending
    wanted = 1.0 + 1.0 / uniform(m)
    node = nodes[v]
    top, run, firmness, beside = nodes[node.parent].age, 0, 0.0, 0.0
    while run < wanted and node.left >= 0 and node.freedom != PINNED:
        firmness += plain_length(m, node) ** 2 / length_variance(m, node.length)
        pending[run].node = node.index
        run += 1
        node, other = nodes[node.left], nodes[node.right]
        if s.reach[other.index] * other.follow > s.reach[node.index] * node.follow:
            node, other = other, node
        beside += spring(s, other) * (1.0 - other.follow)
    bottom, middle = node.age, nodes[pending[run // 2].node].age
    firmness += plain_length(m, node) ** 2 / length_variance(m, node.length)
    precision = 4.0 * firmness / (top - bottom) ** 2 + beside / 3.0
    bent = middle + BEST_STEP * bactrian(m) / math.sqrt(precision)
    if not bottom < bent < top:
        return -math.inf

    count = run
    for i in range(run):
        onward = pending[i + 1].node if i + 1 < run else node.index
        count = _offer(s, other_child(s, nodes[pending[i].node], onward), bottom, count)
    count = _gather_tied(s, run, count, bottom)
    upper, lower = (top - bent) / (top - middle), (bent - bottom) / (middle - bottom)
    older = 0
    for i in range(count):
        node = touch_family(s, pending[i].node)
        older += node.age > middle
        node.age = bent + (node.age - middle) * (upper if node.age > middle else lower)
    return older * math.log(upper) + (count - older - 1) * math.log(lower)


@inline
def _chance(splits: int, other_splits: int) -> float:
    """That a walk takes one of two clades: all but surely a long chain, and either of two."""
    own, other = (min(splits, _LONG) + 1.0) ** 3, (min(other_splits, _LONG) + 1.0) ** 3
    return own / (own + other)


@inline
def _is_smaller(s: State, v: int, other: int) -> bool:
    return s.splits[v] < s.splits[other] or (s.splits[v] == s.splits[other] and v < other)


@helper
def _walk_along(s: State, steps: int) -> float:
    """Put in `order` a path from the root's smaller clade to another small one, as `walk_down`.

    Returns the log of how much likelier the way back is.
    """
    m, root = s.model, s.nodes[s.model.root]
    start = root.left if _is_smaller(s, root.left, root.right) else root.right
    node, behind, log_ratio = other_child(s, root, start), s.splits[start], 0.0
    for i in range(steps):
        if node.left < 0 or node.freedom == PINNED:
            return -math.inf
        onward = node.left if _is_smaller(s, node.left, node.right) else node.right
        if i + 1 < steps:
            to_left = uniform(m) < _chance(s.splits[node.left], s.splits[node.right])
            onward = node.left if to_left else node.right
        side = other_child(s, node, onward).index
        if i == 0 and not _is_smaller(s, start, side):
            return -math.inf
        back = _chance(behind, s.splits[side]) if i > 0 else 1.0
        forth = _chance(s.splits[onward], s.splits[side]) if i + 1 < steps else 1.0
        log_ratio += math.log(back / forth)
        behind += s.splits[side] + 1
        s.order[i], s.order[i + 1] = node.index, onward
        node = s.nodes[onward]
    return log_ratio


@helper
def swing_root(s: State) -> float:
    """Carry the root far along a chain, whose branches turn over and keep their durations.

    The end with the greater clade stays in place. What is tied to the other nodes goes with them.

    Ages are mirrored, which keeps volume. With q from `guess_root`,

        Hastings ratio = P(the walk back) / P(the walk there) × q(old root) / q(new root)
    """
    m, nodes, order = s.model, s.nodes, s.order
    steps = 1 + below(m, int(2.0 * m.root_reach ** (2 / 3)) + 1)
    log_ratio = _walk_along(s, steps)
    if log_ratio == -math.inf:
        return log_ratio
    log_ratio += guess_root(s, 1.0, False)
    first, last = nodes[order[0]], nodes[order[steps - 1]]
    near, far = other_child(s, first, order[1]), other_child(s, last, order[steps])
    mirror = last.age if _is_smaller(s, near.index, far.index) else first.age
    for i in range(steps):
        node = touch_family(s, order[i])
        shift = 2.0 * (mirror - node.age)
        node.age += shift
        count = _offer(s, other_child(s, node, order[i + 1]), -math.inf, 0) if shift else 0
        for k in range(_gather_tied(s, 0, count, -math.inf)):
            touch_family(s, s.pending[k].node).age += shift
        pull_root_past(s, order[i], order[i + 1])
    m.passed = steps
    log_ratio -= guess_root(s, 1.0, True)
    return finish_rerooting(s, log_ratio) if log_ratio > -math.inf else -math.inf
