"""Choosing a result folder, holding it during a run, and putting the files into it."""

import itertools
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import date
from pathlib import Path

from fastdate._errors import InputError
from fastdate._folder.lock import locked
from fastdate._folder.store import STORE, write_store
from fastdate._records import Summary

CHECKPOINT = "checkpoint.npz"
REQUEST = "request.npz"  # the inputs and options, until there is a checkpoint
TABLE, TREE_FOLDERS = "trees.tsv", "trees"  # of many trees

_RESULT_FILE = re.compile(
    r"summary\.json|tree\.(nexus|nwk|svg)|(nodes|outliers)\.tsv|chain[1-9]\d*\.(log|trees)"
    r"|(auspice|node_data)\.json|report\.html|result\.npz"
)
_UNFINISHED = ".fastdate-unfinished-"
_made_by_default: set[Path] = set()  # not yet claimed


def default_folder(tree_path: str | os.PathLike[str]) -> Path:
    """Make a new folder in the current one, named after the tree."""
    path = Path(tree_path)
    if path.suffix.lower() in (".gz", ".xz", ".bz2"):
        path = Path(path.stem)
    stem = "tree" if path.stem in ("", "-") else path.stem
    for number in itertools.count(1):
        folder = Path(f"{stem}.fastdate" + (f"-{number}" if number > 1 else ""))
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


def write_result(summary: Summary, folder: Path, made: date | None = None) -> None:
    """Write every file into a claimed folder.

    All are written under other names first, so a failure leaves an earlier result whole.
    summary.json is absent while they are moved into place: with it, the folder is complete.
    """
    from fastdate._folder.files import result_files

    made = made or date.today()
    names = [STORE]
    with one_message(folder):
        _remove_unfinished(folder)
        try:
            with open(folder / (_UNFINISHED + STORE), "wb") as store:
                write_store(summary, made, store)
            for name, text in result_files(summary, made):
                names.append(name)
                path = folder / (_UNFINISHED + name)
                with open(path, "w", encoding="utf-8", errors="replace", newline="") as file:
                    file.writelines(text)
            (folder / "summary.json").unlink(missing_ok=True)
            for stale in _result_files(folder):
                if stale.name not in names:
                    stale.unlink()
            for name in names:
                os.replace(folder / (_UNFINISHED + name), folder / name)
        finally:
            _remove_unfinished(folder)


def remove_result(folder: Path) -> None:
    (folder / "summary.json").unlink(missing_ok=True)
    for path in _result_files(folder):
        path.unlink()


def _result_files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if _RESULT_FILE.fullmatch(path.name))


def _checkpoint_identity(folder: Path) -> tuple[int, int] | None:
    if not (folder / CHECKPOINT).exists():
        return None
    status = (folder / CHECKPOINT).stat()
    return status.st_ino, status.st_mtime_ns


def _remove_unfinished(folder: Path) -> None:
    for path in folder.glob(_UNFINISHED + "*"):
        path.unlink()


def _protect_inputs(folder: Path, inputs: Iterable[str | os.PathLike[str]]) -> None:
    replaced = {folder.resolve() / path.name for path in _result_files(folder)}
    replaced |= {folder.resolve() / name for name in (TABLE, REQUEST, CHECKPOINT)}
    for store in folder.resolve().glob(f"{TREE_FOLDERS}/*/{STORE}"):
        replaced.update(_result_files(store.parent))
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
    if files := _result_files(folder):
        raise InputError(f"{folder} already holds a file named {files[0].name}. {remedy}")


@contextmanager
def one_message(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Can't write into {folder}: {error.strerror or error}. "
            "Make room or get permission there, or choose another folder with --out."
        ) from error
