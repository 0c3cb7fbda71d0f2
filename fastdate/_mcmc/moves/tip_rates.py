"""Redrawing the inherited rate of a tip whose branch is far too long or short for its duration.

Either its step is small and σ takes the blame, or the step lies far out in the tail of its t. A
trajectory holds the step's weight, and so takes many sweeps to get from one to the other.

Proposal: with the weight integrated out, a step from an even mixture q of its prior and of a normal
about the step that would fit the branch. The Hastings ratio is q(old) / q(new). Tips are decided
one by one, with all other rates held. That changes the mean rate, whose prior then judges the whole
batch (delayed acceptance: Christen and Fox 2005).
"""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.random import normal, uniform
from fastdate._model.clocks import branch_score
from fastdate._model.maths import log
from fastdate._model.mixed_clock import DEGREES_OF_FREEDOM
from fastdate._model.priors.compiled import log_prior
from fastdate._model.state import RATE, TAU, Record, State

_FAR = 1.7  # standard deviations of a branch's log length
_WIDENING = 2.4  # a step is twice the change in its edge's log factor, and q should be wider
_T_PEAK = 2.0 / (math.pi * math.sqrt(DEGREES_OF_FREEDOM))


@inline
def _log_weight(s: State, tip: Record, step: float, law: tuple[float, float, float]) -> float:
    """log(density / q), where `law` has the prior's scale, and the normal's mean and sd."""
    (scale, mean, sd), lineage = law, s.lineages[tip.index]
    prior = _T_PEAK / (scale * (1.0 + (step / scale) ** 2 / DEGREES_OF_FREEDOM) ** 2)
    fitting = math.exp(-0.5 * ((step - mean) / sd) ** 2) / (sd * math.sqrt(2.0 * math.pi))
    change = step - (lineage.log_rate - s.lineages[lineage.parent].log_rate)
    duration = (s.nodes[tip.parent].age - tip.age) * math.exp(0.5 * change)
    return branch_score(s, tip, duration) - math.log1p(fitting / prior)


@helper
def log_level_prior(s: State, level: float) -> float:
    """Of the log of the mean rate, when Σ share / factor has gone from 1 to `level`."""
    rate = s.parameters[RATE].value / level
    return log_prior(s.priors[RATE], s.prior_table, rate) - math.log(level)


@helper
def _redraw(s: State, tip: Record, move: Record, mean: float, sd: float) -> float:
    """Returns the change in Σ share / factor."""
    m, lineage = s.model, s.lineages[tip.index]
    scale = s.parameters[TAU].value * math.sqrt(lineage.variance)
    old, new = lineage.log_rate - s.lineages[lineage.parent].log_rate, normal(m)
    if uniform(m) < 0.5:
        new = mean + sd * new
    else:
        new *= scale * math.sqrt(DEGREES_OF_FREEDOM / (normal(m) ** 2 - 2.0 * log(uniform(m))))
    law = scale, mean, sd
    accepted = log(uniform(m)) < _log_weight(s, tip, new, law) - _log_weight(s, tip, old, law)
    move.tried, move.accepted = move.tried + 1, move.accepted + accepted
    lineage.log_rate += (new - old) * accepted
    return lineage.share / lineage.factor * math.expm1(0.5 * (old - new)) * accepted


@helper
def redraw_tip_rates(s: State, move: Record) -> None:
    """After `derive_factors`, which is left to be done again. `draw_weights` must come next."""
    m, rate, level = s.model, s.parameters[RATE], 1.0
    extra = 0.5 if m.counts else 0.0
    for v in range(m.num_tips):
        tip, lineage = s.nodes[v], s.lineages[v]
        lineage.saved_log_rate = lineage.log_rate
        if lineage.variance == 0.0 or tip.parent == m.root:
            continue
        duration = s.nodes[tip.parent].age - tip.age
        expected = m.length_rate * duration * s.inner_factors[lineage.parent] + extra
        misfit = log((tip.length + extra) / expected)
        variance = m.sigma * m.sigma + m.counts / max(tip.length + extra, expected)
        if misfit * misfit > _FAR * _FAR * variance:
            level += _redraw(s, tip, move, 2.0 * misfit, _WIDENING * math.sqrt(variance))
    if log(uniform(m)) < log_level_prior(s, level) - log_level_prior(s, 1.0):
        rate.value /= level
    else:
        for v in range(m.num_tips):
            s.lineages[v].log_rate = s.lineages[v].saved_log_rate
