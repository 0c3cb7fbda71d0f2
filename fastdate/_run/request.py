"""What was asked for, with the files that it names: enough to start again anywhere."""

import copy
import dataclasses
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._model.priors.prior import Prior
from fastdate._options import Options, Path, new_seed
from fastdate._read.calibrations.treepl import is_configuration
from fastdate._read.dates.entries import as_text
from fastdate._read.mcmctree import is_control_file
from fastdate._read.text import FileContents, describe, is_file, read_bytes
from fastdate._read.trees.read import looks_like_alignment, parse_tree, read_trees, tree_texts
from fastdate._tree import Tree

FILE_OPTIONS = (
    "dates",
    "calibrations",
    "alignment",
    "partitions",
    "hessian",
    "sites_by_locus",
    "mcmctree",
)


@dataclass(frozen=True, eq=False)
class InputTree:
    """A tree, a file that holds trees or an alignment, or the reason why it is none of these."""

    path: str | None
    content: Tree | FileContents | str
    remarks: Remarks
    number: int = 1  # its place in the file

    @property
    def tree(self) -> Tree | FileContents:
        if isinstance(self.content, str):
            raise InputError(self.content)
        return self.content


@dataclass(frozen=True, eq=False)
class Request:
    sources: list[InputTree]  # files are whole, and not yet parsed
    options: Options  # with a seed, and the contents of its files

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "pool" in state:  # the first release kept it beside the options
            state["options"] = dataclasses.replace(state["options"], pool=state.pop("pool"))
        vars(self).update(state)


def follow_control_file(
    trees: Sequence[Any], options: Options, remarks: Remarks
) -> tuple[Sequence[Any], Options]:
    """Another program's control file, in the tree's place, gives the trees and fills in options."""
    if len(trees) != 1 or not is_file(path := trees[0]):
        return trees, options
    if is_configuration(path):  # first, as MCMCTree's has a `treefile` too
        from fastdate._run import treepl

        return treepl.follow(path, options, remarks)
    if is_control_file(path):
        from fastdate._run import mcmctree

        return mcmctree.follow(path, options, remarks)
    return trees, options


def make_request(trees: Sequence[Any], options: Options, remarks: Remarks | None = None) -> Request:
    """Each tree begins with the `remarks`."""
    sources = [_source(tree, options, copy.deepcopy(remarks or Remarks())) for tree in trees]
    values = {name: _stored(name, value) for name, value in options.__getstate__().items()}
    if options.seed is None:
        values["seed"] = new_seed()
    return Request(sources, dataclasses.replace(options, **values))


def input_files(trees: Sequence[Any], options: Options) -> Iterator[Path]:
    return filter(_is_path, [*trees, *(getattr(options, name) for name in (*FILE_OPTIONS, "loci"))])


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _source(tree: Any, options: Options, remarks: Remarks) -> InputTree:
    path = os.fspath(tree) if _is_path(tree) else None
    try:
        if path is not None:
            return InputTree(path, _hold(tree), remarks)
        if not isinstance(tree, Tree):
            (tree,) = read_trees(tree, remarks, need_lengths=not options.has_sequences)
        return InputTree(None, tree, remarks)
    except InputError as error:
        return InputTree(path, str(error), remarks)


def _stored(name: str, value: Any) -> Any:
    if name == "loci" and value is not None:
        from fastdate._read.loci import hold_loci

        return hold_loci(value)
    if name == "model" and isinstance(value, str):
        from fastdate._likelihood.models.terms import with_matrix

        return with_matrix(value)
    is_named = name in FILE_OPTIONS and value is not None and not hasattr(value, "items")
    lists_tips = name == "outgroup" and is_file(value)  # else it names the tips themselves
    return _hold(value) if is_named or lists_tips else _portable(value)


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


def trees_of(request: Request) -> list[InputTree]:
    """One for each tree of each file, or for an alignment alone."""
    trees = [tree for source in request.sources for tree in _trees_in(source, request.options)]
    for tree in trees if len(trees) > 1 else ():
        if isinstance(tree.content, FileContents):
            raise InputError(
                f"{tree.path} is an alignment. Date it alone, or give it as --alignment."
            )
    return trees


def _trees_in(source: InputTree, options: Options) -> Iterator[InputTree]:
    if not isinstance(source.content, FileContents) or looks_like_alignment(source.content):
        yield source
        return
    on_file, number = copy.deepcopy(source.remarks), 0
    try:
        for number, text in enumerate(tree_texts(source.content, on_file), 1):
            remarks = copy.deepcopy(on_file)
            content: Tree | str
            try:
                content = parse_tree(text, remarks, need_lengths=not options.has_sequences)
            except InputError as error:
                content = str(error)
            yield InputTree(source.path, content, remarks, number)
    except InputError as error:
        yield InputTree(source.path, str(error), on_file, number + 1)
