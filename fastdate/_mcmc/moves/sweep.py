"""One sweep: every move in turn."""

import math
from typing import Any

from fastdate._jit import Turns, compile_ahead, helper, inline, kernel
from fastdate._mcmc.accept import TARGET_ACCEPTANCE, count_and_tune, decide, tune
from fastdate._mcmc.gaps import sweep_gaps
from fastdate._mcmc.hamiltonian.sizes import draw_smoothness
from fastdate._mcmc.hamiltonian.trajectory import hamiltonian
from fastdate._mcmc.hamiltonian.workspace import Workspace, workspace_for
from fastdate._mcmc.moves.ages import (
    any_ancestor,
    constant_distance,
    leap,
    redraw_age,
    scale_gap,
    shift_with_descendants,
    simple_distance,
)
from fastdate._mcmc.moves.frame import free_root, restore_root
from fastdate._mcmc.moves.inherited import draw_weights, update_spreads
from fastdate._mcmc.moves.ladders import bend_chain, swing_root
from fastdate._mcmc.moves.long_tips import sweep_long_tips
from fastdate._mcmc.moves.parameters import update_parameters
from fastdate._mcmc.moves.polytomies import (
    exchange_children,
    mark_calibrated_groups,
    regraft,
    regraft_loose_tip,
)
from fastdate._mcmc.moves.root import big_pulley, informed_pulley, pivot, roll_root, small_pulley
from fastdate._mcmc.moves.schedule import (
    AT_FIXED_AGES,
    BEND,
    BIG_PULLEY,
    CONSTANT_DISTANCE,
    EMPTY_GAP,
    EXCHANGE,
    FOLLOW,
    HAMILTONIAN,
    INFORMED_PULLEY,
    JUMP_GAPS,
    LEAP,
    LEAP_JUMP,
    LONG_TIP,
    LOOSE,
    LOOSE_REGRAFT,
    NEARBY_REGRAFT,
    PIVOT,
    REGRAFT,
    ROLL,
    ROOT_MOVES,
    SCALE_TIME,
    SIMPLE_DISTANCE,
    SKYLINE_RATES,
    SMALL_PULLEY_AND_AGE,
    SWING,
    TIP_RATES,
    VERY_LOOSE,
)
from fastdate._mcmc.moves.skyline import update_skyline
from fastdate._mcmc.moves.springs import (
    learn_paces,
    looseness,
    mend_plan,
    order_nodes,
    plan_following,
)
from fastdate._mcmc.moves.tip_rates import redraw_tip_rates
from fastdate._mcmc.moves.warm_up import learn
from fastdate._mcmc.moves.white_rates import WhiteRates, white_rates_for
from fastdate._mcmc.random import bactrian, below, uniform
from fastdate._model.density import (
    INHERITED_RATES,
    NODES,
    SIZES,
    SPREAD,
    flatten,
    rescore,
    rescore_nodes,
)
from fastdate._model.state import INNER, NO_DATA, PINNED, SKYGRID, State
from fastdate._model.time_cells import cell_at

_SHIFTS_A_TURN = 3
_LIGHT_SWEEPS = 24


def sweep(s: State, count: int) -> None:
    """Make `count` sweeps. The state must have been scored, and is so afterwards unless
    `tuning.idle_sweeps` lets some go without the local moves."""
    repeats, adaptation_rate = s.moves["repeats"], float(s.model["adaptation_rate"])
    jointly = bool(
        repeats[HAMILTONIAN] or repeats[AT_FIXED_AGES] or repeats[EXCHANGE] or s.model["inherited"]
    )
    turns = _turns_for(s, bool(repeats[JUMP_GAPS]), jointly)
    while count and jointly and (adaptation_rate or not s.tuning["sweeps"]):
        learn(s, workspace_for(s), adaptation_rate)
        turns.make(1)
        count -= 1
    if count:
        turns.make(count)


def _turns_for(s: State, has_gaps: bool, jointly: bool) -> Turns:
    """The kernels of a sweep. They are kept beside the state, and not stored with it."""
    kept = vars(s).setdefault("turns", {})
    if (has_gaps, jointly) not in kept:
        calls: list[tuple[Any, ...]] = [(sweep_gaps, s)] * has_gaps
        if jointly:
            calls.append((_sweep_jointly, s, workspace_for(s)))
        if s.model["inherited"]:
            calls.append((update_spreads, s, white_rates_for(s)))
        kept[has_gaps, jointly] = Turns(*calls, (_sweep_locally, s, jointly))
    return kept[has_gaps, jointly]


def foresee_sweeps(*later: tuple[Any, ...]) -> None:
    """In a first run, these kernels are compiled on another core while the rest are here."""
    compile_ahead((_sweep_locally, State, True), (update_spreads, State, WhiteRates), *later)


@kernel
def _sweep_jointly(s: State, w: Workspace) -> None:
    """The moves that need a workspace. They leave `rescore` up to date."""
    m, moves = s.model, s.moves
    if moves[EXCHANGE].repeats:
        mark_calibrated_groups(s)
        exchange_children(s, w, moves[EXCHANGE])
    if m.tree_prior == SKYGRID:
        draw_smoothness(s)
    if moves[TIP_RATES].repeats:
        redraw_tip_rates(s, moves[TIP_RATES])
    # Clades first settle under light tails, lest a chain keep a shift that it made up at the start.
    settled = s.tuning.sweeps > _LIGHT_SWEEPS or m.adaptation_rate == 0.0
    if m.inherited:
        draw_weights(s, len(s.lineages) if settled else m.num_tips * moves[TIP_RATES].repeats)
    rescore(s, NODES | SIZES | INHERITED_RATES)
    for kind in (HAMILTONIAN, AT_FIXED_AGES):
        for _ in range(moves[kind].repeats):
            hamiltonian(s, w, moves[kind], kind == HAMILTONIAN)


@kernel
def _sweep_locally(s: State, scored: bool) -> None:
    m, nodes, moves = s.model, s.nodes, s.moves
    s.tuning.waited = s.tuning.waited + 1 if s.tuning.waited < s.tuning.idle_sweeps else 0
    if not s.tuning.waited or moves[SCALE_TIME].repeats:
        order_nodes(s)
    if not (scored and m.flat):
        flatten(s)
    if m.adaptation_rate > 0.0:
        learn_paces(s)
    if moves[SKYLINE_RATES].repeats:
        update_skyline(s)
    if moves[SKYLINE_RATES].repeats or not scored:
        rescore(s, NODES | SPREAD)
    update_parameters(s)
    if s.tuning.waited:
        return
    if not m.flat:
        flatten(s)
    rescore_nodes(s)

    if m.clock != NO_DATA:
        plan_following(s)
    single = moves[CONSTANT_DISTANCE]
    local = single.repeats + moves[FOLLOW].repeats + moves[BEND].repeats
    for v in range(m.root + 1 if local else 0):
        if nodes[v].freedom != PINNED:
            if v == m.root or nodes[v].edge != INNER:  # regrafts do more inside a polytomy
                _shift(s, v, 0)
            # A bend moves no node alone.
            for _ in range(max(single.repeats, int(_is_bent(s, v, 0))) if v < m.root else 0):
                count_and_tune(m, single, decide(s, constant_distance(s, v)))
    for v in range(m.num_tips if moves[LEAP].repeats else 0):
        for _ in range(moves[LEAP].repeats if looseness(s, nodes[v]) > VERY_LOOSE else 0):
            count_and_tune(m, moves[LEAP], decide(s, leap(s, any_ancestor(s, v))))
    if moves[LEAP_JUMP].repeats:
        _sweep_jumps(s)
    if moves[EMPTY_GAP].repeats:
        _sweep_empty_gaps(s)
    if moves[LONG_TIP].repeats:
        sweep_long_tips(s, moves[LONG_TIP])
    if m.root_sets_scale:
        kept = free_root(s)
        _sweep_root(s)
        restore_root(s, kept)
    else:
        _sweep_root(s)
    _sweep_groups(s)


@helper
def _sweep_jumps(s: State) -> None:
    """A trajectory keeps each split on its side of the skygrid's jumps. These moves are for those
    that have one between their oldest tip and their parent, neither of which they change."""
    m, nodes, moves, oldest = s.model, s.nodes, s.moves, s.oldest_tips
    for v in range(m.num_tips):
        oldest[v] = s.limits[v].low
    for k in range(m.num_tips - 2, 0, -1):
        v = s.order[k]
        node = nodes[v]
        oldest[v] = max(oldest[node.left], oldest[node.right])
        jump = s.grid[cell_at(s, s.grid, oldest[v])].next_jump
        for _ in range(moves[LEAP_JUMP].repeats if jump < nodes[node.parent].age else 0):
            if node.edge != INNER:
                _shift(s, v, 1)
                count_and_tune(m, moves[LEAP_JUMP], decide(s, leap(s, v)))
            if node.freedom != PINNED:
                count_and_tune(m, moves[CONSTANT_DISTANCE], decide(s, constant_distance(s, v)))
                count_and_tune(m, moves[CONSTANT_DISTANCE], decide(s, redraw_age(s, v)))


@helper
def _sweep_empty_gaps(s: State) -> None:
    """Where rates vary much, the age of a split of identical tips ranges over orders of magnitude,
    which is too far for a trajectory."""
    m, nodes, move = s.model, s.nodes, s.moves[EMPTY_GAP]
    for v in range(m.num_tips, m.root):
        if nodes[nodes[v].left].length + nodes[nodes[v].right].length == 0.0:
            for _ in range(move.repeats):
                count_and_tune(m, move, decide(s, scale_gap(s, v, move.step * bactrian(m))))


@helper
def _sweep_root(s: State) -> None:
    """The root's moves take turns with shifts of the nodes near it, on which its place depends."""
    m, root = s.model, s.nodes[s.model.root]
    if m.adaptation_rate > 0.0:
        m.root_reach += m.adaptation_rate * (
            max(s.reach[root.left], s.reach[root.right]) - m.root_reach
        )
    turns = 0
    for kind in ROOT_MOVES:
        turns = max(turns, _root_repeats(s, kind))
    for turn in range(turns):
        for kind in ROOT_MOVES:
            if turn < _root_repeats(s, kind):
                m.passed = 0
                accepted = decide(s, _move_root(s, kind))
                count_and_tune(m, s.moves[kind], accepted)
                s.earned[kind].tried += 1
                s.earned[kind].accepted += accepted
                if accepted and m.clock != NO_DATA:
                    mend_plan(s, m.passed)
        for _ in range(_SHIFTS_A_TURN):
            _shift(s, _near_root(s), s.moves[HAMILTONIAN].repeats)


@inline
def _root_repeats(s: State, kind: int) -> int:
    """The root swings only on top of a long chain, and more often the longer that is."""
    m, repeats = s.model, s.moves[kind].repeats
    if kind != SWING:
        return repeats
    return repeats * int(1.0 + math.sqrt(m.root_reach)) if m.root_reach > m.long_reach else 0


@helper
def _sweep_groups(s: State) -> None:
    m, moves, loose = s.model, s.moves, s.moves[LOOSE_REGRAFT]
    mark_calibrated_groups(s)
    for g in range(len(s.groups)):
        group = s.groups[g]
        for v in range(group.first, group.first + group.size):
            for kind in (REGRAFT, NEARBY_REGRAFT):
                for _ in range(moves[kind].repeats):
                    log_ratio = regraft(s, group, v, kind == NEARBY_REGRAFT)
                    if m.num_touched:
                        count_and_tune(m, moves[kind], decide(s, log_ratio))
            for side in range(2 if loose.repeats else 0):
                child = s.nodes[s.nodes[v].right if side else s.nodes[v].left]
                for _ in range(loose.repeats if looseness(s, child) > LOOSE else 0):
                    count_and_tune(m, loose, decide(s, regraft_loose_tip(s, group, child)))


@inline
def _is_bent(s: State, v: int, least: int) -> bool:
    bends = max(s.moves[BEND].repeats, least)
    return v < s.model.root and s.reach[v] > s.model.long_reach and bends > 0


@helper
def _shift(s: State, v: int, least: int) -> None:
    """`least` repeats stand in for those of the two moves, if those are fewer."""
    m, node = s.model, s.nodes[v]
    follow, bend = s.moves[FOLLOW], s.moves[BEND]
    if node.freedom == PINNED:
        return
    if _is_bent(s, v, least):
        for _ in range(max(bend.repeats, least)):
            count_and_tune(m, bend, decide(s, bend_chain(s, v)))
        return
    for _ in range(max(follow.repeats, least)):
        accepted = decide(s, shift_with_descendants(s, v))
        node.tuning = tune(m, node.tuning, accepted, TARGET_ACCEPTANCE)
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
