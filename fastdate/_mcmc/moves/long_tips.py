"""Moving the split above a tip whose sister, of the same age, has a far shorter branch.

Either the split is old and the sister was slow, or it is young and the tip's inherited rate has
jumped. A trajectory takes hundreds of sweeps to get from one to the other, and σ waits for it.

Proposal: scale the split's gap above its older child by c, with log c uniform about 0, and shift
the tip's log rate so that its expected length stays. The shift depends on the ages alone, so the
Hastings ratio is c. The step's weight is integrated out, and is then drawn afresh.
"""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.accept import decide, other_child
from fastdate._mcmc.moves.ages import scale_gap
from fastdate._mcmc.moves.inherited import draw_weight
from fastdate._mcmc.moves.springs import plain_length
from fastdate._mcmc.moves.tip_rates import log_level_prior
from fastdate._mcmc.random import uniform
from fastdate._model.density import INHERITED_RATES, derive
from fastdate._model.mixed_clock import DEGREES_OF_FREEDOM, squared_step
from fastdate._model.state import RATE, TAU, Record, State

_LEAST_RATIO = 20.0  # of the tip's length to its sister's height


@inline
def _log_step_prior(s: State, lineage: Record, precision: float) -> float:
    """Student's t: -(ν + 1) / 2 × log(ν + e²)"""
    spread = DEGREES_OF_FREEDOM + precision * squared_step(s, lineage)
    return -0.5 * (DEGREES_OF_FREEDOM + 1.0) * math.log(spread)


@helper
def _move_split(s: State, tip: Record, move: Record, reach: float, level: float) -> float:
    """`level` is Σ share / factor. Returns its new value."""
    lineage, split = s.lineages[tip.index], s.nodes[tip.parent]
    log_rate, factor, duration = lineage.log_rate, lineage.factor, split.age - tip.age
    precision = s.parameters[TAU].value ** -2
    log_ratio = -_log_step_prior(s, lineage, precision) - log_level_prior(s, level)
    log_ratio += scale_gap(s, split.index, reach * (2.0 * uniform(s.model) - 1.0))
    lineage.factor *= duration / (split.age - tip.age)
    lineage.log_rate += 2.0 * math.log(lineage.factor / factor)
    new_level = level + lineage.share * (1.0 / lineage.factor - 1.0 / factor)
    log_ratio += _log_step_prior(s, lineage, precision) + log_level_prior(s, new_level)
    accepted = decide(s, log_ratio)
    move.tried, move.accepted = move.tried + 1, move.accepted + accepted
    if not accepted:
        lineage.log_rate, lineage.factor = log_rate, factor
        return level
    draw_weight(s, lineage, precision)
    return new_level


@helper
def sweep_long_tips(s: State, move: Record) -> None:
    """Needs the nodes' own scores, and keeps them. The choice of tips depends on no age."""
    m, level = s.model, 1.0
    for v in range(m.num_tips):
        tip = s.nodes[v]
        below = other_child(s, s.nodes[tip.parent], v)
        height = plain_length(m, below)
        while below.left >= 0 and _LEAST_RATIO * height < tip.length:
            below = s.nodes[below.left]
            height += plain_length(m, below)
        for _ in range(
            move.repeats * (_LEAST_RATIO * height < tip.length and tip.parent != m.root)
        ):
            level = _move_split(s, tip, move, 1.0 + math.log(tip.length / height), level)
    if level != 1.0:
        s.parameters[RATE].value /= level
        derive(s, INHERITED_RATES)
