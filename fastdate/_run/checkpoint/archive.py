"""The file format: a zip archive of `header.json` and `arrays.bin`, each with its checksum."""

import io
import json
import os
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from fastdate._errors import InputError
from fastdate._output.disk import DAMAGE, discard, replacing
from fastdate._output.layout import CHECKPOINT, REQUEST
from fastdate._run.checkpoint.arrays import Blocks
from fastdate._run.checkpoint.objects import Packer, Unfamiliar, Unpacker
from fastdate._version import __version__

FORMAT_VERSION = 1

_CHUNK = 2**24  # zipfile copies what it reads


def save(value: Any, path: Path, durable: bool = True) -> None:
    """With `durable`, wait until the file would survive a power cut."""
    with replacing(path) as file:
        _write(value, file)
        if durable:
            file.flush()
            os.fsync(file.fileno())


def load(path: Path) -> tuple[Any, str]:
    """What was saved, and the version of fastdate that saved it."""
    try:
        with open(path, "rb") as file:
            return _read(file)
    except Unfamiliar as error:
        raise InputError(
            f"{path} was written by another version of fastdate ({error}). "
            "Resume it with that version, or run the dating again."
        ) from error
    except DAMAGE as error:
        raise InputError(
            f"{path} is unreadable or damaged, so the run can't be continued. "
            "Restore it from a copy, or run the dating again with --force."
        ) from error


def to_bytes(value: Any) -> bytes:
    file = io.BytesIO()
    _write(value, file)
    return file.getvalue()


def from_bytes(data: bytes) -> Any:
    return _read(io.BytesIO(data))[0]


def _write(value: Any, file: IO[bytes]) -> None:
    packer = Packer()
    header = {
        "format_version": FORMAT_VERSION,
        "fastdate_version": __version__,
        "content": packer.pack(value),
        "blocks": packer.blocks.table,
    }
    with zipfile.ZipFile(file, "w") as archive:
        text = json.dumps(header, separators=(",", ":"))
        archive.writestr("header.json", text, zipfile.ZIP_DEFLATED, compresslevel=1)
        with archive.open("arrays.bin", "w", force_zip64=True) as entry:
            for memory in packer.blocks.stored():
                entry.write(memory)


def _read(file: IO[bytes]) -> tuple[Any, str]:
    with zipfile.ZipFile(file) as archive:
        header = json.loads(archive.read("header.json"))
        version = header["fastdate_version"]
        if header["format_version"] != FORMAT_VERSION:
            raise Unfamiliar(f"{version}, in format {header['format_version']}")
        blocks = Blocks(header["blocks"])
        with archive.open("arrays.bin") as entry:
            for memory in blocks.stored():
                for start in range(0, len(memory), _CHUNK):
                    part = memory[start : start + _CHUNK]
                    part[:] = entry.read(len(part))
            if entry.read(1):  # reaching the end is what verifies the checksum
                raise zipfile.BadZipFile
    try:
        return Unpacker(blocks).unpack(header["content"]), version
    except Unfamiliar as error:
        raise Unfamiliar(f"{version}, which differs in {error}") from None


_COST_SHARE = 0.02  # of the run's time, at most
_LOSS_SHARE = 0.05  # of a long run may be lost, which spares the disk


class Checkpointer:
    """Saves a run that changes in place. A failure is told once, and the run goes on.

    Work of less than `least_gap` seconds is not worth a checkpoint on the way, or a wait for the
    disk at the end. `spent` seconds of it came before the sampling.
    """

    def __init__(
        self,
        content: Any,
        folder: Path,
        warn: Callable[[str], None],
        least_gap: float,
        spent: float = 0.0,
    ) -> None:
        self._content, self._warn, self._least_gap = content, warn, least_gap
        self._path = folder / CHECKPOINT
        self._began = time.monotonic() - spent
        self._next = self._began + least_gap
        self._changed = True

    def stepped(self, urgent: bool = False) -> None:
        self._changed = True
        if urgent or time.monotonic() >= self._next:
            self.save()

    def save(self) -> None:
        if not self._changed:
            return
        started = time.monotonic()
        try:
            precious = started - self._began >= self._least_gap or self._path.exists()
            save(self._content, self._path, precious)
            discard(self._path.with_name(REQUEST))
            self._changed = False
        except OSError as error:
            self._warn(
                f"Can't write {self._path}: {error.strerror or error}. If the run stops, it "
                "resumes from an earlier point, if one was saved."
            )
        now = time.monotonic()
        gaps = self._least_gap, (now - started) / _COST_SHARE, (now - self._began) * _LOSS_SHARE
        self._next = now + max(gaps)
