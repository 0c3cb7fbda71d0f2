import importlib
import io
import json
import zipfile

import numpy as np
import pytest

from fastdate import InputError
from fastdate._mcmc.run import Goal
from fastdate._model.priors.prior import Prior
from fastdate._model.state import NODE, State
from fastdate._run.checkpoint import archive as keeper
from fastdate._run.checkpoint.archive import from_bytes, load, save, to_bytes
from fastdate._run.checkpoint.names import HOMES


def rewritten(value, path, change):
    """A checkpoint as another version might have written it."""
    with zipfile.ZipFile(io.BytesIO(to_bytes(value))) as old, zipfile.ZipFile(path, "w") as new:
        header = json.loads(old.read("header.json"))
        change(header)
        new.writestr("header.json", json.dumps(header))
        new.writestr("arrays.bin", old.read("arrays.bin"))
    return path


def test_plain_values_come_back_equal_and_of_their_type():
    values = [None, True, 2**80, -0.0, np.inf, "é\ud800", b"\0x", b"", (1, [2]), {(1, 2): {3}}]
    values += [np.float32(0.1), np.uint64(2**63 + 1), np.True_, range(1, 9, 2), slice(None, 3)]
    assert repr(from_bytes(to_bytes(values))) == repr(values)


def test_views_still_share_their_memory():
    rng = np.random.default_rng(1)
    records = np.zeros(5, NODE)
    records["age"] = rng.random(5)
    grid = np.asfortranarray(rng.random((4, 6)))
    views = [records["age"], records[2], grid[::-1, 1::2], np.broadcast_to(grid[0], (2, 6))]
    (ages, row, part, frozen), records2, grid2 = from_bytes(to_bytes((views, records, grid)))
    assert records2.dtype == NODE and records2.dtype.isalignedstruct
    assert (ages == records["age"]).all() and (grid2 == grid).all() and grid2.flags.f_contiguous
    records2["age"][2], grid2[0, 1] = 7, 8
    assert (ages[2], row["age"], part[-1, 0], frozen[1, 1]) == (7, 7, 8, 8)
    assert not frozen.flags.writeable


def test_shared_objects_stay_shared_and_generators_continue():
    rng, items = np.random.default_rng(5), [1]
    rng.integers(9, dtype=np.uint32)  # leaves half a word in its buffer
    first, second, a, b = from_bytes(to_bytes([rng, rng, items, items]))
    assert first is second and a is b
    assert (first.integers(99, size=9, dtype="u4") == rng.integers(99, size=9, dtype="u4")).all()


def test_scratch_is_left_out_but_keeps_its_size():
    state = State(nodes=3, **{State.SCRATCH[-1]: np.ones(100_000)})
    state.model["num_tips"] = 2
    data = to_bytes(state)
    again = from_bytes(data)
    assert len(data) < 20_000 and len(getattr(again, State.SCRATCH[-1])) == 100_000
    assert again.model["num_tips"] == 2


def test_records_are_matched_by_name(tmp_path):
    state = State(nodes=2)
    other = np.zeros(2, [(name, NODE[name]) for name in reversed(NODE.names)])
    other["age"], other["parent"] = [1.5, 2.5], [1, -1]
    state.arrays["nodes"] = other
    assert from_bytes(to_bytes(state)).nodes[["age", "parent"]].tolist() == [(1.5, 1), (2.5, -1)]
    state.arrays["nodes"] = np.zeros(2, [("age", "f8")])
    save(state, tmp_path / "c")
    with pytest.raises(InputError, match=r"another version.*State\.nodes\."):
        load(tmp_path / "c")


def test_a_new_field_takes_its_default_or_is_refused(tmp_path):
    def without(name):
        return lambda header: header["content"]["object"][2].pop(name)

    assert load(rewritten(Goal(7), tmp_path / "c", without("quick")))[0] == Goal(7)
    with pytest.raises(InputError, match=r"Goal\.ess"):
        load(rewritten(Goal(7), tmp_path / "c", without("ess")))


def test_every_stored_name_leads_to_a_class_of_its_own():
    assert len(set(HOMES.values())) == len(HOMES)
    for home in HOMES.values():
        module, name = f"fastdate.{home}".rsplit(".", 1)
        assert getattr(importlib.import_module(module), name).__module__ == module


def test_a_later_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="another version.*format 2"):
        load(rewritten(1, tmp_path / "c", lambda header: header.update(format_version=2)))


@pytest.mark.parametrize(
    "name", [["fractions", "Fraction"], ["fastdate._sampler.run", "Executor"], ["fastdate", "load"]]
)
def test_only_the_listed_classes_are_made(tmp_path, name):
    def rename(header):
        header["content"]["object"][:2] = name

    with pytest.raises(InputError, match=name[1]):
        load(rewritten(Prior("fixed", (1.0,)), tmp_path / "c", rename))


@pytest.mark.parametrize("value", [io.BytesIO(), print, np.array([None])])
def test_what_would_need_a_pickle_is_not_written(tmp_path, value):
    save("earlier", tmp_path / "c")
    with pytest.raises(TypeError):
        save([value], tmp_path / "c")
    assert load(tmp_path / "c")[0] == "earlier"
    assert [path.name for path in tmp_path.iterdir()] == ["c"]


def test_damage_is_never_read_as_other_numbers(tmp_path):
    rng = np.random.default_rng(2)
    numbers = rng.random(40)
    whole, refused = to_bytes([numbers, "text"]), 0
    for place in range(len(whole)):
        flipped = bytearray(whole)
        flipped[place] ^= 1 << rng.integers(8)
        for data in (whole[:place], flipped):
            (tmp_path / "c").write_bytes(data)
            try:
                (array, text), _ = load(tmp_path / "c")
            except InputError:
                refused += 1
            else:  # the bit was in a zip field that nothing reads
                assert (array == numbers).all() and text == "text"
    assert refused > 1.5 * len(whole)


@pytest.mark.parametrize(("spent", "saves"), [(0, [False]), (5, [True])])
def test_only_long_work_is_saved_early_and_waits_for_the_disk(tmp_path, monkeypatch, spent, saves):
    made = []
    monkeypatch.setattr(keeper.time, "monotonic", lambda: 100.0)
    monkeypatch.setattr(keeper, "save", lambda value, path, durable: made.append(durable))
    kept = keeper.Checkpointer(None, tmp_path, pytest.fail, least_gap=2, spent=spent)
    kept.stepped()
    assert len(made) == (spent > 0)
    kept.save()
    assert made == saves


@pytest.mark.parametrize("cost", [0.001, 0.1, 3.0])
def test_checkpoints_take_a_small_share_of_any_run(tmp_path, monkeypatch, cost):
    now, saves = [0.0], []

    def slow_save(*_):
        now[0] += cost
        saves.append(now[0])

    monkeypatch.setattr(keeper.time, "monotonic", lambda: now[0])
    monkeypatch.setattr(keeper, "save", slow_save)
    kept = keeper.Checkpointer(None, tmp_path, pytest.fail, least_gap=2)
    while now[0] < 1000:
        now[0] += 0.25
        kept.stepped()
    assert len(saves) * cost < 0.03 * now[0]
    assert np.diff([*saves, now[0]]).max() < max(52, 52 * cost)
