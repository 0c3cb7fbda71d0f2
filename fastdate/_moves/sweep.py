"""One sweep: every move in turn."""

from fastdate._jit import helper, inline, kernel
from fastdate._model.density import flatten, rescore_nodes
from fastdate._model.state import NO_DATA, PINNED, State
from fastdate._moves.ages import (
    bend_chain,
    constant_distance,
    mend_plan,
    order_nodes,
    plan_following,
    shift_with_descendants,
    simple_distance,
)
from fastdate._moves.draws import below, uniform
from fastdate._moves.edit import decide
from fastdate._moves.parameters import TARGET_ACCEPTANCE, count_and_tune, update_parameters
from fastdate._moves.pulleys import big_pulley, informed_pulley, pivot, small_pulley
from fastdate._moves.regraft import mark_calibrated_groups, regraft
from fastdate._moves.schedule import (
    BEND,
    BIG_PULLEY,
    CONSTANT_DISTANCE,
    FOLLOW,
    INFORMED_PULLEY,
    PIVOT,
    REGRAFT,
    SIMPLE_DISTANCE,
    SKYLINE_RATES,
    SMALL_PULLEY_AND_AGE,
)
from fastdate._moves.skyline import update_skyline

_SHIFTS_A_TURN = 3


@kernel
def sweep(s: State, count: int) -> None:
    """Make `count` sweeps. The nodes' scores must be up to date, and are so afterwards."""
    m, nodes, moves = s.model, s.nodes, s.moves
    for _ in range(count):
        order_nodes(s)
        flatten(s)
        if moves[SKYLINE_RATES].repeats:
            update_skyline(s)
        update_parameters(s)
        rescore_nodes(s)

        if m.clock != NO_DATA:
            plan_following(s)
        single = moves[CONSTANT_DISTANCE]
        for v in range(m.root + 1):
            if nodes[v].freedom != PINNED:
                _shift(s, v)
                for _ in range(single.repeats if v < m.root else 0):
                    count_and_tune(m, single, decide(s, constant_distance(s, v)))

        # The root's moves take turns with shifts of the nodes near it, on which its place depends.
        for turn in range(_most_root_repeats(s)):
            for kind in range(SIMPLE_DISTANCE, INFORMED_PULLEY + 1):
                if turn < moves[kind].repeats:
                    m.passed = 0
                    accepted = decide(s, _move_root(s, kind))
                    count_and_tune(m, moves[kind], accepted)
                    if accepted and m.clock != NO_DATA:
                        mend_plan(s, m.passed)
            for _ in range(_SHIFTS_A_TURN if m.root_moves else 0):
                _shift(s, _near_root(s))

        if len(s.calibrations):
            mark_calibrated_groups(s)
        for g in range(len(s.groups)):
            group = s.groups[g]
            for v in range(group.first, group.first + group.size):
                for _ in range(moves[REGRAFT].repeats * group.effort):
                    log_ratio = regraft(s, group, v)
                    if m.num_touched:
                        count_and_tune(m, moves[REGRAFT], decide(s, log_ratio))


@inline
def _shift(s: State, v: int) -> None:
    m, node = s.model, s.nodes[v]
    follow, bend = s.moves[FOLLOW], s.moves[BEND]
    if node.freedom == PINNED:
        return
    if v < m.root and s.reach[v] > m.long_reach and bend.repeats > 0:
        for _ in range(bend.repeats):
            count_and_tune(m, bend, decide(s, bend_chain(s, v)))
        return
    for _ in range(follow.repeats):
        accepted = decide(s, shift_with_descendants(s, v))
        node.tuning *= 1.0 + m.gain * (accepted - TARGET_ACCEPTANCE)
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
def _most_root_repeats(s: State) -> int:
    most = 0
    for kind in range(SIMPLE_DISTANCE, INFORMED_PULLEY + 1):
        most = max(most, s.moves[kind].repeats)
    return most


@helper
def _move_root(s: State, kind: int) -> float:
    if kind == SIMPLE_DISTANCE:
        return simple_distance(s, s.moves[kind].step)
    if kind == INFORMED_PULLEY:
        return informed_pulley(s)
    if kind == PIVOT:
        return pivot(s)
    if kind == BIG_PULLEY:
        return big_pulley(s)
    return small_pulley(s, s.moves[kind].step, kind == SMALL_PULLEY_AND_AGE)
