"""The tree as flat arrays, laid out anew for each trajectory. Nothing here outlives one.

Nodes have *slots*. The root has slot 0; then come the other splits and the tips with a range of
dates, level by level; then the tips of fixed age. So a parent precedes its children, and neighbours
in memory seldom wait for each other. The other moves of all nodes keep their scratch here too.
"""

import math

import numpy as np

from fastdate._bundle import Bundle
from fastdate._jit import helper, inline
from fastdate._model.state import INNER, PINNED, RANGED, TAU, Record, State, record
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
)

# The Gaussian approximation below a slot, as a function of its age and log rate.
MESSAGE = record(
    age_age="f8",
    age_rate="f8",
    rate_rate="f8",
    scale_age="f8",  # cross terms with the log of `tree_scale`
    scale_rate="f8",
    level_age="f8",  # the log of the mean rate, as a linear function
    level_rate="f8",
    usual_age="f8",
    usual_duration="f8",
    least_age="f8",
    depth="f8",  # of the polytomy below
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

# An edge of the skeleton and the branches inside the node below it: see `moves/inherited.py`.
BRANCHES = record(
    length="f8",
    expected="f8",
    target="f8",
    inner_count="f8",
    inner_expected="f8",
    inner_target="f8",
)
# The same, at one σ and τ.
SMOOTHING = record(
    fit="f8",  # the weight of its z in the fit of the level
    precision="f8",  # of all below it
    pull="f8",
    sd="f8",  # of its step, over τ √variance
    mean="f8",  # of its step, if the z above it is 0
    slope="f8",  # of that mean, in the z above it
)

# A branch that hangs from a split of a polytomy: see `moves/polytomies.py`.
CHILD = record(node="i8", age="f8", length="f8", factor="f8", score="f8")

_MOST_PRECISION = 1e36  # that single precision holds
BATCH = 512  # children of polytomies that are exchanged side by side
_BY_SLOT = (
    *("age", "place", "log_rate", "duration", "log_factor", "inverse_factor", "length", "share"),
    *("floor", "ceiling", "above", "inherited", "rate_offset"),
    *("age_force", "duration_force", "on_above", "on_inherited"),
)
_BY_CHILD = ("parent_age", "pair_length", "pair_duration", "pair_score", "pair_luck")
_BY_AGE = ("logit_offset", "reach", "far_weight", "ratio", "ratio_slope", "ratio_bend")
# The coefficients of `coordinates.py`. `step_precision` is that of the change in log rate along
# the branch, or 0 if it has none, and `room_slope` that of s in the parent's age.
_RATE_TERMS = (
    *("usual_room", "room_slope", "step_precision"),
    *("rate_by_room", "rate_by_parent", "rate_scale"),
)
_AGE_TERMS = ("logit_by_room", "logit_by_parent", "logit_by_rate", "logit_scale")
_LINKS = ("node", "group", "edge", "parent", "left", "right")  # the last three are slots
_BY_COORDINATE = ("position", "momentum", "force", "level", "carried")
_BY_SIZE = ("size_momentum", "size_scale", "size_values")


class Workspace(Bundle):
    """A coordinate for each slot's log rate comes first, then one for each of the `aged` slots."""

    FIELDS = {
        "plan": PLAN,
        "messages": MESSAGE,
        "segments": SEGMENT,
        "events": EVENTS,
        "branches": BRANCHES,
        "smoothing": SMOOTHING,
        "children": CHILD,
        "pairs": "u4",
        "is_tip": "u1",  # of each slot
        "slot": "u4",  # of each node
        "level_ends": "u4",
        "knots": KNOT,
        "segment": "u4",  # of each slot
        **dict.fromkeys(_LINKS, "i4"),
        **dict.fromkeys(_RATE_TERMS + _AGE_TERMS, "f4"),
        **dict.fromkeys(_BY_SLOT + _BY_CHILD + _BY_AGE + _BY_COORDINATE + _BY_SIZE, "f8"),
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
            events=2 * int(s.grid["segments"].sum()),
            knots=len(s.grid),
            **dict.fromkeys((*_BY_AGE, *_AGE_TERMS, "messages", "level_ends"), aged),
            branches=len(s.lineages),
            smoothing=2 * len(s.lineages),
            **dict.fromkeys(
                ("children", "pairs", *_BY_CHILD), BATCH + 2 * int(s.groups["size"].max(initial=0))
            ),
            **dict.fromkeys(("slot", "segment", "is_tip", *_LINKS, *_RATE_TERMS, *_BY_SLOT), slots),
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


@helper
def lay_out(s: State, w: Workspace) -> None:
    """Give each node a slot, with its age, length and bounds. A floor is at least its
    children's."""
    nodes, aged, fixed, levels = s.nodes, 1, w.plan.aged, 0
    w.level_ends[0] = 1
    w.node[0], w.parent[0] = s.model.root, 0
    for i in range(w.plan.aged):
        node = nodes[w.node[i]]
        w.floor[i], w.ceiling[i] = age_bounds(s, node) if w.plan.ages_move else (node.age, node.age)
        w.left[i] = w.right[i] = 0
        for side in range(2 if node.left >= 0 else 0):
            child = nodes[node.right if side else node.left]
            is_fixed = (child.left < 0) & (child.freedom == PINNED)
            below = fixed if is_fixed else aged
            w.left[i], w.right[i] = w.right[i], below
            w.parent[below] = i
            _fill_slot(w, below, child)
            fixed += is_fixed
            aged += not is_fixed
        if i + 1 == w.level_ends[levels] and aged > i + 1:
            levels += 1
            w.level_ends[levels] = aged
    _fill_slot(w, 0, nodes[s.model.root])
    w.plan.levels = levels + 1
    for i in range(w.plan.aged, len(w.age)):
        w.floor[i] = w.ceiling[i] = w.age[i]
    for i in range(w.plan.aged - 1, -1, -1):
        if not w.is_tip[i]:
            w.floor[i] = max(w.floor[i], w.floor[w.left[i]], w.floor[w.right[i]])


@inline
def _fill_slot(w: Workspace, i: int, node: Record) -> None:
    w.slot[node.index], w.node[i], w.group[i], w.edge[i] = i, node.index, node.group, node.edge
    w.age[i], w.length[i], w.is_tip[i] = node.age, node.length, node.left < 0


@helper
def lay_out_rates(s: State, w: Workspace) -> None:
    """The root takes its left child's log rate, so its edge's whole step is on the right branch."""
    m, precision = s.model, s.parameters[TAU].value ** -2
    for i in range(1, len(w.age)):
        w.log_rate[i] = w.step_precision[i] = w.share[i] = 0.0
    for i in range(1, len(w.age) if m.inherited else 0):
        w.log_rate[i] = s.lineages[w.group[i]].log_rate
        if w.edge[i] != INNER and i != w.left[0]:
            lineage = s.lineages[w.edge[i]]
            w.share[i] = lineage.share
            own = precision * lineage.weight / lineage.variance
            w.step_precision[i] = min(own, _MOST_PRECISION) if lineage.variance > 0.0 else 0.0
    w.log_rate[0] = w.log_rate[w.left[0]]
    if not m.inherited:  # all rates are alike, so any one is the mean
        w.share[w.right[0]] = 1.0


@inline
def usual_length_rate(s: State) -> float:
    return math.exp(s.tuning.log_rate) * s.model.sites
