"""The Python entry point."""

import dataclasses
import difflib
import os
from typing import Any

from fastdate._errors import InputError, Remarks
from fastdate._options import Options
from fastdate._pipeline.execute import finish, start
from fastdate._pipeline.prepare import prepare
from fastdate._progress import unwatched
from fastdate._read.trees import read_trees
from fastdate._result import Result


def date(tree: Any, **options: Any) -> Result:
    """Root and date a tree: a path, or a `Bio.Phylo` tree.

    The keywords are the options of `fastdate date`, with `_` for `-`: `dates` (a path or a
    mapping), `calibrate` (a text, a list or a mapping), `sites`, `clock`, `tree_prior`, `seed`
    and so on. Nothing is printed or written; bad input raises `InputError`.
    """
    known = [field.name for field in dataclasses.fields(Options)]
    for name in options.keys() - set(known):
        hints = "".join(
            f" Did you mean {near!r}?" for near in difflib.get_close_matches(name, known, 1)
        )
        raise TypeError(f"date() has no option {name!r}.{hints}")
    checked, remarks = Options(**options), Remarks()
    source = os.fspath(tree) if isinstance(tree, str | os.PathLike) else None
    trees = read_trees(tree, remarks)
    if len(trees) > 1:
        raise InputError(f"{source} holds {len(trees):,} trees. Date them one at a time.")
    job = prepare(trees[0], source, checked, remarks)
    return Result(finish(job, start(job), unwatched))
