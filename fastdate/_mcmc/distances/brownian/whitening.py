"""A normal approximation to the posterior, factored along the tree.

To first order about warm-up's means, twice its energy is the sum over branches of

    (a + l - seen)² / noise              the branch's own data; the noise is 1 / its count
    (a - x_p + h/2)² / h + (x - a + h/2)² / h       the walk
    i (change in log h)²                 what the sizes of the steps say of their variance
    c (change in u and in the scale)²    the tree prior, and calibrations

From the tips up, each clade is reduced to a quadratic in its top node's u and x, log D and the log
of the tree prior's scale. What is eliminated on the way gives each variable's mean and variance,
given those above it. Nothing that a trajectory changes enters, so an error can only cost speed.
"""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.distances.brownian.state import (
    DIFFUSION,
    HEIGHT,
    LEADING,
    LEFT_DISTANCE,
    LOG_MEAN_RATE,
    LOG_RATE,
    LOG_SCALE,
    LOG_SIGMA,
    PARAMETER_ROWS,
    RIGHT_DISTANCE,
    ROOT_DISTANCE,
    ROOT_HEIGHT,
    ROOT_SPLIT,
    SCALE,
    Reference,
    Trajectory,
)
from fastdate._mcmc.distances.state import DistanceState
from fastdate._mcmc.hamiltonian.forces import log_prior_slope, prior_forces
from fastdate._mcmc.hamiltonian.workspace import Workspace, lay_out
from fastdate._mcmc.moves.parameters import SIGMA_RANGE
from fastdate._model.state import SAMPLED_FRACTION, SIGMA, SKYGRID, TREE_SCALE, Record, State
from fastdate._model.tree_priors import derive_tree_prior, is_coalescent

USUAL_CURVATURE, _CURVATURES = 0.5, (0.1, 50.0)  # c, on a log age
_LEAST_LOGIT, _LEAST_LEADER = 0.7, 1.0  # precisions
_USUAL_BREADTH, _BREADTHS = 1.2, (0.6, 9.0)
_DISTANCE, _LOGIT = 4, 5  # a branch's terms have these two variables after a clade's four

Six = tuple[float, float, float, float, float, float]


@inline
def _scale_sign(s: State) -> float:
    return -1.0 if is_coalescent(s.model) else 1.0


@inline
def _scale_moves(s: State) -> bool:
    """The skygrid's size at present says little of the ages, and moves with its other sizes."""
    return s.parameters[TREE_SCALE].sampled and s.model.tree_prior != SKYGRID


@inline
def _log_unit(s: State, log_total: float) -> float:
    """What makes the tree prior's scale a number that the ages fix: see `TUNING`."""
    return _scale_sign(s) * log_total + math.log(s.parameters[SAMPLED_FRACTION].value)


@helper
def learn_means(s: State, reference: Reference, share: float) -> None:
    """Let each running mean take this share of the present state."""
    m, tuning, root = s.model, reference.tuning, s.nodes[s.model.root]
    total = 0.0
    for v in range(m.root):
        node = s.nodes[v]
        usual = reference.edges[node.edge]
        duration, distance = s.nodes[node.parent].age - node.age, node.length
        total += duration
        if node.parent == m.root:
            if node.group != node.edge:
                continue
            other = s.nodes[root.left + root.right - v]
            duration, distance = duration + root.age - other.age, distance + other.length
            usual.lower_share += share * (node.length / distance - usual.lower_share)
        usual.duration += share * (duration - usual.duration)
        usual.distance += share * (distance - usual.distance)
        usual.tip_age += share * (node.age - usual.tip_age)
    log_diffusion = math.log(m.sigma * m.sigma * m.length_rate / m.typical_length * total)
    log_scale = math.log(s.parameters[TREE_SCALE].value) + _log_unit(s, math.log(total))
    tuning.log_diffusion += share * (log_diffusion - tuning.log_diffusion)
    tuning.log_scale += share * (log_scale - tuning.log_scale)
    for j in range(len(PARAMETER_ROWS)):
        p = PARAMETER_ROWS[j]
        value = s.parameters[p].value
        bend = 100.0 * (log_prior_slope(s, p, value) - log_prior_slope(s, p, 1.01 * value))
        inside = 1.02 * value < s.priors[p].high
        tuning.prior_precision[j] += share * inside * (max(bend, 0.0) - tuning.prior_precision[j])


@helper
def learn_curvatures(
    s: State, w: Workspace, reference: Reference, t: Trajectory, share: float
) -> None:
    """For a birth-death prior on tips of one age, which depends on each age t through λ t alone.

    So its curvature in log t is the slope in log λ of t times the force on t.
    """
    scale = s.parameters[TREE_SCALE]
    value = scale.value
    lay_out(s, w)
    for turn in range(2):
        scale.value = value if turn else 1.01 * value
        derive_tree_prior(s)
        prior_forces(s, w)
        for i in range(1, w.plan.aged):
            if turn == 0:
                t.rows[i].by_age = w.age_force[i]
                continue
            usual = reference.edges[s.nodes[w.node[i]].edge]
            curvature = 100.0 * w.age[i] * (w.age_force[i] - t.rows[i].by_age)
            curvature = min(max(curvature, _CURVATURES[0]), _CURVATURES[1])
            usual.curvature += share * (curvature - usual.curvature)


@inline
def _widening(reference: Reference, row: Record) -> float:
    breadth = reference.edges[row.edge].breadth / _USUAL_BREADTH
    return math.sqrt(min(max(breadth, _BREADTHS[0]), _BREADTHS[1]))


@helper
def learn_breadths(reference: Reference, t: Trajectory, share: float) -> None:
    """From how far a trajectory went. A clade on a short branch may also be much younger, with
    that branch long and slow, and the approximation sees only one of the two."""
    at = LEADING
    for i in range(1, len(t.rows)):
        row = t.rows[i]
        if row.free:
            usual = reference.edges[row.edge]
            jump = (t.position[at] - t.start[at]) * _widening(reference, row)
            usual.breadth += share * (0.5 * jump * jump - usual.breadth)
        at += row.free + row.inner + (not row.given)


@helper
def list_rows(s: State, w: Workspace, t: Trajectory, hold_stated: bool) -> None:
    """Lay out the tree. With `hold_stated`, tips and calibrated nodes count as fixed."""
    w.plan.ages_move, w.plan.sizes_move = True, False
    lay_out(s, w)
    for i in range(len(t.rows) - 1, -1, -1):
        row = t.rows[i]
        node = s.nodes[w.node[i]]
        row.parent, row.edge, row.inner = w.parent[i], node.edge, node.left >= 0
        row.age, row.base, row.floor, row.ceiling = node.age, w.floor[i], w.floor[i], w.ceiling[i]
        if row.inner:
            row.left, row.right = w.slot[node.left], w.slot[node.right]
            left, right = t.rows[row.left], t.rows[row.right]
            row.base, row.floor = (
                max(left.base, right.base),
                max(row.floor, left.floor, right.floor),
            )
        stated = node.calibration >= 0 or not row.inner
        row.free = row.floor < row.ceiling and not (hold_stated and stated)
        if not row.free:
            row.base = row.floor = row.age


@inline
def _usual_share(s: State, w: Workspace, reference: Reference, i: int) -> float:
    """Of its edge, that a branch takes."""
    node = s.nodes[w.node[i]]
    if node.parent != s.model.root:
        return 1.0
    share = reference.edges[node.edge].lower_share
    return share if node.group == node.edge else 1.0 - share


@helper
def usual_ages(s: State, w: Workspace, reference: Reference, t: Trajectory) -> float:
    """Give the rows their usual durations, and the clades ages that suit those under this root.

    Returns the total duration.
    """
    rows, clades = t.rows, t.clades
    total = 0.0
    for i in range(len(rows) - 1, -1, -1):
        row, clade = rows[i], clades[i]
        if i:
            row.duration = reference.edges[row.edge].duration * _usual_share(s, w, reference, i)
            total += row.duration
        clade.age = row.age
        if row.free:
            age, margin = reference.edges[row.edge if i else 0].tip_age, row.duration
            if row.inner:
                left, right = rows[row.left].duration, rows[row.right].duration
                age = 0.5 * (clades[row.left].age + left + clades[row.right].age + right)
                margin = min(left, right)
            margin = 0.1 * min(margin, row.ceiling - row.floor)
            clade.age = min(max(age, row.floor + margin), row.ceiling - margin)
    return total


@inline
def _calibration_precision(s: State, v: int) -> float:
    total, c = 0.0, s.nodes[v].calibration
    while c >= 0:
        total += s.calibrations[c].precision
        c = s.calibrations[c].next
    return total


@inline
def _add_square(terms: Record, weight: float, along: Six) -> None:
    for j in range(6):
        for k in range(6):
            terms[j, k] += weight * along[j] * along[k]


@inline
def _first_order(t: Trajectory, i: int) -> tuple[float, float, float, float, float]:
    """The slopes of l and of u in u_p and in the logit of the age's ratio; and that ratio."""
    row, parent = t.rows[i], t.rows[t.rows[i].parent]
    age, above = t.clades[i].age, t.clades[row.parent].age
    lever = above - parent.base  # 0 if that age is fixed
    by_parent = lever / max(above - row.floor, row.duration)
    if not row.free:
        return by_parent, 0.0, 0.0, 0.0, 0.0
    gap, height = age - row.floor, age - row.base
    if row.ceiling < above:
        ratio = gap / (row.ceiling - row.floor)
        shift = gap * (1.0 - ratio)
        return lever / row.duration, -shift / row.duration, 0.0, shift / height, ratio
    ratio = gap / (gap + row.duration)
    return by_parent, -ratio, by_parent * gap / height, (1.0 - ratio) * gap / height, ratio


@helper
def _open_clade(s: State, v: int, t: Trajectory, i: int, u_parent: float, u_logit: float) -> None:
    """Regress x on u, log D and the scale. What is left of the clade's terms, with the prior of its
    top node, opens the terms of the branch above."""
    row, clade, terms = t.rows[i], t.clades[i], t.root.terms
    q = clade.precision
    variance = row.lower.variance = 1.0 / q[LOG_RATE, LOG_RATE]
    on_height = row.below_on_height = -variance * q[LOG_RATE, HEIGHT]
    on_diffusion = row.below_on_diffusion = -variance * q[LOG_RATE, DIFFUSION]
    on_scale = row.below_on_scale = -variance * q[LOG_RATE, SCALE]
    height = clade.age - row.base
    log_age = height / clade.age  # its slope in u
    u_u = q[HEIGHT, HEIGHT] + on_height * q[LOG_RATE, HEIGHT] + row.curvature * log_age * log_age
    u_u += _calibration_precision(s, v) * height * height
    u_diffusion = q[HEIGHT, DIFFUSION] + on_height * q[LOG_RATE, DIFFUSION]
    u_scale = q[HEIGHT, SCALE] + on_height * q[LOG_RATE, SCALE]
    u_scale += row.curvature * log_age * _scale_sign(s)
    _add_square(terms, u_u, (u_parent, 0.0, 0.0, 0.0, 0.0, u_logit))
    terms[HEIGHT, DIFFUSION] = terms[DIFFUSION, HEIGHT] = u_diffusion * u_parent
    terms[HEIGHT, SCALE] = terms[SCALE, HEIGHT] = u_scale * u_parent
    terms[_LOGIT, DIFFUSION] = terms[DIFFUSION, _LOGIT] = u_diffusion * u_logit
    terms[_LOGIT, SCALE] = terms[SCALE, _LOGIT] = u_scale * u_logit
    terms[DIFFUSION, DIFFUSION] = q[DIFFUSION, DIFFUSION] + on_diffusion * q[LOG_RATE, DIFFUSION]
    terms[SCALE, SCALE] = q[SCALE, SCALE] + on_scale * q[LOG_RATE, SCALE] + row.curvature
    across = q[DIFFUSION, SCALE] + on_diffusion * q[LOG_RATE, SCALE]
    terms[DIFFUSION, SCALE] = terms[SCALE, DIFFUSION] = across


@helper
def _eliminate(s: State, v: int, t: Trajectory, i: int, noise: float, diffusion: float) -> None:
    """Reduce a branch and its clade to terms in the variables above, by way of x, a and the age."""
    row, clade, terms = t.rows[i], t.clades[i], t.root.terms
    above = t.clades[row.parent]
    l_parent, l_logit, u_parent, u_logit, ratio = _first_order(t, i)
    for j in range(6):
        for k in range(6):
            terms[j, k] = 0.0
    h = 0.5 * diffusion * row.duration
    drift, mean, seen_share = 0.5 * h, row.seen - math.log(row.duration), 0.0
    row.own_share, clash = 1.0, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    if row.inner:
        _open_clade(s, v, t, i, u_parent, u_logit)
        clash = (  # what the clade says of a, less what the branch's own data say
            row.below_on_height * u_parent + (1.0 + drift) * l_parent,
            0.0,
            row.below_on_diffusion + drift,
            row.below_on_scale,
            -1.0,
            row.below_on_height * u_logit + (1.0 + drift) * l_logit,
        )
        variance = h + row.lower.variance
        _add_square(terms, 1.0 / (variance + noise), clash)
        row.own_share, seen_share = variance / (variance + noise), h / variance
        row.below = clade.weighted_rate / clade.rate_weight
        mean += (1.0 - row.own_share) * (row.below + drift - mean)
    row.upper.variance = noise * row.own_share
    rest, weight = 1.0 - row.own_share, 1.0 / (h + row.upper.variance)
    lead = (  # what both say of a, less what the node above says
        rest * clash[0] - (1.0 - drift) * l_parent,
        -1.0,
        rest * clash[2] + drift,
        rest * clash[3],
        row.own_share,
        rest * clash[5] - (1.0 - drift) * l_logit,
    )
    _add_square(terms, weight, lead)
    # Fisher's information on log h is 1/2 for each step that the data would fix.
    information = 0.5 * (seen_share * seen_share + (h * weight) ** 2)
    _add_square(terms, information, (l_parent, 0.0, 1.0, 0.0, 0.0, l_logit))
    above.rate_weight += weight
    above.weighted_rate += weight * (mean + drift)

    if row.free:
        variance = 1.0 / max(terms[_LOGIT, _LOGIT] + 2.0 * ratio * (1.0 - ratio), _LEAST_LOGIT)
        row.sd = math.sqrt(variance)
        row.on_height = -variance * terms[_LOGIT, HEIGHT]
        row.on_rate = -variance * terms[_LOGIT, LOG_RATE]
        row.on_diffusion = -variance * terms[_LOGIT, DIFFUSION]
        row.on_scale = -variance * terms[_LOGIT, SCALE]
        row.on_distance = -variance * terms[_LOGIT, _DISTANCE] if row.parent == 0 else 0.0
        for j in range(5):
            for k in range(5):
                terms[j, k] -= variance * terms[_LOGIT, j] * terms[_LOGIT, k]
    for j in range(4):
        for k in range(4):
            above.precision[j, k] += terms[j, k]


@helper
def _bound_leaders(s: State, reference: Reference, t: Trajectory) -> None:
    leaders, top = t.leaders, t.rows[0]
    for j in range(LEADING):
        leaders[j].moves, leaders[j].low, leaders[j].high = True, -math.inf, math.inf
    for j in range(len(PARAMETER_ROWS)):
        p = PARAMETER_ROWS[j]
        low, high = max(s.priors[p].low, 0.0), s.priors[p].high
        if p == SIGMA:
            low, high = max(low, SIGMA_RANGE[0]), min(high, SIGMA_RANGE[1])
        leaders[j].moves = _scale_moves(s) if p == TREE_SCALE else s.parameters[p].sampled
        leaders[j].low, leaders[j].high = math.log(low), math.log(high)
    leaders[ROOT_DISTANCE].moves, leaders[ROOT_HEIGHT].moves = not reference.tuning.exact, top.free
    leaders[ROOT_HEIGHT].low = math.log(top.floor - top.base)
    leaders[ROOT_HEIGHT].high = math.log(top.ceiling - top.base)


@helper
def _factor_leaders(
    s: State, reference: Reference, t: Trajectory, left: float, count: float
) -> None:
    """From the precision of what the tree depends on. `left` is the usual share of the root's edge
    on that side, and `count` the edge's."""
    root, leaders = t.root, t.leaders
    slopes, factor = root.terms, root.factor
    for j in range(LEADING):
        for k in range(LEADING):
            slopes[j, k] = 0.0
    slopes[HEIGHT, ROOT_HEIGHT] = slopes[LOG_RATE, LOG_MEAN_RATE] = slopes[SCALE, LOG_SCALE] = 1.0
    slopes[DIFFUSION, LOG_MEAN_RATE], slopes[DIFFUSION, LOG_SIGMA] = 1.0, 2.0
    slopes[LEFT_DISTANCE, ROOT_DISTANCE] = slopes[RIGHT_DISTANCE, ROOT_DISTANCE] = 1.0
    slopes[LEFT_DISTANCE, ROOT_SPLIT], slopes[RIGHT_DISTANCE, ROOT_SPLIT] = 1.0 - left, -left
    priors, height = reference.tuning.prior_precision, t.clades[0].age - t.rows[0].base
    stated = _calibration_precision(s, s.model.root) * height * height
    own = priors[0], priors[1], priors[2], count, 0.0, stated
    for j in range(LEADING):
        for k in range(j + 1):
            total = 0.0
            if j == k:
                total = _LEAST_LEADER + max(own[j], 12.0 / (leaders[j].high - leaders[j].low) ** 2)
            for a in range(LEADING):
                for b in range(LEADING):
                    total += slopes[a, j] * root.precision[a, b] * slopes[b, k]
            for c in range(k):
                total -= factor[j, c] * factor[k, c]
            if not (leaders[j].moves and leaders[k].moves):
                factor[j, k] = 1.0 if j == k else 0.0
            else:
                factor[j, k] = (
                    math.sqrt(max(total, _LEAST_LEADER)) if j == k else total / factor[k, k]
                )


@helper
def whiten(s: State, w: Workspace, d: DistanceState, reference: Reference, t: Trajectory) -> None:
    """After `list_rows`, fill in the coefficients of `coordinates.py`."""
    tuning, rows, root = reference.tuning, t.rows, t.root
    log_total = math.log(usual_ages(s, w, reference, t))
    log_diffusion = tuning.log_diffusion - log_total
    log_scale = tuning.log_scale - _log_unit(s, log_total)
    if not _scale_moves(s):
        log_scale = math.log(s.parameters[TREE_SCALE].value)
    diffusion = math.exp(log_diffusion)
    for i in range(len(rows)):
        t.clades[i].rate_weight = t.clades[i].weighted_rate = 0.0
        for j in range(4):
            for k in range(4):
                t.clades[i].precision[j, k] = 0.0
    root.size = LEADING
    root.precision[LEFT_DISTANCE, RIGHT_DISTANCE] = root.precision[
        RIGHT_DISTANCE, LEFT_DISTANCE
    ] = 0
    for i in range(len(rows) - 1, 0, -1):
        row, node = rows[i], s.nodes[w.node[i]]
        row.curvature = reference.edges[row.edge].curvature
        row.given = tuning.exact or row.parent == 0
        distance = reference.edges[row.edge].distance * _usual_share(s, w, reference, i)
        row.seen = node.log_length if tuning.exact and row.parent else math.log(distance)
        noise = 0.0 if row.given else 1.0 / (d.edges[row.edge].sites * distance)
        _eliminate(s, node.index, t, i, noise, diffusion)
        root.size += row.free + row.inner + (not row.given)
        if row.inner:  # so far it was the mean at the usual values
            row.below -= row.below_on_diffusion * log_diffusion + row.below_on_scale * log_scale
            if row.free:
                row.below -= row.below_on_height * math.log(t.clades[i].age - row.base)
        if row.free:
            row.sd *= _widening(reference, row)
        if row.parent == 0:
            side = LEFT_DISTANCE if i == rows[0].left else RIGHT_DISTANCE
            root.precision[side, side] = root.terms[_DISTANCE, _DISTANCE]
            for j in range(4):
                root.precision[side, j] = root.precision[j, side] = root.terms[_DISTANCE, j]
    for j in range(4):
        for k in range(4):
            root.precision[j, k] = t.clades[0].precision[j, k]
    edge = rows[rows[0].left].edge
    count = 0.0 if tuning.exact else d.edges[edge].sites * reference.edges[edge].distance
    _bound_leaders(s, reference, t)
    _factor_leaders(s, reference, t, _usual_share(s, w, reference, rows[0].left), count)
