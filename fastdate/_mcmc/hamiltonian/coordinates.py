"""From white coordinates to ages and log rates, and forces back again.

Each slot is placed given its parent's age P and log rate y₀, with coordinates u and v of its own:

    s   = 2 (R - R₀) / (R + R₀)     a bounded log(R / R₀), for the room R = P - floor; R₀ is usual
    y   = offset + a s + b y₀ + c u
    x   = offset + d s + e y₀ + f y + g v
    t   = log(1 + exp(x)) - log(1 + exp(x - L))
    age = floor + (top - floor) t / L,    top = min(P, ceiling)

The last line is the ratio transform of Ji et al. (2023), which leaves no constraint. Their logit is
the limit of a small L. Here t is linear away from both ends, so that the density grows no steeper
than a normal one, and long steps stay stable.

The first lines make the coordinates nearly independent and standard normal; `whitening.py` finds
their coefficients. As a child follows where its parent really is, and not a linear guess at that,
errors do not add up on the way down. The map is triangular, so but for a constant its log Jacobian
is

    Σ log((top - floor) (1 - exp(-t)) (1 - exp(t - L)))
"""

import math

from fastdate._jit import inline, vector_helper
from fastdate._mcmc.hamiltonian.workspace import Workspace
from fastdate._model.maths import exp, log, rough_exp

_LINEAR = 40.0  # from this far inside both ends, t is x to the last digit
_LANES = 8  # numbers in the widest vector


@inline
def _soft_log(w: Workspace, i: int) -> float:
    """s"""
    usual = 1.0 * w.usual_room[i]
    inverse = 1.0 / (w.above[i] - w.floor[i] + usual)
    w.room_slope[i] = 4.0 * usual * inverse * inverse
    return 2.0 - 4.0 * usual * inverse


@inline
def _look_up(w: Workspace, first: int, end: int) -> None:
    """P and y₀ for these slots, which leave out the root's. The rest can then be vector code."""
    for i in range(first, end):
        w.above[i], w.inherited[i] = w.age[w.parent[i]], w.log_rate[w.parent[i]]


@inline
def _rise(t: float) -> float:
    """1 - exp(-t)"""
    return t * (1.0 - t * (0.5 - t / 6.0)) if t < 1e-4 else 1.0 - exp(-t)


@vector_helper
def invert(w: Workspace) -> float:
    """Put x in `ratio`, from the ages and `above`. Returns the log Jacobian."""
    lower, upper, width = w.ratio, w.ratio_slope, w.ratio_bend  # scratch, until the next `place`
    for i in range(w.plan.aged):
        lower[i] = upper[i] = width[i] = 1.0
        if w.logit_scale[i] > 0.0:
            top = min(w.above[i], w.ceiling[i])
            if not w.floor[i] < w.age[i] < top:
                return -math.inf
            width[i] = top - w.floor[i]
            unit = w.reach[i] / width[i]
            lower[i], upper[i] = (w.age[i] - w.floor[i]) * unit, (top - w.age[i]) * unit
    total = 0.0
    for i in range(w.plan.aged):
        first, second = _rise(lower[i]), _rise(upper[i])
        w.ratio[i] = lower[i] + log(first / second)
        total += log(width[i] * first * second)
    return total


@vector_helper
def set_offsets(w: Workspace) -> float:
    """Make the present ages and rates those of the position 0. Returns the log Jacobian."""
    w.above[0], w.inherited[0] = w.ceiling[0], 0.0
    _look_up(w, 1, len(w.age))
    log_jacobian = invert(w)
    for i in range(len(w.age)):
        followed = w.rate_by_room[i] * _soft_log(w, i) + w.rate_by_parent[i] * w.inherited[i]
        w.rate_offset[i] = w.log_rate[i] - followed
    for i in range(w.plan.aged):
        followed = w.logit_by_room[i] * _soft_log(w, i) + w.logit_by_parent[i] * w.inherited[i]
        w.logit_offset[i] = w.ratio[i] - w.logit_by_rate[i] * w.log_rate[i] - followed
    return log_jacobian


@inline
def _place_rate(w: Workspace, i: int) -> float:
    """Returns s."""
    room, inherited = _soft_log(w, i), w.inherited[i]
    own = w.rate_offset[i] + w.rate_scale[i] * w.position[i] + w.rate_by_parent[i] * inherited
    own += w.rate_by_room[i] * room
    w.log_rate[i], w.log_factor[i] = own, 0.5 * (own + inherited)
    return room


@inline
def _place_level(w: Workspace, first: int, end: int, exact: bool) -> None:
    """Also t / L, its slope in x, and the slope of the log of that, each from the nearer end."""
    slots = len(w.age)
    for i in range(first, end):
        room, reach = _place_rate(w, i), w.reach[i]
        x = w.logit_offset[i] + w.logit_scale[i] * w.position[slots + i]
        x += w.logit_by_parent[i] * w.inherited[i] + w.logit_by_room[i] * room
        x += w.logit_by_rate[i] * w.log_rate[i]
        inside = min(x, reach - x)
        near = exp(min(inside, _LINEAR)) if exact else rough_exp(min(inside, _LINEAR))
        far = near * w.far_weight[i]
        inverse = 1.0 / ((1.0 + near) * (1.0 + far) * reach)
        part = log((1.0 + near) * (1.0 + near) * reach * inverse) + max(inside - _LINEAR, 0.0)
        part *= inverse * (1.0 + near) * (1.0 + far)
        bend = (1.0 - near * far) * inverse * reach
        w.ratio[i] = ratio = part if x == inside else 1.0 - part
        w.ratio_slope[i] = (near - far) * inverse
        w.ratio_bend[i] = bend if x == inside else -bend
        w.age[i] = w.floor[i] + ratio * (min(w.above[i], w.ceiling[i]) - w.floor[i])
        w.duration[i] = w.above[i] - w.age[i]


@vector_helper
def place(w: Workspace, exact: bool) -> None:
    """Ages and log rates from the position, after `set_offsets`. Forces need not be `exact`: any
    would keep the target."""
    first, aged = 0, w.plan.aged
    for level in range(w.plan.levels):
        end = int(w.level_ends[level])
        _look_up(w, max(first, 1), end)
        # Whole vectors are quicker than their remainder. Slots beyond the level are placed again.
        whole = min(end + (first - end) % _LANES if end - first > 1 else end, aged)
        if exact:
            _place_level(w, first, whole, True)
        else:
            _place_level(w, first, whole, False)
        first = end
    _look_up(w, aged, len(w.age))
    for i in range(aged, len(w.age)):
        _place_rate(w, i)
        w.duration[i] = w.above[i] - w.age[i]


@inline
def _pass_up(w: Workspace, i: int, on_rate: float, on_above: float, on_logit: tuple) -> None:
    """Add the forces on a slot's own branch, and leave those on its parent's age and rate.

    `on_logit` holds what the force on x adds to those on s and on y₀.
    """
    half, step = 0.5 * w.log_factor[i], w.step_precision[i] * (w.log_rate[i] - w.inherited[i])
    on_rate += half - step
    w.on_inherited[i] = half + step + w.rate_by_parent[i] * on_rate + on_logit[1]
    w.on_above[i] = on_above + w.room_slope[i] * (on_logit[0] + w.rate_by_room[i] * on_rate)
    w.force[i] = w.rate_scale[i] * on_rate


@vector_helper
def pull_back(w: Workspace) -> None:
    """The force on each coordinate, by the chain rule from the tips up.

    `age_force` comes with the prior's. `duration_force` is the force on each branch's duration, and
    `log_factor` has been replaced by that on itself. The walk's and the Jacobian's are added here.
    """
    slots, aged = len(w.age), w.plan.aged
    for i in range(aged, slots):
        _pass_up(w, i, 0.0, w.duration_force[i], (0.0, 0.0))
    w.on_above[0] = w.on_inherited[0] = 0.0  # slot 0 stands for a tip's children, until the end
    for i in range(aged - 1, -1, -1):
        left, right, on_above, on_logit = w.left[i], w.right[i], w.duration_force[i], 0.0
        if w.logit_scale[i] > 0.0:
            on_age = (w.age_force[i] - on_above) + (w.on_above[left] + w.on_above[right])
            width = min(w.above[i], w.ceiling[i]) - w.floor[i]
            on_logit = on_age * width * w.ratio_slope[i] + w.ratio_bend[i]
            on_above += on_age * w.ratio[i] + 1.0 / width if w.above[i] < w.ceiling[i] else 0.0
        w.force[slots + i] = w.logit_scale[i] * on_logit
        on_rate = w.on_inherited[left] + w.on_inherited[right] + w.logit_by_rate[i] * on_logit
        through_logit = w.logit_by_room[i] * on_logit, w.logit_by_parent[i] * on_logit
        _pass_up(w, i, on_rate, on_above, through_logit)
