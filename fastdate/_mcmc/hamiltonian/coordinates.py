"""From white coordinates to ages and log rates, and forces back again.

Each slot is placed given its parent's age P and log rate y₀, with coordinates u and v of its own:

    s   = 2 (R - R₀) / (R + R₀)     a bounded log(R / R₀), for the room R = P - floor; R₀ is usual
    y   = offset + a s + b y₀ + c u
    x   = offset + d s + e y₀ + f y + g v
    age = floor + (min(P, ceiling) - floor) / (1 + exp(-x))

The last line is the ratio transform of Ji et al. (2023), which leaves no constraint. The others
make the coordinates nearly independent and standard normal; `whitening.py` finds their
coefficients. As a child follows where its parent really is, and not a linear guess at that, errors
do not add up on the way down. The map is triangular, so but for a constant its log Jacobian is

    Σ log((age - floor) (top - age) / (top - floor)),   top = min(P, ceiling)
"""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.hamiltonian.workspace import Workspace
from fastdate._model.maths import exp, log, rough_exp
from fastdate._model.state import Record


@inline
def _soft_log(link: Record, above: float) -> float:
    inverse = 1.0 / (above - link.floor + link.usual_room)
    link.room_slope = 4.0 * link.usual_room * inverse * inverse
    return 2.0 - 4.0 * link.usual_room * inverse


@inline
def _parent_age(w: Workspace, i: int) -> float:
    return w.age[w.links[i].parent] if i else w.links[0].ceiling


@helper
def set_offsets(w: Workspace) -> float:
    """Make the present ages and rates those of the position 0. Returns the log Jacobian."""
    for i in range(len(w.links)):
        link, above = w.links[i], _parent_age(w, i)
        room, inherited = _soft_log(link, above), w.log_rate[link.parent]
        link.rate_offset = (
            w.log_rate[i] - link.rate_by_room * room - link.rate_by_parent * inherited
        )
        if i < w.plan.aged:
            odds = (w.age[i] - link.floor) / (min(above, link.ceiling) - w.age[i])
            link.logit_offset = log(odds) if link.logit_scale > 0.0 else 0.0
            link.logit_offset -= link.logit_by_room * room + link.logit_by_parent * inherited
            link.logit_offset -= link.logit_by_rate * w.log_rate[i]
    return log_jacobian(w)


@helper
def log_jacobian(w: Workspace) -> float:
    total = 0.0
    for i in range(w.plan.aged):
        link = w.links[i]
        if link.logit_scale > 0.0:
            top = min(_parent_age(w, i), link.ceiling)
            if not link.floor < w.age[i] < top:
                return -math.inf
            total += log((w.age[i] - link.floor) * ((top - w.age[i]) / (top - link.floor)))
    return total


@helper
def place(w: Workspace, exact: bool) -> None:
    """Ages and log rates from the position. Forces need not be `exact`: any would keep the
    target."""
    links, position, slots = w.links, w.position, len(w.links)
    above, inherited = links[0].ceiling, 0.0
    for i in range(slots):
        link = links[i]
        if i:
            above, inherited = w.age[link.parent], w.log_rate[link.parent]
        room = _soft_log(link, above)
        own = link.rate_offset + link.rate_by_room * room + link.rate_scale * position[i]
        own += link.rate_by_parent * inherited
        w.log_rate[i], w.log_factor[i] = own, 0.5 * (own + inherited)
        if i < w.plan.aged:
            x = link.logit_offset + link.logit_scale * position[slots + i]
            x += link.logit_by_parent * inherited + link.logit_by_rate * own
            x += link.logit_by_room * room
            link.ratio = 1.0 / (1.0 + (exp(-x) if exact else rough_exp(-x)))
            w.age[i] = link.floor + link.ratio * (min(above, link.ceiling) - link.floor)
        w.duration[i] = above - w.age[i]


@helper
def pull_back(w: Workspace) -> None:
    """The force on each coordinate, by the chain rule from the tips up.

    `age_force` comes with the prior's. `duration_force` is the force on each branch's duration, and
    `log_factor` has been replaced by that on itself. The walk's and the Jacobian's are added here.
    """
    links, slots = w.links, len(w.links)
    for i in range(slots):
        w.rate_force[i] = 0.0
    for i in range(slots - 1, -1, -1):
        link = links[i]
        parent = link.parent
        step = link.step_precision * (w.log_rate[i] - w.log_rate[parent])
        on_rate = w.rate_force[i] + 0.5 * w.log_factor[i] - step
        on_inherited, on_above, on_room = 0.5 * w.log_factor[i] + step, w.duration_force[i], 0.0
        if i < w.plan.aged:
            on_logit = 0.0
            if link.logit_scale > 0.0:
                above, ratio = _parent_age(w, i), link.ratio
                on_age, width = w.age_force[i] - on_above, min(above, link.ceiling) - link.floor
                on_logit = on_age * width * ratio * (1.0 - ratio) + 1.0 - 2.0 * ratio
                on_above += on_age * ratio + 1.0 / width if above < link.ceiling else 0.0
                on_rate += link.logit_by_rate * on_logit
                on_inherited += link.logit_by_parent * on_logit
                on_room = link.logit_by_room * on_logit
            w.force[slots + i] = link.logit_scale * on_logit
        w.force[i] = link.rate_scale * on_rate
        w.rate_force[parent] += on_inherited + link.rate_by_parent * on_rate
        w.age_force[parent] += on_above + link.room_slope * (on_room + link.rate_by_room * on_rate)
