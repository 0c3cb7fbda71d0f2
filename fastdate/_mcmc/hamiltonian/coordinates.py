"""From white coordinates to ages and log rates, and forces back again.

Each slot is placed given its parent's age P and log rate y₀, with coordinates u and v of its own:

    s   = 2 (R - R₀) / (R + R₀)     a bounded log(R / R₀), for the room R = P - floor; R₀ is usual
    y   = y₀ + offset + a s + b y₀ + c u
    x   = offset + d s + e y₀ + f y + g v
    t   = log(1 + exp(x)) - log(1 + exp(x - L))
    age = floor + (top - floor) t / L,    top = min(P, ceiling)

The last line is the ratio transform of Ji et al. (2023), which leaves no constraint. Their logit is
the limit of a small L. Here t is linear away from both ends, so that the density grows no steeper
than a normal one, and long steps stay stable. For an age that is usually nearer to its top, t is
measured down from there, and `reach`, which holds L, is negative. So x is small.

The first lines make the coordinates nearly independent and standard normal; `whitening.py` finds
their coefficients. As a child follows where its parent really is, and not a linear guess at that,
errors do not add up on the way down. The map is triangular, so but for a constant its log Jacobian
is

    Σ log((top - floor) (1 - exp(-t)) (1 - exp(t - L)))
"""

import math
from typing import Any

from fastdate._jit import helper, inline
from fastdate._jit.lanes import Lanes, Reals, any_lane, doubles, lane_sum, singles, where
from fastdate._mcmc.hamiltonian.workspace import Workspace, level_slots
from fastdate._model.maths import exp, log, twice_artanh

_ROUNDING = 0.2  # of a tip's range

# A position is held as `shift`: offset + c u, or offset + g v, with c or g in `scale`. Forces are
# found from it in single precision. They are then the same on the way back, which is all that the
# move needs of them. Heights above floors are only ever added, so a short branch keeps its digits.


@inline
def _soft_log(w: Workspace, i: Lanes, room: Reals) -> tuple[Reals, Reals]:
    """s, and its slope in the room."""
    usual = w.usual_room[i]
    inverse = 1.0 / (room + usual)
    return 2.0 * (room - usual) * inverse, 4.0 * usual * inverse * inverse


@inline
def _rise(t: Reals) -> Reals:
    """1 - exp(-t)"""
    return where(t < 1e-4, t * (1.0 - t * (0.5 - t / 6.0)), 1.0 - exp(-t))


@inline
def _above(w: Workspace, i: Lanes) -> tuple[Reals, Reals]:
    """P and y₀"""
    parent = w.parent[i]
    return where(i > 0, w.age[parent], w.ceiling[0]), where(i > 0, w.log_rate[parent], 0.0)


@helper
def locate_ages(w: Workspace) -> float:
    """Set the ages' part of the position. Returns the log Jacobian."""
    slots, total = len(w.age), 0.0
    for i in doubles(0, w.plan.aged):
        (above, inherited), age, floor = _above(w, i), w.age[i], w.floor[i]
        top, free, reach = min(above, w.ceiling[i]), w.scale[i + slots] != 0.0, w.reach[i]
        if any_lane(i, free & ~((floor < age) & (age < top))):
            return -math.inf
        unit = abs(reach) / (top - floor)
        near = unit * where(reach < 0.0, top - age, age - floor)
        first, second = _rise(near), _rise(unit * where(reach < 0.0, age - floor, top - age))
        followed = w.logit_by_room[i] * _soft_log(w, i, above - floor)[0]
        followed += w.logit_by_parent[i] * inherited + w.logit_by_rate[i] * w.log_rate[i]
        w.shift[i + slots] = where(free, near + log(first / second) - followed, 0.0)
        total += lane_sum(i, where(free, log((top - floor) * first * second), 0.0))
    return total


@helper
def locate_rates(w: Workspace) -> None:
    for i in doubles(0, len(w.age)):
        above, inherited = _above(w, i)
        followed = w.step_by_room[i] * _soft_log(w, i, above - w.floor[i])[0]
        w.shift[i] = (w.log_rate[i] - inherited) - (followed + w.step_by_parent[i] * inherited)


@inline
def _place_rate(w: Workspace, i: Lanes) -> tuple[Reals, Reals, Reals, Reals]:
    """Returns R, s, y₀ and y."""
    parent = w.parent[i]
    room, inherited = w.gap[parent] + w.lift[i], w.log_rate[parent]
    soft, w.room_slope[i] = _soft_log(w, i, room)
    step = w.shift[i] + w.step_by_parent[i] * inherited + w.step_by_room[i] * soft
    w.log_rate[i], w.walk_force[i] = inherited + step, -w.step_precision[i] * step
    w.inverse_factor[i] = inverse = exp(-inherited - 0.5 * step)
    w.plan.level += lane_sum(i, w.share[i] * inverse)
    return room, soft, inherited, inherited + step


@inline
def _follows(w: Workspace, i: Lanes, share: Reals) -> Reals:
    """1 where the top is P, and 0 where it is the ceiling, given R / (ceiling - floor).

    Forces jump in between, which costs energy at every crossing. Parents cross the ends of their
    tips' ranges all the time, so there the change is gradual. That costs only at the ends.
    """
    gradual = min(max(0.5 + (1.0 - share) / _ROUNDING, 0.0), 1.0)
    return where(w.is_tip[i] != 0, gradual, where(share < 1.0, 1.0, 0.0))


@inline
def _place_age(w: Workspace, i: Lanes) -> None:
    """With t and its slopes taken from the nearer end, at a distance e from which
    t = max(e, 0) + log((1 + exp(-|e|)) / (1 + exp(e - L)))."""
    room, soft, inherited, own = _place_rate(w, i)
    x = w.shift[i + len(w.age)] + w.logit_by_parent[i] * inherited + w.logit_by_room[i] * soft
    x += w.logit_by_rate[i] * own
    reach, span, per_reach = abs(w.reach[i]), w.span[i], 1.0 / w.reach[i]
    inside = min(x, reach - x)
    near, far = exp(-abs(inside)), exp(inside - reach)
    part = (max(inside, 0.0) + twice_artanh((near - far) / (2.0 + near + far))) * abs(per_reach)
    from_floor, width = (x == inside) ^ (per_reach < 0.0), min(room, span)
    ratio, rest = where(from_floor, part, 1.0 - part), where(from_floor, 1.0 - part, part)
    w.gap[i] = gap = ratio * width
    w.age[i], w.duration[i] = w.floor[i] + gap, (room - width) + rest * width

    inverse = 1.0 / ((1.0 + near) * (1.0 + far))
    odd, even = (near - far) * inverse, (1.0 - near * far) * inverse
    bend = where(inside < 0.0, even, odd)
    follows = _follows(w, i, room / span)
    w.age_by_logit[i] = where(inside < 0.0, odd, even) * width * per_reach
    w.jacobian_by_logit[i] = where(x == inside, bend, -bend)
    w.age_by_above[i], w.duration_by_above[i] = follows * ratio, follows * rest + (1.0 - follows)
    w.jacobian_by_above[i] = where(follows > 0.0, follows / width, 0.0)


@inline
def _place(w: Workspace, lanes: Any) -> None:
    """The root is its own parent."""
    w.gap[0] = w.log_rate[0] = w.plan.level = 0.0
    for level in range(w.plan.levels):
        for i in lanes(*level_slots(w, level)):
            _place_age(w, i)
    for i in lanes(w.plan.aged, len(w.age)):
        w.duration[i] = _place_rate(w, i)[0]


@helper
def place_roughly(w: Workspace) -> None:
    """Ages, log rates and their slopes, from the position."""
    _place(w, singles)


@helper
def place_exactly(w: Workspace) -> None:
    _place(w, doubles)


@inline
def _pass_up(w: Workspace, i: Lanes, on_rate: Reals, on_above: Reals, on_logit: tuple) -> None:
    """Add the forces on a slot's own branch, and leave those on its parent's age and rate.

    `on_logit` holds what the force on x adds to those on s and on y₀.
    """
    on_factor = w.factor_force[i]
    on_step = on_rate + 0.5 * on_factor + w.walk_force[i]
    w.on_inherited[i] = on_rate + on_factor + w.step_by_parent[i] * on_step + on_logit[1]
    w.on_above[i] = on_above + w.room_slope[i] * (on_logit[0] + w.step_by_room[i] * on_step)
    w.force[i] = w.scale[i] * on_step


@helper
def pull_back(w: Workspace) -> None:
    """The force on each coordinate, by the chain rule from the tips up.

    `age_force` comes with the prior's. `duration_force` is the force on each branch's duration, and
    `factor_force` that on its log factor. The walk's and the Jacobian's are added here.
    """
    slots = len(w.age)
    for i in singles(w.plan.aged, slots):
        _pass_up(w, i, 0.0, w.duration_force[i], (0.0, 0.0))
    w.on_above[0] = w.on_inherited[0] = 0.0  # slot 0 stands for a tip's children, until the end
    for level in range(w.plan.levels - 1, -1, -1):
        for i in singles(*level_slots(w, level)):
            left, right, on_duration = w.left[i], w.right[i], w.duration_force[i]
            on_age, scale = (
                w.age_force[i] + (w.on_above[left] + w.on_above[right]),
                w.scale[i + slots],
            )
            on_logit = (on_age - on_duration) * w.age_by_logit[i] + w.jacobian_by_logit[i]
            on_above = on_duration * w.duration_by_above[i] + w.jacobian_by_above[i]
            on_above += on_age * w.age_by_above[i]
            w.force[i + slots] = scale * on_logit
            on_rate = w.on_inherited[left] + w.on_inherited[right] + w.logit_by_rate[i] * on_logit
            through_logit = w.logit_by_room[i] * on_logit, w.logit_by_parent[i] * on_logit
            _pass_up(w, i, on_rate, on_above, through_logit)
