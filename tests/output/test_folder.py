import errno
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from fastdate import InputError
from fastdate._output.files import write_result
from fastdate._output.formats import nextstrain
from fastdate._result import Result
from fastdate._run.folder import claim, default_folder
from tests.support.summaries import made_up_summary


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_default_folders_are_new_and_named_after_the_tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert default_folder("data/flu.nwk.gz") == Path("flu.fastdate")
    assert default_folder("-") == Path("tree.fastdate")
    with ThreadPoolExecutor(8) as pool:
        folders = set(pool.map(default_folder, ["flu.tre"] * 8))
    assert folders == {Path(f"flu.fastdate-{number}") for number in range(2, 10)}


def test_a_refused_run_removes_only_the_empty_folders_that_it_made(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("theirs").mkdir()
    for folder in (default_folder("a.nwk"), "new/deeper", "theirs"):
        with pytest.raises(InputError, match="bad tree"), claim(folder):
            raise InputError("bad tree")
    assert [path.name for path in tmp_path.rglob("*")] == ["theirs"]


@pytest.mark.parametrize(
    ("name", "message"),
    [("summary.json", "a result"), ("checkpoint.npz", "resume"), ("tree.nwk", "tree.nwk")],
)
def test_earlier_files_are_refused_without_force(tmp_path, name, message):
    (tmp_path / name).write_text("earlier")
    with pytest.raises(InputError, match=f"{message}.*--force"), claim(tmp_path):
        pass
    with claim(tmp_path, resume=True):
        pass
    assert contents(tmp_path) == {name: b"earlier"}


def test_force_never_replaces_an_input(tmp_path):
    tree = tmp_path / "tree.nwk"
    tree.write_text("(a,b,c);")
    with pytest.raises(InputError, match="replace the input"), claim(tmp_path, True, inputs=[tree]):
        pass


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "file").touch()
    for folder in ("file", "file/below"):
        with pytest.raises(InputError, match="--out"), claim(tmp_path / folder):
            pass


def test_force_removes_our_stale_files_and_no_others(tmp_path):
    Result(made_up_summary(chains=3)).write(tmp_path)
    for name in ("notes.txt", "chain3.log.bak", "checkpoint.npz", ".fastdate-unfinished-tree.nwk"):
        (tmp_path / name).write_text("x")
    Result(made_up_summary(chains=1, dated=False)).write(tmp_path, force=True)
    assert set(contents(tmp_path)) == {
        *("notes.txt", "chain3.log.bak", "chain1.log", "chain1.trees", "nodes.tsv", "tree.nwk"),
        *("tree.nexus", "summary.json", "auspice.json", "node_data.json", "result.npz"),
        *("tree.svg", "report.html", "divergence.nwk", "ltt.tsv"),
    }


def test_a_forced_run_keeps_its_own_checkpoint(tmp_path):
    (tmp_path / "checkpoint.npz").write_text("earlier")
    with claim(tmp_path, force=True):
        (tmp_path / "next").write_text("ours")
        (tmp_path / "next").replace(tmp_path / "checkpoint.npz")
    assert contents(tmp_path) == {"checkpoint.npz": b"ours"}


def test_a_full_disk_leaves_the_earlier_result_whole(tmp_path, monkeypatch):
    Result(made_up_summary(chains=3)).write(tmp_path)
    before = contents(tmp_path)

    def fill_disk(_):
        yield "{"
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(nextstrain, "node_data", fill_disk)
    with pytest.raises(InputError, match="No space left"):
        write_result(made_up_summary(seed=2), tmp_path)
    assert contents(tmp_path) == before


def test_the_lock_holds_against_other_processes_and_dies_with_its_own(tmp_path):
    holder = (
        "import sys\nfrom fastdate._run.folder import claim\n"
        "with claim(sys.argv[1]):\n print(flush=True)\n sys.stdin.read()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", holder, tmp_path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd=Path(__file__).parents[2],
    ) as other:
        other.stdout.readline()
        with pytest.raises(InputError, match="Another fastdate run"), claim(tmp_path, force=True):
            pass
        other.kill()
    with claim(tmp_path):
        pass
    assert not contents(tmp_path)
