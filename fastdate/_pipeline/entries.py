"""The trees of a request, each read by itself so that a bad one stands alone."""

from collections.abc import Iterator
from dataclasses import dataclass

from fastdate._checkpoint.request import Request, Source
from fastdate._errors import InputError, Remarks
from fastdate._options import Options
from fastdate._read.held import Held
from fastdate._read.tree_files import looks_like_alignment
from fastdate._read.trees import parse_tree, tree_texts
from fastdate._tree import Tree


@dataclass(frozen=True, eq=False)
class Entry:
    path: str | None
    number: int  # its place in the file
    content: Tree | Held | str  # or an alignment in its place, or why it can't be read
    remarks: Remarks

    @property
    def tree(self) -> Tree | Held:
        if isinstance(self.content, str):
            raise InputError(self.content)
        return self.content


def read_entries(request: Request) -> list[Entry]:
    entries = [entry for source in request.sources for entry in _entries(source, request.options)]
    for entry in entries if len(entries) > 1 else ():
        if isinstance(entry.content, Held):
            raise InputError(
                f"{entry.path} is an alignment. Date it alone, or give it as --alignment."
            )
    return entries


def _entries(source: Source, options: Options) -> Iterator[Entry]:
    if not isinstance(source.content, Held) or looks_like_alignment(source.content):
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
