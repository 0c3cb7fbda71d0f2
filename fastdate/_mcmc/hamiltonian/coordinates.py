"""From white coordinates to ages and log rates, and forces back again.

Each slot is placed given its parent's age P and log rate y₀, with coordinates u and v of its own:

    s   = 2 (R - R₀) / (R + R₀)     a bounded log(R / R₀), for the room R = P - floor; R₀ is usual
    y   = offset + a s + b y₀ + c u
    x   = offset + d s + e y₀ + f y + g v
    t   = log(1 + exp(x)) - log(1 + exp(x - L))
    age = floor + (top - floor) t / L,    top = min(P, ceiling)

The last line is the ratio transform of Ji et al. (2023), which leaves no constraint. Their logit is
the limit of a small L. Here t is linear away from both ends, so that the density grows no steeper
than a normal one, and long leapfrog steps stay stable.

The first lines make the coordinates nearly independent and standard normal; `whitening.py` finds
their coefficients. As a child follows where its parent really is, and not a linear guess at that,
errors do not add up on the way down. The map is triangular, so but for a constant its log Jacobian
is

    Σ log((top - floor) (1 - exp(-t)) (1 - exp(t - L)))
"""

import math

from fastdate._jit import helper, inline, vector_helper
from fastdate._mcmc.hamiltonian.workspace import Workspace
from fastdate._model.maths import exp, log, rough_exp
from fastdate._model.state import Record

_LINEAR = 40.0  # from this far inside both ends, t is x to the last digit


@inline
def _soft_log(link: Record, above: float) -> float:
    usual = 1.0 * link.usual_room
    inverse = 1.0 / (above - link.floor + usual)
    link.room_slope = 4.0 * usual * inverse * inverse
    return 2.0 - 4.0 * usual * inverse


@inline
def _parent_age(w: Workspace, i: int) -> float:
    return w.age[w.links[i].parent] if i else w.links[0].ceiling


@inline
def _rise(t: float) -> float:
    """1 - exp(-t)"""
    return t * (1.0 - t * (0.5 - t / 6.0)) if t < 1e-4 else 1.0 - exp(-t)


@vector_helper
def invert(w: Workspace) -> float:
    """Put x in `logit`, from the ages. Returns the log Jacobian."""
    lower, upper, width = w.ratio, w.ratio_slope, w.ratio_bend  # scratch, until the next `place`
    for i in range(w.plan.aged):
        link = w.links[i]
        lower[i] = upper[i] = width[i] = 1.0
        if link.logit_scale > 0.0:
            top = min(_parent_age(w, i), link.ceiling)
            if not link.floor < w.age[i] < top:
                return -math.inf
            width[i] = top - link.floor
            unit = w.reach[i] / width[i]
            lower[i], upper[i] = (w.age[i] - link.floor) * unit, (top - w.age[i]) * unit
    total = 0.0
    for i in range(w.plan.aged):
        first, second = _rise(lower[i]), _rise(upper[i])
        w.logit[i] = lower[i] + log(first / second)
        total += log(width[i] * first * second)
    return total


@helper
def set_offsets(w: Workspace) -> float:
    """Make the present ages and rates those of the position 0. Returns the log Jacobian."""
    log_jacobian = invert(w)
    for i in range(len(w.links)):
        link = w.links[i]
        room, inherited = _soft_log(link, _parent_age(w, i)), w.log_rate[link.parent]
        link.rate_offset = w.log_rate[i] - link.rate_by_room * room
        link.rate_offset -= link.rate_by_parent * inherited
        if i < w.plan.aged:
            link.logit_offset = w.logit[i] - link.logit_by_rate * w.log_rate[i]
            link.logit_offset -= link.logit_by_room * room + link.logit_by_parent * inherited
    return log_jacobian


@inline
def _place_rate(w: Workspace, i: int, above: float, inherited: float) -> float:
    """Returns s."""
    link = w.links[i]
    room = _soft_log(link, above)
    own = link.rate_offset + link.rate_by_room * room + link.rate_scale * w.position[i]
    own += link.rate_by_parent * inherited
    w.log_rate[i], w.log_factor[i], w.duration[i] = own, 0.5 * (own + inherited), above
    return room


@inline
def _ratios(w: Workspace, first: int, end: int, exact: bool) -> None:
    """t / L, its slope in x, and the slope of the log of that. Each is found from the nearer
    end."""
    for i in range(first, end):
        x, reach = w.logit[i], w.reach[i]
        inside = min(x, reach - x)
        near = exp(min(inside, _LINEAR)) if exact else rough_exp(min(inside, _LINEAR))
        far = near * w.far_weight[i]
        inverse = 1.0 / ((1.0 + near) * (1.0 + far) * reach)
        part = log((1.0 + near) * (1.0 + near) * reach * inverse) + max(inside - _LINEAR, 0.0)
        part *= inverse * (1.0 + near) * (1.0 + far)
        bend = (1.0 - near * far) * inverse * reach
        w.ratio[i] = part if x == inside else 1.0 - part
        w.ratio_slope[i] = (near - far) * inverse
        w.ratio_bend[i] = bend if x == inside else -bend


@vector_helper
def place(w: Workspace, exact: bool) -> None:
    """Ages and log rates from the position. Forces need not be `exact`: any would keep the
    target."""
    links, slots, first = w.links, len(w.links), 0
    for level in range(w.plan.levels):
        end = int(w.level_ends[level])
        for i in range(first, end):
            link = links[i]
            inherited = w.log_rate[link.parent] if i else 0.0
            room = _place_rate(w, i, _parent_age(w, i), inherited)
            x = link.logit_offset + link.logit_scale * w.position[slots + i]
            x += link.logit_by_parent * inherited + link.logit_by_room * room
            w.logit[i] = x + link.logit_by_rate * w.log_rate[i]
        if exact:
            _ratios(w, first, end, True)
        else:
            _ratios(w, first, end, False)
        for i in range(first, end):
            link = links[i]
            w.age[i] = link.floor + w.ratio[i] * (min(w.duration[i], link.ceiling) - link.floor)
        first = end
    for i in range(first, slots):
        _place_rate(w, i, w.age[links[i].parent], w.log_rate[links[i].parent])
    for i in range(slots):
        w.duration[i] -= w.age[i]


@inline
def _pass_up(w: Workspace, i: int, on_rate: float, on_above: float, on_room: float) -> float:
    """Add the forces on a slot's own branch. Returns that on its rate's coordinate."""
    link, half = w.links[i], 0.5 * w.log_factor[i]
    step = link.step_precision * (w.log_rate[i] - w.log_rate[link.parent])
    on_rate += half - step
    w.rate_force[link.parent] += half + step + link.rate_by_parent * on_rate
    w.age_force[link.parent] += on_above + link.room_slope * (on_room + link.rate_by_room * on_rate)
    return link.rate_scale * on_rate


@helper
def pull_back(w: Workspace) -> None:
    """The force on each coordinate, by the chain rule from the tips up.

    `age_force` comes with the prior's. `duration_force` is the force on each branch's duration, and
    `log_factor` has been replaced by that on itself. The walk's and the Jacobian's are added here.
    """
    links, slots, aged = w.links, len(w.links), w.plan.aged
    for i in range(aged):
        w.rate_force[i] = 0.0
    for i in range(aged, slots):
        w.force[i] = _pass_up(w, i, 0.0, w.duration_force[i], 0.0)
    for i in range(aged - 1, -1, -1):
        link, on_above, on_logit = links[i], w.duration_force[i], 0.0
        if link.logit_scale > 0.0:
            above = _parent_age(w, i)
            on_age, width = w.age_force[i] - on_above, min(above, link.ceiling) - link.floor
            on_logit = on_age * width * w.ratio_slope[i] + w.ratio_bend[i]
            on_above += on_age * w.ratio[i] + 1.0 / width if above < link.ceiling else 0.0
        w.force[slots + i] = link.logit_scale * on_logit
        on_rate = w.rate_force[i] + link.logit_by_rate * on_logit
        w.rate_force[link.parent] += link.logit_by_parent * on_logit
        w.force[i] = _pass_up(w, i, on_rate, on_above, link.logit_by_room * on_logit)
