"""The tree as flat arrays, laid out anew for each trajectory. Nothing here outlives one.

Nodes have *slots*. The root has slot 0; then come the other splits and the tips with a range of
dates, level by level; then the tips of fixed age. So a parent precedes its children, and the slots
of a level can be the lanes of vectors. The other moves of all nodes keep their scratch here too.
"""

import math

import numpy as np

from fastdate._bundle import Bundle
from fastdate._jit import helper, inline
from fastdate._jit.lanes import doubles, where
from fastdate._model.state import FREE, INNER, PINNED, RANGED, TAU, Record, State, record
from fastdate._model.time_cells import cell_at

PLAN = record(
    aged="i8",  # slots that have a coordinate for their age
    levels="i8",  # of those
    ages_move="?",
    rates_move="?",
    sizes_move="?",
    knots_follow="?",  # see `sizes.py`
    rate_moves="?",  # the mean rate
    split_moves="?",  # see `root_split.py`
    split_odds="f8",
    first_split="f8",
    level_share="f8",  # what is left of a motion along `level`
    scale_step="f8",  # of the log of `tree_scale`, for a unit of its momentum
    scale_force="f8",
    damping="f8",  # splits that a knot's neighbours are worth, against its following the ages
    norm="f8",  # makes the splits that the usual sizes would give add up
    expected="f8",  # splits, by the skygrid: the coordinate of its level
    level_momentum="f8",
    level="f8",  # Σ share / factor, by which the mean rate has fallen
)

SEGMENT = record(
    fixed_tips="f8",
    fixed_tip_time="f8",
    lineages="f8",  # their mean number
    inverse_size="f8",  # exp(-y), on average
    weight="f8",  # its width over the usual size
    hazard="f8",  # of a lineage
    slope="f8",
)

# Two a segment: its splits, then its tips. `time` sums the share of it that is older than each.
EVENTS = record(count="f8", time="f8")

# A knot of the skygrid, with sums over the two cells beside it, weighted by nearness. The
# `expected` splits are those of the usual sizes, scaled to the number that there are.
KNOT = record(
    expected="f8",
    hazard="f8",
    splits="f8",
    followed="f8",
    on_expected="f8",
    on_splits="f8",
    force="f8",
    slope="f8",
)

# A branch that hangs from a split of a polytomy: see `moves/polytomies.py`.
CHILD = record(node="i8", age="f8", length="f8", factor="f8", score="f8")

_MOST_PRECISION = 1e36  # that single precision holds
BATCH = 512  # children of polytomies that are exchanged side by side
# What a trajectory ends with is in double precision, and what only guides it is in single.
_BY_SLOT = {
    **dict.fromkeys(("slot", "node", "group", "edge", "parent", "event"), "i4"),  # `slot`: by node
    "is_tip": "u1",
    **dict.fromkeys(("age", "floor", "lift", "log_rate"), "f8"),  # `lift`: to the parent's floor
    **dict.fromkeys(("length", "share", "duration", "inverse_factor", "event_time"), "f4"),
    **dict.fromkeys(("duration_force", "factor_force", "walk_force"), "f4"),
    **dict.fromkeys(("on_above", "on_inherited"), "f4"),
    **dict.fromkeys(("cell_start", "cell_end", "first_segment", "segments_per_time"), "f4"),
    "age_force": "f8",
    # The coefficients of `coordinates.py`. `step_precision` is that of the change in log rate along
    # the branch, or 0 if it has none, and `room_slope` that of s in the parent's age.
    **dict.fromkeys(("usual_room", "room_slope", "step_precision"), "f4"),
    **dict.fromkeys(("step_by_room", "step_by_parent"), "f4"),
    # The Gaussian approximation of a branch and all below it, in its parent's age and log rate: its
    # precision; its cross terms with the log of `tree_scale`; and the log of the mean rate.
    **dict.fromkeys(("age_age", "age_rate", "rate_rate"), "f8"),
    **dict.fromkeys(("scale_age", "scale_rate", "level_age", "level_rate"), "f4"),
}
_BY_AGE = {
    **dict.fromkeys(("left", "right", "level_ends"), "i4"),
    **dict.fromkeys(("ceiling", "span", "gap"), "f8"),  # the last two are above the floor
    **dict.fromkeys(("usual_age", "usual_duration", "least_age"), "f8"),
    **dict.fromkeys(("logit_by_room", "logit_by_parent", "logit_by_rate", "reach"), "f4"),
    # Slopes in x, and in the parent's age, of the age, the duration and the log Jacobian.
    **dict.fromkeys(("age_by_logit", "jacobian_by_logit"), "f4"),
    **dict.fromkeys(("age_by_above", "duration_by_above", "jacobian_by_above"), "f4"),
}
_BY_COORDINATE = {
    **dict.fromkeys(("shift", "momentum"), "f8"),
    **dict.fromkeys(("scale", "force", "level", "carried"), "f4"),
}
_BY_CHILD = ("parent_age", "pair_length", "pair_duration", "pair_score", "pair_luck")
_BY_SIZE = ("size_momentum", "size_scale", "size_values")


class Workspace(Bundle):
    """A coordinate for each slot's log rate comes first, then one for each of the `aged` slots."""

    FIELDS = {
        "plan": PLAN,
        "segments": SEGMENT,
        "events": EVENTS,
        "children": CHILD,
        "pairs": "u4",
        "knots": KNOT,
        "event_force": "f4",  # on the age of each kind of `events`
        "is_fixed": "u1",  # of each node: whether it is a tip of fixed age
        **_BY_SLOT,
        **_BY_AGE,
        **_BY_COORDINATE,
        **dict.fromkeys(_BY_CHILD + _BY_SIZE, "f8"),
    }
    DISJOINT = True
    SINGLE = frozenset({"plan"})


def workspace_for(s: State) -> Workspace:
    """Kept beside the state, and not stored with it."""
    if "workspace" not in vars(s):
        slots = len(s.nodes)
        aged = slots // 2 + np.count_nonzero(s.nodes["freedom"] == RANGED)
        vars(s)["workspace"] = w = Workspace(
            segments=int(s.grid["segments"].sum()),
            **dict.fromkeys(("events", "event_force"), 2 * int(s.grid["segments"].sum())),
            is_fixed=(s.nodes["left"] < 0) & (s.nodes["freedom"] == PINNED),
            knots=len(s.grid),
            **dict.fromkeys(_BY_AGE, aged),
            **dict.fromkeys(
                ("children", "pairs", *_BY_CHILD), BATCH + 2 * int(s.groups["size"].max(initial=0))
            ),
            **dict.fromkeys(_BY_SLOT, slots),
            **dict.fromkeys(_BY_COORDINATE, slots + aged),
            **dict.fromkeys(_BY_SIZE, len(s.grid) + len(s.trends)),
        )
        w.plan["aged"] = aged
    return s.workspace


@helper
def age_bounds(s: State, node: Record) -> tuple[float, float]:
    """The hard bounds on a node's own age during a trajectory.

    Forces can't carry a split across a jump of the skygrid, so it stays on its side. Local moves
    take it over.
    """
    if node.freedom == PINNED:
        return node.age, node.age
    if node.left < 0:
        return s.limits[node.index].low, s.limits[node.index].high
    low, high = 0.0, s.model.most_root_age
    if s.model.has_jumps:
        cell = s.grid[cell_at(s, s.grid, node.age)]
        low, high = cell.last_jump, min(high, cell.next_jump)
    c = node.calibration
    while c >= 0:
        calibration, prior = s.calibrations[c], s.priors[len(s.parameters) + c]
        first = calibration.sign * (prior.low - calibration.origin)
        second = calibration.sign * (prior.high - calibration.origin)
        low, high = max(low, min(first, second)), min(high, max(first, second))
        c = calibration.next
    return low, high


@inline
def level_slots(w: Bundle, level: int) -> tuple[int, int]:
    """Of any bundle that lists its `level_ends`."""
    return int(w.level_ends[level - 1]) if level else 0, int(w.level_ends[level])


@helper
def _number_slots(s: State, w: Workspace) -> None:
    """Slot 0 stands for a tip's children."""
    first, aged, fixed, levels = 0, 1, w.plan.aged, 0
    w.node[0], w.parent[0] = s.model.root, 0
    while first < aged:
        w.level_ends[levels] = end = aged
        for i in range(first, end):
            node = s.nodes[w.node[i]]
            w.left[i] = w.right[i] = 0
            for side in range(2 if node.left >= 0 else 0):
                child = node.right if side else node.left
                is_fixed = int(w.is_fixed[child])
                below = aged + is_fixed * (fixed - aged)  # a branch would often be mispredicted
                w.left[i], w.right[i] = w.right[i], below
                w.parent[below], w.node[below] = i, child
                fixed, aged = fixed + is_fixed, aged + 1 - is_fixed
        first, levels = end, levels + 1
    w.plan.levels = levels


@helper
def lay_out(s: State, w: Workspace) -> None:
    """Give each node a slot, with its age, length and bounds. A floor is at least its
    children's."""
    m = s.model
    _number_slots(s, w)
    for i in range(len(w.age)):
        node = s.nodes[w.node[i]]
        w.slot[node.index], w.group[i], w.edge[i] = i, max(node.group, 0), node.edge
        w.age[i], w.length[i], w.is_tip[i] = node.age, node.length, node.left < 0
        w.floor[i] = node.age
        if i >= w.plan.aged:
            continue
        if not w.plan.ages_move:
            w.ceiling[i] = node.age
        elif (node.freedom != FREE) | (node.calibration >= 0) | m.has_jumps:
            w.floor[i], w.ceiling[i] = age_bounds(s, node)
        else:
            w.floor[i], w.ceiling[i] = 0.0, m.most_root_age
    for i in range(w.plan.aged - 1, -1, -1):
        if not w.is_tip[i]:
            w.floor[i] = max(w.floor[i], w.floor[w.left[i]], w.floor[w.right[i]])


@helper
def lay_out_rates(s: State, w: Workspace) -> None:
    """The root takes its left child's log rate, so its edge's whole step is on the right branch."""
    m, precision, left = s.model, s.parameters[TAU].value ** -2, w.left[0]
    for i in doubles(1, len(w.age)):
        w.lift[i] = w.floor[w.parent[i]] - w.floor[i]
        if m.inherited:
            lineage, has_edge = s.lineages[max(w.edge[i], 0)], (w.edge[i] != INNER) & (i != left)
            variance = lineage.variance
            own = min(precision * lineage.weight / variance, _MOST_PRECISION)
            w.step_precision[i] = where(has_edge & (variance > 0.0), own, 0.0)
            w.share[i] = where(has_edge, lineage.share, 0.0)
            w.log_rate[i] = s.lineages[w.group[i]].log_rate
        else:  # all rates are alike, so any one is the mean
            w.log_rate[i], w.share[i] = 0.0, i == w.right[0]
    for i in doubles(0, w.plan.aged):
        w.span[i] = w.ceiling[i] - w.floor[i]
    w.log_rate[0], w.lift[0] = w.log_rate[left], w.span[0]


@inline
def usual_length_rate(s: State) -> float:
    return math.exp(s.tuning.log_rate) * s.model.sites
