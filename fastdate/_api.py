"""The Python entry point."""

import dataclasses
import difflib
import inspect
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec

from fastdate._errors import InputError
from fastdate._result import Result
from fastdate._run.calls import Keywords, begin
from fastdate._run.observer import RunObserver

_Options = ParamSpec("_Options")


def _with_keywords_of(
    record: Callable[_Options, object],
) -> Callable[[Callable[..., Result]], Callable[Concatenate[Any, _Options], Result]]:
    """Show a dataclass's fields as a function's keywords, to `help` and to type checkers."""

    def decorate(function: Any) -> Any:
        own = inspect.signature(function)
        parameters = [own.parameters["tree"], *inspect.signature(record).parameters.values()]
        function.__signature__ = own.replace(parameters=parameters)
        function.__module__ = "fastdate"
        return function

    return decorate


@_with_keywords_of(Keywords)
def date(tree: Any, **options: Any) -> Result:
    """Root and date a tree: a path, or a `Bio.Phylo` tree.

    The keywords are the options of `fastdate date`, with `_` for `-`: `dates` (a path or a
    mapping), `calibrate` (a text, a list or a mapping), `sites`, `clock`, `tree_prior`, `seed`
    and so on. With `pool=True`, `tree` is a list of replicates or a file of them.

    Nothing is written without `out`, which gets the results and checkpoints for
    `fastdate resume`. Nothing is printed without `quiet=False`, which shows progress, notes and
    warnings on standard error. Bad input raises `InputError`.
    """
    known = [field.name for field in dataclasses.fields(Keywords)]
    for name in options.keys() - set(known):
        hints = "".join(
            f" Did you mean {near!r}?" for near in difflib.get_close_matches(name, known, 1)
        )
        raise TypeError(f"date() has no option {name!r}.{hints}")
    keywords = Keywords(**options)
    trees = list(tree) if isinstance(tree, list | tuple) or inspect.isgenerator(tree) else [tree]
    if not trees:
        raise InputError("The list of trees is empty.")
    if keywords.quiet:
        outcome = begin(trees, keywords, RunObserver(), one_result=True)
    else:
        from fastdate._cli.terminal import Terminal

        with Terminal(quiet=False) as terminal:
            outcome = begin(trees, keywords, terminal, one_result=True)
        terminal.tell_of(outcome.summary)
    assert outcome.summary is not None  # only a stop leaves none
    return Result(outcome.summary)
