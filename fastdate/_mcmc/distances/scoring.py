"""The surrogate's value and gradient, kept up to date, and the accept step that includes them."""

import math

from fastdate._jit import helper, inline, kernel, vector_helper
from fastdate._mcmc.accept import decide, touch
from fastdate._mcmc.distances.residuals import stage_touched
from fastdate._mcmc.distances.state import DistanceState, Links
from fastdate._model.state import State

_FEW = 12  # edges, whose links are looked up in pairs so that a refusal costs no rows
_LONGEST_STEP = 1e4  # in a deviate: undoing a longer one would leave rounding in the gradient


@vector_helper
def _subtract_row(w: DistanceState, links: Links, e: int, times: float) -> None:
    pull, values = w.pull, links.values[links.starts[e] : links.starts[e + 1]]
    if len(links.columns) == 0:
        for j in range(len(values)):
            pull[j] -= times * values[j]
    else:
        columns = links.columns[links.starts[e] : links.starts[e + 1]]
        for j in range(len(values)):
            pull[columns[j]] -= times * values[j]


@inline
def _step(w: DistanceState, k: int) -> float:
    return w.staged[k].deviate - w.edges[w.staged[k].edge].deviate


@inline
def _saves_pull(w: DistanceState, links: Links) -> bool:
    """Whether copying the gradient is cheaper than undoing the staged edges' rows."""
    return w.walk.num_staged * len(links.values) >= len(w.pull) * len(w.pull)


@helper
def apply_staged(w: DistanceState, links: Links) -> float:
    """Put the staged edges into the gradient, and return the surrogate's change."""
    walk, pull = w.walk, w.pull
    for e in range(len(pull) if _saves_pull(w, links) else 0):
        w.saved_pull[e] = pull[e]
    walk.applied, walk.change = True, 0.0
    for k in range(walk.num_staged):
        e, step = w.staged[k].edge, _step(w, k)
        before = pull[e]
        _subtract_row(w, links, e, step)
        walk.change += 0.5 * step * (before + pull[e])
    return walk.change


@helper
def staged_change(w: DistanceState, links: Links) -> float:
    walk = w.walk
    for k in range(walk.num_staged):
        if not abs(_step(w, k)) < _LONGEST_STEP:
            return -math.inf
    if len(links.columns) or walk.num_staged > _FEW:
        return apply_staged(w, links)
    change = 0.0
    for k in range(walk.num_staged):
        e, step = w.staged[k].edge, _step(w, k)
        row = links.starts[e]
        slope = w.pull[e] - 0.5 * step * links.values[row + e]
        for j in range(k):
            slope -= _step(w, j) * links.values[row + w.staged[j].edge]
        change += step * slope
    walk.change = change
    return change


@helper
def unstage(w: DistanceState, links: Links, accepted: bool) -> None:
    walk = w.walk
    if walk.applied and not accepted and _saves_pull(w, links):
        for e in range(len(w.pull)):
            w.pull[e] = w.saved_pull[e]
    elif walk.applied != accepted:
        for k in range(walk.num_staged):
            _subtract_row(w, links, w.staged[k].edge, _step(w, k) if accepted else -_step(w, k))
    if accepted:
        for k in range(walk.num_staged):
            staged = w.staged[k]
            edge = w.edges[staged.edge]
            edge.deviate, edge.residual = staged.deviate, staged.residual
            edge.log_volume = staged.log_volume
        walk.value += walk.change
        walk.saved_split = walk.split
    walk.split, walk.num_staged, walk.applied = walk.saved_split, 0, False


@helper
def strict_excess(s: State, w: DistanceState) -> float:
    """A strict clock's state scores no branch, but it does score a split, which this cancels."""
    return -s.nodes[s.model.root].branch_score if w.walk.strict else 0.0


@helper
def conclude(s: State, w: DistanceState, links: Links, log_ratio: float, carried: bool) -> bool:
    """As `decide`, with the surrogate. See `stage_touched` for `carried`."""
    if log_ratio > -math.inf:
        log_ratio += stage_touched(s, w, carried)
    if log_ratio > -math.inf:
        log_ratio += staged_change(w, links)
        root = s.nodes[s.model.root]
        if w.walk.strict and root.touched:
            whole = s.nodes[root.left].length + s.nodes[root.right].length
            log_ratio += math.log(whole) - strict_excess(s, w)
    accepted = decide(s, log_ratio)
    unstage(w, links, accepted)
    w.walk.scored &= not accepted
    return accepted


@helper
def touch_all(s: State) -> None:
    for v in range(s.model.root + 1):
        touch(s, v)


@helper
def keep_all(s: State) -> None:
    """Empty the journal without scoring."""
    for v in range(s.model.root + 1):
        s.nodes[v].touched = False
    s.model.num_touched = 0


@kernel
def observe(s: State, w: DistanceState, links: Links, anew: bool) -> None:
    """Catch up with a state that others have moved. Without `anew`, its distances are as before.

    A strict clock's distances are set here.
    """
    walk = w.walk
    touch_all(s)
    stage_touched(s, w, walk.strict)
    keep_all(s)
    if anew:
        walk.value = 0.0
        for e in range(len(w.pull)):
            w.pull[e], w.edges[e].deviate = w.edges[e].linear, 0.0
        apply_staged(w, links)
    else:
        walk.applied, walk.change = True, 0.0
    unstage(w, links, walk.applied)
    walk.planned = walk.scored = False
