"""Moves of a parameter, or of many ages, by a factor c = exp(a symmetric step).

Scaling one number has the Hastings ratio c, and scaling several the product of their factors.
"""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.accept import (
    TARGET_ACCEPTANCE,
    count_and_tune_all,
    count_and_turn,
    decide_all,
    guided_step,
    save_state,
    tune,
)
from fastdate._mcmc.moves import schedule
from fastdate._mcmc.moves.schedule import CLOCK_SCALERS, TIME_SCALERS, TREE_PRIOR_SCALERS
from fastdate._mcmc.moves.stretch import (
    carry_rates,
    keep_quantiles,
    scale_between_anchors,
    stretch_gaps,
)
from fastdate._mcmc.random import bactrian, uniform
from fastdate._model.density import MEAN_RATE, NODES, SPREAD, TREE_PARAMETERS, flatten
from fastdate._model.state import (
    RATE,
    SAMPLED_FRACTION,
    SAMPLED_SHARE,
    SIGMA,
    TAU,
    TREE_SCALE,
    TURNOVER,
    State,
)
from fastdate._model.tree_priors import derive_tree_prior

SIGMA_RANGE = (1e-6, 20.0)  # beyond it the densities lose their precision
_SCALERS = (*CLOCK_SCALERS, *TREE_PRIOR_SCALERS)


@inline
def _scale(s: State, p: int, step: float) -> float:
    s.parameters[p].value *= math.exp(step)
    return step


@inline
def _scale_net_share(s: State, step: float) -> float:
    """Scale 1 - turnover, the net rate's share of the birth rate."""
    turnover = s.parameters[TURNOVER]
    turnover.value = 1.0 - (1.0 - turnover.value) * math.exp(step)
    return step


@helper
def _propose_parameter(s: State, kind: int, step: float) -> tuple[int, float]:
    """Returns what has changed, and the log Hastings ratio."""
    if kind == schedule.SCALE_RATE:
        return MEAN_RATE, _scale(s, RATE, step)
    if kind == schedule.SCALE_SIGMA:
        _scale(s, SIGMA, step)
        allowed = SIGMA_RANGE[0] < s.parameters[SIGMA].value < SIGMA_RANGE[1]
        return SPREAD, step if allowed else -math.inf
    if kind == schedule.SCALE_TAU:  # only with no data, when there are no inherited rates
        return 0, _scale(s, TAU, step)
    if kind == schedule.SCALE_TREE:
        return TREE_PARAMETERS, _scale(s, TREE_SCALE, step)
    if kind == schedule.SCALE_SHARE:
        return TREE_PARAMETERS, _scale(s, SAMPLED_SHARE, step)
    if kind == schedule.SCALE_TURNOVER:  # with tip dates it may pass 1
        return TREE_PARAMETERS, _scale(s, TURNOVER, step) if s.model.serial else _scale_net_share(
            s, step
        )
    if kind == schedule.SCALE_TURNOVER_AND_BIRTH:
        return TREE_PARAMETERS, _scale_net_share(s, step) + _scale(s, TREE_SCALE, -step)
    log_ratio = _scale(s, SAMPLED_FRACTION, step)
    if kind != schedule.SCALE_FRACTION:
        log_ratio += _scale(s, TREE_SCALE, -step)
    if kind == schedule.SCALE_UNSEEN:  # the density of the ages stays as it is
        log_ratio += _scale_net_share(s, step)
    return TREE_PARAMETERS, log_ratio if s.parameters[SAMPLED_FRACTION].value <= 1.0 else -math.inf


@helper
def _scale_ages(s: State, kind: int) -> None:
    """The rates of the clock and of the tree prior are carried along: see `stretch.py`."""
    m, move, changed = s.model, s.moves[kind], NODES | MEAN_RATE | TREE_PARAMETERS
    if not m.flat:
        flatten(s)
    save_state(s, changed)
    log_ratio, j = carry_rates(s, -1.0), 0
    if kind == schedule.SCALE_TIME:
        log_ratio += stretch_gaps(s, move.step * bactrian(m), 0.0)
    elif kind == schedule.STRETCH_OLDER:
        # Mostly from the oldest tip up: above it nothing but the clock resists.
        j = m.even_cells - int(m.even_cells * uniform(m) ** 4)
        log_ratio += stretch_gaps(s, s.cells[j].step * bactrian(m), s.cells[j].start)
    else:
        share = 1.0 if kind == schedule.SCALE_ANCHORED else 0.5 * uniform(m)
        log_ratio += scale_between_anchors(s, move.step * bactrian(m), share)
    accepted = decide_all(s, changed, log_ratio + carry_rates(s, 1.0) if flatten(s) else -math.inf)
    count_and_tune_all(m, move, accepted, TARGET_ACCEPTANCE)
    if kind == schedule.STRETCH_OLDER:
        s.cells[j].step = tune(m, s.cells[j].step, accepted, TARGET_ACCEPTANCE)


@helper
def _bend_time(s: State) -> None:
    """Change how early a birth-death prior puts its splits, and let them all follow.

    Given the ages that is known closely. But a Brownian clock hardly resists a smooth change in
    all ages, so the two would only creep together.
    """
    m, move, changed = s.model, s.moves[schedule.BEND_TIME], NODES | TREE_PARAMETERS
    save_state(s, changed)
    step, before = guided_step(m, schedule.BEND_TIME, move), m.log_complement
    by_turnover = s.parameters[TURNOVER].sampled and s.parameters[TREE_SCALE].sampled
    if s.parameters[SAMPLED_FRACTION].sampled and not (by_turnover and uniform(m) < 0.25):
        log_ratio = _propose_parameter(s, schedule.SCALE_FRACTION, step)[1]
    else:
        log_ratio = _propose_parameter(s, schedule.SCALE_TURNOVER_AND_BIRTH, -step)[1]
    derive_tree_prior(s)
    log_ratio += keep_quantiles(s, before)
    count_and_turn(m, schedule.BEND_TIME, move, decide_all(s, changed, log_ratio))


@helper
def update_parameters(s: State) -> None:
    """Needs `order` and `rescore`, and leaves the nodes' own scores out of date."""
    m = s.model
    for kind in _SCALERS:
        move = s.moves[kind]
        for _ in range(move.repeats):
            save_state(s, 0)
            changed, log_ratio = _propose_parameter(s, kind, guided_step(m, kind, move))
            count_and_turn(m, kind, move, decide_all(s, changed, log_ratio))
    for kind in TIME_SCALERS:
        for _ in range(s.moves[kind].repeats):
            _scale_ages(s, kind)
    for _ in range(s.moves[schedule.BEND_TIME].repeats):
        _bend_time(s)
