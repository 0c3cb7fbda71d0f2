"""What warm-up teaches a chain between sweeps: its whitening, and the effort that each move earns.

All goes by counts of sweeps and of acceptances, never by the clock, so a seed gives one result.
"""

import math

import numpy as np

from fastdate._jit import kernel
from fastdate._mcmc.hamiltonian.sizes import find_directions
from fastdate._mcmc.hamiltonian.trajectory import STEP_POWER, learn_usual_values
from fastdate._mcmc.hamiltonian.workspace import Workspace
from fastdate._mcmc.moves import schedule
from fastdate._mcmc.moves.schedule import HAMILTONIAN, default_repeats, has_forces
from fastdate._model.skygrid import cut_segments
from fastdate._model.state import SIGMA, SKYGRID, STRICT_COUNTS, TAU, TREE_SCALE, State
from fastdate._tree import Ints

# Usual values are means over about the last third of warm-up. With a shorter memory the whitening
# would follow the state, which biases the slow directions.
_FORGETTING = 3.0
_OPENING = 8  # sweeps in which local moves help, as the first state is far from the usual one
_SETTLED = 24  # sweeps after which acceptance means something
_SHORT_STEP = 0.04  # below it, trajectories alone would move the ages too little
_SHORT_SHARE = 0.3  # of the longest, which in a huge tree is hardly more
_FEW_TIPS = 100  # below it, local moves are much of what moves the ages
_STEPS_APART = math.log(3.0)
_MOST_BARRED = 0.25
_REROOTING = [schedule.BIG_PULLEY, schedule.PIVOT, schedule.INFORMED_PULLEY, schedule.ROLL]
_LONGEST_TIMES = 2.1, 3.1
_RELAXING = [schedule.RELAX_SIGMA, schedule.RELAX_TAU]
_NEARLY_NORMAL = 0.75  # of over-relaxations accepted
_FULL_ACCEPTANCE, _LEAST_EFFORT = 0.03, 0.1
_ENOUGH_REROOTINGS, _LEAST_MOBILE_EFFORT, _CHEAP_ROOT_TIPS = 5.0, 0.3, 5000


def learn(s: State, w: Workspace, adaptation_rate: float) -> None:
    """Before each sweep of warm-up, or before the first sweep if there is none."""
    sweeps = _learn(s, w, s.moves["repeats"][HAMILTONIAN] > 0)
    if sweeps == _SETTLED:
        s.earned["tried"][_RELAXING] = s.earned["accepted"][_RELAXING] = 0
    if sweeps % (4 if sweeps < 16 else 8 + sweeps // 64 * 8):
        return
    if len(s.grid):
        cut_segments(s.grid, s.grid["usual_splits"], s.tuning["root_age"])
    if s.model["tree_prior"] == SKYGRID:
        find_directions(s)
    if adaptation_rate and s.tuning["paced"] and s.moves["repeats"][HAMILTONIAN] and has_forces(s):
        _choose_repeats(s, sweeps)


@kernel
def _learn(s: State, w: Workspace, ages_move: bool) -> int:
    sweeps = s.tuning.sweeps
    s.tuning.sweeps += 1
    share = _FORGETTING / (_FORGETTING + sweeps)
    learn_usual_values(s, w, share, ages_move)
    s.tuning.sigma += share * (s.parameters[SIGMA].value - s.tuning.sigma)
    s.tuning.tau += share * (s.parameters[TAU].value - s.tuning.tau)
    for kind in range(len(s.moves)):
        s.earned[kind].log_step += share * (math.log(s.moves[kind].step) - s.earned[kind].log_step)
    return sweeps


def steps_differ(states: list[State]) -> bool:
    """Whether some chain's trajectories still need far shorter steps than another's."""
    return bool(np.ptp([s.earned["log_step"][HAMILTONIAN] for s in states]) > _STEPS_APART)


def share_steps(states: list[State]) -> None:
    """When warm-up ends. It is short, so each chain's last steps owe much to chance. Their means
    over time and over the chains owe less, and give every thread as much to do."""
    if all(s.tuning["sweeps"] > _SETTLED for s in states) and not steps_differ(states):
        steps = np.exp(np.mean([s.earned["log_step"] for s in states], axis=0))
        for s in states:
            s.moves["step"] = steps


def choose_spread_moves(states: list[State]) -> None:
    """When warm-up ends. Over-relaxation needs a nearly normal law, and other moves would undo
    what it gains."""
    for kind in _RELAXING:
        tried, accepted = (sum(s.earned[n][kind] for s in states) for n in ("tried", "accepted"))
        for repeats in (s.moves["repeats"] for s in states if s.tuning["paced"] and tried):
            repeats[kind] *= accepted > _NEARLY_NORMAL * tried
            if kind == schedule.RELAX_SIGMA and repeats[kind]:
                repeats[[schedule.TRADE, schedule.SCALE_SIGMA]] = 0


def _choose_repeats(s: State, sweeps: int) -> None:
    tuning, moves = s.tuning, s.moves
    if tuning["barred"] > _MOST_BARRED:  # a hard bound holds the rate or the tree prior's scale
        scale = s.priors[TREE_SCALE]
        nearness = np.array([scale["low"], scale["high"]]) / s.parameters["value"][TREE_SCALE]
        if tuning["rate_precision"] == np.inf or np.any((nearness > 0.5) & (nearness < 2)):
            tuning["scale_held"] = True
        else:
            tuning["rate_precision"] = np.inf
        tuning["barred"] = 0.0
    repeats = default_repeats(s, True)
    short = min(_SHORT_STEP, _SHORT_SHARE * s.model["num_tips"] ** STEP_POWER)
    if sweeps < _OPENING or moves["step"][HAMILTONIAN] < short:
        repeats = np.maximum(repeats, default_repeats(s, False))
        repeats[schedule.AT_FIXED_AGES] = 0
    tuning["idle_sweeps"] = 0
    if sweeps >= _SETTLED:
        tuning["longest_time"] = _longest_time(s)
        rerootings = _share_root_effort(s, repeats)
        tuning["idle_sweeps"] = _can_idle(s, repeats, rerootings)
    repeats[schedule.LEAP] *= 1 + tuning["idle_sweeps"]
    if sweeps <= _OPENING:
        s.earned["tried"] = s.earned["accepted"] = 0
    moves["repeats"] = repeats


def _longest_time(s: State) -> float:
    """Of a trajectory. Where few substitutions give ages long tails, a long one pays. But it keeps
    the sizes of the ages' departures, and so holds σ where σ is what sets them. It helps less
    while large polytomies wait to be reordered."""
    m, counts = s.model, s.nodes["length"][:-1]
    variance = 0.0 if m["clock"] == STRICT_COUNTS else s.tuning["sigma"] ** 2
    precision = counts / (1 + variance * counts) if m["counts"] else 1 / variance
    set_by_sigma = np.mean(variance * precision * precision / (precision + 2))
    shortest, longest = _LONGEST_TIMES
    return longest - (longest - shortest) * max(set_by_sigma, schedule.has_large_polytomies(s) / 2)


def _share_root_effort(s: State, repeats: Ints) -> float:
    """Cut the repeats of the root's moves. Returns how often a sweep has changed its edge."""
    # A way of moving the root that seldom works here is tried less, but never dropped.
    accepted, tried = s.earned["accepted"][_REROOTING], s.earned["tried"][_REROOTING] + 1
    effort = np.clip((accepted + 1) / tried / _FULL_ACCEPTANCE, _LEAST_EFFORT, 1.0)
    repeats[_REROOTING] = np.ceil(repeats[_REROOTING] * effort)
    # A root that moves many times in a sweep gains little by more, and in a small tree they cost.
    rerootings, kinds = float(repeats[_REROOTING] @ (accepted / tried)), [*schedule.ROOT_MOVES]
    least = max(_LEAST_MOBILE_EFFORT, s.model["num_tips"] / _CHEAP_ROOT_TIPS)
    if rerootings > _ENOUGH_REROOTINGS and least < 1:
        repeats[kinds] = np.ceil(repeats[kinds] * max(_ENOUGH_REROOTINGS / rerootings, least))
    return rerootings


def _can_idle(s: State, repeats: Ints, rerootings: float) -> bool:
    """Whether the local moves would keep ahead of the rest if made in every other sweep.

    They would not if ages depend on them, or if the root moves but seldom, as in a ladder.
    """
    m = s.model
    is_slow = 0 < rerootings < _ENOUGH_REROOTINGS or m["root_reach"] > m["long_reach"]
    needed = (
        repeats[[schedule.FOLLOW, schedule.LEAP_JUMP]].any()
        or m["num_tips"] < _FEW_TIPS
        or (m["root_moves"] and is_slow)
    )
    return bool(s.tuning["may_idle"] and not needed)
