import math
from concurrent.futures import ThreadPoolExecutor

import arviz
import numpy as np
import pytest
from scipy.special import ndtr

from fastdate._mcmc.diagnostics import (
    MIN_DRAWS,
    bulk_ess,
    column_ess_rhat,
    hpd,
    mean_ess,
    rank_rhat,
)
from fastdate._output.summary.nodes import column_estimates

SHAPES = [(1, 20), (1, 301), (2, 23), (2, 500), (4, 102)]


def autoregressive(seed, chains, length, memory):
    """Shaped (chains, length, columns), with a column for each lag-one correlation in `memory`."""
    memory = np.asarray(memory)
    draws = np.random.default_rng(seed).normal(size=(chains, length, len(memory)))
    for step in range(1, length):
        draws[:, step] = memory * draws[:, step - 1] + np.sqrt(1 - memory**2) * draws[:, step]
    return draws


def varied(chains, length):
    """Columns from antithetic to stuck, some with chains apart, ties or heavy tails."""
    draws = autoregressive(length, chains, length, np.tile([-0.9, -0.3, 0, 0.5, 0.9, 0.999], 12))
    draws[0, :, :12] += 2
    draws[0, :, 12:24] *= 3
    draws[:, :, 24:29] = np.round(2 * draws[:, :, 24:29])
    draws[:, :, 36:48] = np.exp(3 * draws[:, :, 36:48])
    return draws


def by_column(draws, first=0, last=None):
    ess, rhat = np.zeros((2, draws.shape[2]))
    column_ess_rhat(draws, ess, rhat, first, draws.shape[1] if last is None else last)
    return ess, rhat


def split_rhat(draws):
    """ArviZ refuses to split a lone chain, so it is handed the halves."""
    half = draws.shape[1] // 2
    return arviz.rhat(np.concatenate([draws[:, :half], draws[:, -half:]]), method="identity")


@pytest.mark.parametrize("chains, length", SHAPES)
def test_scalars_match_arviz(chains, length):
    for draws in np.moveaxis(varied(chains, length), 2, 0):
        assert bulk_ess(draws) == pytest.approx(arviz.ess(draws), rel=1e-8)
        assert mean_ess(draws) == pytest.approx(arviz.ess(draws, method="mean"), rel=1e-8)
        if chains > 1:
            assert rank_rhat(draws) == pytest.approx(arviz.rhat(draws), rel=1e-8)


@pytest.mark.parametrize("chains, length", SHAPES)
def test_columns_match_arviz(chains, length):
    draws = np.pad(varied(chains, length), [(0, 0), (7, 3), (0, 0)], constant_values=np.nan)
    draws = draws.astype(np.float32)
    ess, rhat = by_column(draws, 7, 7 + length)
    kept = np.moveaxis(draws[:, 7:-3].astype(float), 2, 0)
    assert ess == pytest.approx([arviz.ess(x, method="mean") for x in kept], rel=1e-8)
    assert rhat == pytest.approx([split_rhat(x) for x in kept], rel=1e-8)


def test_ess_matches_the_theory_of_autoregression():
    ess, _ = by_column(autoregressive(1, 2, 2000, [0.6] * 100).astype(np.float32))
    assert ess.mean() == pytest.approx(4000 * 0.4 / 1.6, rel=0.05)


@pytest.mark.parametrize("mean, step", [(2048, 2.0**-12), (0, 2.0**-100), (0, 2.0**100)])
def test_location_and_scale_cost_no_precision(mean, step):
    whole = np.round(3 * autoregressive(2, 2, 400, [0, 0.8]))
    moved = (mean + step * whole).astype(np.float32)
    np.testing.assert_allclose(by_column(moved), by_column(whole.astype(np.float32)), rtol=1e-8)
    assert mean_ess(moved[:, :, 1]) == pytest.approx(mean_ess(whole[:, :, 1]), rel=1e-8)


def test_constants_have_no_diagnostics():
    draws = np.tile(np.float32([0, 0.1, 2019.37]), (3, 98, 1))
    assert np.isnan(by_column(draws)).all()
    assert all(math.isnan(f(np.full((3, 98), 0.1))) for f in (bulk_ess, mean_ess, rank_rhat))
    assert hpd(np.full((1, 1), 0.1)) == (0.1, 0.1)


def test_chains_stuck_apart_have_not_converged():
    draws = np.repeat(np.float32([[0.1], [0.7]]), 200, axis=1)
    ess, rhat = by_column(draws.reshape(2, 200, 1))
    assert max(ess[0], bulk_ess(draws), mean_ess(draws)) < 3
    assert rhat[0] == rank_rhat(draws) == math.inf


def test_drift_in_a_lone_chain_is_seen():
    still = autoregressive(3, 1, 1000, [0])[:, :, 0]
    assert rank_rhat(still) < 1.01 < 1.2 < rank_rhat(still + np.linspace(0, 4, 1000))


@pytest.mark.parametrize("length", [0, 1, 3, 8, MIN_DRAWS - 1])
def test_short_chains_never_look_converged(length):
    draws = autoregressive(4, 64, length, [0]).astype(np.float32)
    ess, rhat = by_column(draws)
    assert ess[0] == bulk_ess(draws[:, :, 0]) == mean_ess(draws[:, :, 0]) == 1
    assert rhat[0] == rank_rhat(draws[:, :, 0]) == math.inf


def test_threads_share_the_columns():
    draws = autoregressive(5, 2, 60, np.linspace(0, 0.9, 200)).astype(np.float32)
    ess, rhat = np.full((2, 200), -1.0)
    with ThreadPoolExecutor(2) as pool:
        shares = [range(3, 70), range(70, 70), range(70, 199)]
        list(pool.map(lambda share: column_ess_rhat(draws, ess, rhat, 0, 60, share), shares))
    expected = np.array(by_column(draws))
    expected[:, [0, 1, 2, 199]] = -1
    np.testing.assert_array_equal([ess, rhat], expected)


@pytest.mark.parametrize("last, columns", [(31, range(2)), (30, range(3)), (30, range(-1, 2))])
def test_slices_past_the_array_are_refused(last, columns):
    with pytest.raises(ValueError, match="asked for"):
        column_ess_rhat(np.zeros((1, 30, 2), np.float32), *np.zeros((2, 2)), 0, last, columns)


@pytest.mark.parametrize("count", [40, 120, 1000])
def test_intervals_from_few_draws_hold_a_new_one_within_a_point_of_95_percent(count):
    draws = np.random.default_rng(count).normal(size=(2, count // 2, 2000))
    with ThreadPoolExecutor(1) as pool:
        _, lower, upper = column_estimates(draws, pool)
    assert (ndtr(upper) - ndtr(lower)).mean() == pytest.approx(0.95, abs=0.01)
    assert [hpd(draws[:, :, i]) for i in range(50)] == list(zip(lower, upper, strict=True))[:50]


def test_the_interval_is_the_shortest():
    draws = np.random.default_rng(0).exponential(size=20_000)
    assert hpd(draws) == pytest.approx(arviz.hdi(draws, 0.95), abs=0.01)
