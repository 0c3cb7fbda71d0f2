"""The slopes of the log density in the ages, the log rates and the tree prior's parameters.

A trajectory ends with the exact density, so a force that is slightly off costs only acceptance.
"""

import math

from fastdate._jit import helper, inline, vector_helper
from fastdate._mcmc.hamiltonian.workspace import Workspace
from fastdate._model.birth_death import hazard_slope
from fastdate._model.calibrations import calibration_score
from fastdate._model.coalescent import intensity, root_age_density, segment_place
from fastdate._model.maths import log, rough_exp
from fastdate._model.priors.compiled import log_prior
from fastdate._model.state import (
    LOGNORMAL,
    RATE,
    STRICT_COUNTS,
    TREE_SCALE,
    UNIFORM,
    State,
)
from fastdate._model.time_cells import cell_at
from fastdate._model.tree_priors import is_coalescent, root_score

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


@vector_helper
def clock_forces(s: State, w: Workspace) -> None:
    """Fill `duration_force`, and replace each `log_factor` by the force on it.

    In the log of the expected length μ, a branch's slope is (c - μ) / (1 + σ² μ) for counts,
    (d - μ) / (σ² μ) for gamma rates, and (log d - log μ + σ²/2) / σ² for lognormal ones. The log
    factors hold the mean rate's change, which is taken out again if that rate is held.
    """
    m, root = s.model, s.nodes[s.model.root]
    left, right = w.slot[root.left], w.slot[root.right]
    log_factor, inverse, force = w.log_factor, w.inverse_factor, w.duration_force
    log_factor[left] = log_factor[right]
    level = 0.0
    for i in range(1, len(inverse)):
        inverse[i] = rough_exp(-log_factor[i])
        level += w.share[i] * inverse[i]
    length_rate = m.length_rate * (1.0 if w.plan.rate_moves else level)
    variance = 0.0 if m.clock == STRICT_COUNTS else m.sigma * m.sigma
    noise, total = 1.0 if m.counts else 0.0, 0.0
    if m.clock == LOGNORMAL:
        for i in range(1, len(inverse)):
            reciprocal = 1.0 / w.duration[i]
            excess = log(w.length[i] * inverse[i] * reciprocal * (1.0 / length_rate))
            force[i] = (excess * (1.0 / variance) + 0.5) * reciprocal
            total += force[i] * w.duration[i]
    else:
        for i in range(1, len(inverse)):
            expected = length_rate * w.duration[i]  # over the factor, as is the rest
            spread = (noise * inverse[i] + variance * expected) * w.duration[i]
            force[i] = (w.length[i] * inverse[i] - expected) / spread
            total += force[i] * w.duration[i]
    if w.plan.rate_moves:
        total = -log_prior_slope(s, RATE, s.parameters[RATE].value / level)
    total /= level
    for i in range(1, len(inverse)):
        log_factor[i] = force[i] * w.duration[i] - total * w.share[i] * inverse[i]
    log_factor[right] += log_factor[left]
    log_factor[left] = log_factor[0] = force[0] = 0.0


@helper
def prior_forces(s: State, w: Workspace) -> None:
    """Fill `age_force` from the tree prior and the calibrations, and `scale_force`, which is on the
    log of `tree_scale`. For the skygrid, `size_force[j]` is on log N at knot j."""
    m, age = s.model, w.age[0]
    for i in range(w.plan.aged):
        w.age_force[i] = 0.0
    at_root = _difference(root_score(s, age), root_score(s, age * (1.0 + _NUDGE)), age * _NUDGE)
    if is_coalescent(m):
        w.plan.scale_force = _coalescent_forces(s, w)
    elif m.tree_prior != UNIFORM:
        # Each rate is in step with λ, so G depends on λ t alone.
        events = m.num_tips * (2 if m.serial else 1) - (2 if m.given_root_age else 1)
        w.plan.scale_force = events + age * at_root + _birth_death_forces(s, w)
    w.age_force[0] += at_root
    if s.parameters[TREE_SCALE].sampled:
        w.plan.scale_force += log_prior_slope(s, TREE_SCALE, s.parameters[TREE_SCALE].value)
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
        w.age_force[i] *= -1.0 if w.links[i].node < m.num_tips else 1.0
    for i in range(1, count):
        total += w.age[i] * w.age_force[i]
    return total


@inline
def _segment_at(s: State, w: Workspace, age: float) -> tuple[int, float]:
    """Also gives the share of the segment that is older."""
    place = segment_place(s.grid[cell_at(s, s.grid, age)], age)
    b = min(max(int(place), 0), len(w.segments) - 1)
    return b, b + 1.0 - place


@helper
def tally_fixed_tips(s: State, w: Workspace) -> None:
    """Before a trajectory under a coalescent."""
    for b in range(len(w.segments)):
        w.segments[b].fixed_tips = w.segments[b].fixed_tip_time = 0.0
    for i in range(w.plan.aged, len(w.age)):
        b, older = _segment_at(s, w, w.age[i])
        w.segments[b].fixed_tips += 1.0
        w.segments[b].fixed_tip_time += older


@helper
def _coalescent_forces(s: State, w: Workspace) -> float:
    """Those of a smooth stand-in for the pair time, which needs no sorting: within each segment the
    number of lineages is replaced by its mean. Returns the force on the log of the size."""
    m, segments = s.model, w.segments
    for b in range(len(segments)):
        own = segments[b]
        own.tips, own.tip_time = own.fixed_tips, own.fixed_tip_time
        own.splits = own.split_time = 0.0
    for i in range(w.plan.aged):
        b, older = _segment_at(s, w, w.age[i])
        w.segment[i] = b
        if w.links[i].node < m.num_tips:
            segments[b].tips += 1.0
            segments[b].tip_time += older
        else:
            segments[b].splits += 1.0
            segments[b].split_time += older
    total = _size_forces(s, w)
    for i in range(w.plan.aged):
        own = segments[w.segment[i]]
        if w.links[i].node < m.num_tips:
            w.age_force[i] = own.hazard
        else:
            w.age_force[i] = -own.hazard - (own.slope if i else 0.0)
    return total


@helper
def _size_forces(s: State, w: Workspace) -> float:
    """A segment of width δ with k lineages has the energy δ k (k - 1) / 2N. Its force on log N, and
    its splits', is shared between the two knots about it."""
    m, size, root_age = s.model, s.parameters[TREE_SCALE].value, w.age[0]
    last, root_time = _segment_at(s, w, root_age)
    given = 0.0  # the root's own density acts as this many more pairs, up to the root
    if m.given_root_age:
        scaled = intensity(s.grid[cell_at(s, s.grid, root_age)], root_age) / size
        upper = root_age_density(s, scaled * (1.0 + _NUDGE))
        given = _difference(root_age_density(s, scaled), upper, scaled * _NUDGE)
    for j in range(len(s.grid)):
        w.size_force[j] = 0.0
    b, lineages, total = 0, 0.0, 0.0
    for j in range(len(s.grid) - 1):
        cell = s.grid[j]
        width = 1.0 / cell.segments_per_time
        half = rough_exp(-0.5 * cell.slope * width)
        inverse = cell.inverse_size / size * half * (1.0 + (cell.slope * width) ** 2 / 24.0)
        whole = later = 0.0
        for k in range(min(cell.segments, last + 1 - b)):
            own = w.segments[b]
            mean = lineages + own.tip_time - own.split_time
            own.hazard, own.slope = inverse * (mean - 0.5), cell.slope
            pairs = 0.5 * mean * (mean - 1.0) + given * (1.0 - root_time if b == last else 1.0)
            splits, split_time = own.splits, own.split_time
            if b == last and m.given_root_age:
                splits, split_time = splits - 1.0, split_time - root_time
            whole += width * inverse * pairs - splits
            later += width * inverse * pairs * (k + 0.5) - (splits * (k + 1.0) - split_time)
            lineages += own.tips - own.splits
            inverse *= half * half
            b += 1
        later /= cell.segments
        w.size_force[j] += whole - later
        w.size_force[j + 1] += later
        total += whole
        if b > last:
            break
    return total
