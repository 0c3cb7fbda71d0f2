"""What was asked for, with the files that it names: enough to start again anywhere."""

import dataclasses
import os
import secrets
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._model.priors.prior import Prior
from fastdate._options import Options
from fastdate._read.dates.entries import as_text
from fastdate._read.text import FileContents, describe, is_file, read_bytes
from fastdate._read.trees.read import looks_like_alignment, parse_tree, read_trees, tree_texts
from fastdate._tree import Tree

FILE_OPTIONS = ("dates", "calibrations", "alignment", "partitions", "hessian")


@dataclass(frozen=True, eq=False)
class Source:
    """A file of trees, a tree given in Python, or the reason why it is neither."""

    path: str | None
    content: FileContents | Tree | str
    remarks: Remarks


@dataclass(frozen=True, eq=False)
class Request:
    sources: list[Source]
    options: Options  # with a seed
    pool: bool


def make_request(trees: Sequence[Any], options: Options, pool: bool) -> Request:
    sources = [_source(tree, options) for tree in trees]
    values = {field.name: getattr(options, field.name) for field in dataclasses.fields(Options)}
    for name, value in values.items():
        held = name in FILE_OPTIONS and value is not None and not hasattr(value, "items")
        held |= name == "outgroup" and is_file(value)  # else it names the tips themselves
        values[name] = _hold(value) if held else _portable(value)
    if options.seed is None:
        values["seed"] = secrets.randbelow(2**31)
    return Request(sources, Options(**values), pool)


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _source(tree: Any, options: Options) -> Source:
    path, remarks = os.fspath(tree) if is_path(tree) else None, Remarks()
    try:
        if path is not None:
            return Source(path, _hold(path), remarks)
        (flat,) = read_trees(tree, remarks, need_lengths=not options.has_sequences)
        return Source(None, flat, remarks)
    except InputError as error:
        return Source(path, str(error), remarks)


def _hold(path: Any) -> FileContents:
    return FileContents(data=read_bytes(path), name=describe(path))


def _portable(value: Any) -> Any:
    """An option given in Python, in types that a checkpoint holds."""
    if type(value) in (type(None), bool, int, float, str, Prior):
        return value
    if hasattr(value, "items"):
        mapping: dict[Any, Any] = {}
        for key, item in ((_portable(key), _portable(item)) for key, item in value.items()):
            if str(mapping.setdefault(key, item)) != str(item):  # as a pandas Series allows
                raise InputError(f"{key!r} has two values: {mapping[key]!r} and {item!r}.")
        return mapping
    if isinstance(value, np.bool_ | np.number):
        return value.item()
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(map(_portable, value))
    return as_text(value)


@dataclass(frozen=True, eq=False)
class Entry:
    path: str | None
    number: int  # its place in the file
    content: Tree | FileContents | str  # or an alignment in its place, or why it can't be read
    remarks: Remarks

    @property
    def tree(self) -> Tree | FileContents:
        if isinstance(self.content, str):
            raise InputError(self.content)
        return self.content


def read_entries(request: Request) -> list[Entry]:
    entries = [entry for source in request.sources for entry in _entries(source, request.options)]
    for entry in entries if len(entries) > 1 else ():
        if isinstance(entry.content, FileContents):
            raise InputError(
                f"{entry.path} is an alignment. Date it alone, or give it as --alignment."
            )
    return entries


def _entries(source: Source, options: Options) -> Iterator[Entry]:
    if not isinstance(source.content, FileContents) or looks_like_alignment(source.content):
        yield Entry(source.path, 1, source.content, source.remarks)
        return
    on_file, number = Remarks(), 0
    try:
        for number, text in enumerate(tree_texts(source.content, on_file), 1):
            remarks = Remarks(list(on_file.notes), list(on_file.warnings))
            content: Tree | str
            try:
                content = parse_tree(text, remarks, need_lengths=not options.has_sequences)
            except InputError as error:
                content = str(error)
            yield Entry(source.path, number, content, remarks)
    except InputError as error:
        yield Entry(source.path, number + 1, str(error), on_file)
