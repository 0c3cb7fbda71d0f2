"""One exact MCMC pass over the edges' lengths.

In x = log d, with the Jacobian and an edge's prior (a, b, c), the log target is

    f(x) = log L(d) + (a + 1) x - b d - c x^2.

The proposal q(y | x) is logistic about the Newton step x + f'(x) / h, with the scale 0.6 / sqrt(h)
and h = max(-f''(x), |f'(x)|, 0.2). It is accepted with the probability
min(1, exp(f(y) - f(x)) q(x | y) / q(y | x)) (Hastings 1970).
"""

import math

from fastdate._jit import helper, kernel
from fastdate._likelihood.pruning.kernels import (
    Arrays,
    cell_size,
    evaluate,
    join,
    send,
    set_curve,
    set_length,
)
from fastdate._likelihood.pruning.programs import COUNT, EDGE
from fastdate._likelihood.pruning.simd import WIDTH
from fastdate._tree import Bools, Floats, Ints

_LEAST_PRECISION = 0.2
_SPREAD = 0.6  # a logistic of this scale is a little wider than the standard normal
_LOG_RANGE = 300.0  # the target is zero for log lengths beyond this


@helper
def _target_and_proposal(
    a: Arrays, x: float, prior: Floats, work: Floats, curves: Floats, no_scores: Floats
) -> tuple[float, float, float, float]:
    """At log length x: the log-likelihood, the log target, and the proposal's centre and scale."""
    length, zero = math.exp(x), len(no_scores)  # a literal 0 would compile the helpers again
    set_curve(a, length, curves, zero)
    value = slope = second = 0.0
    for chunk in range(len(a.chunks)):
        p, first, end = a.chunks[chunk, 0], a.chunks[chunk, 1], a.chunks[chunk, 2]
        at = first * cell_size(a)
        sums = evaluate(a, curves, zero, p, first, end, work, at, no_scores, zero)
        value, slope, second = value + sums[0], slope + sums[1], second + sums[2]
    target = value + (prior[0] + 1.0) * x - prior[1] * length - prior[2] * x * x
    first = (slope - prior[1]) * length
    gradient = first + prior[0] + 1.0 - 2.0 * prior[2] * x
    curvature = -(second * length * length + first - 2.0 * prior[2])
    # A Newton step, damped so that it never changes the length by more than a factor of e.
    precision = max(curvature, abs(gradient), _LEAST_PRECISION)
    return value, target, x + gradient / precision, _SPREAD / math.sqrt(precision)


@helper
def _log_logistic(x: float, centre: float, scale: float) -> float:
    """The density is exp(-z) / (scale (1 + exp(-z))^2), with z = |x - centre| / scale."""
    z = abs(x - centre) / scale
    return -z - 2.0 * math.log1p(math.exp(-z)) - math.log(scale)


@kernel
def sweep(
    a: Arrays, steps: Ints, lengths: Floats, priors: Floats, skip: Bools, uniforms: Floats,
    work: Floats, curves: Floats, no_scores: Floats,
) -> tuple[float, int]:  # fmt: skip
    """Update `lengths` in place; return the last log-likelihood and the proposals accepted."""
    size = cell_size(a)
    stride = size * (len(a.weights) // WIDTH)
    value, accepted = math.nan, 0
    for index in range(len(steps)):
        step = steps[index]
        edge, probing = step[EDGE], step[COUNT] > 0
        if probing and skip[edge]:
            continue
        for chunk in range(len(a.chunks)):
            p, first, end = a.chunks[chunk, 0], a.chunks[chunk, 1], a.chunks[chunk, 2]
            if probing:
                join(a, step, p, first, end, work, first * size, stride)
            else:
                send(a, step, p, first, end, work, first * size, stride)
        if not probing:
            continue
        x = math.log(lengths[edge])
        value, target, centre, scale = _target_and_proposal(
            a, x, priors[edge], work, curves, no_scores
        )
        for attempt in range(uniforms.shape[1]):
            u = uniforms[edge, attempt, 0]
            y = centre + scale * math.log(u / (1.0 - u))
            if not abs(y) < _LOG_RANGE:
                continue
            trial = _target_and_proposal(a, y, priors[edge], work, curves, no_scores)
            ratio = trial[1] - target
            ratio += _log_logistic(x, trial[2], trial[3]) - _log_logistic(y, centre, scale)
            if math.log(uniforms[edge, attempt, 1]) < ratio:
                value, target, centre, scale = trial
                x, lengths[edge] = y, math.exp(y)
                accepted += 1
        set_length(a, edge, lengths[edge])
    return value, accepted
