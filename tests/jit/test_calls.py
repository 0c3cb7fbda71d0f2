"""A kernel gives what its Python gives, for every kind of argument, by either way of compiling."""

import math
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest

from fastdate._bundle import Bundle
from fastdate._jit import Turns, backend, frontend, helper, kernel, pipeline, workers

pytestmark = pytest.mark.usefixtures("cache")

ROW = np.dtype([("flag", "?"), ("value", "f8")], align=True)


class Pair(NamedTuple):
    first: object
    second: object


class Table(Bundle):
    FIELDS = {"head": ROW, "counts": "i4"}
    SINGLE = frozenset({"head"})


@kernel
def echo(value):
    return value


@kernel
def weigh(matrix, by=2.0):
    total = 0.0
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            total += by * matrix[i, j] * (1 + i + 10 * j)
    return total


def test_numbers_and_tuples_come_back_as_they_went():
    given = (True, False, -(2**63), -0.5, None, (), Pair(1, (math.inf, 2)))
    assert repr(echo(given)) == repr(given)
    scalars = np.bool_(True), np.int8(-3), np.uint8(200), np.uint64(2**64 - 1), np.float32(0.1)
    assert repr(echo(scalars)) == repr(tuple(value.item() for value in scalars))
    assert echo(None) is None and echo(0) == 0 and echo(False) is False


def test_arrays_of_every_layout():
    whole = np.random.default_rng(1).integers(0, 99, (4, 6)).astype(float)
    fixed = whole.copy()
    fixed.flags.writeable = False
    for matrix in (whole, whole.T, whole[::-2, 1::2], whole[:0], fixed, whole.astype("i2")):
        assert weigh(matrix) == weigh.py_func(matrix)
    assert weigh(by=3.0, matrix=whole) == weigh.py_func(whole, 3.0)


def test_bundles_and_records_are_changed_in_place():
    @kernel
    def fill(table, row):
        table.counts[len(table.counts) - 1] = 7
        table.head.value = row.value
        row.flag = True

    table, rows = pickle.loads(pickle.dumps(Table(counts=2))), np.array([(0, 1), (0, 2.5)], ROW)
    fill(table, rows[1])
    assert table.counts.tolist() == [0, 7] and table.head["value"] == 2.5
    assert rows["flag"].tolist() == [False, True]


def test_what_cannot_be_passed_is_refused():
    with pytest.raises(TypeError, match="can't take a list"):
        echo([1])
    with pytest.raises(Exception, match="can't return array"):
        echo(np.zeros(1))
    with pytest.raises(TypeError, match="missing a required argument"):
        echo()
    with pytest.raises(TypeError, match="only compiled code"):
        helper(lambda: 1)()


def test_threads_do_not_share_arguments():
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(echo, range(2000))) == list(range(2000))


def test_kernels_take_turns_until_one_raises():
    @kernel
    def append(number, digit):
        if number[0] > 10**6:
            raise OverflowError("long enough")
        number[0] = 10 * number[0] + digit

    number = np.zeros(1, int)
    Turns((append, number, 1), (append, number, 2.0)).make(2)
    assert number[0] == 1212
    with pytest.raises(OverflowError, match="long enough"):
        Turns((append, number, 3), (append, number, 4)).make(9)
    assert number[0] == 1212343
    with pytest.raises(TypeError, match="result"):
        Turns((echo, 1))


def layered():
    """A kernel over two helpers, each of which is long enough to be a unit of its own."""

    @helper
    def inner(values):
        if values[0] < 0:
            raise ValueError("negative")
        return max(values[0], values[1]) + math.lgamma(values[1]) + values[2] * values[3]

    @helper
    def outer(values):
        return inner(values) + values[0] * values[1] - values[2] * values[3] + math.gamma(values[2])

    return kernel(lambda values: 2 * outer(values))


def check_layered():
    found = layered()
    assert found(np.array([1.0, 3.0, 4.0, 5.0])) == pytest.approx(2 * (3 + math.log(2) + 3 + 6))
    with pytest.raises(ValueError, match="^negative$"):
        found(-np.ones(4))


@pytest.mark.parametrize("worker", ["sound", "missing", "dying"])
def test_units_are_built_whatever_becomes_of_the_workers(worker, monkeypatch, tmp_path):
    assert frontend._way() is pipeline
    built, build = [], backend.build
    monkeypatch.setattr(workers, "spare_cores", lambda: 1)
    monkeypatch.setattr(backend, "_BACKLOG", 1)
    monkeypatch.setattr(backend, "build", lambda *given: built.append(1) or build(*given))
    if worker != "sound":
        monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    if worker == "dying":
        (tmp_path / "python").write_text("#!/bin/sh\nhead -c 10; exit 1\n")
        (tmp_path / "python").chmod(0o700)
    check_layered()
    assert worker == "sound" or len(built) >= 3


@pytest.mark.parametrize("lost", ["module", "method"])
def test_the_public_way_serves_when_numba_has_changed(lost, monkeypatch):
    if lost == "module":
        monkeypatch.delattr("fastdate._jit.pipeline")
        monkeypatch.setitem(sys.modules, "fastdate._jit.pipeline", None)
    else:
        monkeypatch.setattr(pipeline._Text, "_ensure_finalized", None)
    assert frontend._way.__wrapped__() is frontend._PublicWay
    monkeypatch.setattr(frontend, "_way", lambda: frontend._PublicWay)
    check_layered()


class Apart(Bundle):
    FIELDS = {"values": "f8", "copies": "f4"}
    DISJOINT = True


def test_one_array_of_a_bundle_under_two_names_is_still_one():
    @kernel
    def running_sums(b):
        earlier, later = b.values, b.values[1:]
        for i in range(len(later)):
            later[i] += earlier[i]
            b.copies[i + 1] = later[i]

    bundle = Apart(values=np.arange(100.0), copies=100)
    running_sums(bundle)
    assert bundle.values.tolist() == bundle.copies.tolist() == np.arange(100).cumsum().tolist()


@pytest.mark.parametrize("outside", [-1, 3])
def test_on_request_an_index_outside_a_bundle_s_array_is_caught(monkeypatch, outside):
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    monkeypatch.setattr("numba.core.config.BOUNDSCHECK", 1)
    read, bundle = kernel(lambda b, i: b.values[i]), Apart(values=np.array([4.0, 5.0, 6.0]))
    assert read(bundle, 2) == 6
    with pytest.raises(IndexError):
        read(bundle, outside)
