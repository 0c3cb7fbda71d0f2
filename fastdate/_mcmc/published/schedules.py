"""Which operators each scheme uses, and how often.

The clock's operators are weighted as in table 4 of Douglas et al. (2021), with a weight that
several kinds of node share divided by their numbers. The tree's have BEAST 2's usual weights.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdate._mcmc.distances.exact import INDEPENDENT
from fastdate._mcmc.moves import schedule
from fastdate._mcmc.published import scheme as op
from fastdate._mcmc.published.scheme import CATEGORY, QUANTILE, REAL, Scheme
from fastdate._model.state import PINNED, RATE, SIGMA, State

_MOST_AVMVN_TIPS = 200  # its cost grows with their square, and its learning with their cube
_GROUPS = ("sigma", "rates", "leaves", "inner branches", "root", "exchange")
_SIGMA_WAYS = {op.SCALE: "scale", op.RANDOM_WALK: "random walk", op.FROM_PRIOR: "sample from prior"}


@dataclass(frozen=True)
class Plan:
    moves: str
    rates: int
    kernel: int
    topology: bool  # is sampled
    exact: bool  # distances are the data
    strict: bool = False
    no_data: bool = False

    @property
    def one_rate(self) -> bool:
        """Whether every branch has the mean rate."""
        return self.strict or self.no_data

    @property
    def tied(self) -> bool:
        return self.one_rate or self.rates == CATEGORY

    def learns_leaves(self, tips: int) -> bool:
        free = not (self.exact or self.tied)
        return self.moves == "adapt" and free and 4 <= tips <= _MOST_AVMVN_TIPS

    def sweeps_distances(self, s: State) -> bool:
        """Whether all distances are updated in one pass, outside the operators."""
        return self.moves == "tuned" and s.model["clock"] in INDEPENDENT


@dataclass(frozen=True)
class Entry:
    kind: int
    weight: float  # in a group, the whole group's
    group: str = ""  # within which weights are learned
    way: int = op.SCALE


def entries(plan: Plan, s: State, w: Scheme) -> list[Entry]:
    """The scheme's operators, less those that this problem gives nothing to do."""
    tips = int(s.model["num_tips"])
    if plan.moves == "tuned":
        found = _tuned(plan, s, tips)
    else:
        found = _tree_entries(plan) + ([] if plan.one_rate else _CLOCKS[plan.moves](plan, tips))
    sampled, idle = s.parameters["sampled"], set[int]()
    if plan.exact:
        idle |= set(range(len(op.NAMES))) - set(op.KEEP_DISTANCES)
    if plan.tied:
        idle |= set(op.SET_DISTANCES)
    if not sampled[SIGMA]:
        idle |= set(op.ON_SIGMA)
    if not sampled[RATE] or plan.no_data:
        idle |= {op.UP_DOWN, op.SCALE_MEAN_RATE}
    if s.nodes["freedom"][-1] == PINNED:
        idle |= {op.SIMPLE_DISTANCE, op.SCALE_ROOT}
    if not len(w.movable):
        idle |= {op.CONSTANT_DISTANCE, op.UNIFORM_AGE}
    if not s.model["root_moves"]:
        idle |= {op.BIG_PULLEY, op.ROOT_EXCHANGE}
    can_draw = len(w.sigma_knots) > 0
    return [e for e in found if e.kind not in idle and (can_draw or e.way != op.FROM_PRIOR)]


def picks_a_sweep(plan: Plan, tips: int) -> int:
    """Enough on a small tree that Python's share stays small."""
    if plan.moves == "tuned":
        return max(6 * tips, 60)
    return max(10 * tips, 3000 if plan.exact else 200)


def _tree_entries(plan: Plan) -> list[Entry]:
    found = [
        Entry(op.UNIFORM_AGE, 30),
        Entry(op.SCALE_ROOT, 3),
        Entry(op.SCALE_TREE, 3),
        Entry(op.SCALE_MEAN_RATE, 1),
        Entry(op.BIG_PULLEY, 20),
    ]
    if plan.tied:
        found.append(Entry(op.UP_DOWN, 3))
    if not plan.topology:
        return [*found, Entry(op.ROOT_EXCHANGE, 10 if plan.tied else 3)]
    found += [Entry(op.WIDE_EXCHANGE, 3), Entry(op.WILSON_BALDING, 3)]
    if plan.moves != "adapt":
        return [*found, Entry(op.NARROW_EXCHANGE, 15)]
    return found + [Entry(kind, 15, "exchange") for kind in (op.NARROW_EXCHANGE, op.EXCHANGE_RATE)]


def _plain_sigma(plan: Plan) -> int:
    """The kind of move of sigma that keeps the coordinates."""
    return op.SIGMA_AT_RATES if plan.rates == REAL else op.SIGMA_AT_QUANTILES


def _cis_sigma(plan: Plan) -> int:
    """The other kind, which changes them."""
    return op.SIGMA_AT_QUANTILES if plan.rates == REAL else op.SIGMA_AT_RATES


def _nocons(plan: Plan, tips: int) -> list[Entry]:
    kinds = {
        REAL: (op.RANDOM_WALK, op.SCALE),
        QUANTILE: (op.REDRAW, op.INTERVAL),
        CATEGORY: (op.RANDOM_WALK, op.REDRAW),
    }[plan.rates]
    return [Entry(kind, 10) for kind in (*kinds, op.SWAP, _plain_sigma(plan))]


def _cons(plan: Plan, tips: int) -> list[Entry]:
    bold, local = (op.RANDOM_WALK, op.SCALE) if plan.rates == REAL else (op.REDRAW, op.INTERVAL)
    at_root = 1 / (2 * tips - 1)
    return [
        Entry(op.CONSTANT_DISTANCE, 20 * (1 - at_root)),
        Entry(op.SIMPLE_DISTANCE, 10 * at_root),
        Entry(op.SMALL_PULLEY, 10 * at_root),
        Entry(bold, 5),
        Entry(local, 2.5),
        Entry(op.SWAP, 2.5),
        Entry(op.SIGMA_AT_RATES if plan.exact else op.SIGMA_AT_QUANTILES, 10),
    ]


def _adapt(plan: Plan, tips: int) -> list[Entry]:
    found = [Entry(_plain_sigma(plan), 10, "sigma", way) for way in _SIGMA_WAYS]
    kinds = [op.RANDOM_WALK, op.SWAP, op.FROM_PRIOR]
    if plan.rates == CATEGORY:
        return found + [Entry(kind, 30, "rates") for kind in kinds]
    found.append(Entry(_cis_sigma(plan), 10, "sigma"))
    a_node = 30 / (2 * tips - 1)
    found += [Entry(kind, a_node, "root") for kind in (op.SIMPLE_DISTANCE, op.SMALL_PULLEY)]
    kinds = [op.CONSTANT_DISTANCE, op.SCALE if plan.rates == REAL else op.INTERVAL, *kinds]
    if not plan.learns_leaves(tips):
        return found + [Entry(kind, 30 - a_node, "rates") for kind in kinds]
    found += [Entry(kind, tips * a_node, "leaves") for kind in (*kinds, op.LEAF_AVMVN)]
    return found + [Entry(kind, (tips - 2) * a_node, "inner branches") for kind in kinds]


_CLOCKS = {"nocons": _nocons, "cons": _cons, "adapt": _adapt}


def _tuned(plan: Plan, s: State, tips: int) -> list[Entry]:
    """What the default moves lack: the topology, and whatever changes a distance."""
    once = 20 / max(tips, 10)  # about once a sweep, for those that need a whole likelihood
    found = [Entry(kind, 80, "exchange") for kind in op.NARROW_EXCHANGES] + [
        Entry(op.WIDE_EXCHANGE, 2),
        Entry(op.WILSON_BALDING, 2),
        Entry(op.UNIFORM_AGE, 40 if plan.one_rate else 8),
        Entry(op.SCALE_ROOT, 3 * once),
        Entry(op.SCALE_TREE, once),
        Entry(op.SCALE_MEAN_RATE, once),
    ]
    if plan.one_rate:
        return [*found, Entry(op.UP_DOWN, 3 * once)]
    found.append(Entry(op.SIGMA_AT_QUANTILES, once))
    return found if plan.sweeps_distances(s) else [*found, Entry(op.SCALE, 60)]


def name_of(plan: Plan, entry: Entry) -> str:
    name = op.NAMES[entry.kind]
    if entry.kind == _plain_sigma(plan):
        name = f"{_SIGMA_WAYS[entry.way]} sigma"
    elif entry.kind == _cis_sigma(plan):
        name = "cis scale"
    return f"{name} ({entry.group})" if entry.group in ("leaves", "inner branches") else name


def operator_rows(plan: Plan, chosen: list[Entry], s: State) -> Any:
    tips, branches = int(s.model["num_tips"]), int(s.model["root"])
    spans = {"leaves": (0, tips), "inner branches": (tips, branches)}
    rows = np.zeros(len(chosen), op.OPERATOR)
    for row, entry in zip(rows, chosen, strict=True):
        row["kind"], row["way"], row["weight"] = entry.kind, entry.way, entry.weight
        row["first"], row["end"] = spans.get(entry.group, (0, branches))
        row["group"] = _GROUPS.index(entry.group) if entry.group else -1
        members = sum(other.group == entry.group for other in chosen)
        row["share"] = 1 / members if entry.group else 1.0
        steps = _steps(plan, entry, s, int(row["end"] - row["first"]))
        row["least_step"], row["step"], row["most_step"] = steps
    return rows


def _steps(plan: Plan, entry: Entry, s: State, branches: int) -> tuple[float, float, float]:
    """The least, first and greatest step."""
    distance = float(s.nodes["length"].mean())
    if plan.kernel == op.BETA and entry.kind in (op.CONSTANT_DISTANCE, op.SMALL_PULLEY):
        return 1e-4, 0.3, 10.0
    if entry.kind in (op.CONSTANT_DISTANCE, op.SIMPLE_DISTANCE):
        return 0.0, 0.2 * distance / float(s.model["length_rate"]), math.inf
    if entry.kind == op.SMALL_PULLEY:
        return 0.0, 0.2 * distance, math.inf
    if entry.kind == op.FROM_PRIOR:
        return 1.0, 1.0, branches
    if entry.kind == op.RANDOM_WALK and plan.rates == CATEGORY:
        return 1.0, 2.0, branches
    return 1e-8, 0.1, 10.0


def keep_dating_moves(plan: Plan, s: State) -> None:
    """Cut the default sweep down to the parameters that the scheme's operators leave out."""
    if plan.moves == "tuned" and (plan.no_data or not plan.tied):
        return
    kept = list(schedule.TREE_PRIOR_MOVES)
    of_time = [schedule.SCALE_RATE, *schedule.TIME_SCALERS]
    if plan.no_data:
        kept += [schedule.SCALE_SIGMA, *of_time]
    elif not plan.tied and s.parameters["sampled"][RATE]:
        kept += of_time
    s.moves["repeats"][~np.isin(np.arange(len(s.moves)), kept)] = 0
