"""Diagnostics of one number, from draws shaped (chains, draws).

ESS and R-hat are as ArviZ defines them. A constant has neither (NaN). Chains too short to judge get
`SHORT_ESS` and an infinite R-hat, which pass no test of convergence.
"""

import math
from statistics import NormalDist

import numpy as np

from fastdate._tree import Floats

# Below this many draws a chain, too few lags are seen and the estimate can exceed the draws.
MIN_DRAWS = 20
SHORT_ESS = 1.0


def mean_ess(draws: Floats) -> float:
    """The effective sample size for the mean."""
    if draws.shape[1] < MIN_DRAWS:
        return SHORT_ESS
    return _ess(_split(draws))


def bulk_ess(draws: Floats) -> float:
    """The effective sample size of the ranks, which heavy tails do not upset."""
    if draws.shape[1] < MIN_DRAWS:
        return SHORT_ESS
    return _ess(_normal_scores(_split(draws)))


def rank_rhat(draws: Floats) -> float:
    """Split R-hat of the ranks: the worse of that for location and that for spread."""
    if draws.shape[1] < MIN_DRAWS:
        return math.inf
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves))
    return float(np.fmax(_rhat(_normal_scores(halves)), _rhat(_normal_scores(folded))))


def hpd(draws: Floats) -> tuple[float, float]:
    """The 95% highest-density interval of draws of any shape."""
    lower, upper = shortest_intervals(np.sort(draws, axis=None)[None])
    return float(lower[0]), float(upper[0])


def shortest_intervals(ordered: Floats) -> tuple[Floats, Floats]:
    """The ends of the 95% highest-density interval of each row of sorted draws.

    A new draw falls in each of the n + 1 gaps that n draws leave equally often. The interval spans
    just over 95% of that number of gaps, as taking the shortest run of them loses a little.
    ArviZ's is a draw or two narrower: from 120 normal draws it covers 93.2%, and this one 94.2%.
    """
    rows, total = np.arange(len(ordered)), ordered.shape[1]
    span = min(int(0.95 * (total + 1)) + 1, total - 1)
    lowest = np.argmin(ordered[:, span:] - ordered[:, : total - span], axis=1)
    return ordered[rows, lowest], ordered[rows, lowest + span]


def _split(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]], dtype=np.float64)


def _normal_scores(draws: Floats) -> Floats:
    _, which, ties = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    rank = np.cumsum(ties) - (ties - 1) / 2
    quantiles = (rank - 3 / 8) / (draws.size + 1 / 4)
    scores = np.fromiter(map(NormalDist().inv_cdf, quantiles.tolist()), np.float64)
    return scores[which].reshape(draws.shape)


def _variances(halves: Floats) -> tuple[float, float]:
    """The variance within chains, and the estimate of the target's that also looks between them."""
    length = halves.shape[1]
    # Measured from a draw, a constant is exactly zero.
    within = float((halves - halves[:, :1]).var(axis=1, ddof=1).mean())
    between = float((halves - halves[0, 0]).mean(axis=1).var(ddof=1))
    return within, within * (length - 1) / length + between


def _rhat(halves: Floats) -> float:
    within, pooled = _variances(halves)
    if not pooled > 0:
        return math.nan
    return math.sqrt(pooled / within) if within > 0 else math.inf


def _ess(halves: Floats) -> float:
    within, pooled = _variances(halves)
    if not pooled > 0:
        return math.nan
    length = halves.shape[1]
    padded = 1 << (2 * length - 1).bit_length()
    spectrum = np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), padded)
    covariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), padded)[:length] / length
    correlation = 1 - (within - covariance) / pooled
    correlation[0] = 1

    # Geyer: sums of neighbouring lags are positive and fall, so noise begins where they don't.
    pairs = correlation[: (length - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    noise = np.flatnonzero(pairs <= 0)
    stop = noise[0] if len(noise) else len(pairs) - 1
    last = correlation[2 * stop] if pairs[stop] >= 0 else max(correlation[2 * stop], 0)
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + last
    return float(halves.size / max(time, 1 / math.log10(halves.size)))
