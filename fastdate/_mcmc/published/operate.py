"""The loop of a scheme: pick an operator, propose, score, decide, and count."""

import math

from fastdate._jit import helper, kernel
from fastdate._mcmc.accept import (
    decide,
    relink_calibrations,
    restore_state,
    save_state,
    touch,
    tune,
)
from fastdate._mcmc.published import ages, exchanges, rates, scheme
from fastdate._mcmc.published.coordinates import follow_coordinates, follow_distances
from fastdate._mcmc.published.messages import Messages, accept, evaluate
from fastdate._mcmc.published.scheme import Scheme
from fastdate._mcmc.random import uniform
from fastdate._model.density import NODES
from fastdate._model.state import RATE, Record, State

_NO_GROUP = -2
_PICK_COST = 2.0  # in scorings of a node


@kernel
def operate(s: State, w: Scheme, c: Messages | None, count: int) -> None:
    """Make `count` picks. Coordinates, scores and the log-likelihood must be up to date."""
    m, setup = s.model, w.setup
    for _ in range(count):
        operator = _pick(s, w)
        sigma = m.sigma
        if operator.kind in scheme.ON_PARAMETERS:
            save_state(s, NODES)
        log_ratio = _propose(s, w, operator)
        edited = m.num_touched
        cost, progress = _PICK_COST + edited, 0.0
        if edited:  # else it found nothing to act on
            log_ratio = _complete(s, w, operator.kind, log_ratio)
            scored = operator.kind not in scheme.KEEP_DISTANCES and log_ratio > -math.inf
            log_likelihood = setup.log_likelihood
            if c is not None and scored:
                log_likelihood, messages = evaluate(s, c)
                log_ratio += setup.heat * (log_likelihood - setup.log_likelihood)
                cost += messages * setup.message_cost
            accepted = decide(s, log_ratio)
            if accepted:
                setup.log_likelihood = log_likelihood
                if c is not None and scored:
                    accept(s, c.sent)
                if m.adaptation_rate > 0.0:
                    progress = _progress(s, w, operator, edited, sigma)
            elif operator.kind in scheme.ON_PARAMETERS:
                restore_state(s, 0)
            _settle(s, w, operator, edited, accepted)
        if m.adaptation_rate > 0.0:
            operator.picks += 1.0
            operator.cost += cost
            operator.progress += progress


@helper
def _pick(s: State, w: Scheme) -> Record:
    last = len(w.operators) - 1
    mark = uniform(s.model) * w.operators[last].cumulative
    i = 0
    while i < last and w.operators[i].cumulative < mark:
        i += 1
    return w.operators[i]


@helper
def _propose(s: State, w: Scheme, operator: Record) -> float:
    kind, step = operator.kind, operator.step
    if kind == scheme.CONSTANT_DISTANCE:
        return ages.constant_distance(s, w, step)
    if kind == scheme.SIMPLE_DISTANCE:
        return ages.simple_distance(s, w, step)
    if kind == scheme.SMALL_PULLEY:
        return ages.small_pulley(s, w, step)
    if kind == scheme.BIG_PULLEY:
        return ages.big_pulley(s, w)
    if kind in scheme.ON_SIGMA:
        return rates.change_sigma(s, w, operator)
    if kind in scheme.NARROW_EXCHANGES:
        return exchanges.narrow_exchange(s, kind, w.setup.short)
    if kind == scheme.WIDE_EXCHANGE:
        return exchanges.wide_exchange(s)
    if kind == scheme.WILSON_BALDING:
        return exchanges.wilson_balding(s)
    if kind == scheme.ROOT_EXCHANGE:
        return ages.root_exchange(s)
    if kind == scheme.UNIFORM_AGE:
        return ages.uniform_age(s, w)
    if kind == scheme.FROM_PRIOR:
        return rates.sample_from_prior(s, w, operator)
    if kind == scheme.LEAF_AVMVN:
        return rates.leaf_avmvn(s, w, step)
    if kind in scheme.ON_ONE_RATE:
        return rates.change_one(s, w, operator)
    step *= ages.unit_step(s, w)
    if kind == scheme.SCALE_ROOT:
        return ages.scale_root(s, step)
    # The mean rate becomes rate / c, with the ratio 1 / c. Up-down scales the tree by c as well.
    log_ratio = 0.0
    if kind != scheme.SCALE_MEAN_RATE:
        log_ratio += ages.scale_tree(s, step)
    if kind != scheme.SCALE_TREE:
        slower = s.parameters[RATE].value * math.exp(-step)
        log_ratio += rates.set_parameter(s, RATE, slower) - step
    return log_ratio


@helper
def _complete(s: State, w: Scheme, kind: int, log_ratio: float) -> float:
    """Bring distances, coordinates and calibrations in line with what the operator did."""
    if not log_ratio > -math.inf:
        return -math.inf
    if kind in scheme.SET_DISTANCES:
        log_ratio += follow_distances(s, w)
    else:
        log_ratio += follow_coordinates(s, w)
    if log_ratio > -math.inf and kind in scheme.CHANGE_CLADES:
        if kind in scheme.DISTANT_EXCHANGES:  # any ancestor may be another
            for c in range(len(s.calibrations)):
                touch(s, s.calibrations[c].node)
        relink_calibrations(s, _NO_GROUP)
    return log_ratio


@helper
def _progress(s: State, w: Scheme, operator: Record, edited: int, sigma: float) -> float:
    """How far an accepted move went in what its group is to mix. The journal is still there."""
    if operator.kind in scheme.CHANGE_CLADES:
        return 1.0
    if s.model.sigma != sigma:
        return (s.model.sigma - sigma) ** 2
    total = 0.0
    for k in range(edited):
        v = s.journal[k].index
        branch = w.branches[v]
        total += branch.age_precision * (s.nodes[v].age - s.journal[k].age) ** 2
        if operator.first <= v < operator.end:
            total += branch.value_precision * (branch.proposed - branch.value) ** 2
    return total


@helper
def _settle(s: State, w: Scheme, operator: Record, edited: int, accepted: bool) -> None:
    for k in range(edited):
        branch = w.branches[s.journal[k].index]
        if accepted:
            branch.value, branch.slope = branch.proposed, branch.proposed_slope
        else:
            branch.proposed, branch.proposed_slope = branch.value, branch.slope
    if s.model.adaptation_rate > 0.0:
        step = operator.step * tune(s.model, 1.0, accepted, w.setup.target)  # steps have units
        operator.step = min(max(step, operator.least_step), operator.most_step)
    else:
        operator.tried += 1
        operator.accepted += accepted
