"""The likelihood of a chain's rooted tree, from messages that are kept between evaluations.

Each inner node has two slots, so a refused proposal leaves the accepted messages as they were.
What is stale is found by comparing the tree with the accepted one, so moves need not report.
"""

from typing import Any, NamedTuple

from fastdate._jit import helper, inline, kernel
from fastdate._likelihood.pruning import kernels as pruning
from fastdate._likelihood.pruning.programs import (
    ALONE,
    COUNT,
    EDGE,
    FIRST,
    FOURTH,
    SECOND,
    SLOT,
    THIRD,
)
from fastdate._mcmc.moves.springs import order_nodes
from fastdate._model.state import Record, State, record
from fastdate._tree import Floats, Ints

UNKNOWN = -2.0  # as a length, it matches none
_AT_ROOT = -1.0  # the root's children send nothing: their two branches are probed as one edge

SENT = record(
    length="f8",  # with which the accepted message was sent
    matrix_length="f8",  # for which the branch's transition matrices stand
    left="i4",
    right="i4",
    side="i4",  # which of the two slots holds the accepted message
    stale="i4",
)


class Messages(NamedTuple):
    arrays: pruning.Arrays
    sent: Any  # a row a node
    steps: Ints
    curves: Floats
    chunks: Ints
    work: Floats
    totals: Floats
    scores: Floats


@kernel
def evaluate(s: State, c: Messages) -> tuple[float, int]:
    """The log-likelihood, and the number of messages that it took."""
    m, nodes, sent, steps = s.model, s.nodes, c.sent, c.steps
    order_nodes(s)
    for v in range(m.num_tips):
        sent[v].stale = sent[v].length != _length(s, nodes[v])
    count = 0
    for i in range(m.num_tips - 2, 0, -1):
        node = nodes[s.order[i]]
        own = sent[node.index]
        changed = own.length != _length(s, node) or own.left != node.left or own.right != node.right
        own.stale = changed or sent[node.left].stale != 0 or sent[node.right].stale != 0
        if own.stale and node.parent != m.root:
            step = steps[count]
            step[COUNT], step[EDGE], step[SLOT] = 0, node.index, _source(s, sent, node.index)
            step[FIRST], step[SECOND] = _source(s, sent, node.left), _source(s, sent, node.right)
            count += 1
    for v in range(m.root):
        used = nodes[v].parent != m.root and (v < m.num_tips or sent[v].stale != 0)
        if used and sent[v].matrix_length != nodes[v].length:
            sent[v].matrix_length = nodes[v].length
            pruning.set_length(c.arrays, v, nodes[v].length)

    root = nodes[m.root]
    near, far = nodes[max(root.left, root.right)], nodes[min(root.left, root.right)]
    step = steps[count]
    step[COUNT], step[EDGE], step[SLOT] = 1, 0, 0
    step[FIRST], step[SECOND] = _source(s, sent, near.left), _source(s, sent, near.right)
    step[THIRD] = _source(s, sent, far.index if far.left < 0 else far.left)
    step[FOURTH] = ALONE if far.left < 0 else _source(s, sent, far.right)
    pruning.set_curve(c.arrays, near.length + far.length, c.curves, 0)
    for chunk in c.chunks:
        for order in range(3):
            c.totals[chunk, 0, order] = 0.0
    program = steps[: count + 1]
    pruning.run(c.arrays, program, c.curves, c.chunks, c.work, m.root > 0, c.totals, c.scores)
    total = 0.0
    for chunk in c.chunks:
        total += c.totals[chunk, 0, 0]
    return total, count + 1


@kernel
def accept(s: State, sent: Any) -> None:
    """Keep the messages of the last evaluation, which must be of the present tree."""
    for v in range(s.model.root):
        node, own = s.nodes[v], sent[v]
        if own.stale:
            own.length, own.left, own.right = _length(s, node), node.left, node.right
            own.side, own.stale = 1 - own.side, 0


@inline
def _length(s: State, node: Record) -> float:
    return _AT_ROOT if node.parent == s.model.root else node.length


@helper
def _source(s: State, sent: Any, v: int) -> int:
    if v < s.model.num_tips:
        return -1 - v
    return 1 + 2 * (v - s.model.num_tips) + (sent[v].side ^ sent[v].stale)
