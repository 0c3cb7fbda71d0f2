"""The generator's vector code against its scalar code, and against the normal law."""

import numpy as np
import pytest
from scipy import stats

from fastdate._jit import kernel
from fastdate._mcmc.random import fill_normal, fill_uniform, uniform
from fastdate._model.state import MODEL


def seeded(seed):
    model = np.zeros(1, MODEL)[0]
    model["random"] = seed
    return model


@kernel
def _fill(m, values, way):
    if way == 0:
        for i in range(len(values)):
            values[i] = uniform(m)
    elif way == 1:
        fill_uniform(m, values)
    else:
        fill_normal(m, values)


def drawn(model, count, way):
    _fill(model, values := np.empty(count), way)
    return values


@pytest.mark.parametrize("count", [0, 1, 7, 64, 1001])
def test_uniforms_side_by_side_are_those_drawn_in_turn(count):
    one, many = seeded(count), seeded(count)
    assert drawn(one, count, 0).tolist() == drawn(many, count, 1).tolist()
    assert one["random"] == many["random"]


def test_normals_are_box_and_muller_s():
    radius, turn = drawn(seeded(1), 2000, 0).reshape(2, -1)
    radius, angle = np.sqrt(-2 * np.log(radius)), 2 * np.pi * (turn - 0.5)
    expected = np.append(radius * np.sin(angle), radius * np.cos(angle))
    np.testing.assert_allclose(drawn(seeded(1), 2000, 2), expected, rtol=0, atol=1e-13)


def test_every_place_of_an_odd_number_of_normals_is_normal():
    model = seeded(2)
    for column in np.transpose([drawn(model, 3, 2) for _ in range(20_000)]):
        assert stats.kstest(column, "norm").pvalue > 1e-5
        assert stats.kstest(column, "norm", (0, 1.1)).pvalue < 1e-5
