"""The inherited rates in white coordinates, so that they can follow a change of σ or τ.

Given the ages, z is nearly normal, with a mean and a Cholesky factor that depend on σ and τ. With
its white coordinates held, steps that the data don't see are scaled with τ, and those that they fix
stay (partial non-centring: Papaspiliopoulos, Roberts and Sköld 2007). The level of z is no part of
the state, and is drawn as ε about its best fit. The density of σ, τ and the white coordinates is

    the state's × p(ε) × Π sd / τ over the steps × sd at the top

The skeleton's nodes have *rows*: its top, its other inner nodes level by level, and then its tips.
"""

import math

import numpy as np

from fastdate._bundle import Bundle
from fastdate._jit import helper, kernel, vector_helper
from fastdate._jit.lanes import doubles, lane_sum, where
from fastdate._mcmc.hamiltonian.workspace import level_slots
from fastdate._mcmc.random import normal
from fastdate._model.clocks import clock_total, derive_clock
from fastdate._model.independent_clocks import counts_total
from fastdate._model.maths import exp, log
from fastdate._model.priors.compiled import log_prior
from fastdate._model.state import INNER, SIGMA, TAU, State, record
from fastdate._tree import Ints

_BY_ROW = (
    *("variance", "share", "weight"),  # as in `State.lineages`
    *("length", "expected", "target"),  # see `_measure_branches`
    *("fit", "precision", "pull"),  # h of its edge; and h and b of all below it, then with the edge
    *("sd", "mean", "slope"),  # of its step: over τ √variance; if the z above is 0; in that z
    *("white", "log_rate", "above"),
)
_BY_INNER_ROW = ("inner_count", "inner_expected", "inner_target", "inner_fit")


class WhiteRates(Bundle):
    FIELDS = {
        "sums": record(pulls="f8", sigma="f8", counts_total="f8"),  # that total is for that σ
        **dict.fromkeys(("row", "parent", "level_ends"), "i4"),  # `row`: by node of the skeleton
        **dict.fromkeys(_BY_ROW + _BY_INNER_ROW, "f8"),
        "factors": "f8",  # of each row's edge, then of the branches inside each inner row
        "factor_of": "i4",  # each node of the binary tree
    }
    DISJOINT = True
    SINGLE = frozenset({"sums"})


def white_rates_for(s: State) -> WhiteRates:
    """Kept beside the state, and not stored with it."""
    if "white_rates" not in vars(s):
        lineages, depth = s.lineages, np.zeros(len(s.lineages), np.int64)
        if len(lineages):
            _find_depths(s, depth)
        order = np.argsort(depth, kind="stable")
        row, inner = np.argsort(order), max(len(order) - int(s.model["num_tips"]), 0)
        vars(s)["white_rates"] = WhiteRates(
            **dict.fromkeys(_BY_ROW, len(order))
            | {"variance": lineages["variance"][order], "share": lineages["share"][order]},
            **dict.fromkeys(_BY_INNER_ROW, inner),
            row=row,
            parent=row[lineages["parent"][order]],
            level_ends=np.cumsum(np.bincount(depth)),
            factors=len(order) + inner,
            factor_of=len(s.nodes) if len(order) else 0,
        )
    return s.white_rates


@kernel
def _find_depths(s: State, depth: Ints) -> None:
    """All tips count as lying below the deepest inner node."""
    deepest = 0
    for v in range(len(depth) - 2, -1, -1):
        depth[v] = depth[s.lineages[v].parent] + 1 if v >= s.model.num_tips else deepest + 1
        deepest = max(deepest, depth[v]) if v >= s.model.num_tips else deepest


@helper
def _measure_branches(s: State, r: WhiteRates) -> None:
    """What the approximation needs of the ages. Where counts are few, it is made about a factor
    that is drawn towards 1: `expected` is multiplied by that, and `target` is its log less 1."""
    m, rows = s.model, len(r.row)
    for i in range(rows):
        r.length[i] = r.expected[i] = 0.0
    for i in range(len(r.inner_count)):
        r.inner_count[i] = r.inner_expected[i] = 0.0
    for v in range(m.root):
        node = s.nodes[v]
        if node.edge == INNER:
            i = r.row[node.group]
            r.factor_of[v] = rows + i
            r.inner_count[i] += 1.0
            r.inner_expected[i] += s.durations[v]
        else:
            r.factor_of[v] = i = r.row[node.edge]
            r.length[i] += node.length
            r.expected[i] += s.durations[v]
    extra = 1.0 if m.counts else 0.0
    for i in doubles(1, rows):
        expected = m.length_rate * r.expected[i]
        factor = (r.length[i] + extra) / (expected + extra)
        r.expected[i], r.target[i] = expected * factor, log(factor) - extra
    for i in doubles(0, len(r.inner_count)):  # all are taken to have their mean duration
        mean = m.length_rate * r.inner_expected[i] / max(r.inner_count[i], 1.0)
        r.inner_expected[i], r.inner_target[i] = mean / (mean + 1.0), -log(mean + 1.0) - 1.0


@helper
def _approximate(s: State, r: WhiteRates) -> None:
    """Each branch's score as b z - h z² / 2 in its log factor z; then the same for all that is
    below each node of the skeleton, and so the normal law of its step."""
    counts, inner_rows, pulls = s.model.counts, len(r.inner_count), 0.0
    variance, walk = s.parameters[SIGMA].value ** 2, s.parameters[TAU].value ** 2
    for i in doubles(0, inner_rows):
        expected = r.inner_expected[i]
        r.inner_fit[i] = r.precision[i] = h = (
            r.inner_count[i] * expected / (1.0 + variance * expected)
        )
        r.pull[i] = b = h * r.inner_target[i]
        pulls += lane_sum(i, b)
    for level in range(len(r.level_ends) - 1, 0, -1):
        first, end = level_slots(r, level)
        for i in doubles(first, end):
            damping = 1.0 / (1.0 + variance * r.expected[i] if counts else variance)
            r.fit[i] = h = r.expected[i] * damping if counts else damping
            b = h * r.target[i] + (r.length[i] * damping if counts else 0.5)
            precision = r.precision[i] if first < inner_rows else 0.0
            pull, prior = r.pull[i] if first < inner_rows else 0.0, walk * r.variance[i]
            shrink, tie = 1.0 / (r.weight[i] + prior * (precision + 0.25 * h)), precision + 0.5 * h
            mean, slope = prior * shrink * (pull + 0.5 * b), -prior * shrink * tie
            r.sd[i], r.mean[i], r.slope[i] = math.sqrt(shrink), mean, slope
            r.precision[i], r.pull[i] = precision + h + slope * tie, pull + b - mean * tie
            pulls += lane_sum(i, b)
        for j in range(first, end):
            r.precision[r.parent[j]] += r.precision[j]
            r.pull[r.parent[j]] += r.pull[j]
    r.sums.pulls = pulls


@vector_helper
def _best_level(r: WhiteRates) -> tuple[float, float]:
    """The shift of all z that fits best, and its precision."""
    pulls, precision = r.sums.pulls, 0.0
    for i in range(1, len(r.row)):
        precision += r.fit[i]
        pulls -= 0.5 * r.fit[i] * (r.log_rate[i] + r.above[i])
    for i in range(len(r.inner_fit)):
        precision += r.inner_fit[i]
        pulls -= r.inner_fit[i] * r.log_rate[i]
    return pulls / precision, precision


@vector_helper
def _score(s: State, r: WhiteRates) -> float:
    """The log density of this module, but for what σ, τ and z leave alone."""
    rows, tau = len(r.row), s.parameters[TAU].value
    total = squares = level = 0.0
    for i in range(1, rows):
        step = r.log_rate[i] - r.above[i]
        squares += where(r.variance[i] > 0.0, r.weight[i] * step * step / r.variance[i], 0.0)
        total += log(r.sd[i])
        r.factors[i] = exp(0.5 * (r.log_rate[i] + r.above[i]))
        level += r.share[i] / r.factors[i]
    for i in range(len(r.inner_count) if len(s.groups) else 0):
        r.factors[rows + i] = exp(r.log_rate[i])
    for v in range(s.model.root):
        s.scaled_durations[v] = s.durations[v] * level * r.factors[r.factor_of[v]]
    derive_clock(s)
    best, precision = _best_level(r)
    total += 0.5 * (math.log(precision / r.precision[0]) - precision * best**2 - squares / tau**2)
    for p in SIGMA, TAU:
        if s.parameters[p].sampled:
            total += log_prior(s.priors[p], s.prior_table, s.parameters[p].value)
    if r.sums.sigma != s.model.sigma:
        r.sums.sigma, r.sums.counts_total = s.model.sigma, counts_total(s)
    return total + clock_total(s) + r.sums.counts_total


@helper
def whiten_rates(s: State, r: WhiteRates) -> float:
    """After `rescore`. Returns the log density."""
    for v in range(len(r.row)):
        r.weight[r.row[v]], r.log_rate[r.row[v]] = s.lineages[v].weight, s.lineages[v].log_rate
    _measure_branches(s, r)
    _approximate(s, r)
    for i in doubles(0, len(r.row)):
        r.above[i] = r.log_rate[r.parent[i]]
    best, precision = _best_level(r)
    shift, tau = best + normal(s.model) / math.sqrt(precision), s.parameters[TAU].value
    for i in doubles(0, len(r.row)):
        step, above = r.log_rate[i] - r.above[i], r.above[i] + shift
        r.white[i] = (step - r.mean[i] - r.slope[i] * above) / (tau * r.sd[i])
        r.log_rate[i], r.above[i] = above + step, above
    r.white[0] = (r.log_rate[0] - r.pull[0] / r.precision[0]) * math.sqrt(r.precision[0])
    return _score(s, r)


@helper
def carry_rates(s: State, r: WhiteRates) -> float:
    """To the present σ and τ. Returns the log density. The state is left to `keep_rates`."""
    _approximate(s, r)
    tau = s.parameters[TAU].value
    r.log_rate[0] = r.pull[0] / r.precision[0] + r.white[0] / math.sqrt(r.precision[0])
    for level in range(1, len(r.level_ends)):
        for i in doubles(*level_slots(r, level)):
            r.above[i] = above = r.log_rate[r.parent[i]]
            r.log_rate[i] = above + (r.mean[i] + r.slope[i] * above + tau * r.sd[i] * r.white[i])
    return _score(s, r)


@helper
def keep_rates(s: State, r: WhiteRates) -> None:
    for v in range(len(r.row)):
        s.lineages[v].log_rate = r.log_rate[r.row[v]]
