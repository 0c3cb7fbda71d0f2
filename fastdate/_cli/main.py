"""From the words of a command line to an exit status."""

import os
import sys
from typing import Any

from fastdate._cli.running import date_into_folder
from fastdate._errors import InputError
from fastdate._options import KEYWORDS, Options, flag


def main() -> None:
    # Chains have the cores; a BLAS pool would only slow the import of numpy and then compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        if plain := plain_date_command(sys.argv[1:]):
            date_into_folder(plain[0], Options(**plain[1]))
        else:
            from fastdate._cli.app import app

            app(prog_name="fastdate")
    except InputError as error:
        from fastdate._output.report.wording import printable

        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)


def plain_date_command(words: list[str]) -> tuple[list[str], dict[str, Any]] | None:
    """The trees and options of a well-formed `fastdate date`. Anything else is left to typer.

    Loading typer takes a seventh of a second, which is much of a small tree's whole run.
    """
    if words[:1] != ["date"] or sys.platform == "win32":  # there, typer expands wildcards
        return None
    names, rest = {flag(name): name for name in KEYWORDS}, iter(words[1:])
    trees, given = list[str](), dict[str, Any](quiet=False)
    for word in rest:
        if word == "-" or not word.startswith("-"):
            trees.append(word)
            continue
        spelled, equals, attached = word.partition("=")
        if (name := names.get(spelled)) is None:
            return None
        if not (kind := KEYWORDS[name].metadata["kind"]):
            value: Any = None if equals else True
        else:
            value = attached if equals else next(rest, None)
        if value is None or (kind == "N" and not (value.isascii() and value.isdigit())):
            return None
        value = int(value) if kind == "N" else value
        given[name] = [*given.get(name, ()), value] if name == "calibrate" else value
    return (trees, given) if trees else None
