"""The coefficients of `coordinates.py`, from a Gaussian approximation on the tree.

With a the shift of an age from its usual value, y that of a log rate, and Δ a usual duration, twice
the approximation's energy is the sum of

    h ((a₀ - a) / Δ + (y₀ + y) / 2)²    for each branch: what its length says of rate × duration
    k ((a₀ - a) / Δ)²                   for each branch: its duration is positive
    (y - y₀)² / variance                for each branch: the walk of inherited rates
    c a²                                for each node: the tree prior, calibrations and bounds

where ₀ marks the parent. Eliminating each age and then its rate, from the tips up, gives each one's
regression on its parent: a Cholesky factor. Two directions span the whole tree. Along `level` the
mean rate changes, which its prior may restrain or forbid; and `carried` is what follows the log of
the tree prior's scale.

All of it depends on the topology, on σ, τ and the steps' weights, and on what warm-up saw, but on
nothing that a trajectory changes. So it can only affect the speed.
"""

import math

from fastdate._jit import helper, inline, vector_helper
from fastdate._jit.lanes import Lanes, Reals, doubles, lane_sum, where
from fastdate._mcmc.hamiltonian.workspace import (
    Workspace,
    age_bounds,
    level_slots,
    usual_length_rate,
)
from fastdate._model.maths import exp
from fastdate._model.state import INNER, STRICT_COUNTS, TREE_SCALE, Record, State
from fastdate._model.tree_priors import is_coalescent

_POSITIVE = 0.6  # k, for a branch whose length says nothing
_NEAR_BOUND = 0.7  # the precision of the log of an age's distance from a hard bound
_LEAST_SHARE = 0.1  # of the duration that its length suggests, a branch is taken to have at least
# The usual t. Dated tips hold splits about as a normal law would, so their t is linear beyond it.
# Other ages, the root's and an undated tip's may vary manyfold, so theirs stays exponential.
_DATED_T, _FREE_T = 1.0, 0.15
_DATED_RISE, _FREE_RISE = -math.expm1(-_DATED_T), -math.expm1(-_FREE_T)
_INNER_MARGIN = 0.6
_MARGIN = 0.3  # of its usual duration, between a usual age and a bound
_SLIDING = 0.15
_LEAST_STEP_PRECISION = 1.0  # over a wider range of log rates, the approximation fails
_MOST_SCALE_STEP = 1.0


@inline
def _least_duration(s: State, w: Workspace, i: Lanes, per_length: float) -> Reals:
    """A wrong sequence has a long branch and a short duration, as its pace shows."""
    return 1e-9 * s.tuning.root_age + per_length * w.length[i] * s.usual[max(w.edge[i], 0)].pace


@helper
def _usual_ages(s: State, w: Workspace) -> None:
    """Those seen in warm-up, mended to suit this root. A split inside a polytomy is no fixed clade,
    so it goes by where its children's branches usually end."""
    # Scratch, until `whiten`: where a branch usually ends, where at least, and its inner depth.
    ends, least_ends, depths = w.age_age, w.age_rate, w.rate_rate
    least, least_share = 1e-9 * s.tuning.root_age, _LEAST_SHARE / usual_length_rate(s)
    ends[0] = least_ends[0] = depths[0] = 0.0
    for i in doubles(w.plan.aged, len(w.age)):
        ends[i], depths[i] = s.usual[w.group[i]].parent_age, 0.0
        least_ends[i] = w.floor[i] + _least_duration(s, w, i, least_share)
    for level in range(w.plan.levels - 1, -1, -1):
        for i in doubles(*level_slots(w, level)):
            left, right, usual = w.left[i], w.right[i], s.usual[w.group[i]]
            floor, free = w.floor[i], w.span[i] > 0.0
            inner = free & (w.edge[i] == INNER) & (level > 0)
            w.least_age[i] = least_age = max(least_ends[left], least_ends[right])
            seen = max(usual.age if level else s.tuning.root_age, max(least_age, floor + least))
            age = where(free, min(seen, w.ceiling[i] - least), floor)
            w.usual_age[i] = age = where(
                inner, max(0.5 * (ends[left] + ends[right]), least_age), age
            )
            ends[i] = end = where(inner, age + usual.inner_duration, usual.parent_age)
            shortest = _least_duration(s, w, i, least_share)
            w.usual_duration[i] = max(end - age, shortest)
            least_ends[i] = where(inner, max(least_age, floor), age) + shortest
            depths[i] = where(inner, max(depths[left], depths[right]) + 1.0, 0.0)
    for level in range(w.plan.levels):
        for i in doubles(*level_slots(w, level)):
            floor, ceiling, age, duration = (
                w.floor[i],
                w.ceiling[i],
                w.usual_age[i],
                w.usual_duration[i],
            )
            above = w.usual_age[w.parent[i]] if level else ceiling
            # Leave a share of the room for each level of a polytomy below.
            room = (above - w.least_age[i]) / (depths[i] + 1.0)
            spaced = max(age, w.least_age[i] + min(room, _MARGIN * duration))
            age = where(
                depths[i] > 0.0, min(spaced, above - min(room, _INNER_MARGIN * duration)), age
            )
            # A mean may lie beside a bound that the node has only now, with this root or jump.
            top = min(above, ceiling)
            margin = min(0.3 * (top - floor), _MARGIN * duration if level else 0.05 * age)
            is_near = s.model.has_jumps | ~((floor + least < age) & (age < top - least))
            mended = min(max(age, floor + margin), top - margin)
            w.usual_age[i] = where(is_near & (floor < ceiling), mended, age)


@inline
def _length_precision(m: Record, length: Reals, expected: Reals) -> Reals:
    """h: Fisher's information on the log of a branch's expected length."""
    if not m.counts:
        return m.inverse_variance
    count = 0.5 * (length + min(expected, length + 1.0))
    return count if m.clock == STRICT_COUNTS else count / (1.0 + m.sigma * m.sigma * count)


@helper
def _stated_precision(s: State, node: Record, age: float, least: float) -> float:
    """The part of c that comes from a node's calibrations, or from a tip's range."""
    low, high = age_bounds(s, node)
    precision = _NEAR_BOUND / max(high - age, least) ** 2
    precision += _NEAR_BOUND / max(age - low, least) ** 2 if low > 0.0 or node.left < 0 else 0.0
    if high == math.inf and len(s.undated):
        precision += 1.0 / (s.model.undated_spread + age) ** 2
    c = node.calibration
    while c >= 0:
        precision += s.calibrations[c].precision
        c = s.calibrations[c].next
    return precision


@helper
def _add_stated_precisions(s: State, w: Workspace, least: float) -> None:
    """Start each slot's `age_age` with its own."""
    for i in range(w.plan.aged):
        w.age_age[i] = 0.0
    aged_tips = w.plan.aged - (s.model.num_tips - 1)
    for i in range(w.plan.aged if s.model.has_jumps or aged_tips else 0):
        if w.is_tip[i] or s.model.has_jumps:
            w.age_age[i] = _stated_precision(s, s.nodes[w.node[i]], w.usual_age[i], least)
    for c in range(len(s.calibrations)):
        i = w.slot[s.calibrations[c].node]
        w.age_age[i] = _stated_precision(s, s.nodes[w.node[i]], w.usual_age[i], least)


@inline
def _shape_link(w: Workspace, i: Lanes, gap: Reals, to_top: Reals, dated: Reals) -> Reals:
    """Choose L to give the usual age its t. Returns the slope of x in the age."""
    nearer, sign = min(gap, to_top), where(to_top < gap, -1.0, 1.0)
    near, rise = where(dated, _DATED_T, _FREE_T), where(dated, _DATED_RISE, _FREE_RISE)
    reach = near * (gap + to_top) / nearer
    w.reach[i], far = sign * reach, exp(-min(reach, 40.0))
    return sign * near * (1.0 - far) / (nearer * rise * (1.0 - far / (1.0 - rise)))


@inline
def _branch_terms(
    s: State, w: Workspace, i: Lanes, duration: Reals, length_rate: float
) -> tuple[Reals, Reals, Reals]:
    """h, the coefficient of (a₀ - a)², and half that of (a₀ - a) (y₀ + y)."""
    h = _length_precision(s.model, w.length[i], length_rate * duration)
    # Where the root slides, only the sum of its two durations is held.
    h = where(w.plan.split_moves & (w.parent[i] == 0), min(h, _SLIDING * h + 1.0), h)
    h, inverse = where(i > 0, h, 0.0), where(i > 0, 1.0 / duration, 0.0)
    return h, (h + _POSITIVE / (1.0 + h)) * inverse * inverse, 0.5 * h * inverse


@inline
def _step_variance(w: Workspace, i: Lanes, precision: Reals) -> Reals:
    """Of the change in rate along a branch, if the rest adds this precision to the walk's."""
    total = max(w.step_precision[i] + precision, _LEAST_STEP_PRECISION)
    return where(w.step_precision[i] > 0.0, 1.0 / total, 0.0)


@helper
def _whiten_fixed_tips(s: State, w: Workspace, length_rate: float, least: float) -> None:
    """What `whiten` comes to for a slot with no coordinate for its age, and nothing below it."""
    for i in doubles(w.plan.aged, len(w.age)):
        w.usual_room[i] = room = max(w.usual_age[w.parent[i]] - w.floor[i], least)
        h, spring, cross = _branch_terms(s, w, i, room, length_rate)
        variance, half_share = _step_variance(w, i, 0.25 * h), 0.5 * w.share[i]
        follows_age, both_ends = -variance * cross, 2.0 - variance * 0.5 * h
        w.step_by_room[i], w.step_by_parent[i] = follows_age * room, -variance * 0.5 * h
        w.scale[i] = scale = math.sqrt(variance)
        w.carried[i], w.level[i] = 0.0, scale * half_share
        w.age_age[i], w.age_rate[i] = spring + follows_age * cross, cross * both_ends
        w.rate_rate[i], w.scale_age[i], w.scale_rate[i] = 0.5 * h * both_ends, 0.0, 0.0
        w.level_age[i], w.level_rate[i] = follows_age * half_share, both_ends * half_share


@inline
def _eliminate(s: State, w: Workspace, i: Lanes, is_root: bool, length_rate: float) -> float:
    """Returns these slots' part of the precision of the log of `tree_scale`."""
    slots, least, left, right = len(w.age), 1e-9 * s.tuning.root_age, w.left[i], w.right[i]
    floor, ceiling, age, free = w.floor[i], w.ceiling[i], w.usual_age[i], w.span[i] > 0.0
    above = ceiling if is_root else w.usual_age[w.parent[i]]
    duration = max(above - age, least)
    h, spring, cross = _branch_terms(s, w, i, duration, length_rate)
    w.usual_room[i] = room = max(above - floor, least)
    gap, to_top = max(age - floor, least), max(min(above, ceiling) - age, least)
    slope = 1.0 / gap if is_root else max(s.usual[w.group[i]].prior_slope, 0.0)
    slope = where(free & (w.is_tip[i] == 0), slope, 0.0)
    age_age = w.age_age[i] + slope / gap + w.age_age[left] + w.age_age[right]
    age_rate = w.age_rate[left] + w.age_rate[right]
    scale_age = slope + w.scale_age[left] + w.scale_age[right]
    level_age = w.level_age[left] + w.level_age[right]

    # The age, given the parent's age and rate and its own rate.
    dated = (s.model.serial and not is_root) & (ceiling < math.inf)
    by_logit = where(free, _shape_link(w, i, gap, to_top, dated), 0.0)
    variance = where(free, 1.0 / (spring + age_age), 0.0)
    by_age, by_parent, by_rate = spring * variance, cross * variance, (cross - age_rate) * variance
    by_above = where(above < ceiling, gap / (gap + to_top), 0.0)
    w.logit_by_room[i] = by_logit * (by_age - by_above) * room
    w.logit_by_parent[i], w.logit_by_rate[i] = by_logit * by_parent, by_logit * by_rate
    age_scale = math.sqrt(variance)
    w.scale[i + slots] = by_logit * age_scale
    w.carried[i + slots], w.level[i + slots] = age_scale * scale_age, age_scale * level_age

    # The change in rate along the branch, given the parent's age and rate.
    step_age, both_rates = cross - spring * by_rate, 0.25 * h - cross * by_rate
    step_step = 0.25 * h + w.rate_rate[left] + w.rate_rate[right] - (cross - age_rate) * by_rate
    step_rate, half_share = both_rates + step_step, 0.5 * w.share[i]
    variance = 1.0 / (max(step_step, 0.0) + 1.0) if is_root else _step_variance(w, i, step_step)
    follows_age, follows_rate = -variance * step_age, 1.0 - variance * step_rate
    w.step_by_room[i], w.step_by_parent[i] = follows_age * room, -variance * step_rate
    w.scale[i] = rate_scale = math.sqrt(variance)
    scale_rate = w.scale_rate[left] + w.scale_rate[right] + by_rate * scale_age
    level_rate = w.level_rate[left] + w.level_rate[right] + by_rate * level_age + half_share
    w.carried[i], w.level[i] = rate_scale * scale_rate, rate_scale * level_rate

    w.age_age[i] = spring * (1.0 - by_age) + follows_age * step_age
    w.age_rate[i] = cross - spring * by_parent + step_age * follows_rate
    w.rate_rate[i] = 0.25 * h - cross * by_parent + both_rates + step_rate * follows_rate
    w.scale_age[i] = by_age * scale_age + follows_age * scale_rate
    w.scale_rate[i] = by_parent * scale_age + follows_rate * scale_rate
    w.level_age[i] = by_age * level_age + follows_age * level_rate
    w.level_rate[i] = by_parent * level_age + follows_rate * level_rate + half_share
    return lane_sum(i, slope * gap)


@helper
def whiten(s: State, w: Workspace) -> None:
    length_rate, least, scale_scale = usual_length_rate(s), 1e-9 * s.tuning.root_age, 0.0
    _usual_ages(s, w)
    _add_stated_precisions(s, w, least)
    _whiten_fixed_tips(s, w, length_rate, least)
    at_root = w.age_age[0]  # slot 0 stands for a tip's children, until the end
    w.age_rate[0] = w.rate_rate[0] = 0.0
    w.scale_age[0] = w.scale_rate[0] = w.level_age[0] = w.level_rate[0] = 0.0
    for level in range(w.plan.levels - 1, -1, -1):
        w.age_age[0] = 0.0 if level else at_root
        for i in doubles(*level_slots(w, level)):
            scale_scale += _eliminate(s, w, i, level == 0, length_rate)
    _span_the_tree(s, w, scale_scale if w.plan.sizes_move else s.model.num_tips - 1.0)


@vector_helper
def _span_the_tree(s: State, w: Workspace, scale_scale: float) -> None:
    """Make `level` a unit vector, and `carried` the motion for a unit of the scale's momentum."""
    plan, level, carried, tuning = w.plan, w.level, w.carried, s.tuning
    level_level = level_carried = carried_carried = 0.0
    for i in range(len(level)):
        level_level += level[i] * level[i]
        level_carried += level[i] * carried[i]
        carried_carried += carried[i] * carried[i]
    norm = math.sqrt(level_level)
    plan.level_share = 1.0 / math.sqrt(1.0 + tuning.rate_precision * level_level)
    barred = (1.0 - plan.level_share**2) * level_carried / norm
    explained = carried_carried - barred * level_carried / norm
    precision = max(scale_scale - explained, 0.0) + tuning.scale_precision
    plan.scale_step = 0.0
    if plan.ages_move and s.parameters[TREE_SCALE].sampled and not tuning.scale_held:
        plan.scale_step = min(1.0 / math.sqrt(precision), _MOST_SCALE_STEP)
    follows = plan.scale_step if is_coalescent(s.model) else -plan.scale_step
    for i in range(len(level)):
        level[i] /= norm
        carried[i] = follows * (carried[i] - barred * level[i])
