"""Felsenstein's pruning, as kernels that carry out the steps of `programs.py`.

Patterns go in *groups* of `WIDTH`. A *cell* holds one message for one group: a row that counts
rescalings, a spare row, then a row for each rate category and state. A probe's cell holds the
likelihood at length zero in the spare row, then the coefficient of each term expm1(decay * length).

Across an edge of length d, with u and v the products of the messages at its two ends and with V,
decay and the weights w of the categories k as in `Process`, a pattern's likelihood is

    L = invariant + sum_k w[k] (sum_i frequencies[i] u[k, i] v[k, i]
                                + sum_t (V u[k])[t] (V v[k])[t] expm1(decay[k, t] d)).
"""

import math
from typing import Any, NamedTuple

from fastdate._jit import helper, inline, kernel
from fastdate._likelihood.pruning.programs import (
    ALONE,
    COUNT,
    EDGE,
    FIRST,
    FOURTH,
    SECOND,
    SLOT,
    THIRD,
)
from fastdate._likelihood.pruning.simd import (
    WIDTH,
    below,
    load,
    load_row,
    log,
    look_up,
    store,
    sum_lanes,
    sum_rows,
    transform,
    weigh,
    zero_row,
)
from fastdate._read.alignments.alignment import Codes
from fastdate._tree import Floats, Ints

BLOCK = 8  # groups that go through a whole program together, while they stay in the cache
HEAD = 2 * WIDTH  # of a cell
_SCALE = 2.0**128
_LOG_SCALE = math.log(_SCALE)
_LEAST_VARIABLE = 1e-9  # a smaller share of variable sites is lost in rounding
_MOST_SCALINGS = 6  # that an invariant site's probability can take without overflow


class Arrays(NamedTuple):
    """What the kernels read. p is a partition and k a rate category."""

    states: tuple[int, ...]  # only its length counts: it is known when compiling
    codes: Codes
    weights: Floats
    allowed: Floats
    common: Codes
    chunks: Ints  # rows of (p, first group, end group): the units of work, whatever the threads
    categories: Ints  # [p]
    frequencies: Floats  # [p, state]
    shares: Floats  # [p, k, state]: frequencies times the category's weight
    constant: Ints  # [p]: for +ASC, the first group of the chunk of constant patterns; else -1
    sites: Floats  # [p]
    invariant: Floats  # [p, code]: the probability of an invariant site with an allowed state
    projection: Floats  # [p, term, state]
    decay: Floats  # [p, k, term]
    matrices: Floats  # [p, edge, k, state, state]
    tip_messages: Floats  # [p, tip, k, code, state]


@inline
def cell_size(a: Arrays) -> int:
    return HEAD + a.decay.shape[1] * len(a.states) * WIDTH


@helper
def set_length(a: Arrays, edge: int, length: float) -> None:
    """Compute the edge's transition matrices and, for a tip, its message for every code."""
    states = len(a.states)
    for p in range(len(a.categories)):
        for k in range(a.categories[p]):
            matrix = a.matrices[p, edge, k]
            for i in range(states):
                for j in range(states):
                    matrix[i, j] = 0.0
            for term in range(states - 1):  # the last eigenvalue is zero
                change = math.expm1(a.decay[p, k, term] * length)
                for i in range(states):
                    factor = change * a.projection[p, term, i]
                    for j in range(states):
                        matrix[i, j] += factor * a.projection[p, term, j]
            for i in range(states):
                inverse = 1.0 / a.frequencies[p, i]
                for j in range(states):
                    matrix[i, j] = max(matrix[i, j] * inverse + (i == j), 0.0)
            if edge < len(a.codes):
                for code in range(len(a.allowed)):
                    for i in range(states):
                        total = 0.0
                        for j in range(states):
                            total += matrix[i, j] * a.allowed[code, j]
                        a.tip_messages[p, edge, k, code, i] = total


@helper
def set_curve(a: Arrays, length: float, curves: Floats, probe: int) -> None:
    """Fill `curves[probe, p, k, order, term]` with each term's value and two derivatives."""
    for p in range(len(a.categories)):
        for k in range(a.categories[p]):
            share = a.shares[p, k, 0] / a.frequencies[p, 0]
            for term in range(len(a.states)):
                decay = a.decay[p, k, term]
                change = math.expm1(decay * length)
                curves[probe, p, k, 0, term] = share * change
                curves[probe, p, k, 1, term] = share * (change + 1.0) * decay
                curves[probe, p, k, 2, term] = share * (change + 1.0) * decay * decay


@inline
def _message(a: Arrays, p: int, k: int, group: int, source: int, work: Floats, cell: int) -> Any:
    states = len(a.states)
    if source >= 0:
        return load(work, cell + HEAD + k * states * WIDTH, a.states)
    tip = -1 - source
    table = ((p * len(a.codes) + tip) * a.decay.shape[1] + k) * len(a.allowed) * states
    return look_up(a.tip_messages, table, a.codes, tip * len(a.weights) + group * WIDTH, a.states)


@inline
def _scalings(source: int, work: Floats, cell: int) -> Any:
    return load_row(work, cell) if source >= 0 else zero_row()


@inline
def send(
    a: Arrays, step: Ints, p: int, first: int, end: int, work: Floats, at: int, stride: int
) -> None:
    """Groups `first` to `end - 1` have their cells in a row, from `at + slot * stride`."""
    states, size = len(a.states), cell_size(a)
    one, two, categories = step[FIRST], step[SECOND], a.categories[p]
    matrices = (p * a.matrices.shape[1] + step[EDGE]) * a.decay.shape[1] * states * states
    for group in range(first, end):
        origin = at + (group - first) * size
        x, y, cell = origin + one * stride, origin + two * stride, origin + step[SLOT] * stride
        total = zero_row()
        for k in range(categories):
            both = _message(a, p, k, group, one, work, x) * _message(a, p, k, group, two, work, y)
            sent = transform(a.matrices, matrices + k * states * states, both)
            store(work, cell + HEAD + k * states * WIDTH, sent)
            total = total + sum_rows(sent)
        small = below(total, 1 / _SCALE)
        scalings = _scalings(one, work, x) + _scalings(two, work, y)
        while sum_lanes(small) > 0.0:
            small = small - below(total, 5e-324)  # a pattern may be impossible
            factor = small * _SCALE + (1.0 - small)
            for row in range(cell + HEAD, cell + HEAD + categories * states * WIDTH, WIDTH):
                store(work, row, load_row(work, row) * factor)
            scalings, total = scalings + small, total * factor
            small = below(total, 1 / _SCALE) - below(total, 5e-324)
        store(work, cell, scalings)


@inline
def join(
    a: Arrays, step: Ints, p: int, first: int, end: int, work: Floats, at: int, stride: int
) -> None:
    """Fill a probe's cells."""
    states, size = len(a.states), cell_size(a)
    one, two, three, four = step[FIRST], step[SECOND], step[THIRD], step[FOURTH]
    for group in range(first, end):
        origin = at + (group - first) * size
        w, x = origin + one * stride, origin + two * stride
        y, z = origin + three * stride, origin + max(four, 0) * stride
        cell = origin + step[SLOT] * stride
        at_zero = zero_row()
        for k in range(a.categories[p]):
            near = _message(a, p, k, group, one, work, w) * _message(a, p, k, group, two, work, x)
            if four == ALONE:
                codes = (-1 - three) * len(a.weights) + group * WIDTH
                far = look_up(a.allowed, 0, a.codes, codes, a.states)
            else:
                far = _message(a, p, k, group, three, work, y)
                far = far * _message(a, p, k, group, four, work, z)
            at_zero = at_zero + weigh(a.shares, (p * a.decay.shape[1] + k) * states, near * far)
            terms = transform(a.projection, p * states * states, near)
            terms = terms * transform(a.projection, p * states * states, far)
            store(work, cell + HEAD + k * states * WIDTH, terms)
        scalings = _scalings(one, work, w) + _scalings(two, work, x)
        store(work, cell, scalings + _scalings(three, work, y) + _scalings(four, work, z))
        store(work, cell + WIDTH, at_zero)
        if a.invariant[p, len(a.allowed) - 1] > 0.0:
            for lane in range(WIDTH):
                invariant = a.invariant[p, a.common[group * WIDTH + lane]]
                if invariant > 0.0:  # past the limit, the variable part is negligible anyway
                    work[cell + lane] = min(work[cell + lane], _MOST_SCALINGS)
                    for _ in range(int(work[cell + lane])):
                        invariant *= _SCALE
                    work[cell + WIDTH + lane] += invariant


@inline
def evaluate(
    a: Arrays, curves: Floats, probe: int, p: int, first: int, end: int, work: Floats, at: int,
    scores: Floats, column: int,
) -> tuple[float, float, float]:  # fmt: skip
    """The log-likelihood and its two derivatives, from the probe's cells that start at `at`.

    If `scores` has rows, each pattern's first derivative goes in the probe's row from `column`,
    and its log-likelihood in the last row.

    (log L)' = L' / L and (log L)'' = L'' / L - (L' / L)^2, summed with the patterns' weights.
    """
    states, size = len(a.states), cell_size(a)
    values = slopes = curvatures = zero_row()
    for group in range(first, end):
        cell = at + (group - first) * size
        value = load_row(work, cell + WIDTH)
        slope = curvature = zero_row()
        for k in range(a.categories[p]):
            terms = load(work, cell + HEAD + k * states * WIDTH, a.states)
            curve = ((probe * len(a.categories) + p) * a.decay.shape[1] + k) * 3 * states
            value = value + weigh(curves, curve, terms)
            slope = slope + weigh(curves, curve + states, terms)
            curvature = curvature + weigh(curves, curve + 2 * states, terms)
        inverse = 1.0 / value
        slope = slope * inverse
        logs = log(value) - load_row(work, cell) * _LOG_SCALE
        weights = load_row(a.weights, group * WIDTH)
        values = values + weights * logs
        slopes = slopes + weights * slope
        curvatures = curvatures + weights * (curvature * inverse - slope * slope)
        if len(scores):
            place = column + (group - first) * WIDTH
            store(scores, probe * scores.shape[1] + place, slope)
            store(scores, (len(scores) - 1) * scores.shape[1] + place, logs)
    if first == a.constant[p]:
        return _ascertainment(a, curves, probe, p, work, at)
    total = sum_lanes(values)
    return (total if total > -1e299 else -math.inf), sum_lanes(slopes), sum_lanes(curvatures)


@helper
def _ascertainment(
    a: Arrays, curves: Floats, probe: int, p: int, work: Floats, at: int
) -> tuple[float, float, float]:
    """What conditioning n sites on being variable adds to the log-likelihood (Lewis 2001).

    With C the summed likelihood of the constant patterns, it is -n log(1 - C). Its derivatives are
    n C' / (1 - C) and n C'' / (1 - C) + n (C' / (1 - C))^2.
    """
    states = len(a.states)
    constant = first = second = 0.0
    for pattern in range(states):
        lane = at + pattern // WIDTH * cell_size(a) + pattern % WIDTH
        unscaled = math.exp(-work[lane] * _LOG_SCALE)
        constant += work[lane + WIDTH] * unscaled
        for k in range(a.categories[p]):
            for term in range(states):
                coefficient = work[lane + HEAD + (k * states + term) * WIDTH] * unscaled
                constant += coefficient * curves[probe, p, k, 0, term]
                first += coefficient * curves[probe, p, k, 1, term]
                second += coefficient * curves[probe, p, k, 2, term]
    variable, n = 1.0 - constant, a.sites[p]
    if variable < _LEAST_VARIABLE:
        return -math.inf, 0.0, 0.0
    first /= variable
    return -n * math.log(variable), n * first, n * (second / variable + first * first)


@kernel
def prepare(a: Arrays, lengths: Floats, probed: Floats, curves: Floats) -> None:
    for edge in range(len(lengths)):
        set_length(a, edge, lengths[edge])
    for probe in range(len(probed)):
        set_curve(a, probed[probe], curves, probe)


@kernel
def run(
    a: Arrays, steps: Ints, curves: Floats, chunks: Ints, work: Floats, keep: bool,
    totals: Floats, scores: Floats,
) -> None:  # fmt: skip
    """Add to `totals[chunk, probe, order]`. With `keep`, `work` has cells for every group."""
    size = cell_size(a)
    stride = size * (len(a.weights) // WIDTH if keep else BLOCK)
    for chunk in chunks:
        p, start, stop = a.chunks[chunk, 0], a.chunks[chunk, 1], a.chunks[chunk, 2]
        for first in range(start, stop, BLOCK):
            end = min(first + BLOCK, stop)
            at = first * size if keep else 0
            for index in range(len(steps)):
                step = steps[index]
                if step[COUNT] == 0:
                    send(a, step, p, first, end, work, at, stride)
                    continue
                join(a, step, p, first, end, work, at, stride)
                cells, column = at + step[SLOT] * stride, (first - a.chunks[chunks[0], 1]) * WIDTH
                for probe in range(step[EDGE], step[EDGE] + step[COUNT]):
                    sums = evaluate(a, curves, probe, p, first, end, work, cells, scores, column)
                    for order in range(3):
                        totals[chunk, probe, order] += sums[order]
