"""How stiffly each node is tied to its parent, which the moves that shift many ages go by.

The plan is the Cholesky factor of a Gaussian approximation, with a spring for each branch. It
depends on no age, so those moves stay symmetric.
"""

from fastdate._jit import helper, inline
from fastdate._model.clocks import length_variance
from fastdate._model.state import INNER, PINNED, RANGED, Record, State

_LEARNING = 0.2  # of paces, for each unit of adaptation_rate
_PACE_RANGE = (1e-3, 1e3)


@helper
def order_nodes(s: State) -> None:
    """Fill `order` with the internal nodes, parents first. Its far end serves as the stack."""
    order, nodes, num_tips = s.order, s.nodes, s.model.num_tips
    done, top = 0, len(order) - 1
    order[top] = s.model.root
    while top < len(order):
        node = nodes[order[top]]
        order[done] = node.index
        done += 1
        order[top] = node.left
        top -= node.left >= num_tips
        order[top] = node.right
        top += node.right < num_tips


@inline
def _pace_row(node: Record) -> int:
    """An edge has its own, and the inner branches of a group share one."""
    return 2 * node.group + 1 if node.edge == INNER else 2 * node.edge


@inline
def pace_of(s: State, node: Record) -> float:
    return s.paces[_pace_row(node)]


@inline
def plain_length(m: Record, node: Record) -> float:
    """What a branch's length alone suggests for its expected length."""
    return node.length + 1.0 if m.counts else node.length


@helper
def learn_paces(s: State) -> None:
    """In warm-up, after `flatten`. A pace is a branch's duration over what its length suggests.

    It is far from 1 where rates vary much, and where splits are denser than substitutions.
    """
    m = s.model
    for v in range(m.root):
        node = s.nodes[v]
        if node.parent != m.root:
            seen = m.length_rate * s.durations[v] / plain_length(m, node)
            row = _pace_row(node)
            seen = min(max(seen, _PACE_RANGE[0]), _PACE_RANGE[1])
            s.paces[row] += _LEARNING * m.adaptation_rate * (seen - s.paces[row])


@inline
def usual_duration(s: State, node: Record) -> float:
    return pace_of(s, node) * plain_length(s.model, node) / s.model.length_rate


@inline
def looseness(s: State, node: Record) -> float:
    """A tip's range of dates, over the usual duration of its branch."""
    if node.freedom != RANGED:
        return 0.0
    return (s.limits[node.index].high - s.limits[node.index].low) / usual_duration(s, node)


@inline
def spring(s: State, node: Record) -> float:
    """The precision of a branch's duration."""
    m, pace = s.model, pace_of(s, node)
    return m.length_rate * m.length_rate / (pace * pace * length_variance(m, node.length))


@inline
def _hang(s: State, node: Record) -> float:
    """Plan how a node follows its parent, and return the stiffness that the parent feels."""
    own = s.springs[node.index]
    if node.freedom == PINNED:
        node.follow, node.pull = 0.0, 0.0
        return own
    held = s.subtree_precision[node.index]
    if node.freedom == RANGED:
        held = 12.0 / (s.limits[node.index].high - s.limits[node.index].low) ** 2
    node.stiffness = own + held
    node.follow = own / (own + held)
    node.pull = own * node.follow
    return held * node.follow


@helper
def _plan_node(s: State, v: int) -> None:
    node = s.nodes[v]
    left, right = s.nodes[node.left], s.nodes[node.right]
    held = _hang(s, left) + _hang(s, right)
    c = node.calibration
    while c >= 0:
        held += s.calibrations[c].precision
        c = s.calibrations[c].next
    node.stiffness = s.subtree_precision[v] = held
    s.reach[v] = 1.0 + max(left.follow * s.reach[left.index], right.follow * s.reach[right.index])
    s.splits[v] = 1 + s.splits[left.index] + s.splits[right.index]


@helper
def plan_following(s: State) -> None:
    for v in range(s.model.root):
        s.springs[v] = spring(s, s.nodes[v])
    plan_from_springs(s)


@helper
def plan_from_springs(s: State) -> None:
    for i in range(s.model.num_tips - 2, -1, -1):
        _plan_node(s, s.order[i])


@helper
def mend_plan(s: State, passed: int) -> None:
    """After the root has moved past the first `passed` nodes of `order`, or along its edge."""
    for i in range(passed + 1):
        node = s.nodes[s.order[i] if i < passed else s.model.root]
        for child in (node.left, node.right):
            s.springs[child] = spring(s, s.nodes[child])
        _plan_node(s, node.index)
