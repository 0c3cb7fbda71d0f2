"""Putting a result into a folder, and taking it out."""

import os
from datetime import date
from pathlib import Path

from fastdate._folder.disk import one_message
from fastdate._folder.layout import STORE, results_in
from fastdate._folder.store import write_store
from fastdate._records import Summary

_UNFINISHED = ".fastdate-unfinished-"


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
            for stale in results_in(folder):
                if stale.name not in names:
                    stale.unlink()
            for name in names:
                os.replace(folder / (_UNFINISHED + name), folder / name)
        finally:
            _remove_unfinished(folder)


def remove_result(folder: Path) -> None:
    (folder / "summary.json").unlink(missing_ok=True)
    for path in results_in(folder):
        path.unlink()


def _remove_unfinished(folder: Path) -> None:
    for path in folder.glob(_UNFINISHED + "*"):
        path.unlink()
