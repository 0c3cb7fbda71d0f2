"""One sweep: every move in turn."""

import math

from fastdate._jit import helper, inline, kernel
from fastdate._mcmc.accept import decide
from fastdate._mcmc.moves.ages import constant_distance, shift_with_descendants, simple_distance
from fastdate._mcmc.moves.frame import free_root, restore_root
from fastdate._mcmc.moves.ladders import bend_chain, swing_root
from fastdate._mcmc.moves.parameters import TARGET_ACCEPTANCE, count_and_tune, update_parameters
from fastdate._mcmc.moves.polytomies import mark_calibrated_groups, regraft
from fastdate._mcmc.moves.root import big_pulley, informed_pulley, pivot, roll_root, small_pulley
from fastdate._mcmc.moves.schedule import (
    BEND,
    BIG_PULLEY,
    CONSTANT_DISTANCE,
    FOLLOW,
    INFORMED_PULLEY,
    NEARBY_REGRAFT,
    PIVOT,
    REGRAFT,
    ROLL,
    SIMPLE_DISTANCE,
    SKYLINE_RATES,
    SMALL_PULLEY_AND_AGE,
    SWING,
)
from fastdate._mcmc.moves.skyline import update_skyline
from fastdate._mcmc.moves.springs import learn_paces, mend_plan, order_nodes, plan_following
from fastdate._mcmc.random import below, uniform
from fastdate._model.density import flatten, rescore_nodes
from fastdate._model.state import INNER, NO_DATA, PINNED, State

_SHIFTS_A_TURN = 3


@kernel
def sweep(s: State, count: int) -> None:
    """Make `count` sweeps. The nodes' scores must be up to date, and are so afterwards."""
    m, nodes, moves = s.model, s.nodes, s.moves
    for _ in range(count):
        order_nodes(s)
        flatten(s)
        if m.adaptation_rate > 0.0:
            learn_paces(s)
        if moves[SKYLINE_RATES].repeats:
            update_skyline(s)
        update_parameters(s)
        rescore_nodes(s)

        if m.clock != NO_DATA:
            plan_following(s)
        single = moves[CONSTANT_DISTANCE]
        for v in range(m.root + 1):
            if nodes[v].freedom != PINNED:
                if v == m.root or nodes[v].edge != INNER:  # regrafts do more inside a polytomy
                    _shift(s, v)
                # A bend moves no node alone.
                for _ in range(max(single.repeats, int(_is_bent(s, v))) if v < m.root else 0):
                    count_and_tune(m, single, decide(s, constant_distance(s, v)))
        if m.root_sets_scale:
            held = free_root(s)
            _sweep_root(s)
            restore_root(s, held)
        else:
            _sweep_root(s)
        _sweep_groups(s)


@helper
def _sweep_root(s: State) -> None:
    """The root's moves take turns with shifts of the nodes near it, on which its place depends."""
    m, root = s.model, s.nodes[s.model.root]
    if m.adaptation_rate > 0.0:
        m.root_reach += m.adaptation_rate * (
            max(s.reach[root.left], s.reach[root.right]) - m.root_reach
        )
    turns = 0
    for kind in range(SIMPLE_DISTANCE, SWING + 1):
        turns = max(turns, _root_repeats(s, kind))
    for turn in range(turns):
        for kind in range(SIMPLE_DISTANCE, SWING + 1):
            if turn < _root_repeats(s, kind):
                m.passed = 0
                accepted = decide(s, _move_root(s, kind))
                count_and_tune(m, s.moves[kind], accepted)
                if accepted and m.clock != NO_DATA:
                    mend_plan(s, m.passed)
        for _ in range(_SHIFTS_A_TURN):
            _shift(s, _near_root(s))


@inline
def _root_repeats(s: State, kind: int) -> int:
    """The root swings only on top of a long chain, and more often the longer that is."""
    m, repeats = s.model, s.moves[kind].repeats
    if kind != SWING:
        return repeats
    return repeats * int(1.0 + math.sqrt(m.root_reach)) if m.root_reach > m.long_reach else 0


@helper
def _sweep_groups(s: State) -> None:
    m, moves = s.model, s.moves
    if len(s.calibrations):
        mark_calibrated_groups(s)
    for g in range(len(s.groups)):
        group = s.groups[g]
        for v in range(group.first, group.first + group.size):
            for kind in range(REGRAFT, NEARBY_REGRAFT + 1):
                for _ in range(moves[kind].repeats):
                    log_ratio = regraft(s, group, v, kind == NEARBY_REGRAFT)
                    if m.num_touched:
                        count_and_tune(m, moves[kind], decide(s, log_ratio))


@inline
def _is_bent(s: State, v: int) -> bool:
    return v < s.model.root and s.reach[v] > s.model.long_reach and s.moves[BEND].repeats > 0


@inline
def _shift(s: State, v: int) -> None:
    m, node = s.model, s.nodes[v]
    follow, bend = s.moves[FOLLOW], s.moves[BEND]
    if node.freedom == PINNED:
        return
    if _is_bent(s, v):
        for _ in range(bend.repeats):
            count_and_tune(m, bend, decide(s, bend_chain(s, v)))
        return
    for _ in range(follow.repeats):
        accepted = decide(s, shift_with_descendants(s, v))
        node.tuning *= 1.0 + m.adaptation_rate * (accepted - TARGET_ACCEPTANCE)
        count_and_tune(m, follow, accepted)


@inline
def _near_root(s: State) -> int:
    """A node a few random steps below the root, whose choice depends on no age."""
    node = s.nodes[s.model.root]
    while node.left >= 0:
        node = s.nodes[node.left if below(s.model, 2) else node.right]
        if uniform(s.model) < 0.35:
            break
    return node.index


@helper
def _move_root(s: State, kind: int) -> float:
    if kind == SIMPLE_DISTANCE:
        return simple_distance(s, s.moves[kind].step)
    if kind == INFORMED_PULLEY:
        return informed_pulley(s)
    if kind == ROLL:
        return roll_root(s)
    if kind == SWING:
        return swing_root(s)
    if kind == PIVOT:
        return pivot(s)
    if kind == BIG_PULLEY:
        return big_pulley(s)
    return small_pulley(s, s.moves[kind].step, kind == SMALL_PULLEY_AND_AGE)
