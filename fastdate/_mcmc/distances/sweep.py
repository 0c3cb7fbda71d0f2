"""A stretch of the sweep against the surrogate."""

from fastdate._jit import helper, kernel
from fastdate._mcmc.distances.global_moves import move_whole
from fastdate._mcmc.distances.moves import (
    plan,
    scale_distance,
    scale_rates_below,
    shift_ages,
    slide_age,
)
from fastdate._mcmc.distances.root import redraw_root, rotate_root
from fastdate._mcmc.distances.schedule import (
    AGES_FOLLOW,
    DISTANCE,
    MEAN_RATE,
    ONE_AGE,
    RATES_FOLLOW,
    ROOT_AGE,
    ROTATED_ROOT,
)
from fastdate._mcmc.distances.scoring import conclude
from fastdate._mcmc.distances.state import DistanceState, Links
from fastdate._mcmc.moves.ages import simple_distance
from fastdate._mcmc.moves.parameters import TARGET_ACCEPTANCE, count_and_tune
from fastdate._mcmc.random import bactrian
from fastdate._model.density import refresh
from fastdate._model.state import State

_MOST_TUNING = 20.0


@kernel
def run_slots(
    s: State, w: DistanceState, links: Links, first: int, count: int, stride: int
) -> None:
    """Make `count` moves, going round the slots from `first` by a `stride` of 1 or -1.

    Each move is reversible, so a stretch with a random start and direction is too.
    """
    m, slots = s.model, w.slots
    at = first
    for _ in range(count):
        kind, v = int(slots[at].kind), int(slots[at].node)
        at += stride
        at = 0 if at == len(slots) else len(slots) - 1 if at < 0 else at
        move = w.moves[kind]
        if kind >= MEAN_RATE:
            count_and_tune(m, move, move_whole(s, w, links, kind, move.step * bactrian(m)))
            continue
        if not w.walk.planned and DISTANCE < kind <= ONE_AGE:
            plan(s, w)
        log_ratio = _propose(s, w, kind, v)
        if m.num_touched == 0 and kind == ONE_AGE:
            continue
        accepted = conclude(s, w, links, log_ratio, kind >= AGES_FOLLOW)
        w.walk.planned &= not (accepted and kind >= ROTATED_ROOT)
        count_and_tune(m, move, accepted)
        if m.adaptation_rate > 0.0:
            _tune(s, w, kind, v, 1.0 + m.adaptation_rate * (accepted - TARGET_ACCEPTANCE))
    if not w.walk.scored:
        refresh(s)


@helper
def _propose(s: State, w: DistanceState, kind: int, v: int) -> float:
    if kind == DISTANCE:
        return scale_distance(s, w, v)
    if kind == RATES_FOLLOW:
        return scale_rates_below(s, w, v)
    if kind == AGES_FOLLOW:
        return shift_ages(s, w, v)
    if kind == ONE_AGE:
        return slide_age(s, w, v)
    if kind == ROOT_AGE:
        return simple_distance(s, w.moves[kind].step)
    return rotate_root(s, w) if kind == ROTATED_ROOT else redraw_root(s, w)


@helper
def _tune(s: State, w: DistanceState, kind: int, v: int, factor: float) -> None:
    own = w.plans[v]
    if kind == DISTANCE:
        edge = w.edges[s.nodes[v].edge]
        edge.tuning = min(edge.tuning * factor, _MOST_TUNING)
    elif kind == RATES_FOLLOW:
        own.rate_tuning = min(own.rate_tuning * factor, _MOST_TUNING)
    elif kind == AGES_FOLLOW:
        own.tuning = min(own.tuning * factor, _MOST_TUNING)
