"""The moves by name, and how often a sweep makes each."""

from typing import Any

import numpy as np

from fastdate._model import state
from fastdate._model.state import State

NAMES: list[str] = []  # rows of `State.moves`, which checkpoints store by name


def _move(name: str) -> int:
    NAMES.append(name)
    return len(NAMES) - 1


HAMILTONIAN = _move("Hamiltonian")
AT_FIXED_AGES = _move("Hamiltonian at fixed ages")
SPREAD_MOVES = (
    CARRY_TAU := _move("tau and inherited rates"),
    CARRY_SIGMA := _move("sigma and inherited rates"),
    TRADE := _move("sigma for tau"),
    RELAX_TAU := _move("over-relaxation of tau"),
    RELAX_SIGMA := _move("over-relaxation of sigma"),
)
# These are repeated for each node that they apply to.
TIP_RATES = _move("inherited rate of a tip")
LONG_TIP = _move("split above a long tip, and its rate")
FOLLOW = _move("descendants follow")
BEND = _move("bend of a chain")
CONSTANT_DISTANCE = _move("constant distance")
REGRAFT = _move("regraft")
NEARBY_REGRAFT = _move("nearby regraft")
LOOSE_REGRAFT = _move("regraft of a loosely dated tip")
EXCHANGE = _move("exchange in a polytomy")
LEAP = _move("leap of undated tips")
LEAP_JUMP = _move("leap across a jump")
EMPTY_GAP = _move("gap above empty branches")

ROOT_MOVES = (
    SIMPLE_DISTANCE := _move("simple distance"),
    SMALL_PULLEY := _move("small pulley"),
    SMALL_PULLEY_AND_AGE := _move("small pulley and age"),
    BIG_PULLEY := _move("big pulley"),
    PIVOT := _move("pivot"),
    INFORMED_PULLEY := _move("informed pulley"),
    ROLL := _move("roll of the root"),
    SWING := _move("swing of the root"),
)
SKYLINE_RATES = _move("skyline")
CLOCK_SCALERS = (
    SCALE_RATE := _move("rate"),
    SCALE_SIGMA := _move("sigma"),
    SCALE_TAU := _move("tau"),
)
TREE_PRIOR_SCALERS = (
    SCALE_TREE := _move("birth rate or population size"),
    SCALE_TURNOVER := _move("turnover"),
    SCALE_TURNOVER_AND_BIRTH := _move("turnover at constant net rate"),
    SCALE_SHARE := _move("sampled share"),
    SCALE_FRACTION := _move("sampled fraction"),
    SCALE_FRACTION_AND_BIRTH := _move("sampled fraction at constant sampled births"),
    SCALE_UNSEEN := _move("sampled fraction and turnover"),
)
TIME_SCALERS = (
    SCALE_TIME := _move("scale of time"),
    SCALE_ANCHORED := _move("scale between calibrations"),
    SCALE_PART_ANCHORED := _move("scale between some calibrations"),
    STRETCH_OLDER := _move("stretch of older ages"),
)
BEND_TIME = _move("bend of time with the tree prior")
GAP_MOVES = [
    JUMP_GAPS := _move("jump between gaps"),
    EXCHANGE_AGES := _move("exchange of calibrated ages"),
    STRETCH_GAPS := _move("stretch of two gaps"),
]
TREE_PRIOR_MOVES = [AT_FIXED_AGES, SKYLINE_RATES, *TREE_PRIOR_SCALERS]

# The order of the first release, whose checkpoints have no names.
FIRST_RELEASE = [
    *(FOLLOW, BEND, CONSTANT_DISTANCE, REGRAFT, NEARBY_REGRAFT, *ROOT_MOVES, SKYLINE_RATES),
    *(SCALE_RATE, SCALE_SIGMA, SCALE_TREE, SCALE_TURNOVER, SCALE_TURNOVER_AND_BIRTH, SCALE_SHARE),
    *TIME_SCALERS,
]
LOOSE, VERY_LOOSE = 1.0, 4.0  # of `springs.looseness`, for regrafts and for leaps
_MOST_A_TIP = 6
_LARGE = 40  # splits, in the polytomy that holds the average split
_SMOOTH_CLOCKS = (state.LOGNORMAL, state.GAMMA, state.GAMMA_COUNTS, state.STRICT_COUNTS)
_SMOOTH_PRIORS = (state.YULE, state.BIRTH_DEATH, state.UNIFORM, state.COALESCENT, state.SKYGRID)


def has_prior_forces(s: State) -> bool:
    """Whether `hamiltonian/forces.py` knows the slopes of this tree prior in the ages."""
    return s.model["tree_prior"] in _SMOOTH_PRIORS and not len(s.gaps)


def has_forces(s: State) -> bool:
    """Whether `hamiltonian/forces.py` knows the slopes of this model in the ages."""
    return s.model["clock"] in _SMOOTH_CLOCKS and has_prior_forces(s)


def has_large_polytomies(s: State) -> bool:
    return bool(np.square(s.groups["size"], dtype=float).sum() > _LARGE * s.model["num_tips"])


def _repeats_for_tips(s: State, looseness: float, budget: float) -> int:
    """For each tip that is about so loosely dated, given a `budget` for each tip of the tree."""
    m, ranges = s.model, s.limits["high"] - s.limits["low"]
    lengths = s.nodes["length"][: len(ranges)] + m["counts"]
    tips = np.count_nonzero(ranges * m["length_rate"] > looseness * lengths)
    return int(np.clip(budget * len(ranges) / tips, 1, _MOST_A_TIP)) if tips else 0


def first_moves(s: State) -> Any:
    """Rows for `State.moves`, with their first steps and no repeats."""
    moves = np.zeros(len(NAMES), state.MOVE)
    moves["step"] = 1.0
    scalers = [*CLOCK_SCALERS, *TREE_PRIOR_SCALERS, *TIME_SCALERS, BEND_TIME]
    moves["step"][scalers] = 2.0 / np.sqrt(s.model["num_tips"])
    moves["step"][[HAMILTONIAN, AT_FIXED_AGES]] = 0.7 * s.model["num_tips"] ** -0.2
    moves["step"][[SCALE_UNSEEN, EMPTY_GAP]] = 0.5, 3.0
    moves["step"][[*SPREAD_MOVES]] = 0.4 * s.model["num_tips"] ** -0.25
    return moves


def default_repeats(s: State, hamiltonian: bool) -> Any:
    """Ages move all at once if `hamiltonian`, and otherwise a few at a time."""
    m, sampled = s.model, s.parameters["sampled"]
    has_data, skyline = m["clock"] != state.NO_DATA, m["tree_prior"] == state.SKYLINE
    root_effort = int(max(np.clip(m["num_tips"] // 16, 1, 30), min(m["num_tips"] // 60, 500)))
    if hamiltonian:  # a sweep is longer, but beyond this the root only waits for the next one
        root_effort = min(2 * root_effort, 50 + int(m["num_tips"]) // 500)
    root_is_free = s.nodes["freedom"][-1] != state.PINNED or m["root_sets_scale"]
    unpinned = bool(np.all(s.nodes["freedom"][m["num_tips"] :] != state.PINNED))
    anchors = 0 if m["serial"] else len(s.calibrations)
    repeats = np.zeros(len(NAMES), np.int64)
    if hamiltonian:
        repeats[HAMILTONIAN], repeats[EXCHANGE] = 1, 32 * bool(len(s.groups))
        repeats[LEAP] = _repeats_for_tips(s, VERY_LOOSE, 0.4)
        repeats[EMPTY_GAP] = 3 * (m["counts"] and not m["serial"])
        repeats[LEAP_JUMP] = m["has_jumps"]
        repeats[REGRAFT] = len(s.calibration_tips) > 0  # exchanges leave calibrated polytomies
    else:
        repeats[AT_FIXED_AGES] = m["inherited"] or m["tree_prior"] == state.SKYGRID
        repeats[FOLLOW] = repeats[BEND] = has_data
        repeats[CONSTANT_DISTANCE] = m["counts"] or not has_data
        repeats[REGRAFT], repeats[NEARBY_REGRAFT] = 1, 2
        repeats[SCALE_ANCHORED] = anchors and np.clip(anchors // 10, 2, 6)
        repeats[SCALE_PART_ANCHORED] = anchors > 1
        repeats[STRETCH_OLDER] = 2 * (skyline and m["serial"])
    repeats[LOOSE_REGRAFT] = has_data * _repeats_for_tips(s, LOOSE, 1.5)
    # Only these slide a root that is held on its edge.
    repeats[SMALL_PULLEY] = slides = 1 + (root_effort // 4 if m["root_moves"] else root_effort)
    repeats[SIMPLE_DISTANCE] = repeats[SMALL_PULLEY_AND_AGE] = root_is_free * slides
    repeats[BIG_PULLEY] = repeats[PIVOT] = m["root_moves"] * root_effort * (1 if has_data else 6)
    repeats[INFORMED_PULLEY] = repeats[ROLL] = m["root_moves"] * has_data * root_effort * 2
    repeats[SWING] = m["root_moves"] * has_data
    repeats[SKYLINE_RATES] = skyline
    repeats[GAP_MOVES] = (1, 2, 2) if len(s.gaps) else 0
    held = not hamiltonian or np.isinf(s.tuning["rate_precision"])
    repeats[SCALE_RATE] = 2 * (sampled[state.RATE] and held)
    repeats[TIP_RATES] = m["inherited"] and np.isfinite(s.tuning["rate_precision"])
    repeats[LONG_TIP] = 8 * repeats[TIP_RATES] * (not m["serial"])
    repeats[SCALE_SIGMA] = 2 * sampled[state.SIGMA]
    repeats[CARRY_TAU if m["inherited"] else SCALE_TAU] = sampled[state.TAU]
    repeats[CARRY_SIGMA] = m["inherited"] and sampled[state.SIGMA]
    repeats[TRADE] = m["inherited"] and sampled[state.SIGMA] and sampled[state.TAU]
    repeats[[RELAX_SIGMA, RELAX_TAU]] = m["inherited"] * sampled[[state.SIGMA, state.TAU]]
    # Large polytomies hold σ and τ the more. They also leave few edges, which makes these cheap.
    if hamiltonian and has_large_polytomies(s):
        repeats[[CARRY_TAU, CARRY_SIGMA, TRADE]] *= 2
    repeats[SCALE_TREE] = sampled[state.TREE_SCALE]
    repeats[SCALE_TURNOVER] = sampled[state.TURNOVER]
    repeats[SCALE_TURNOVER_AND_BIRTH] = sampled[state.TURNOVER] and sampled[state.TREE_SCALE]
    repeats[SCALE_SHARE] = sampled[state.SAMPLED_SHARE]
    repeats[SCALE_FRACTION] = fraction = sampled[state.SAMPLED_FRACTION]
    repeats[SCALE_FRACTION_AND_BIRTH] = repeats[SCALE_UNSEEN] = fraction and repeats[SCALE_TREE]
    reshapes = fraction or repeats[SCALE_TURNOVER_AND_BIRTH]
    repeats[BEND_TIME] = 2 * (reshapes and m["clock"] == state.BROWNIAN and not m["serial"])
    repeats[SCALE_TIME] = not hamiltonian if m["serial"] else unpinned
    return repeats
