"""Where the skygrid finds batches and puts its cells."""

import numpy as np
import pytest

from fastdate._model.setting import Setting
from fastdate._model.skygrid import find_batches, place_knots


def gaps(low, high=None):
    return np.array(find_batches(low, low if high is None else high)).reshape(-1, 2)


def test_each_batch_but_the_latest_is_followed_by_a_gap():
    ages = np.repeat([0.0, 10.0, 20.0], 25)
    assert gaps(ages).tolist() == [[0, 10], [10, 20]]
    assert len(gaps(np.repeat(np.arange(11.0), 10))) == 10


@pytest.mark.parametrize("seed", range(20))
def test_loose_clusters_are_batches_in_any_order_and_unit(seed):
    rng = np.random.default_rng(seed)
    ages = rng.permutation(np.repeat([0, 7, 12, 20], 15) + rng.uniform(0, 0.4, 60))
    ages -= ages.min()
    found = gaps(ages)
    np.testing.assert_allclose(found, [[0, 7], [7, 12], [12, 20]], atol=0.4)
    np.testing.assert_allclose(gaps(ages * 365), found * 365)


@pytest.mark.parametrize("tips", [30, 100, 300, 3000])
def test_continuous_sampling_seldom_shows_a_batch(tips):
    rng = np.random.default_rng(tips)
    for draw in rng.uniform, rng.exponential:
        assert np.mean([len(gaps(draw(size=tips))) > 0 for _ in range(400)]) < 0.05


def test_a_few_stray_tips_are_no_batch():
    assert not len(gaps(np.append(np.linspace(0, 1, 100), [5.0, 5.0, 9.0])))


def test_whole_years_fill_their_time():
    years = np.repeat(np.arange(12.0), 10)
    assert not len(gaps(years, years + 1))
    assert gaps(3 * years // 9 * 9, 3 * years // 9 * 9 + 1).tolist() == [[1, 9], [10, 18], [19, 27]]


def test_tips_with_vague_dates_do_not_hide_batches():
    ages = np.repeat([0.0, 10.0, 20.0], 25)
    low, high = np.append(ages, [0, 1]), np.append(ages, [np.inf, 19])
    assert gaps(low, high).tolist() == [[0, 10], [10, 20]]


@pytest.mark.parametrize("seed", range(30))
def test_knots_rise_past_the_root_and_follow_the_unit_of_time(seed):
    rng = np.random.default_rng(seed)
    batches = rng.uniform(0, 10, rng.integers(1, 30))
    ages = rng.choice(batches, 80) + rng.uniform(0, rng.choice([0, 0.01, 1]), 80)
    ages -= ages.min()
    guess, tip_duration, resolution = 10 * rng.lognormal(1), rng.lognormal(-1), rng.lognormal(-2)

    def knots(unit):
        times = unit * np.array([ages.max(), guess, tip_duration, resolution])
        return place_knots(Setting(unit * ages, unit * ages, *times, ages))

    starts, jumps = knots(1.0)
    assert starts[0] == 0 and np.all(np.diff(starts) > 0) and starts[-1] > 100 * guess
    assert np.isin(jumps, starts).all() and np.isin(jumps, ages).all()
    for scaled, plain in zip(knots(365.25), (starts, jumps), strict=True):
        np.testing.assert_allclose(scaled, 365.25 * plain)
