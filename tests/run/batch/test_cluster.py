"""A real Dask scheduler and workers, on loopback."""

import json
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

import fastdate
from fastdate._run.batch import cluster as clusters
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

    def add_worker(self, **environment):
        name = f"worker{len(self.workers)}"
        place = ["--dashboard-address", "127.0.0.1:0", "--local-directory", self.folder]
        options = ["--name", name, "--nthreads", "1", "--no-nanny", *place]
        self.workers[name] = self._start("worker", self.address, *options, **environment)
        wait_until(lambda: name in self._names().values())
        return self.workers[name]

    def busy_worker(self):
        busy = [address for address, tasks in self.client.processing().items() if tasks]
        return busy and self.workers[self._names()[busy[0]]]

    def _names(self):
        workers = self.client.scheduler_info()["workers"]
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


def test_workers_with_another_version_are_refused(cluster, monkeypatch, capfd):
    monkeypatch.setattr(clusters, "__version__", "0.0.0")
    with pytest.raises(fastdate.InputError, match="Install the same version"):
        fastdate.date(RATITES, scheduler=cluster.address)
    assert capfd.readouterr() == ("", "")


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
