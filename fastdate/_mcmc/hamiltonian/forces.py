"""The slopes of the log density in the ages, the log rates and the tree prior's parameters.

A trajectory ends with the exact density, so a force that is slightly off costs only acceptance.
"""

import math

from fastdate._jit import helper, inline, vector_helper
from fastdate._jit.lanes import Lanes, Reals, any_lane, lane_sum, singles, to_whole
from fastdate._mcmc.hamiltonian.workspace import Workspace
from fastdate._model.birth_death import hazard_slope
from fastdate._model.calibrations import calibration_score
from fastdate._model.coalescent import intensity, root_age_density
from fastdate._model.maths import exp, log
from fastdate._model.priors.compiled import log_prior
from fastdate._model.skygrid import step_precision
from fastdate._model.state import (
    BIRTH_DEATH,
    LOGNORMAL,
    RATE,
    STRICT_COUNTS,
    TREE_SCALE,
    UNIFORM,
    Record,
    State,
)
from fastdate._model.time_cells import cell_at, cells_at
from fastdate._model.tree_priors import is_coalescent, root_score
from fastdate._model.undated import undated_slope

_NUDGE = 1e-7  # for the few slopes that are taken by differences


@inline
def _difference(lower: float, upper: float, width: float) -> float:
    slope = (upper - lower) / width
    return slope if abs(slope) < math.inf else 0.0


@helper
def log_prior_slope(s: State, p: int, value: float) -> float:
    """Of the density of a parameter's logarithm."""
    lower = log_prior(s.priors[p], s.prior_table, value)
    upper = log_prior(s.priors[p], s.prior_table, value * (1.0 + _NUDGE))
    return 1.0 + _difference(lower, upper, _NUDGE)


@inline
def _length_slope(m: Record, w: Workspace, i: Lanes, length_rate: float) -> Reals:
    """In the log of the expected length μ: (c - μ) / (1 + σ² μ) for counts, (d - μ) / (σ² μ) for
    gamma rates, and (log d - log μ + σ²/2) / σ² for lognormal ones."""
    inverse = w.inverse_factor[i]
    length, expected = w.length[i] * inverse, length_rate * w.duration[i]  # both over the factor
    if m.clock == LOGNORMAL:
        return log(length / expected) * m.inverse_variance + 0.5
    variance = 0.0 if m.clock == STRICT_COUNTS else m.sigma * m.sigma
    return (length - expected) / (m.counts * inverse + variance * expected)


@helper
def clock_forces(s: State, w: Workspace) -> None:
    """Fill `duration_force` and `factor_force`. The factors hold the mean rate's change, which is
    taken out again if that rate is held."""
    m, left, right, level = s.model, w.left[0], w.right[0], w.plan.level
    w.inverse_factor[left] = w.inverse_factor[right]
    length_rate, on_level = m.length_rate, 0.0
    if w.plan.rate_moves:
        on_level = -log_prior_slope(s, RATE, s.parameters[RATE].value / level)
    else:
        length_rate *= level
        for i in singles(1, len(w.age)):
            on_level += lane_sum(i, _length_slope(m, w, i, length_rate))
    for i in singles(1, len(w.age)):
        slope = _length_slope(m, w, i, length_rate)
        w.duration_force[i] = slope / w.duration[i]
        w.factor_force[i] = slope - on_level / level * w.share[i] * w.inverse_factor[i]
    w.factor_force[right] += w.factor_force[left]
    w.factor_force[left] = 0.0


@helper
def prior_forces(s: State, w: Workspace) -> None:
    """Fill `age_force` from the tree prior and the calibrations, and `scale_force`, which is on the
    log of `tree_scale`. A coalescent needs `tally_events` first, and also gives the
    force on log N at each knot."""
    m, age = s.model, w.age[0]
    for i in range(w.plan.aged):
        w.age_force[i] = 0.0
    at_root = _difference(root_score(s, age), root_score(s, age * (1.0 + _NUDGE)), age * _NUDGE)
    if is_coalescent(m):
        w.plan.scale_force = _coalescent_forces(s, w)
    elif m.tree_prior != UNIFORM:
        # Each rate is in step with λ, so G depends on λ t alone.
        events = m.num_tips - (2 if m.given_root_age else 1)
        events += m.num_tips if m.serial and m.tree_prior == BIRTH_DEATH else 0
        w.plan.scale_force = events + age * at_root + _birth_death_forces(s, w)
    w.age_force[0] += at_root
    if s.parameters[TREE_SCALE].sampled:
        w.plan.scale_force += log_prior_slope(s, TREE_SCALE, s.parameters[TREE_SCALE].value)
    for k in range(len(s.undated)):
        i = w.slot[s.undated[k]]
        w.age_force[i] += undated_slope(s, w.age[i])
    for c in range(len(s.calibrations)):
        i = w.slot[s.calibrations[c].node]
        nudge = _NUDGE * w.age[i]
        lower, upper = calibration_score(s, c, w.age[i]), calibration_score(s, c, w.age[i] + nudge)
        w.age_force[i] += _difference(lower, upper, nudge)


@vector_helper
def _birth_death_forces(s: State, w: Workspace) -> float:
    """-G' on a split and G' on a tip. Returns the sum of each times its age."""
    m, total = s.model, 0.0
    count = len(w.age) if m.serial else w.plan.aged
    for i in range(1, count):
        w.age_force[i] = -hazard_slope(m, w.age[i])
    for i in range(1, count if m.serial else 0):
        w.age_force[i] *= -1.0 if w.is_tip[i] else 1.0
    for i in range(1, count):
        total += w.age[i] * w.age_force[i]
    return total


@helper
def _count_events(s: State, w: Workspace, first: int, end: int) -> None:
    """Add these slots to their segments' events. One loop would wait for each sum in turn."""
    for i in singles(first, end):
        age = min(max(w.age[i], 0.0), s.model.most_root_age)
        if any_lane(i, (age < w.cell_start[i]) | (age >= w.cell_end[i])):  # most stay in theirs
            cell = s.grid[cells_at(s, s.grid, i, age)]
            w.cell_start[i], w.cell_end[i] = cell.start, cell.end
            w.first_segment[i], w.segments_per_time[i] = cell.first_segment, cell.segments_per_time
        place = w.first_segment[i] + (age - w.cell_start[i]) * w.segments_per_time[i]
        segment = to_whole(min(max(place, 0.0), len(w.segments) - 1))
        w.event[i], w.event_time[i] = 2 * segment + w.is_tip[i], segment + 1.0 - place
    for i in range(first, end):
        own = w.events[w.event[i]]
        own.count += 1.0
        own.time += w.event_time[i]


@inline
def _segments_reached(w: Workspace) -> int:
    """Up to the root's."""
    return w.event[0] // 2 + 1


@helper
def tally_fixed_tips(s: State, w: Workspace) -> None:
    """Before a trajectory under a coalescent."""
    for b in range(len(w.events)):
        w.events[b].count = w.events[b].time = 0.0
    for i in range(len(w.age)):
        w.cell_end[i] = 0.0  # warm-up may have cut the cells anew
    _count_events(s, w, w.plan.aged, len(w.age))
    for b in range(len(w.segments)):
        own, tips = w.segments[b], w.events[2 * b + 1]
        own.fixed_tips, own.fixed_tip_time = tips.count, tips.time


@helper
def tally_events(s: State, w: Workspace) -> None:
    """Each segment's splits and mean number of lineages, and the sums about each knot."""
    m, segments, knots = s.model, w.segments, w.knots
    for b in range(len(segments)):
        own, births, tips = segments[b], w.events[2 * b], w.events[2 * b + 1]
        tips.count, tips.time = own.fixed_tips, own.fixed_tip_time
        births.count = births.time = 0.0
    _count_events(s, w, 0, w.plan.aged)
    b, lineages, total = 0, 0.0, 0.0
    knots[0].expected = knots[0].splits = 0.0
    for j in range(len(s.grid) - 1):
        cell = s.grid[j]
        share, width = 1.0 / cell.segments, 1.0 / cell.segments_per_time
        weight = width * exp(-cell.usual_log_size)
        growth = exp((cell.usual_log_size - s.grid[j + 1].usual_log_size) * share)
        pairs = later_pairs = splits = later_splits = 0.0
        for k in range(min(cell.segments, _segments_reached(w) - b)):
            own, births, tips = segments[b], w.events[2 * b], w.events[2 * b + 1]
            own.lineages = mean = lineages + tips.time - births.time
            own.weight = weight
            pairs += 0.5 * mean * (mean - 1.0) * weight
            later_pairs += 0.5 * mean * (mean - 1.0) * weight * (k + 0.5)
            splits += births.count
            later_splits += births.count * (k + 1.0) - births.time
            lineages += tips.count - births.count
            weight *= growth
            b += 1
        knots[j].expected += pairs - later_pairs * share
        knots[j].splits += splits - later_splits * share
        knots[j + 1].expected = later_pairs * share
        knots[j + 1].splits = later_splits * share
        total += pairs
    w.plan.norm = (m.num_tips - 1.0) / total
    for j in range(len(knots)):
        knots[j].expected *= w.plan.norm


@helper
def _coalescent_forces(s: State, w: Workspace) -> float:
    """Those of a smooth stand-in for the pair time, which needs no sorting: within each segment the
    number of lineages is replaced by its mean. Returns the force on the log of the size."""
    root_age = w.age[0]
    total = _size_forces(s, w)
    if w.plan.sizes_move:
        _add_level(s, w, total + log_prior_slope(s, TREE_SCALE, s.parameters[TREE_SCALE].value))
    if w.plan.knots_follow:
        _add_following(s, w)
    _round_corners(s, w)
    for b in range(_segments_reached(w)):
        own = w.segments[b]
        w.event_force[2 * b], w.event_force[2 * b + 1] = -own.hazard - own.slope, own.hazard
    for i in range(w.plan.aged):
        w.age_force[i] = w.event_force[w.event[i]]
    w.age_force[0] += s.grid[cell_at(s, s.grid, root_age)].slope  # `root_score` has this part
    return total


@helper
def _size_forces(s: State, w: Workspace) -> float:
    """A segment of width δ with k lineages has the energy δ k (k - 1) / 2N. Its force on log N, and
    its splits', is shared between the two knots about it."""
    m, inverse, knots = s.model, 1.0 / s.parameters[TREE_SCALE].value, w.knots
    total = w.plan.expected if w.plan.sizes_move else expected_splits(s, w)
    for j in range(len(knots)):
        knots[j].force, knots[j].slope = (
            knots[j].hazard * inverse - knots[j].splits,
            s.grid[j].slope,
        )
    for b in range(_segments_reached(w)):
        own = w.segments[b]
        own.hazard = own.inverse_size * inverse * (own.lineages - 0.5)
    return total + 1.0 - m.num_tips + (_given_root_forces(s, w) if m.given_root_age else 0.0)


@helper
def _given_root_forces(s: State, w: Workspace) -> float:
    """Dividing by the root's own density takes its split away, and adds a function of Λ(root)."""
    inverse, age = 1.0 / s.parameters[TREE_SCALE].value, w.age[0]
    last = min(cell_at(s, s.grid, age), len(s.grid) - 2)
    scaled = intensity(s.grid[last], age) * inverse
    upper = root_age_density(s, scaled * (1.0 + _NUDGE))
    slope = _difference(root_age_density(s, scaled), upper, scaled * _NUDGE)
    for j in range(last + 1):
        cell = s.grid[j]
        end = min(cell.end, age)
        force = slope * inverse * (intensity(cell, end) - cell.intensity)
        passed = (end - cell.start) / (cell.end - cell.start)
        later = passed * (0.5 - math.tanh(cell.slope * (end - cell.start) / 6.0) / 2.0)
        w.knots[j].force += force * (1.0 - later) + (1.0 - passed if j == last else 0.0)
        w.knots[j + 1].force += force * later + (passed if j == last else 0.0)
    return 1.0 + slope * scaled


@helper
def expected_splits(s: State, w: Workspace) -> float:
    """The stand-in for `pair_time` / `pop_size`. Each knot's share of it is left in its
    `hazard`."""
    size, total, b = s.parameters[TREE_SCALE].value, 0.0, 0
    for j in range(len(w.knots)):
        w.knots[j].hazard = 0.0
    for j in range(len(s.grid) - 1):
        cell = s.grid[j]
        width = 1.0 / cell.segments_per_time
        half = exp(-0.5 * cell.slope * width)
        inverse = cell.inverse_size * half * (1.0 + (cell.slope * width) ** 2 / 24.0)
        whole = later = 0.0
        for k in range(min(cell.segments, _segments_reached(w) - b)):
            own = w.segments[b]
            own.inverse_size = inverse
            whole += inverse * own.lineages * (own.lineages - 1.0)
            later += inverse * own.lineages * (own.lineages - 1.0) * (k + 0.5)
            inverse *= half * half
            b += 1
        w.knots[j].hazard += 0.5 * width * (whole - later / cell.segments)
        w.knots[j + 1].hazard += 0.5 * width * later / cell.segments
        total += 0.5 * width * whole
        if b >= _segments_reached(w):
            break
    return total / size


@helper
def _add_level(s: State, w: Workspace, on_level: float) -> None:
    """What ages and knots feel of the force on the level, as it follows them: see `sizes.py`."""
    size, share = s.parameters[TREE_SCALE].value, on_level / w.plan.expected
    for j in range(len(w.knots)):
        w.knots[j].force -= share * w.knots[j].hazard / size
    for b in range(_segments_reached(w)):
        w.segments[b].hazard *= 1.0 - share


@helper
def _add_following(s: State, w: Workspace) -> None:
    """What an age feels of the force on each knot, as the knots follow it: see `sizes.py`."""
    m, knots, on_all = s.model, w.knots, 0.0
    before = log_prior_slope(s, TREE_SCALE, s.parameters[TREE_SCALE].value)
    for j in range(len(knots)):
        knot, after = knots[j], -step_precision(m, s.grid[j]) * s.grid[j].step
        force = knot.force + before - after if j < len(knots) - 1 else 0.0
        knot.on_expected = force / (knot.expected + w.plan.damping)
        knot.on_splits = force / (knot.splits + w.plan.damping)
        on_all += knot.on_expected * knot.expected / (m.num_tips - 1.0)
        before = after
    b = 0
    for j in range(len(knots) - 1):
        cell, knot = s.grid[j], knots[j]
        knot.slope += (knots[j + 1].on_splits - knot.on_splits) / (cell.end - cell.start)
        rise = (knots[j + 1].on_expected - knot.on_expected) / cell.segments
        for k in range(min(cell.segments, _segments_reached(w) - b)):
            own, force = w.segments[b], knot.on_expected - on_all + rise * (k + 0.5)
            weight = own.weight * cell.segments_per_time * w.plan.norm
            own.hazard -= force * weight * (own.lineages - 0.5)
            b += 1


@helper
def _round_corners(s: State, w: Workspace) -> None:
    """Give each segment the slope of log N, changing it gradually about each knot.

    A split that crosses a corner costs a step energy in proportion to its length. Rounding
    costs energy too, but only at the trajectory's ends; warm-up chooses a width that keeps it low.
    """
    b, grid, knots = 0, s.grid, w.knots
    for j in range(len(grid) - 1):
        cell, own = grid[j], knots[j].slope
        width = cell.end - cell.start
        before, after = knots[max(j - 1, 0)].slope - own, knots[j + 1].slope - own
        unit = 1.0 / (cell.segments * s.tuning.corner_share)
        first = unit * max(width / (cell.start - grid[j - 1].start), 1.0) if j else unit
        last = unit * max(width / (grid[j + 1].end - cell.end), 1.0)
        for k in range(min(cell.segments, _segments_reached(w) - b)):
            blend = before * max(0.5 - (k + 0.5) * first, 0.0)
            blend += after * max(0.5 - (cell.segments - k - 0.5) * last, 0.0)
            w.segments[b].slope = own + blend
            b += 1
        if b >= _segments_reached(w):
            break
