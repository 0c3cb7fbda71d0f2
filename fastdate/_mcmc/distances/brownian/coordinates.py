"""From white coordinates to ages and log rates, back again, and the forces on the coordinates.

Each variable is made from one coordinate z, given all that lies above it on the tree:

    leader     y = linear in the leaders after it + sd z, squeezed into its bounds
    age        t = floor + r (min(t_p, ceiling) - floor),   logit r = linear in (u_p, x_p, …) + sd z
    log rate   y = y₀ - h/2 + w (m - y₀ + h/2) + √(w v) z,   w = h / (h + v)

The second is the ratio transform of Ji et al. (2023). In the third, y is a or x, y₀ is the log rate
before it, and m and v are the mean and variance that the data below give it. That is the law of a
step given those data, at the present h. So a step keeps its z when its branch or σ shrinks, which
takes away the funnels of short branches (partial non-centring: Papaspiliopoulos et al. 2007).
"""

import math
from typing import Any

from fastdate._jit import helper, inline
from fastdate._jit.lanes import Lanes, Reals, any_lane, doubles, lane_sum, singles, where
from fastdate._mcmc.distances.brownian.state import (
    LEADING,
    LOG_MEAN_RATE,
    LOG_SCALE,
    LOG_SIGMA,
    PARAMETER_ROWS,
    ROOT_DISTANCE,
    ROOT_HEIGHT,
    ROOT_SPLIT,
    Trajectory,
    first_coordinates,
)
from fastdate._mcmc.hamiltonian.workspace import Workspace, level_slots
from fastdate._mcmc.random import fill_normal
from fastdate._model.maths import exp, log
from fastdate._model.state import State


@inline
def _softplus(y: float) -> float:
    return max(y, 0.0) + math.log1p(math.exp(-abs(y)))


@helper
def _place_leaders(s: State, w: Workspace, t: Trajectory) -> None:
    """The squeeze is y + sd (softplus((low - y) / sd) - softplus((y - high) / sd))."""
    leaders, factor = t.leaders, t.root.factor
    for j in range(LEADING - 1, -1, -1):
        leader, precision = leaders[j], factor[j, j]
        if leader.moves:
            y = t.position[j]
            for k in range(j + 1, LEADING):
                y -= factor[k, j] * leaders[k].value
            under, over = leader.low * precision - y, y - leader.high * precision
            leader.value = (y + _softplus(under) - _softplus(over)) / precision
            above_low, below_high = 1.0 / (1.0 + math.exp(under)), 1.0 / (1.0 + math.exp(over))
            leader.slope = above_low * below_high * -math.expm1(under + over) / precision
            leader.bend = below_high - above_low
    _lead(s, w, t)


@helper
def _lead(s: State, w: Workspace, t: Trajectory) -> None:
    """Set what the tree depends on, from the leaders."""
    leaders = t.leaders
    t.log_height[0], t.log_rate[0] = leaders[ROOT_HEIGHT].value, leaders[LOG_MEAN_RATE].value
    w.age[0] = t.base[0] + math.exp(t.log_height[0]) if t.free[0] else w.age[0]
    log_diffusion = 2.0 * leaders[LOG_SIGMA].value + t.log_rate[0]
    t.root.log_diffusion = log_diffusion - math.log(s.model.typical_length)
    t.root.half_diffusion = 0.5 * math.exp(t.root.log_diffusion)
    right = leaders[ROOT_DISTANCE].value - _softplus(leaders[ROOT_SPLIT].value)
    t.seen[w.left[0]], t.seen[w.right[0]] = right + leaders[ROOT_SPLIT].value, right


@inline
def _logit_centre(w: Workspace, t: Trajectory, i: Lanes, start: Reals) -> Reals:
    centre = t.on_height[i] * t.log_height[w.parent[i]] + t.on_rate[i] * start
    centre += t.on_diffusion[i] * t.root.log_diffusion + t.on_scale[i] * t.leaders[LOG_SCALE].value
    return centre + t.on_distance[i] * t.seen[i]


@inline
def _mean_below(t: Trajectory, i: Lanes) -> Reals:
    mean = t.below[i] + t.below_on_height[i] * t.log_height[i]
    mean += t.below_on_diffusion[i] * t.root.log_diffusion
    return mean + t.below_on_scale[i] * t.leaders[LOG_SCALE].value


@inline
def _law(variance: Reals, h: Reals, mean: Reals, start: Reals) -> tuple[Reals, Reals, Reals]:
    """The w, sd and mean of a step from `start`, less its drift."""
    weight = h / (h + variance)
    return weight, math.sqrt(weight * variance), weight * (mean - start + 0.5 * h)


@inline
def _upper_law(
    t: Trajectory, i: Lanes, h: Reals, log_duration: Reals, below: Reals, start: Reals
) -> tuple[Reals, Reals, Reals]:
    mean = t.seen[i] - log_duration
    mean += (1.0 - t.own_share[i]) * (below + 0.5 * h - mean)
    return _law(t.upper_variance[i], h, mean, start)


@inline
def _place_middle(t: Trajectory, i: Lanes, duration: Reals, below: Reals, start: Reals) -> Reals:
    h, log_duration = t.root.half_diffusion * duration, log(duration)
    t.upper_weight[i], sd, mean = _upper_law(t, i, h, log_duration, below, start)
    t.upper_size[i] = size = mean + sd * t.position[i + LEADING]
    t.upper_sd[i], t.upper_mean[i], t.duration[i] = sd, mean, duration
    t.middle[i] = middle = start - 0.5 * h + size
    t.log_distance[i] = middle + log_duration
    return middle


@inline
def _place_aged(w: Workspace, t: Trajectory, i: Lanes) -> None:
    ages, rates = first_coordinates(w)
    above, start, free = w.age[w.parent[i]], t.log_rate[w.parent[i]], t.free[i] != 0
    odds = exp(-_logit_centre(w, t, i, start) - t.sd[i] * t.position[i + ages])
    floor, highest = t.floor[i], min(above, t.ceiling[i])
    t.ratio[i] = ratio = 1.0 / (1.0 + odds)
    t.gap[i] = gap = where(free, ratio * (highest - floor), 0.0)
    w.age[i], t.log_height[i] = floor + gap, where(free, log((floor - t.base[i]) + gap), 0.0)
    duration, below = where(free, (above - highest) + odds * gap, above - floor), _mean_below(t, i)
    middle, h = _place_middle(t, i, duration, below, start), t.root.half_diffusion * duration
    t.lower_weight[i], sd, mean = _law(t.lower_variance[i], h, below, middle)
    t.lower_size[i] = size = mean + sd * t.position[i + rates]
    t.lower_sd[i], t.lower_mean[i], t.log_rate[i] = sd, mean, middle - 0.5 * h + size


@inline
def _place(s: State, w: Workspace, t: Trajectory, lanes: Any) -> None:
    _place_leaders(s, w, t)
    for level in range(1, w.plan.levels):
        for i in lanes(*level_slots(w, level)):
            _place_aged(w, t, i)
    for i in lanes(w.plan.aged, len(w.age)):
        _place_middle(t, i, w.age[w.parent[i]] - w.age[i], 0.0, t.log_rate[w.parent[i]])
    t.log_distance[w.left[0]] = t.log_distance[w.right[0]] = t.leaders[ROOT_DISTANCE].value


@helper
def place(s: State, w: Workspace, t: Trajectory) -> None:
    """Set the present point, and the workspace's ages, from the position."""
    _place(s, w, t, doubles)


@helper
def place_roughly(s: State, w: Workspace, t: Trajectory) -> None:
    """In single precision, which is enough for forces: they are the same on the way back."""
    _place(s, w, t, singles)


@inline
def _rate_law(w: Workspace, t: Trajectory, i: Lanes) -> tuple[Reals, Reals]:
    """The mean and precision of x, given a on the three branches that meet at its node."""
    left, right, half_diffusion = w.left[i], w.right[i], t.root.half_diffusion
    up, to_left, to_right = 1.0 / t.duration[i], 1.0 / t.duration[left], 1.0 / t.duration[right]
    total = up * t.middle[i] + to_left * t.middle[left] + to_right * t.middle[right]
    weight = up + to_left + to_right
    return (total + 0.5 * half_diffusion) / weight, weight / half_diffusion


@helper
def _locate_leaders(s: State, w: Workspace, t: Trajectory) -> None:
    leaders, factor, root = t.leaders, t.root.factor, s.nodes[s.model.root]
    for j in range(len(PARAMETER_ROWS)):
        leaders[j].value = math.log(s.parameters[PARAMETER_ROWS[j]].value)
    left, right = s.nodes[root.left], s.nodes[root.right]
    leaders[ROOT_DISTANCE].value = math.log(left.length + right.length)
    leaders[ROOT_SPLIT].value = left.log_length - right.log_length
    leaders[ROOT_HEIGHT].value = math.log(w.age[0] - t.base[0]) if t.free[0] else 0.0
    for j in range(LEADING):
        leader, y = leaders[j], 0.0
        if leader.moves:
            y = math.log(-math.expm1((leader.low - leader.value) * factor[j, j]))
            y -= math.log(-math.expm1((leader.value - leader.high) * factor[j, j]))
            for k in range(j, LEADING):
                y += factor[k, j] * leaders[k].value
        t.position[j] = y
    _lead(s, w, t)


@helper
def locate(s: State, w: Workspace, t: Trajectory) -> None:
    """Draw each x given the state, and set the position: the inverse of `place`."""
    _locate_leaders(s, w, t)
    z, (ages, rates) = t.position, first_coordinates(w)
    for i in doubles(1, len(w.age)):
        t.duration[i] = duration = w.age[w.parent[i]] - w.age[i]
        t.middle[i] = s.nodes[w.node[i]].log_length - log(duration)
    fill_normal(s.model, z[rates:])
    for i in doubles(1, w.plan.aged):
        centre, precision = _rate_law(w, t, i)
        t.log_rate[i] = where(w.is_tip[i], 0.0, centre + z[i + rates] / math.sqrt(precision))
        t.log_height[i] = where(t.free[i], log(w.age[i] - t.base[i]), 0.0)
    for i in doubles(1, len(w.age)):
        h, start = t.root.half_diffusion * t.duration[i], t.log_rate[w.parent[i]]
        below = where(w.is_tip[i], 0.0, _mean_below(t, i))
        _, sd, mean = _upper_law(t, i, h, log(t.duration[i]), below, start)
        z[i + LEADING] = where(t.given[i], 0.0, (t.middle[i] - start + 0.5 * h - mean) / sd)
    for i in doubles(1, w.plan.aged):
        h, parent = t.root.half_diffusion * t.duration[i], w.parent[i]
        logit = log((w.age[i] - t.floor[i]) / (min(w.age[parent], t.ceiling[i]) - w.age[i]))
        logit -= _logit_centre(w, t, i, t.log_rate[parent])
        z[i + ages] = where(t.free[i], logit / t.sd[i], 0.0)
        _, sd, mean = _law(t.lower_variance[i], h, _mean_below(t, i), t.middle[i])
        z[i + rates] = where(w.is_tip[i], 0.0, (t.log_rate[i] - t.middle[i] + 0.5 * h - mean) / sd)


@helper
def log_volume(w: Workspace, t: Trajectory) -> float:
    """After `place`: the log of what turns the state's density into the position's.

    That is the density of the x given the state, times the Jacobian of `place`. The map is
    triangular, so but for constants the Jacobian is the product of gap × (1 - r) for each age,
    distance × sd for each a, sd for each x, and each leader's slope; and of the parameters, the
    root's height and its two distances, as those move by their logs.
    """
    total = t.seen[w.left[0]] + t.seen[w.right[0]]
    for j in range(LEADING):
        leader = t.leaders[j]
        if leader.moves:
            total += math.log(leader.slope)
            total += leader.value if j != ROOT_DISTANCE and j != ROOT_SPLIT else 0.0
    for i in doubles(1, w.plan.aged):
        centre, precision = _rate_law(w, t, i)
        factor = where(t.free[i], t.gap[i] * (1.0 - t.ratio[i]), 1.0)
        factor *= where(w.is_tip[i], 1.0, t.lower_sd[i] * math.sqrt(precision))
        if any_lane(i, ~((factor > 0.0) & (factor < math.inf))):
            return -math.inf
        away = t.log_rate[i] - centre
        total += lane_sum(i, log(factor) - where(w.is_tip[i], 0.0, 0.5 * precision * away * away))
    for i in doubles(1, len(w.age)):
        if any_lane(i, ~((t.duration[i] > 0.0) & (abs(t.middle[i]) < math.inf))):
            return -math.inf
        total += lane_sum(i, where(t.given[i], 0.0, t.log_distance[i] + log(t.upper_sd[i])))
    return total


@inline
def _step_back(step: tuple, h: Reals, by_end: Reals) -> tuple[Reals, Reals, Reals]:
    """From the slope in where a step ends, those in its z, in m and in log h.

    The step itself adds -size² / 2h - log(h + v) / 2 to the log density, its Jacobian included.
    """
    weight, sd, mean, size = step
    pull = size / h
    by_size = by_end - pull
    by_mean = weight * by_size
    by_log_h = h * (by_mean - by_end) - weight + size * pull
    by_log_h += by_size * (1.0 - weight) * (mean + size)
    return sd * by_size, by_mean, 0.5 * by_log_h


@inline
def _pull_back_middle(
    t: Trajectory, i: Lanes, by_middle: Reals, by_log_h: Reals
) -> tuple[Reals, Reals, Reals]:
    """Given what lies below adds to the slopes in a and in log h. Returns those in the mean from
    below, in log h and in the duration."""
    h = t.root.half_diffusion * t.duration[i]
    by_log_distance = where(t.given[i], 0.0, t.distance_force[i])
    by_middle += by_log_distance
    step = t.upper_weight[i], t.upper_sd[i], t.upper_mean[i], t.upper_size[i]
    t.force[i + LEADING], by_mean, by_upper_h = _step_back(step, h, by_middle)
    by_seen = t.own_share[i] * by_mean
    t.by_log_rate[i], t.by_seen[i] = by_middle - by_mean, by_seen
    by_log_h += by_upper_h + 0.5 * h * (by_mean - by_seen)
    return by_mean - by_seen, by_log_h, (by_log_h + by_log_distance - by_seen) / t.duration[i]


@inline
def _pull_back_aged(w: Workspace, t: Trajectory, i: Lanes) -> tuple[float, float]:
    """Returns what these slots add to the slopes in log D and in the log of the scale."""
    (ages, rates), left, right, is_tip = first_coordinates(w), w.left[i], w.right[i], w.is_tip[i]
    by_end = t.by_log_rate[left] + t.by_log_rate[right]
    step = t.lower_weight[i], t.lower_sd[i], t.lower_mean[i], t.lower_size[i]
    by_z, by_below, by_log_h = _step_back(step, t.root.half_diffusion * t.duration[i], by_end)
    t.force[i + rates], by_below = where(is_tip, 0.0, by_z), where(is_tip, 0.0, by_below)
    by_log_h = where(is_tip, 0.0, by_log_h)
    through_a, by_log_h, by_duration = _pull_back_middle(t, i, by_end - by_below, by_log_h)
    by_below += through_a

    by_log_height = t.by_log_height[left] + t.by_log_height[right] + by_below * t.below_on_height[i]
    by_age = t.by_above[left] + t.by_above[right] + w.age_force[i] - by_duration
    gap, ratio, free = t.gap[i], t.ratio[i], t.free[i] != 0
    by_age += by_log_height / ((t.floor[i] - t.base[i]) + gap)
    by_logit = where(free, (by_age * gap + 1.0) * (1.0 - ratio) - ratio, 0.0)
    follows = free & (w.age[w.parent[i]] < t.ceiling[i])
    t.by_above[i] = by_duration + where(follows, (by_age + 1.0 / gap) * ratio, 0.0)
    t.force[i + ages], t.by_log_height[i] = t.sd[i] * by_logit, by_logit * t.on_height[i]
    t.by_log_rate[i] += by_logit * t.on_rate[i]
    t.by_seen[i] += by_logit * t.on_distance[i]
    by_diffusion = by_log_h + by_below * t.below_on_diffusion[i] + by_logit * t.on_diffusion[i]
    by_scale = by_below * t.below_on_scale[i] + by_logit * t.on_scale[i]
    return lane_sum(i, by_diffusion), lane_sum(i, by_scale)


@helper
def pull_back(w: Workspace, t: Trajectory) -> None:
    """The force on each coordinate, by the chain rule from the tips up.

    The priors' come in the workspace's `age_force` and the parameters' leaders, and the
    likelihood's in `distance_force`. The walk's and the Jacobian's are added here.
    """
    by_diffusion = by_scale = 0.0
    for i in singles(w.plan.aged, len(w.age)):
        _, by_log_h, t.by_above[i] = _pull_back_middle(t, i, 0.0, 0.0)
        by_diffusion += lane_sum(i, by_log_h)
    for level in range(w.plan.levels - 1, 0, -1):  # slot 0 stands for a tip's children
        for i in singles(*level_slots(w, level)):
            added = _pull_back_aged(w, t, i)
            by_diffusion, by_scale = by_diffusion + added[0], by_scale + added[1]
    _pull_back_leaders(w, t, by_diffusion, by_scale)


@helper
def _pull_back_leaders(w: Workspace, t: Trajectory, by_diffusion: float, by_scale: float) -> None:
    leaders, factor, left, right = t.leaders, t.root.factor, w.left[0], w.right[0]
    by_left, by_right = t.by_seen[left], t.by_seen[right]
    left_share = 1.0 / (1.0 + math.exp(-leaders[ROOT_SPLIT].value))
    leaders[LOG_MEAN_RATE].force += t.by_log_rate[left] + t.by_log_rate[right] + by_diffusion
    leaders[LOG_SIGMA].force += 2.0 * by_diffusion
    leaders[LOG_SCALE].force += by_scale
    leaders[ROOT_DISTANCE].force = by_left + by_right + t.distance_force[left]
    leaders[ROOT_SPLIT].force = by_left - left_share * (by_left + by_right)
    by_age = t.by_above[left] + t.by_above[right] + w.age_force[0]
    by_log_height = t.by_log_height[left] + t.by_log_height[right]
    leaders[ROOT_HEIGHT].force = by_log_height + by_age * (w.age[0] - t.base[0]) + 1.0
    for j in range(LEADING):
        leader, by_value = leaders[j], leaders[j].force
        for k in range(j):
            by_value -= factor[j, k] * t.force[k]
        t.force[j] = by_value * leader.slope + leader.bend if leader.moves else 0.0
