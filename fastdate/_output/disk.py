"""What every stored file needs: to be replaced whole, and to fail in one message."""

import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from fastdate._errors import InputError

DAMAGE = (  # what reading a damaged archive may raise
    *(OSError, EOFError, zipfile.BadZipFile, zlib.error, RuntimeError),
    *(ValueError, LookupError, TypeError, AttributeError),
)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Whatever happens, `path` holds either all that was written or what it held before."""
    try:
        with open(_partial(path), "wb") as file:
            yield file
        os.replace(_partial(path), path)
    finally:
        with suppress(OSError):
            _partial(path).unlink()


def discard(path: Path) -> None:
    """Remove a file, and what a killed `replacing` left of it."""
    for each in (path, _partial(path)):
        each.unlink(missing_ok=True)


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


@contextmanager
def one_message(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Can't write into {folder}: {error.strerror or error}. "
            "Make room or get permission there, or choose another folder with --out."
        ) from error
