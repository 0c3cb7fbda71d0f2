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
from fastdate._mcmc.hamiltonian.workspace import Workspace, age_bounds, usual_length_rate
from fastdate._model.maths import exp
from fastdate._model.state import INNER, STRICT_COUNTS, TREE_SCALE, Record, State
from fastdate._model.tree_priors import is_coalescent

_POSITIVE = 0.6  # k, for a branch whose length says nothing
_NEAR_BOUND = 0.7  # the precision of the log of an age's distance from a hard bound
_LEAST_SHARE = 0.1  # of the duration that its length suggests, a branch is taken to have at least
# The usual t. Dated tips hold splits about as a normal law would, so their t is linear beyond it.
# Other ages, and the root's, may vary manyfold, so theirs stays exponential.
_DATED_T, _FREE_T = 1.0, 0.15
_DATED_RISE, _FREE_RISE = -math.expm1(-_DATED_T), -math.expm1(-_FREE_T)
_INNER_MARGIN = 0.6
_MARGIN = 0.3  # of its usual duration, between a usual age and a bound
_SLIDING = 0.15
_MOST_SCALE_STEP = 1.0


@helper
def _usual_ages(s: State, w: Workspace) -> None:
    """Those seen in warm-up, mended to suit this root. A split inside a polytomy is no fixed clade,
    so it goes by where its children's branches usually end."""
    messages, length_rate = w.messages, usual_length_rate(s)
    least = 1e-9 * s.tuning.root_age
    for i in range(w.plan.aged):
        own = messages[i]
        own.usual_age = own.least_age = own.depth = 0.0
    for i in range(w.plan.aged, len(w.age)):
        parent = messages[w.parent[i]]
        shortest = least + _LEAST_SHARE * w.length[i] / length_rate
        parent.usual_age += 0.5 * s.usual[w.group[i]].parent_age
        parent.least_age = max(parent.least_age, w.floor[i] + shortest)
    for i in range(w.plan.aged - 1, -1, -1):
        own, floor, ceiling = messages[i], w.floor[i], w.ceiling[i]
        parent, usual = messages[w.parent[i]], s.usual[max(w.group[i], 0)]
        shortest, end = least + _LEAST_SHARE * w.length[i] / length_rate, usual.parent_age
        if floor >= ceiling:
            own.usual_age, own.depth = floor, 0.0
        elif i and w.edge[i] == INNER:
            own.usual_age, own.depth = max(own.usual_age, own.least_age), own.depth + 1.0
            shortest, end = least, own.usual_age + usual.inner_duration
        else:
            seen = max(usual.age if i else s.tuning.root_age, own.least_age, floor + least)
            own.usual_age, own.depth = min(seen, ceiling - least), 0.0
        own.usual_duration = max(end - own.usual_age, shortest)
        if i:
            parent.usual_age += 0.5 * end
            below = max(own.least_age, floor) if own.depth else own.usual_age
            parent.least_age = max(parent.least_age, below + shortest)
            parent.depth = max(parent.depth, own.depth)
    for i in range(w.plan.aged):
        own, floor, ceiling = messages[i], w.floor[i], w.ceiling[i]
        if floor < ceiling:
            above = messages[w.parent[i]].usual_age if i else ceiling
            if own.depth:  # leave a share of the room for each level below
                room = (above - own.least_age) / (own.depth + 1.0)
                own.usual_age = max(
                    own.usual_age, own.least_age + min(room, _MARGIN * own.usual_duration)
                )
                own.usual_age = min(
                    own.usual_age, above - min(room, _INNER_MARGIN * own.usual_duration)
                )
            # A mean may lie beside a bound that the node has only now, with this root or jump.
            top = min(above, ceiling)
            margin = 0.3 * (top - floor)
            margin = min(margin, _MARGIN * own.usual_duration if i else 0.05 * own.usual_age)
            if s.model.has_jumps or not floor + least < own.usual_age < top - least:
                own.usual_age = min(max(own.usual_age, floor + margin), top - margin)


@inline
def _length_precision(m: Record, length: float, expected: float) -> float:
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
    c = node.calibration
    while c >= 0:
        precision += s.calibrations[c].precision
        c = s.calibrations[c].next
    return precision


@inline
def _shape_link(w: Workspace, i: int, gap: float, to_top: float, dated: bool) -> float:
    """Choose L to give the usual age its t. Returns the slope of x in the age."""
    nearer, farther = min(gap, to_top), max(gap, to_top)
    near, rise = (_DATED_T, _DATED_RISE) if dated and i else (_FREE_T, _FREE_RISE)
    w.reach[i] = near * (1.0 + farther / nearer)
    w.far_weight[i] = far_weight = exp(-w.reach[i])
    return near / nearer * (1.0 - far_weight) / (rise * (1.0 - far_weight / (1.0 - rise)))


@inline
def _branch_terms(
    s: State, w: Workspace, i: int, duration: float, length_rate: float
) -> tuple[float, float, float]:
    """h, the coefficient of (a₀ - a)², and half that of (a₀ - a) (y₀ + y)."""
    inverse, h = 1.0 / duration, _length_precision(s.model, w.length[i], length_rate * duration)
    if w.plan.split_moves and w.parent[i] == 0:  # only the sum of the two durations is held
        h = min(h, _SLIDING * h + 1.0)
    return h, (h + _POSITIVE / (1.0 + h)) * inverse * inverse, 0.5 * h * inverse


@inline
def _step_variance(w: Workspace, i: int, precision: float) -> float:
    """Of the change in rate along a branch, if the rest adds this precision to the walk's."""
    return 1.0 / (w.step_precision[i] + precision) if w.step_precision[i] > 0.0 else 0.0


@helper
def _whiten_fixed_tips(s: State, w: Workspace, length_rate: float, least: float) -> None:
    """What `whiten` comes to for a slot with no coordinate for its age, and nothing below it."""
    for i in range(w.plan.aged, len(w.age)):
        parent = w.messages[w.parent[i]]
        w.usual_room[i] = room = max(parent.usual_age - w.floor[i], least)
        h, spring, cross = _branch_terms(s, w, i, room, length_rate)
        variance, half_share = _step_variance(w, i, 0.25 * h), 0.5 * w.share[i]
        follows_age, follows_rate = -variance * cross, 1.0 - variance * 0.5 * h
        w.rate_by_room[i], w.rate_by_parent[i] = follows_age * room, follows_rate
        w.rate_scale[i] = math.sqrt(variance)
        w.carried[i], w.level[i] = 0.0, w.rate_scale[i] * half_share
        parent.age_age += spring + follows_age * cross
        parent.age_rate += cross * (1.0 + follows_rate)
        parent.rate_rate += 0.5 * h * (1.0 + follows_rate)
        parent.level_age += follows_age * half_share
        parent.level_rate += (1.0 + follows_rate) * half_share


@helper
def whiten(s: State, w: Workspace) -> None:
    m, messages, slots = s.model, w.messages, len(w.age)
    length_rate, least = usual_length_rate(s), 1e-9 * s.tuning.root_age
    scale_scale = 0.0
    _usual_ages(s, w)
    for i in range(w.plan.aged):
        own = messages[i]
        own.age_age = own.age_rate = own.rate_rate = 0.0
        own.scale_age = own.scale_rate = own.level_age = own.level_rate = 0.0
    _whiten_fixed_tips(s, w, length_rate, least)
    for i in range(w.plan.aged - 1, -1, -1):
        own, parent, floor, ceiling = messages[i], messages[w.parent[i]], w.floor[i], w.ceiling[i]
        above, h, spring, cross = parent.usual_age if i else ceiling, 0.0, 0.0, 0.0
        if i:
            duration = max(above - own.usual_age, least)
            h, spring, cross = _branch_terms(s, w, i, duration, length_rate)
        w.usual_room[i] = room = max(above - floor, least)

        # The age, given the parent's age and rate and its own rate.
        variance = by_logit = by_above = 0.0
        w.reach[i], w.far_weight[i] = 1.0, 0.0
        if floor < ceiling:
            gap = max(own.usual_age - floor, least)
            to_top = max(min(above, ceiling) - own.usual_age, least)
            by_logit = _shape_link(w, i, gap, to_top, m.serial)
            by_above = by_logit * gap / (gap + to_top) if above < ceiling else 0.0
            if not w.is_tip[i]:
                slope = max(s.usual[w.group[i]].prior_slope, 0.0) if i else 1.0 / gap
                own.age_age += slope / gap
                own.scale_age += slope
                scale_scale += slope * gap
            node = s.nodes[w.node[i]]
            if w.is_tip[i] or m.has_jumps or (len(s.calibrations) and node.calibration >= 0):
                own.age_age += _stated_precision(s, node, own.usual_age, least)
            variance = 1.0 / (spring + own.age_age)
        by_age, by_parent = spring * variance, cross * variance
        by_rate = (cross - own.age_rate) * variance
        w.logit_by_room[i] = (by_logit * by_age - by_above) * room
        w.logit_by_parent[i], w.logit_by_rate[i] = by_logit * by_parent, by_logit * by_rate
        age_scale = math.sqrt(variance)
        w.logit_scale[i] = by_logit * age_scale

        # The change in rate along the branch, given the parent's age and rate.
        step_age, both_rates = cross - spring * by_rate, 0.25 * h - cross * by_rate
        step_step = 0.25 * h + own.rate_rate - (cross - own.age_rate) * by_rate
        step_rate = both_rates + step_step
        variance = _step_variance(w, i, step_step) if i else 1.0 / (max(step_step, 0.0) + 1.0)
        follows_age, follows_rate = -variance * step_age, 1.0 - variance * step_rate if i else 0.0
        w.rate_by_room[i], w.rate_by_parent[i] = follows_age * room, follows_rate
        w.rate_scale[i] = math.sqrt(variance)

        scale_rate = own.scale_rate + by_rate * own.scale_age
        level_rate = own.level_rate + by_rate * own.level_age + 0.5 * w.share[i]
        w.carried[i], w.level[i] = w.rate_scale[i] * scale_rate, w.rate_scale[i] * level_rate
        w.carried[slots + i] = age_scale * own.scale_age
        w.level[slots + i] = age_scale * own.level_age
        if i:
            parent.age_age += spring * (1.0 - by_age) + follows_age * step_age
            parent.age_rate += cross - spring * by_parent + step_age * follows_rate
            parent.rate_rate += 0.25 * h - cross * by_parent + both_rates + step_rate * follows_rate
            parent.scale_age += by_age * own.scale_age + follows_age * scale_rate
            parent.scale_rate += by_parent * own.scale_age + follows_rate * scale_rate
            parent.level_age += by_age * own.level_age + follows_age * level_rate
            parent.level_rate += by_parent * own.level_age + follows_rate * level_rate
            parent.level_rate += 0.5 * w.share[i]
    _span_the_tree(s, w, scale_scale if w.plan.sizes_move else m.num_tips - 1.0)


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
