"""The density of the log rates, the priors of the clocks, and the likelihood.

Densities are of log rates and log parameters, and leave out constant factors.
"""

import math

from fastdate._jit import helper, inline, kernel, vector_helper
from fastdate._mcmc.partitions.model import ARCSINE, DEVIANCE, LOGARITHM, SQUARE_ROOT
from fastdate._mcmc.partitions.state import (
    BROWNIAN,
    GAMMA,
    LOGNORMAL,
    RATES,
    STRICT,
    VARIANCES,
    WALK,
    Partitions,
)
from fastdate._model.maths import exp, log
from fastdate._model.priors.compiled import log_prior
from fastdate._model.state import Record, State


@helper
def derive(clock: Record) -> None:
    clock.variance = clock.sigma * clock.sigma
    clock.constant = -math.log(clock.sigma)
    if clock.kind == GAMMA:
        clock.constant = -math.log(clock.variance) / clock.variance
        clock.constant -= math.lgamma(1.0 / clock.variance)
    elif clock.kind == BROWNIAN and clock.typical_length:
        clock.variance *= math.exp(clock.log_rate) / clock.typical_length


@inline
def half_extent(p: Partitions, clock: Record, v: int) -> float:
    """From the middle of a branch to either end, in what an inherited rate diffuses along."""
    return 0.5 * (p.walked[v] if clock.kind == WALK else p.durations[v])


@inline
def centre(p: Partitions, clock: Record, v: int) -> float:
    """The log of the mean of an independent rate."""
    if clock.above < 0:
        return clock.log_rate
    return clock.log_rate + p.branches[clock.above * p.model.size + v].log_rate


@inline
def _independent(p: Partitions, clock: Record, log_rate: float, v: int) -> float:
    """With r the log rate less its centre and s = sigma^2:

    lognormal   r is Normal(-s / 2, s)
    gamma       exp(r) is gamma with mean 1 and shape k = 1 / s
    additive    the same, with k = expected length / (s * typical length)
    """
    r = log_rate - centre(p, clock, v)
    if clock.kind == LOGNORMAL:
        r += 0.5 * clock.variance
        return clock.constant - 0.5 * r * r / clock.variance
    if clock.kind == GAMMA:
        return clock.constant + (r - exp(r)) / clock.variance
    shape = exp(clock.log_rate) * p.durations[v] / (clock.variance * clock.typical_length)
    return shape * (log(shape) + r - exp(r)) - math.lgamma(shape)


@helper
def family_score(s: State, p: Partitions, k: int, v: int) -> float:
    """The log density of the rates of the two branches below node v.

    Inherited log rates belong to the branches' middles (Rannala and Yang 2007). With h0, h1 and h2
    the variance that half of each branch adds, the two differ from the one above by a normal pair
    with variances h0 + h1 and h0 + h2, and covariance h0. In time, their means are minus half their
    variances, so that the rate itself has no trend.
    """
    clock, node, base = p.clocks[k], s.nodes[v], k * p.model.size
    if clock.kind == STRICT:
        return 0.0
    left, right = p.branches[base + node.left].log_rate, p.branches[base + node.right].log_rate
    if clock.kind < BROWNIAN:
        return _independent(p, clock, left, node.left) + _independent(p, clock, right, node.right)
    above = clock.log_rate if node.parent < 0 else p.branches[base + v].log_rate
    h0 = clock.variance * half_extent(p, clock, v)
    h1 = clock.variance * half_extent(p, clock, node.left)
    h2 = clock.variance * half_extent(p, clock, node.right)
    drift = 0.5 if clock.kind == BROWNIAN else 0.0
    y1, y2 = left - above + drift * (h0 + h1), right - above + drift * (h0 + h2)
    determinant = h0 * (h1 + h2) + h1 * h2
    squares = h0 * (y1 - y2) ** 2 + h2 * y1 * y1 + h1 * y2 * y2
    return -0.5 * (squares / determinant + log(determinant))


@helper
def shared_prior(p: Partitions, which: int, level: float) -> float:
    """For n values x with mean M, a prior f on that mean and a concentration a:

    Dirichlet     f(M) M  prod (x / M)^a
    independent   f(M) M  prod (x / M)^a exp(-a x / M), where M is a parameter of its own
    """
    shared, count = p.shared[which], p.model.num_partitions
    mean, total, logs, log_level = 0.0, 0.0, 0.0, math.log(level)
    for k in range(count):
        clock = p.clocks[k]
        log_value = clock.log_rate - log_level if which == RATES else 2.0 * math.log(clock.sigma)
        value = math.exp(log_value)
        mean, total, logs = mean + clock.weight * value, total + value, logs + log_value
    if shared.independent:
        mean = math.exp(shared.log_mean)
        logs -= total / mean
    score = shared.concentration * (logs - count * math.log(mean))
    if shared.sampled:
        score += log_prior(p.priors[which], p.prior_table, mean) + math.log(mean)
    return score


@helper
def parameters_score(p: Partitions) -> float:
    total = shared_prior(p, RATES, p.model.level)
    if p.shared[VARIANCES].sampled:
        total += shared_prior(p, VARIANCES, 1.0)
    for k in range(len(p.clocks)):
        clock = p.clocks[k]
        if clock.own_prior:
            total += log_prior(p.priors[2 + k], p.prior_table, clock.sigma) + math.log(clock.sigma)
    return total


@inline
def edge_length(p: Partitions, edge: Record) -> float:
    base, length = edge.clock * p.model.size, 0.0
    for i in range(edge.first_branch, edge.end_branch):
        v = p.spanned[i]
        length += exp(p.branches[base + v].log_rate) * p.durations[v]
    return length


@helper
def deviate(clock: Record, edge: Record, length: float) -> float:
    """z = u(length) - centre: see `Approximation`."""
    if clock.transform == ARCSINE:
        differing = -clock.saturation * math.expm1(-length / clock.saturation)
        return 2.0 * math.asin(math.sqrt(differing)) - edge.centre
    if clock.transform == DEVIANCE:
        away = math.log(length + edge.offset) - edge.centre
        if abs(away) < 1.0:  # this form keeps its precision with very many sites
            drop = edge.count * (math.expm1(away) - away)
        else:
            drop = edge.sites * (length + edge.offset) - edge.count * (1.0 + away)
        return math.copysign(math.sqrt(2.0 * max(drop, 0.0)), away)
    if clock.transform == LOGARITHM:
        return math.log(length + edge.offset) - edge.centre
    return (math.sqrt(length) if clock.transform == SQUARE_ROOT else length) - edge.centre


@vector_helper
def linked_sum(p: Partitions, clock: Record, edge: Record) -> float:
    """The edge's row of the links, times `staged`."""
    links, staged = p.links[edge.first_link : edge.end_link], p.staged[clock.first_edge :]
    total = 0.0
    if clock.dense:
        for j in range(len(links)):
            total += links[j] * staged[j]
    else:
        for j in range(len(links)):
            total += links[j] * staged[p.columns[edge.first_column + j]]
    return total


@helper
def _level_walk(p: Partitions) -> None:
    """Raise the walk to a level of 1, and lower the partitions' means to match. No rate changes."""
    m, last, level = p.model, len(p.clocks) - 1, 0.0
    for v in range(m.size - 1):
        level += p.walked[v] * math.exp(-p.branches[last * m.size + v].log_rate)
    shift = math.log(level / m.total_walked)
    for row in range(m.num_partitions * m.size, len(p.branches)):
        p.branches[row].log_rate += shift
    for k in range(m.num_partitions):
        p.clocks[k].log_rate -= shift
    p.clocks[last].log_rate += shift


@helper
def rescore(s: State, p: Partitions) -> float:
    """Everything from scratch, but for the ages' own prior. Gives its log density."""
    m = s.model
    for v in range(m.root):
        p.durations[v] = s.nodes[s.nodes[v].parent].age - s.nodes[v].age
    if p.clocks[len(p.clocks) - 1].kind == WALK:
        _level_walk(p)
    p.model.level = p.model.new_level = 1.0
    total = parameters_score(p)
    for k in range(len(p.clocks)):
        clock = p.clocks[k]
        derive(clock)
        for v in range(m.num_tips, m.root + 1):
            score = p.branches[k * p.model.size + v].score = family_score(s, p, k, v)
            total += score
        for e in range(clock.first_edge, clock.end_edge):
            edge = p.edges[e]
            edge.length = edge_length(p, edge)
            p.staged[e] = edge.deviate = deviate(clock, edge, edge.length)
        clock.log_likelihood = 0.0
        for e in range(clock.first_edge, clock.end_edge):
            edge = p.edges[e]
            p.pull[e] = edge.linear - linked_sum(p, clock, edge)
            clock.log_likelihood += 0.5 * edge.deviate * (edge.linear + p.pull[e])
        for e in range(clock.first_edge, clock.end_edge):
            p.staged[e] = 0.0
        total += clock.log_likelihood
    return total


@kernel
def refresh_rates(s: State, p: Partitions) -> float:
    """Call it after changing the ages or the rates by any means but the moves."""
    p.model.planned = -1
    return rescore(s, p)


@kernel
def measure_precisions(p: Partitions, precisions: Record) -> None:
    """What the data say of each edge's log length, about where it is: links * (dz / d log b)^2."""
    for e in range(len(p.edges)):
        edge = p.edges[e]
        clock = p.clocks[edge.clock]
        rise = deviate(clock, edge, 1.05 * edge.length) - deviate(clock, edge, 0.95 * edge.length)
        precisions[e] = max(edge.diagonal, 0.0) * 100.0 * rise * rise
