"""Resuming, without processes: every kind of chain, extension, and the stored format."""

import dataclasses
import math
import shutil
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import fastdate
from fastdate._errors import Remarks
from fastdate._mcmc import run as running
from fastdate._options import Options
from fastdate._output.formats.nodes import Nodes
from fastdate._output.formats.tables import nodes_table, tracer_log
from fastdate._progress import RunObserver, unwatched
from fastdate._read.trees.read import read_trees
from fastdate._run.batch.chains import RemoteChains
from fastdate._run.checkpoint.archive import from_bytes, load, to_bytes
from fastdate._run.execute import finish, start
from fastdate._run.prepare import prepare
from fastdate._run.run import date_trees, resume
from tests.support.commands import DATES, OUTBREAK, RATITES, nodes, summary

SMALL = {"seed": 1, "ess": 20, "chains": 2}
MODELS = {
    "distances": {},
    "calibrated": {"calibrate": ["EMU,CASS=B(20,30)", "root=max(200)"], "clock": "brownian"},
    "skygrid": {"dates": DATES, "sites": 2000},
    "skyline": {"dates": DATES, "sites": 2000, "tree_prior": "skyline", "clock": "gamma"},
    "coalescent": {"dates": DATES, "sites": 2000, "tree_prior": "coalescent", "clock": "strict"},
    "quick": {"dates": DATES, "sites": 2000, "quick": True},
    "latent counts": {"sites": 2000, "clock": "brownian"},
    "normal": {"alignment": True, "likelihood": "normal"},
    "gibbs": {"alignment": True, "likelihood": "normal", "clock": "guindon", "moves": "gibbs"},
    "full": {"alignment": True, "model": "HKY"},
    "scheme": {"moves": "cons"},
    "topologies": {"alignment": True, "model": "HKY", "moves": "adapt", "topology": "sample"},
}


def write_alignment(path):
    """Random changes to one sequence, which is all that these tests need."""
    rng = np.random.default_rng(0)
    ancestor = rng.choice(list("ACGT"), 200)
    with open(path, "w") as file:
        for name in read_trees(RATITES, Remarks())[0].names:
            ancestor = np.where(rng.random(200) < 0.1, rng.choice(list("ACGT"), 200), ancestor)
            own = np.where(rng.random(200) < 0.1, rng.choice(list("ACGT"), 200), ancestor)
            file.write(f">{name}\n{''.join(own)}\n")
    return path


class Away:
    """A cluster whose worker is this process."""

    def submit(self, function, data):
        future = Future()
        future.set_result(function(data))
        return future


def texts(result):
    logs = ["".join(tracer_log(chain)) for chain in result.chains]
    trees = [tree.age.tolist() for chain in result.chains for tree in chain.trees]
    return "".join(nodes_table(Nodes(result))), logs, trees, result.moves, result.converged


@pytest.mark.parametrize("model", MODELS)
def test_a_run_restored_or_sent_away_at_every_step_ends_the_same(tmp_path, monkeypatch, model):
    options, path = Options(**SMALL, **MODELS[model]), RATITES
    if options.alignment:
        options = dataclasses.replace(options, alignment=write_alignment(tmp_path / "a.fasta"))
    if options.dates:
        (path := tmp_path / "tree.nwk").write_text(OUTBREAK)
    job = prepare(read_trees(path, Remarks())[0], None, options, Remarks())
    run = start(job)
    run.goal = dataclasses.replace(run.goal, most_sweeps=1)  # the first review ends it
    first = to_bytes((job, run))
    unbroken = finish(job, run, unwatched)

    monkeypatch.setattr(running, "_SECONDS_A_STEP", 0.05)
    (job, run), phases = from_bytes(first), set()
    with ThreadPoolExecutor(1) as pool:
        while not run.finished:
            phases.add(run.warming)
            run.step(pool)
            job, run = from_bytes(to_bytes((job, run)))
    assert phases == {True, False}
    assert texts(finish(job, run, unwatched)) == texts(unbroken)

    away = RemoteChains(Away(), math.inf, RunObserver())
    assert texts(finish(*from_bytes(first), unwatched, elsewhere=away)) == texts(unbroken)


class StopsAt(RunObserver):
    def __init__(self, phase):
        self.phase, self.reached = phase, False

    def watch(self, progress):
        self.reached |= progress.phase == self.phase

    def stop_wanted(self):
        return self.reached


@pytest.mark.parametrize("quick", [False, True])
def test_a_stop_in_warm_up_gives_an_unconverged_result_and_loses_nothing(tmp_path, quick):
    options = SMALL | {"quick": quick}
    fastdate.date(RATITES, **options, out=tmp_path / "unbroken")
    stopped = date_trees([RATITES], Options(**options, out=tmp_path / "a"), StopsAt("warming up"))
    assert not stopped.summary.converged
    assert any("stopped when asked" in text for text in summary(tmp_path / "a")["warnings"])
    resume(tmp_path / "a", {}, None, RunObserver())
    assert nodes(tmp_path / "a") == nodes(tmp_path / "unbroken")
    assert summary(tmp_path / "a") == summary(tmp_path / "unbroken")
    assert (tmp_path / "a" / "checkpoint.npz").exists() != quick


def test_a_time_limit_is_told_and_can_be_lifted(tmp_path):
    late = fastdate.date(RATITES, **SMALL, max_time=0.0001, out=tmp_path)
    assert not late.converged and "time limit" in late.warnings[0]
    resumed = resume(tmp_path, {"max_time": "1h"}, None, RunObserver()).summary
    assert resumed.converged and not resumed.warnings
    assert list(fastdate.load(tmp_path).nodes) == list(fastdate.date(RATITES, **SMALL).nodes)


def test_extending_keeps_the_draws_and_makes_room_for_more(tmp_path, monkeypatch):
    monkeypatch.setattr("fastdate._mcmc.draws._AGES_BUDGET", 0)  # as on a very large tree
    fastdate.date(RATITES, **SMALL, out=tmp_path)
    before, log = nodes(tmp_path), (tmp_path / "chain1.log").read_text()
    room = load(tmp_path / "checkpoint.npz")[0][1].draws.capacity * SMALL["chains"]
    resume(tmp_path, {"ess": 10}, None, RunObserver())
    assert nodes(tmp_path) == before

    longer = resume(tmp_path, {"ess": 2 * room}, None, RunObserver()).summary
    assert longer.converged and longer.parameters["root_age"].ess >= 2 * room
    assert summary(tmp_path)["settings"]["ess"] == 2 * room
    assert set(log.splitlines()[1:]) & set((tmp_path / "chain1.log").read_text().splitlines())


def test_version_1_still_resumes(tmp_path):
    """The file is the checkpoint.npz of this command:

    fastdate date data/ratites/tree.nwk --seed 1 --ess 10 --chains 2 --out FOLDER
    """
    shutil.copy(Path(__file__).parent / "version1" / "checkpoint.npz", tmp_path)
    resumed = resume(tmp_path, {"ess": 100}, None, RunObserver()).summary
    old = resumed.parameters["root_age"]
    released = {"clock": "lognormal", "sampled_fraction": 1}
    new = fastdate.date(RATITES, **released, seed=2, ess=100).parameters["root_age"]
    assert resumed.converged and old.ess >= 100
    assert abs(old.mean - new.mean) < 5 * new.sd * (1 / old.ess + 1 / new.ess) ** 0.5


def test_folders_with_nothing_to_resume(tmp_path):
    def refused(folder, message, **changes):
        with pytest.raises(fastdate.InputError, match=message):
            resume(folder, changes, None, RunObserver())

    refused(tmp_path / "absent", "There is no folder")
    assert not (tmp_path / "absent").exists()
    refused(tmp_path, "holds no run to continue")
    fastdate.date(RATITES, quick=True, out=tmp_path)
    assert resume(tmp_path, {}, None, RunObserver()).summary.approximate
    refused(tmp_path, "can't be extended", ess=500)
    refused(tmp_path, "--max-time must be", max_time="soon")
    (tmp_path / "checkpoint.npz").write_bytes(b"PK")
    refused(tmp_path, "damaged")
