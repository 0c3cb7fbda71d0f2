"""Real processes, real signals, and a real limit on the size of files."""

import os
import shutil
import signal
import sys

import pytest

from fastdate._output.layout import results_in
from fastdate._run.checkpoint.archive import load
from tests.support import commands
from tests.support.commands import nodes, read_until, run, signalled, started, summary, wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
OPTIONS = ["--seed", 4, "--ess", 150, "--chains", 2, "--clock", "gamma", "--tree-prior", "skyline"]
ENDLESS = ["--ess", 20_000]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    run("date", *commands.write_outbreak(folder), *OPTIONS, "--out", folder / "out")
    return folder / "out"


@pytest.fixture
def date(tmp_path, unbroken):
    (tmp_path / "inputs").mkdir()
    inputs = commands.write_outbreak(tmp_path / "inputs")
    return ["date", *inputs, *OPTIONS, "--out", tmp_path / "out"]


def test_one_run_survives_every_kind_of_stop(tmp_path, date, unbroken):
    out = tmp_path / "out"
    with started(*date) as process:
        wait_until((out / "request.npz").exists)
        assert signalled(process, signal.SIGKILL)[0] == -signal.SIGKILL
    shutil.rmtree(tmp_path / "inputs")
    out = out.rename(tmp_path / "moved")

    for number in (signal.SIGINT, signal.SIGTERM):
        with started("resume", "moved", cwd=tmp_path) as process:
            read_until(process, "Note: Tip dates")
            read_until(process, "] ")  # warming up, or sampling
            status, errors = signalled(process, number)
        assert status == 128 + number and "fastdate resume moved" in errors
        assert summary(out)["converged"] is False and len(nodes(out).splitlines()) > 13

    with started("resume", out) as process:
        read_until(process, "writing")
        signalled(process, signal.SIGKILL)
    run("resume", ".", "--threads", 1, "--quiet", cwd=out)
    assert nodes(out) == nodes(unbroken)
    assert summary(out)["warnings"] == summary(unbroken)["warnings"]
    assert sorted(os.listdir(out)) == sorted(os.listdir(unbroken))


def test_a_killed_run_goes_on_from_its_last_checkpoint(tmp_path, date):
    checkpoint = tmp_path / "out" / "checkpoint.npz"
    with started(*date, *ENDLESS) as process:
        read_until(process, "warming up")
        refused = run(*date, "--force", status=2)
        assert "Another fastdate run" in refused.stderr
        wait_until(lambda: checkpoint.exists() and not load(checkpoint)[0][1].warming)
        signalled(process, signal.SIGKILL)
    assert "fastdate resume" in run(*date, status=2).stderr
    assert "warming up" not in run("resume", checkpoint.parent, "--ess", 20).stderr
    assert summary(checkpoint.parent)["converged"]


def test_a_second_ctrl_c_does_not_wait(tmp_path, date):
    with started(*date, *ENDLESS) as process:
        read_until(process, "warming up")
        # Opening a pipe that nobody reads makes the next checkpoint hang, like a dead disk.
        partial = tmp_path / "out" / ".checkpoint.npz.partial"
        wait_until(lambda: _made_pipe(partial))
        wait_until(lambda: process.send_signal(signal.SIGINT) or process.poll() is not None)
        assert process.returncode == 130 and "Traceback" not in process.stderr.read()
    assert not (tmp_path / "out" / "summary.json").exists()


def _made_pipe(path):
    try:
        os.mkfifo(path)
    except FileExistsError:
        return False
    return True


def test_ctrl_c_while_reading(tmp_path):
    os.mkfifo(tmp_path / "tree.nwk")
    with started("date", "tree.nwk", cwd=tmp_path) as process, open(tmp_path / "tree.nwk", "w"):
        assert signalled(process, signal.SIGINT)[0] == 130


def test_ctrl_c_while_compiling(tmp_path, date):
    cold = commands.environment() | {"FASTDATE_CACHE": str(tmp_path / "cache")}
    with started(*date, env=cold) as process:
        read_until(process, "compiling")
        assert signalled(process, signal.SIGINT)[0] == 130
    assert (tmp_path / "out" / "request.npz").exists()


@pytest.mark.parametrize("stopped", [False, True])
def test_a_full_disk(tmp_path, date, unbroken, stopped):
    """There is room for the request alone, or for the checkpoint of an early stop."""
    import resource

    out, room = tmp_path / "out", 4000
    if stopped:
        run(*date, "--max-time", 0.0001)
        room = (out / "checkpoint.npz").stat().st_size
        for path in results_in(out):
            path.unlink()
    full = run(
        *(["resume", out, "--max-time", "1h"] if stopped else date),
        status=2,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert full.stderr.count("Warning: Can't write") == 1 and "fastdate resume" in full.stderr
    assert os.listdir(out) == ["checkpoint.npz" if stopped else "request.npz"]
    run("resume", out, "--max-time", "1h")
    assert nodes(out) == nodes(unbroken)
