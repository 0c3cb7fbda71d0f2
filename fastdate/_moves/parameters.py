"""Moves that touch every node: of a parameter, or of the rate together with all ages."""

import math

from fastdate._jit import helper, inline
from fastdate._model.clocks import clock_total, derive_clock
from fastdate._model.density import ages_total, flatten, parameters_total
from fastdate._model.state import (
    COALESCENT,
    NO_DATA,
    PINNED,
    RATE,
    SAMPLED_SHARE,
    SIGMA,
    TREE_SCALE,
    TURNOVER,
    Record,
    State,
)
from fastdate._model.tree_priors import derive_tree_prior
from fastdate._moves.draws import bactrian, uniform
from fastdate._moves.schedule import (
    RATE_AND_AGES,
    SCALE_RATE,
    SCALE_SHARE,
    SCALE_SIGMA,
    SCALE_TIME,
    SCALE_TREE,
    SCALE_TURNOVER_AND_BIRTH,
)
from fastdate._moves.skyline import LEVEL_SD

TARGET_ACCEPTANCE = 0.3  # about the best for Bactrian steps
_SIGMA_RANGE = (1e-6, 20.0)  # beyond it the densities lose their precision


@inline
def count_and_tune(m: Record, move: Record, accepted: bool) -> None:
    move.tried += 1
    move.accepted += accepted
    move.step = min(move.step * (1.0 + m.gain * (accepted - TARGET_ACCEPTANCE)), 20.0)


@inline
def _scale(parameter: Record, log_factor: float) -> float:
    if not parameter.sampled:
        return 0.0
    parameter.value *= math.exp(log_factor)
    return log_factor


@helper
def _stretch_gaps(s: State, log_factor: float) -> float:
    """Scale each node's gap above its older child. The old ages stay in `pending`.

    With tips of one age this scales the whole tree. With dated tips it keeps every duration
    positive, which a linear move of thousands of ages would not.
    """
    nodes, ages = s.nodes, s.ages
    factor = math.exp(log_factor)
    moved = 0
    for i in range(s.model.num_tips - 2, -1, -1):
        node = nodes[s.order[i]]
        s.pending[node.index].share = node.age
        if node.freedom != PINNED:
            gap = node.age - max(ages[node.left], ages[node.right])
            node.age = max(nodes[node.left].age, nodes[node.right].age) + gap * factor
            moved += 1
    return moved * log_factor


@helper
def _scale_tree_prior(s: State, log_factor: float) -> float:
    """Adapt the tree prior's rates to a time scaled by this factor."""
    m = s.model
    if len(s.cells) == 0:
        sign = 1.0 if m.tree_prior == COALESCENT else -1.0
        return _scale(s.parameters[TREE_SCALE], sign * log_factor)
    before = (s.cells[0].log_birth - m.level) / LEVEL_SD
    for j in range(len(s.cells)):
        s.cells[j].saved_log_birth = s.cells[j].log_birth
        s.cells[j].log_birth -= log_factor
    return 0.5 * (before**2 - (before - log_factor / LEVEL_SD) ** 2)


@helper
def _propose(s: State, kind: int, step: float) -> float:
    m, parameters = s.model, s.parameters
    if kind == SCALE_RATE:
        return _scale(parameters[RATE], step)
    if kind == SCALE_SIGMA:
        _scale(parameters[SIGMA], step)
        return step if _SIGMA_RANGE[0] < parameters[SIGMA].value < _SIGMA_RANGE[1] else -math.inf
    if kind == SCALE_TREE:
        return _scale(parameters[TREE_SCALE], step)
    if kind == SCALE_SHARE:
        return _scale(parameters[SAMPLED_SHARE], step)
    if kind == SCALE_TIME:
        log_ratio = _stretch_gaps(s, step) + _scale_tree_prior(s, step)
        return log_ratio + (_scale(parameters[RATE], -step) if m.clock != NO_DATA else 0.0)
    if kind == RATE_AND_AGES:
        return _stretch_gaps(s, (0.3 + 0.7 * uniform(m)) * step) + _scale(parameters[RATE], -step)
    turnover = parameters[TURNOVER]
    if m.serial and kind != SCALE_TURNOVER_AND_BIRTH:  # it may then pass 1
        return _scale(turnover, step)
    turnover.value = 1.0 - (1.0 - turnover.value) * math.exp(step)
    if kind == SCALE_TURNOVER_AND_BIRTH:
        return step + _scale(parameters[TREE_SCALE], -step)
    return step


@helper
def update_parameters(s: State) -> None:
    """Needs `order` and the flat copies, and leaves the nodes' own scores out of date."""
    m, parameters = s.model, s.parameters
    clock, ages, priors = clock_total(s), ages_total(s), parameters_total(s)
    for kind in range(SCALE_RATE, len(s.moves)):
        move = s.moves[kind]
        moves_ages = kind >= SCALE_TIME
        alters_clock = kind <= SCALE_SIGMA or moves_ages
        alters_prior = kind > SCALE_SIGMA
        for _ in range(move.repeats):
            for p in range(len(parameters)):
                parameters[p].saved = parameters[p].value
            log_ratio = _propose(s, kind, move.step * bactrian(m))
            new_clock, new_ages, new_priors = clock, ages, parameters_total(s)
            accepted = log_ratio + new_priors > -math.inf and (not moves_ages or flatten(s))
            if accepted:
                if alters_clock:
                    derive_clock(s)
                    new_clock = clock_total(s)
                if alters_prior:
                    derive_tree_prior(s)
                    new_ages = ages_total(s)
                log_ratio += (new_clock - clock) + (new_ages - ages) + (new_priors - priors)
                accepted = math.log(uniform(m)) < log_ratio
            if accepted:
                clock, ages, priors = new_clock, new_ages, new_priors
            else:
                for p in range(len(parameters)):
                    parameters[p].value = parameters[p].saved
                for j in range(len(s.cells) if kind == SCALE_TIME else 0):
                    s.cells[j].log_birth = s.cells[j].saved_log_birth
                if moves_ages:
                    for v in range(m.num_tips, m.root + 1):
                        s.nodes[v].age = s.pending[v].share
                    flatten(s)
                derive_clock(s)
                if alters_prior:
                    derive_tree_prior(s)
            count_and_tune(m, move, accepted)
    m.log_density = clock + ages + priors
