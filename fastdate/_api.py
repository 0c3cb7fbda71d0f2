"""The Python entry point."""

import difflib
import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec

from fastdate._errors import InputError
from fastdate._options import KEYWORDS, PRIORS, Options
from fastdate._progress import unwatched
from fastdate._result import Result
from fastdate._run.run import date_trees

_Options = ParamSpec("_Options")

# Where Python differs from the command line.
_OWN_MEANINGS = {
    "dates": "Tip dates: exact, partial, ranged or missing. A file, or a mapping from tips' names.",
    "calibrate": "A prior on the ancestor of these tips, or on root: a text, a list of them, or a "
    "mapping from tips to priors. Among dated tips it is on a date; age:PRIOR makes it an age.",
    "out": "For the results, and checkpoints for `fastdate resume`. Default: nothing is written.",
    "quiet": "False shows progress, notes and warnings on standard error. Default: True.",
}


def _with_keywords_of(
    record: Callable[_Options, object],
) -> Callable[[Callable[..., Result]], Callable[Concatenate[Any, _Options], Result]]:
    """Show the options as a function's keywords, to `help` and to type checkers."""

    def decorate(function: Any) -> Any:
        own, fields = inspect.signature(function), inspect.signature(record).parameters
        parameters = [own.parameters["tree"], *(fields[name] for name in KEYWORDS)]
        function.__signature__ = own.replace(parameters=parameters)
        function.__module__ = "fastdate"
        options = "\n".join(["Options", "-------", *map(_described, KEYWORDS)])
        function.__doc__ = f"{inspect.getdoc(function)}\n\n{options}\n\n{PRIORS}"
        return function

    return decorate


def _described(name: str) -> str:
    help_ = KEYWORDS[name].metadata
    meaning = _OWN_MEANINGS.get(name, help_["meaning"])
    meaning = re.sub(r"--([a-z-]+)", lambda flag: f"`{flag[1].replace('-', '_')}`", meaning)
    lines = textwrap.fill(meaning, 96, initial_indent="    ", subsequent_indent="    ")
    return f"{name} : {help_['kind'] or 'bool'}\n{lines}"


@_with_keywords_of(Options)
def date(tree: Any, **keywords: Any) -> Result:
    """Root and date a tree: a path, or a `Bio.Phylo` tree.

    The keywords are the options of `fastdate date`, with `_` for `-`. With `pool=True`, `tree` is
    a list of replicates or a file of them. Nothing is written without `out`, and nothing is
    printed without `quiet=False`. Bad input raises `InputError`.
    """
    for name in keywords.keys() - KEYWORDS.keys():
        hints = "".join(
            f" Did you mean {near!r}?" for near in difflib.get_close_matches(name, KEYWORDS, 1)
        )
        raise TypeError(f"date() has no option {name!r}.{hints}")
    options = Options(**keywords)
    trees = list(tree) if isinstance(tree, list | tuple) or inspect.isgenerator(tree) else [tree]
    if not trees:
        raise InputError("The list of trees is empty.")
    if options.quiet:
        outcome = date_trees(trees, options, unwatched, one_result=True)
    else:
        from fastdate._cli.terminal import Terminal

        with Terminal(quiet=False) as terminal:
            outcome = date_trees(trees, options, terminal, one_result=True)
        terminal.tell_of(outcome.summary)
    assert outcome.summary is not None  # only a stop leaves none
    return Result(outcome.summary)
