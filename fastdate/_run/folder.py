"""Choosing a result folder, and holding it during a run."""

import errno
import itertools
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fastdate._errors import InputError
from fastdate._output.disk import one_message
from fastdate._output.layout import CHECKPOINT, REQUEST, STORE, TABLE, TREE_FOLDERS, results_in
from fastdate._read.text import stem

_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP}  # on some cluster file systems


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    path = folder / ".fastdate.lock"
    descriptor = _acquire(path)
    try:
        yield
    finally:
        with suppress(OSError):  # Windows removes no open file
            path.unlink()
        os.close(descriptor)


def _acquire(path: Path) -> int:
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                os.close(descriptor)
                raise InputError(
                    f"Another fastdate run is writing into {path.parent}. "
                    "Wait for it to end, or choose another folder with --out."
                ) from None
        # The last holder may have removed this file after it was opened here.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


_made_by_default: set[Path] = set()  # not yet claimed


def default_folder(tree_path: str | os.PathLike[str]) -> Path:
    """Make a new folder in the current one, named after the tree."""
    name = "tree" if stem(tree_path) in ("", "-") else stem(tree_path)
    for number in itertools.count(1):
        folder = Path(f"{name}.fastdate" + (f"-{number}" if number > 1 else ""))
        with one_message(folder), suppress(FileExistsError):
            folder.mkdir()
            break
    _made_by_default.add(folder.absolute())
    return folder


@contextmanager
def claim(
    folder: str | os.PathLike[str],
    force: bool = False,
    *,
    resume: bool = False,
    inputs: Iterable[str | os.PathLike[str]] = (),
) -> Iterator[Path]:
    """Hold a folder for one run, making it if need be.

    An earlier result or checkpoint is refused unless `force` or `resume`.
    A folder in which results would replace one of the run's `inputs` is always refused.
    A new folder that is still empty when the run fails is removed.
    """
    folder = Path(folder)
    with one_message(folder):
        made = [path for path in (folder, *folder.parents) if not path.exists()]
    if folder.absolute() in _made_by_default:
        _made_by_default.remove(folder.absolute())
        made = [folder]
    try:
        with ExitStack() as held:
            with one_message(folder):
                if folder.exists() and not folder.is_dir():
                    raise InputError(f"{folder} is a file. Name a folder with --out.")
                folder.mkdir(parents=True, exist_ok=True)
                held.enter_context(locked(folder))
                _protect_inputs(folder, inputs)
                if not (force or resume):
                    _protect_earlier_run(folder)
                earlier = _checkpoint_identity(folder)
            yield folder
            # Left beside the new result, another run's checkpoint would be resumed over it.
            if earlier and not resume and earlier == _checkpoint_identity(folder):
                (folder / CHECKPOINT).unlink()
    except BaseException:
        with suppress(OSError):
            for path in made:
                path.rmdir()
        raise


def _checkpoint_identity(folder: Path) -> tuple[int, int] | None:
    if not (folder / CHECKPOINT).exists():
        return None
    status = (folder / CHECKPOINT).stat()
    return status.st_ino, status.st_mtime_ns


def _protect_inputs(folder: Path, inputs: Iterable[str | os.PathLike[str]]) -> None:
    replaced = {folder.resolve() / path.name for path in results_in(folder)}
    replaced |= {folder.resolve() / name for name in (TABLE, REQUEST, CHECKPOINT)}
    for store in folder.resolve().glob(f"{TREE_FOLDERS}/*/{STORE}"):
        replaced.update(results_in(store.parent))
    for path in inputs:
        if Path(path).resolve() in replaced:
            raise InputError(
                f"Results in {folder} would replace the input {path}. "
                "Choose another folder with --out."
            )


def _protect_earlier_run(folder: Path) -> None:
    remedy = "Choose another folder with --out, or replace it with --force."
    if (folder / "summary.json").exists():
        raise InputError(f"{folder} already holds a result. {remedy}")
    if (folder / TABLE).exists():
        raise InputError(f"{folder} already holds a table of trees, {TABLE}. {remedy}")
    if (folder / CHECKPOINT).exists():
        raise InputError(
            f"{folder} holds a stopped run, which `fastdate resume` continues. {remedy}"
        )
    if files := results_in(folder):
        raise InputError(f"{folder} already holds a file named {files[0].name}. {remedy}")
