"""result.npz: a whole `Summary`, kept so that a folder can be reopened.

`header` is JSON in which a record is {"record": class, "fields": ...} and an array is a slice of
the entry for its type. The classes and fields in `_RECORDS` are therefore part of the format.
"""

import dataclasses
import json
import zipfile
from datetime import date
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from fastdate import _records
from fastdate._errors import InputError
from fastdate._model.priors.prior import Prior
from fastdate._output.disk import DAMAGE
from fastdate._output.formats.summary_json import FORMAT_VERSION
from fastdate._output.layout import STORE
from fastdate._records import Summary
from fastdate._tree import Tree

STORE_VERSION = 2  # 2 added records and fields, all with defaults, and arrays of any shape

_RECORDS: dict[str, type] = {
    record.__name__: record
    for record in (Prior, Tree, *vars(_records).values())
    if isinstance(record, type) and dataclasses.is_dataclass(record)
}


def write_store(summary: Summary, made: date, file: BinaryIO) -> None:
    packer = _Packer()
    header = {
        "format_version": STORE_VERSION,
        "made": made.isoformat(),
        "summary": packer.pack(summary),
    }
    entries: dict[str, Any] = {
        kind: np.concatenate(parts) if len(parts) > 1 else parts[0]
        for kind, parts in packer.parts.items()
    }
    np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **entries)


def read_store(folder: Path) -> tuple[Summary, date]:
    """The result in a folder, and the day on which it was made."""
    if not (folder / "summary.json").is_file():
        raise InputError(
            f"{folder} holds no finished result: it has no summary.json. Name the folder that a "
            "run wrote, or continue a stopped run with `fastdate resume`."
        )
    name = "summary.json"
    try:
        _check_version(json.loads((folder / name).read_bytes()), FORMAT_VERSION, folder)
        name = STORE
        with zipfile.ZipFile(folder / name) as archive:
            # numpy trusts an entry's own header before it reaches the checksum.
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
        with np.load(folder / name, allow_pickle=False) as store:
            entries = dict(store)
        header = json.loads(entries["header"].tobytes())
        _check_version(header, STORE_VERSION, folder)
        return _unpack(header["summary"], entries), date.fromisoformat(header["made"])
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(
            f"{folder / name} is missing, unreadable or damaged, so the result can't be reopened. "
            "Restore it from a copy, or run the dating again."
        ) from error


def _check_version(content: dict[str, Any], newest: int, folder: Path) -> None:
    if content["format_version"] > newest:
        raise InputError(
            f"{folder} is in format version {content['format_version']}, and this fastdate reads "
            f"up to version {newest}. Upgrade fastdate to open it."
        )


class _Packer:
    def __init__(self) -> None:
        self.parts: dict[str, list[np.ndarray]] = {}
        self._used: dict[str, int] = {}

    def pack(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, np.ndarray):
            kind = f"{value.dtype.kind}{value.itemsize}"
            start = self._used.get(kind, 0)
            self._used[kind] = start + value.size
            self.parts.setdefault(kind, []).append(value.ravel())
            return {"array": [kind, start, start + value.size, *value.shape[1:]]}
        if isinstance(value, list | tuple):
            items = [item if type(item) is str else self.pack(item) for item in value]
            return items if isinstance(value, list) else {"tuple": items}
        if isinstance(value, dict):
            if all(type(key) is str and type(item) is str for key, item in value.items()):
                return {"texts": value}
            return {"dict": [[self.pack(key), self.pack(item)] for key, item in value.items()]}
        if dataclasses.is_dataclass(value):
            names = [field.name for field in dataclasses.fields(value) if field.init]
            fields = {name: self.pack(getattr(value, name)) for name in names}
            return {"record": type(value).__name__, "fields": fields}
        return value


def _unpack(value: Any, entries: dict[str, np.ndarray]) -> Any:
    if isinstance(value, list):
        return [item if type(item) is str else _unpack(item, entries) for item in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        kind, start, stop, *shape = value["array"]
        return entries[kind][start:stop].reshape(-1, *shape)
    if "texts" in value:
        return value["texts"]
    if "tuple" in value:
        return tuple(_unpack(value["tuple"], entries))
    if "dict" in value:
        return dict(_unpack(value["dict"], entries))
    fields = {name: _unpack(item, entries) for name, item in value["fields"].items()}
    return _RECORDS[value["record"]](**fields)
