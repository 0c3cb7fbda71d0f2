"""The accept step for moves that touch every node: of a parameter, or of many ages."""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.moves.schedule import (
    SCALE_ANCHORED,
    SCALE_PART_ANCHORED,
    SCALE_RATE,
    SCALE_SHARE,
    SCALE_SIGMA,
    SCALE_TIME,
    SCALE_TREE,
    SCALE_TURNOVER_AND_BIRTH,
    STRETCH_OLDER,
)
from fastdate._mcmc.moves.stretch import carry_rates, scale_between_anchors, stretch_gaps
from fastdate._mcmc.random import bactrian, uniform
from fastdate._model.clocks import clock_total, counts_total, derive_clock
from fastdate._model.density import ages_total, flatten, parameters_total
from fastdate._model.state import (
    COALESCENT,
    RATE,
    SAMPLED_SHARE,
    SIGMA,
    TREE_SCALE,
    TURNOVER,
    Record,
    State,
)
from fastdate._model.tree_priors import derive_tree_prior

TARGET_ACCEPTANCE = 0.3  # about the best for Bactrian steps
SIGMA_RANGE = (1e-6, 20.0)  # beyond it the densities lose their precision


@inline
def _tune(m: Record, move: Record, accepted: bool) -> None:
    move.step = min(
        max(move.step * (1.0 + m.adaptation_rate * (accepted - TARGET_ACCEPTANCE)), 1e-8), 20.0
    )


@inline
def count_and_tune(m: Record, move: Record, accepted: bool) -> None:
    move.tried += 1
    move.accepted += accepted
    _tune(m, move, accepted)


@helper
def _propose_parameter(s: State, kind: int, step: float) -> float:
    parameters = s.parameters
    if kind == SCALE_RATE:
        parameters[RATE].value *= math.exp(step)
    elif kind == SCALE_SIGMA:
        parameters[SIGMA].value *= math.exp(step)
        if not SIGMA_RANGE[0] < parameters[SIGMA].value < SIGMA_RANGE[1]:
            return -math.inf
    elif kind == SCALE_TREE:
        parameters[TREE_SCALE].value *= math.exp(step)
    elif kind == SCALE_SHARE:
        parameters[SAMPLED_SHARE].value *= math.exp(step)
    elif s.model.serial and kind != SCALE_TURNOVER_AND_BIRTH:  # it may then pass 1
        parameters[TURNOVER].value *= math.exp(step)
    else:
        parameters[TURNOVER].value = 1.0 - (1.0 - parameters[TURNOVER].value) * math.exp(step)
        if kind == SCALE_TURNOVER_AND_BIRTH:
            parameters[TREE_SCALE].value *= math.exp(-step)
            return 0.0
    return step


@helper
def _propose_ages(s: State, kind: int, step: float, floor: float) -> float:
    log_ratio = carry_rates(s, -1.0)
    if SCALE_ANCHORED <= kind <= SCALE_PART_ANCHORED:
        share = 1.0 if kind == SCALE_ANCHORED else 0.5 * uniform(s.model)
        log_ratio += scale_between_anchors(s, step, share)
    else:
        log_ratio += stretch_gaps(s, step, floor)
    return log_ratio + carry_rates(s, 1.0) if flatten(s) else -math.inf


@helper
def _save(s: State) -> None:
    for p in range(len(s.parameters)):
        s.parameters[p].saved = s.parameters[p].value
    for j in range(len(s.cells)):
        cell = s.cells[j]
        cell.saved_log_birth, cell.saved_log_sampling = cell.log_birth, cell.log_sampling


@helper
def _restore(s: State, ages: bool) -> None:
    for p in range(len(s.parameters)):
        s.parameters[p].value = s.parameters[p].saved
    for j in range(len(s.cells)):
        cell = s.cells[j]
        cell.log_birth, cell.log_sampling = cell.saved_log_birth, cell.saved_log_sampling
    if ages:
        for v in range(s.model.num_tips, s.model.root + 1):
            s.nodes[v].age = s.pending[v].share


@helper
def update_parameters(s: State) -> None:
    """Needs `order` and `flatten`, and leaves the nodes' own scores out of date."""
    m = s.model
    counts = counts_total(s)
    clock, ages, priors = clock_total(s), ages_total(s), parameters_total(s)
    flat = True
    for kind in range(SCALE_RATE, len(s.moves)):
        move = s.moves[kind]
        moves_ages = kind >= SCALE_TIME
        alters_clock = kind <= SCALE_SIGMA or moves_ages
        alters_prior = kind > SCALE_SIGMA
        for _ in range(move.repeats):
            _save(s)
            j = 0
            if moves_ages:
                if not flat:
                    flatten(s)
                step, floor = move.step, 0.0
                if kind == STRETCH_OLDER:
                    # Mostly from the oldest tip up: above it nothing but the clock resists.
                    j = m.even_cells - int(m.even_cells * uniform(m) ** 4)
                    step, floor = s.cells[j].step, s.cells[j].start
                log_ratio = _propose_ages(s, kind, step * bactrian(m), floor)
            else:
                log_ratio = _propose_parameter(s, kind, move.step * bactrian(m))
            new_counts, new_clock, new_ages = counts, clock, ages
            new_priors = parameters_total(s)
            log_ratio += new_priors - priors
            if log_ratio > -math.inf and alters_clock:
                derive_clock(s)
                new_clock = clock_total(s)
                new_counts = counts_total(s) if kind == SCALE_SIGMA else counts
            if log_ratio > -math.inf and alters_prior:
                derive_tree_prior(s)
                new_ages = ages_total(s)
            log_ratio += (new_counts - counts) + (new_clock - clock) + (new_ages - ages)
            accepted = math.log(uniform(m)) < log_ratio
            if accepted:
                counts, clock, ages, priors = new_counts, new_clock, new_ages, new_priors
            else:
                _restore(s, moves_ages)
                derive_clock(s)
            flat = accepted or not moves_ages
            count_and_tune(m, move, accepted)
            if kind == STRETCH_OLDER:
                _tune(m, s.cells[j], accepted)
    derive_tree_prior(s)
    if not flat and m.tree_prior == COALESCENT:
        flatten(s)
    m.log_density = counts + clock + ages + priors
