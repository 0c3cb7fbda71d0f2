"""The slots of a sweep, each of which makes one move and tunes its step.

Each move is reversible, and so is a run of slots that goes forwards or backwards at random.
"""

from fastdate._jit import helper, kernel
from fastdate._mcmc.gaps import exchange_ages, jump_between_gaps, stretch_gaps
from fastdate._mcmc.partitions.ages import decide_ages, move_ages
from fastdate._mcmc.partitions.density import rescore
from fastdate._mcmc.partitions.rates import (
    move_against_lineages,
    move_clock,
    move_shared_mean,
    plan_springs,
    settle,
    shift_branch,
    shift_node,
    split_edge,
    split_root_edge,
)
from fastdate._mcmc.partitions.schedule import (
    AGAINST_LINEAGES,
    BRANCH_RATE,
    EXCHANGE,
    JUMP,
    NODE_RATE,
    ROOT_SPLIT,
    SCALE_TIME,
    SHARED_MEAN,
    SPLIT,
    STRETCH,
)
from fastdate._mcmc.partitions.state import (
    BROWNIAN,
    Directions,
    Partitions,
)
from fastdate._mcmc.random import bactrian
from fastdate._model.state import Record, State

_ACCEPTANCE = 0.3  # about the best for Bactrian steps
_RESCORE_EVERY = 16  # sweeps, so that rounding does not build up
_SKIPPED = -1


@helper
def _move(s: State, p: Partitions, d: Directions, slot: Record) -> int:
    """1 if accepted and 0 if not, or `_SKIPPED` if the plan leaves nothing to move."""
    kind, k, size = slot.kind, slot.clock, slot.step * bactrian(s.model)
    if BRANCH_RATE <= kind <= SPLIT:
        if p.clocks[k].kind >= BROWNIAN and p.model.planned != k:
            plan_springs(s, p, k)
        if kind == BRANCH_RATE:
            shift_branch(s, p, k, slot.index, size)
        elif kind == NODE_RATE:
            shift_node(s, p, k, slot.index, size)
        else:
            split_edge(s, p, k, slot.index, size)
        return int(settle(s, p, 0.0)) if p.model.num_changed else _SKIPPED
    if kind <= SCALE_TIME:
        is_empty = d.rows[slot.index].first == d.rows[slot.index].end
        outcome = _SKIPPED if is_empty else int(move_ages(s, p, d, slot.index, size))
    elif kind == JUMP:
        outcome = int(decide_ages(s, p, jump_between_gaps(s, slot.index, slot.step), -1, 0.0))
    elif kind == EXCHANGE:
        outcome = int(decide_ages(s, p, exchange_ages(s, slot.index), -1, 0.0))
    elif kind == STRETCH:
        log_ratio = stretch_gaps(s, slot.index, size)
        outcome = int(decide_ages(s, p, log_ratio, -1, 0.0)) if s.model.num_touched else _SKIPPED
    elif kind == ROOT_SPLIT:
        outcome = int(split_root_edge(s, p, size))
    elif kind == SHARED_MEAN:
        outcome = int(move_shared_mean(s, p, slot.index, size))
    elif kind == AGAINST_LINEAGES:
        outcome = int(move_against_lineages(s, p, size))
    else:
        outcome = int(move_clock(s, p, slot, size))
    p.model.planned = -1
    return outcome


@kernel
def run_slots(
    s: State, p: Partitions, d: Directions, first: int, end: int, at: int, count: int, way: int
) -> None:
    """Make `count` moves, going round slots `first` to `end` from `at`, in steps of `way`."""
    for _ in range(count):
        if at == 0:
            p.model.sweeps += 1
            if p.model.sweeps % _RESCORE_EVERY == 0:
                rescore(s, p)
        slot = p.slots[at]
        outcome = _move(s, p, d, slot)
        if outcome != _SKIPPED and not p.model.holds_lengths:
            p.counts[slot.kind].tried += 1
            p.counts[slot.kind].accepted += outcome
            tuned = slot.step * (1.0 + s.model.adaptation_rate * (outcome - _ACCEPTANCE))
            slot.step = min(max(tuned, 1e-8), 50.0)
        at += way
        at = first if at == end else end - 1 if at < first else at
