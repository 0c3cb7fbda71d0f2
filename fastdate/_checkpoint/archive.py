"""The file format: a zip archive of `header.json` and `arrays.bin`, each with its checksum."""

import io
import json
import os
import zipfile
from pathlib import Path
from typing import IO, Any

from fastdate._checkpoint.arrays import Blocks
from fastdate._checkpoint.objects import Packer, Unfamiliar, Unpacker
from fastdate._errors import InputError
from fastdate._folder.disk import DAMAGE, replacing
from fastdate._version import __version__

FORMAT_VERSION = 1

_CHUNK = 2**24  # zipfile copies what it reads


def save(value: Any, path: Path) -> None:
    with replacing(path) as file:
        _write(value, file)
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
