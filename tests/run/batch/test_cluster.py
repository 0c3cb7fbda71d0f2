"""A real Dask scheduler and workers, on loopback."""

import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

import fastdate
from fastdate._progress import RunObserver, unwatched
from fastdate._run.batch import cluster as clusters
from fastdate._run.batch import versions
from fastdate._run.batch.processes import WorkerDied
from tests.support import commands
from tests.support.commands import RATITES, nodes, run, started, table, wait_until

distributed = pytest.importorskip("distributed")
OPTIONS = {"ess": 60, "chains": 3, "seed": 8}
ARGUMENTS = [word for name, value in OPTIONS.items() for word in (f"--{name}", value)]


class Cluster:
    """The workers run in a folder of their own, and find no input by its relative path."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.workers = folder, stack, {}
        file = folder / "scheduler.json"
        place = ["--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
        self.scheduler = self._start("scheduler", *place)
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        self.client = stack.enter_context(distributed.Client(self.address, set_as_default=False))

    def add_worker(self, threads=1, preload="", **environment):
        """`preload` is Python that the worker runs first."""
        name = f"worker{len(self.workers)}"
        place = ["--dashboard-address", "127.0.0.1:0", "--local-directory", self.folder]
        options = ["--name", name, "--nthreads", threads, "--no-nanny", *place]
        if preload:
            (self.folder / f"{name}.py").write_text(preload)
            options += ["--preload", self.folder / f"{name}.py"]
        self.workers[name] = self._start("worker", self.address, *options, **environment)
        wait_until(lambda: name in self._names().values())
        return self.workers[name]

    def busy_worker(self):
        busy = [address for address, tasks in self.client.processing().items() if tasks]
        return busy and self.workers[self._names()[busy[0]]]

    def _names(self):
        workers = self.client.sync(self.client.scheduler.identity)["workers"]
        return {address: worker["name"] for address, worker in workers.items()}

    def _start(self, kind, *arguments, **environment):
        program = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *map(str, arguments)]
        process = subprocess.Popen(
            [*program, "--host", "127.0.0.1", "--no-dashboard"],
            cwd=self.folder,
            env=commands.environment() | environment,
            stderr=subprocess.DEVNULL,
        )
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        made = Cluster(tmp_path_factory.mktemp("cluster"), stack)
        made.add_worker()
        yield made


def finish_despite_a_death(cluster, process):
    wait_until(lambda: cluster.busy_worker() or process.poll() is not None).kill()
    errors = process.communicate(timeout=commands.PATIENCE)[1]
    assert process.returncode == 0 and "Traceback" not in errors, errors


def test_chains_give_the_same_nodes_though_a_worker_dies(cluster, tmp_path):
    tree, _, dates, *_ = inputs = commands.write_outbreak(tmp_path)
    fastdate.date(tree, dates=dates, sites=2000, **OPTIONS, out=tmp_path / "here")
    cluster.add_worker()
    there = ["--scheduler", cluster.address, "--out", tmp_path / "there"]
    with started("date", *inputs, *ARGUMENTS, *there) as process:
        commands.read_until(process, "sampling")
        finish_despite_a_death(cluster, process)
    for name in ("nodes.tsv", "chain3.log", "chain2.trees", "summary.json"):
        assert (tmp_path / "there" / name).read_text() == (tmp_path / "here" / name).read_text()


def test_trees_give_the_same_pool_though_a_worker_dies(cluster, tmp_path):
    commands.write_outbreak(tmp_path)
    (tmp_path / "many.nwk").write_text(commands.OUTBREAK * 4)
    date = ["date", "many.nwk", "--dates", "dates.tsv", "--sites", 2000, "--pool", "--seed", 3]
    date += ["--ess", 20, "--chains", 2]
    run(*date, "--out", "here", "--threads", 1, cwd=tmp_path)
    cluster.add_worker()
    with started(*date, "--out", "there", "--scheduler", cluster.address, cwd=tmp_path) as process:
        wait_until((tmp_path / "there" / "trees").exists)
        finish_despite_a_death(cluster, process)
    assert table(tmp_path / "there") == table(tmp_path / "here")
    assert nodes(tmp_path / "there") == nodes(tmp_path / "here")


def test_a_short_time_limit_leaves_time_to_check_a_worker(cluster):
    late = fastdate.date(RATITES, scheduler=cluster.address, max_time=0.0001)
    assert "time limit" in late.warnings[0]


def test_workers_with_another_version_are_refused(cluster, monkeypatch, capfd):
    monkeypatch.setattr(versions, "_installed_here", lambda: ("0.0.0", ""))
    monkeypatch.setattr(clusters, "_GRACE", 0)
    with pytest.raises(fastdate.InputError, match="Install the same version"):
        fastdate.date(RATITES, scheduler=cluster.address)
    assert capfd.readouterr() == ("", "")


@pytest.fixture
def own(tmp_path):
    """A cluster without workers, which a test may ruin."""
    with ExitStack() as stack:
        yield Cluster(tmp_path, stack)


def work(shared, data):
    """A task that notes its worker, and waits for a file named `go`. It may then kill it."""
    Path(f"{data.decode()}.{os.getpid()}.began").touch()
    wait_until(Path("go").exists)
    if data == b"fatal":
        os._exit(1)
    wait_until(lambda: len(list(Path().glob(f"{data.decode()}.*.began"))) > 1)  # only a second try
    return shared + data


def attend_until(workers, condition):
    wait_until(lambda: workers.attend() or condition())


def test_a_fatal_task_fails_no_task_beside_it(own):
    own.add_worker(threads=4)
    with clusters.connect(own.address, commands.PATIENCE, unwatched) as workers:
        workers.share(b"+")
        *healthy, fatal = (workers.submit(work, data) for data in (b"a", b"b", b"c", b"fatal"))
        attend_until(workers, lambda: len(list(own.folder.glob("*.began"))) == 4)
        (own.folder / "go").touch()
        for _ in range(2):
            attend_until(workers, lambda: not own.client.nthreads())
            own.add_worker(threads=4)
        attend_until(workers, fatal.done)
    assert [future.result(0) for future in healthy] == [b"+a", b"+b", b"+c"]
    assert isinstance(fatal.exception(), WorkerDied)
    assert len(list(own.folder.glob("fatal.*"))) == 3


ODD_WORKERS = {
    "has Python 2.7": "versions.sys = SimpleNamespace(version_info=(2, 7, 0, '', 0), byteorder='')",
    "has Dask 2024.8.0": "versions._version_cached = lambda name: '2024.8.0'",
    "has fastdate 0.0.1": "import fastdate; fastdate.__version__ = '0.0.1'",
    "has another build": "import fastdate; fastdate.__path__ = ['.']",
    "has no fastdate": "sys.modules['fastdate'] = None",
}


class Listener(RunObserver):
    told = ""

    def warn(self, text):
        self.told += text


def test_odd_workers_that_join_are_left_out_and_demand_is_shown(own):
    own.add_worker()
    imports = "import sys; from types import SimpleNamespace; from distributed import versions\n"
    with clusters.connect(own.address, commands.PATIENCE, listener := Listener()) as workers:
        workers.share(b"")
        futures = [workers.submit(work, b"%d" % number) for number in range(200)]
        attend_until(workers, lambda: own.client.sync(own.client.scheduler.adaptive_target) > 1)
        for why, preload in ODD_WORKERS.items():
            own.add_worker(preload=imports + preload)
            attend_until(workers, lambda why=why: why in listener.told)
        attend_until(workers, lambda: list(own.folder.glob("*.began")))
        assert [path.name for path in own.folder.glob("*.began")] == [
            f"0.{own.workers['worker0'].pid}.began"
        ]
        assert sum(map(len, own.client.processing().values())) == 1
        assert listener.told.count("left out") == 5 and not any(f.done() for f in futures)
    assert all(process.poll() is None for process in own.workers.values())


# Every tree after a worker's second waits for ever.
TWO_TREES = """
import itertools, threading
from fastdate._run.batch import task

def dask_setup(worker):
    real, count = task.date_tree, itertools.count()
    task.date_tree = lambda *data: real(*data) if next(count) < 2 else threading.Event().wait()
"""


@pytest.mark.parametrize("lost", ["worker", "scheduler"])
def test_a_batch_that_loses_its_cluster_says_so_and_keeps_its_table_true(own, tmp_path, lost):
    (tmp_path / "many.nwk").write_text(RATITES.read_text() * 3)
    out, worker = tmp_path / "out", own.add_worker(preload=TWO_TREES)
    own.client.close()
    options = ["--quick", "--max-time", "3s", "--scheduler", own.address, "--out", out]
    with started("date", tmp_path / "many.nwk", *options) as process:
        wait_until((out / "trees" / "many-2" / "summary.json").exists)
        (worker if lost == "worker" else own.scheduler).kill()
        errors = process.communicate(timeout=commands.PATIENCE)[1]
    assert process.returncode == 2 and "Traceback" not in errors, errors
    assert f"fastdate resume {out}" in errors.splitlines()[-1]
    assert ("Waiting up to --max-time" if lost == "worker" else "was lost") in errors
    assert [row["status"] for row in table(out).values()] == ["approximate"] * 2 + ["pending"]
    run("resume", out, "--threads", 1)
    assert {row["status"] for row in table(out).values()} == {"approximate"}


def test_a_lost_scheduler_leaves_a_run_to_resume(tmp_path):
    with ExitStack() as stack:
        own = Cluster(tmp_path, stack)
        with pytest.raises(fastdate.InputError, match="No worker joined"):
            fastdate.date(RATITES, scheduler=own.address, max_time=0.1)
        own.add_worker()
        own.client.close()
        there = ["--scheduler", own.address, "--out", tmp_path / "out"]
        with started("date", RATITES, *ARGUMENTS, *there) as process:
            commands.read_until(process, "warming up")
            own.scheduler.kill()
            errors = process.communicate(timeout=commands.PATIENCE)[1]
    assert process.returncode == 2 and "Traceback" not in errors, errors
    assert "was lost" in errors and "fastdate resume" in errors
    run("resume", tmp_path / "out")
    assert list(fastdate.load(tmp_path / "out").nodes) == list(
        fastdate.date(RATITES, **OPTIONS).nodes
    )


def test_no_scheduler_at_the_address(monkeypatch):
    monkeypatch.setattr(clusters, "_CONNECT_TIMEOUT", 0.2)
    with socket.socket() as ours:  # bound, so that the port is nobody else's, but not listening
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(fastdate.InputError, match=f"Can't reach a Dask scheduler at {address}"):
            fastdate.date(RATITES, scheduler=address)


def test_without_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(fastdate.InputError, match="`cluster` extra"):
        fastdate.date(RATITES, scheduler="unused")
