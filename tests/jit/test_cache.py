"""The cache never costs a result."""

import errno
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from fastdate._jit import (
    compile_ahead,
    functions,
    kernel,
    machine,
    on_compile,
    store,
    store_called_kernels,
    workers,
)

PACKAGE = Path(__file__).parents[2] / "fastdate"
KEY = "name-" + 32 * "a"
DAY = 86400


def compiles():
    """Whether a kernel that this process has not met had to be compiled. It must be right."""
    spells = []
    with on_compile(lambda: spells.append(1)):
        assert kernel(lambda x: 3 * x + 1)(4) == 13
    return bool(spells)


def python(code, folder, **more):
    return subprocess.Popen(
        [sys.executable, "-c", code],
        cwd=folder,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "PYTHONPATH": str(PACKAGE.parent)},
        stdout=subprocess.PIPE,
        text=True,
        **more,
    )


def words(process):
    said = process.communicate()[0].split()
    assert process.returncode == 0
    return said


def refuse_writes(monkeypatch, under):
    """Permissions would not stop root."""

    def guarded(real, writes=lambda *_, **__: True):
        def call(path, *given, **named):
            if writes(*given, **named) and str(path).startswith(str(under)):
                if real is mkdir and os.path.isdir(path):
                    raise FileExistsError(errno.EEXIST, "File exists")
                raise OSError(errno.EROFS, "Read-only file system")
            return real(path, *given, **named)

        return call

    mkdir = os.mkdir
    for name in ("mkdir", "utime", "unlink", "replace"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    # tempfile tries each folder that it knows by making a file there, this one among them.
    monkeypatch.setattr(os, "open", guarded(os.open, lambda flags, *_, **__: flags & os.O_CREAT))
    opening = guarded(open, lambda mode="r", *_, **__: mode[0] != "r")
    for name in ("builtins.open", "io.open"):
        monkeypatch.setattr(name, opening)


@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: b"",
        lambda whole: whole[:20],
        lambda whole: whole[:-1],
        lambda whole: whole[:300] + bytes(200) + whole[500:],
        lambda whole: bytes(len(whole)),
    ],
    ids=["empty", "cut early", "cut late", "partly zeroed", "zeroed"],
)
def test_a_damaged_file_is_compiled_again_and_mended(cache, damage):
    assert compiles() and not compiles()
    (path,) = cache.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert compiles() and not compiles()


def test_a_sound_file_under_another_name_is_not_taken(cache):
    store.write(KEY, b"code")
    shutil.copy(cache / KEY, cache / KEY.replace("a" * 8, "b" * 8))
    assert store.read(KEY) == b"code" and store.read(KEY.replace("a" * 8, "b" * 8)) is None


def test_a_full_disk_costs_nothing_and_leaves_nothing(cache, monkeypatch, tmp_path):
    def write_half(path, content):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    assert compiles() and compiles()
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_read_only_cache_is_used_and_what_it_lacks_goes_elsewhere(cache, monkeypatch, tmp_path):
    assert compiles()
    refuse_writes(monkeypatch, cache.parent)
    assert not compiles()
    store.write(KEY, b"code")
    assert store.read(KEY) == b"code" and not (cache / KEY).exists()
    with pytest.raises(OSError, match="Read-only"):
        store.keep(KEY, b"code")


def test_with_nowhere_to_write_each_run_compiles(cache, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    refuse_writes(monkeypatch, "/")
    assert compiles() and compiles()
    assert [path.name for path in tmp_path.rglob("*")] == ["temporary"]


def test_a_temporary_folder_that_others_could_write_is_not_trusted(cache, tmp_path):
    cache.parent.write_text("a file in the folder's place")
    store.write(KEY, b"code")
    assert store.read(KEY) == b"code"
    (folder,) = (tmp_path / "temporary").iterdir()
    folder.chmod(0o777)
    assert store.read(KEY) is None


def test_a_prebuilt_cache_serves_another_processor_of_the_family(cache, monkeypatch):
    monkeypatch.setattr(functions, "_called", [])
    own, family = machine.targets()
    assert compiles()
    monkeypatch.setattr(machine, "targets", lambda: (own._replace(cpu="generic"), family))
    assert compiles()
    monkeypatch.setattr(machine, "targets", lambda: (own, family))
    assert store_called_kernels() == 2
    monkeypatch.setattr(machine, "targets", lambda: (family._replace(cpu="generic"), family))
    assert not compiles()


def test_processes_at_once_compile_each_signature_once_and_get_their_own(cache, tmp_path):
    code = (
        "from fastdate._jit import kernel, frontend\n"
        "made, make = [], frontend.compile_kernel\n"
        "frontend.compile_kernel = lambda *given: made.append(1) or make(*given)\n"
        "twice = kernel(lambda x: x + x)\n"
        "print('ready', flush=True); input()\n"
        "print(*sorted(str(twice(x)) for x in {}), len(made))"
    )
    orders = ([1, 1.5], [1, 1.5], [1.5, 1])
    processes = [python(code.format(order), tmp_path, stdin=subprocess.PIPE) for order in orders]
    for process in processes:
        assert process.stdout.readline() == "ready\n"
    for process in processes:
        print(file=process.stdin, flush=True)
    answers = [words(process) for process in processes]
    assert [answer[:2] for answer in answers] == 3 * [["2", "3.0"]]
    assert sum(int(answer[2]) for answer in answers) == len(list(cache.iterdir())) == 2


@pytest.mark.parametrize("holder", ["killed", "suspended"])
def test_nobody_waits_for_ever_on_a_lock(cache, tmp_path, monkeypatch, holder):
    code = (
        f"from fastdate._jit import store\nwith store.locked({KEY!r}): print(flush=True); input()"
    )
    waited, passed = threading.Event(), threading.Event()
    monkeypatch.setattr(store.time, "sleep", lambda _: waited.set())
    monkeypatch.setattr(store, "_PATIENCE", 0.2 if holder == "suspended" else DAY)

    def wait():
        with store.locked(KEY):
            passed.set()

    with python(code, tmp_path, stdin=subprocess.PIPE) as process:
        process.stdout.readline()
        threading.Thread(target=wait, daemon=True).start()
        assert waited.wait(60)
        if holder == "killed":
            assert not passed.is_set()
            process.kill()
        assert passed.wait(60)
        process.kill()


def test_the_cache_follows_the_source_not_its_path_and_needs_no_numba(cache, tmp_path):
    caller = (
        "from callee import value\nfrom fastdate._jit import kernel\nask = kernel(lambda: value())"
    )
    callee = "from fastdate._jit import helper\nvalue = helper(lambda: {})"
    code = "import caller, sys; print(caller.ask(), 'numba' in sys.modules)"
    answers = []
    for place, value in (("here", 1), ("there", 1), ("here", 2)):
        folder = tmp_path / place
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(PACKAGE, folder / "fastdate", ignore=ignored, dirs_exist_ok=True)
        (folder / "caller.py").write_text(caller)
        (folder / "callee.py").write_text(callee.format(value))
        answers.append(words(python(code, folder)))
    assert answers == [["1", "True"], ["1", "False"], ["2", "True"]]
    assert not list(tmp_path.rglob("*.nb?"))


@kernel
def foreseen(count, share):
    return count * share


def test_a_kernel_is_compiled_ahead_by_another_process(cache, monkeypatch):
    threads = []
    monkeypatch.setattr(workers, "spare_cores", lambda: 1)
    monkeypatch.setattr(threading.Thread, "start", lambda thread: threads.append(thread))
    compile_ahead((foreseen, 1, 1.0))
    compile_ahead((foreseen, 1, 1.0))
    (thread,) = threads
    thread.run()
    with on_compile(lambda: pytest.fail("compiled here")):
        assert foreseen(3, 0.5) == 1.5


def test_a_worker_ends_with_its_parent(tmp_path):
    os.mkfifo(tmp_path / "held")
    code = (
        "from fastdate._jit import workers\n"
        'with workers.started(exec) as ask: ask(\'f = open("held", "w")\\nwhile True: pass\', {})'
    )
    with python(code, tmp_path) as parent, open(tmp_path / "held") as held:
        parent.kill()
        assert held.read() == ""  # the end of the file, once the worker is gone


def test_pruning_takes_only_our_own_files_that_have_long_been_unused(cache, monkeypatch):
    def aged(path, days):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        os.utime(path, 2 * (time.time() - days * DAY,))
        return path

    old, used, recent, new = (f"{name}-{32 * 'a'}" for name in ("old", "used", "recent", "new"))
    for key in (old, used, recent):
        store.write(key, b"code")
    gone = [aged(cache / old, 40), aged(cache / f"{old}.lock", 2)]
    gone += [aged(cache / f"{old}.{12 * 'c'}.partial", 2)]
    kept = [aged(cache / used, 40), aged(cache / recent, 20), aged(cache / f"{used}.lock", 0)]
    kept += [aged(cache / "notes.txt", 400), aged(cache.parent / (16 * "1") / "notes.txt", 400)]
    kept += [aged(cache.parent / (16 * "2") / "moves" / "sweep.nbi", 2)]
    gone += [aged(cache.parent / (16 * "3") / "moves" / "sweep.nbi", 40)]
    assert store.read(used)
    store.write(new, b"code")
    assert (cache / old).exists()  # a small cache may be prebuilt, and is left whole
    monkeypatch.setattr(store, "_ALWAYS_KEPT", 0)
    store.write(new, b"code")
    assert [path for path in gone + kept if path.exists()] == kept
