"""A run at the terminal, from its folder to its summary. Nothing slow is imported before it."""

import dataclasses
import shlex
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from fastdate._cli import signals
from fastdate._options import Options

if TYPE_CHECKING:
    from fastdate._cli.terminal import Terminal
    from fastdate._run.run import Outcome


def date_into_folder(trees: list[str], options: Options) -> None:
    from fastdate._cli.terminal import Terminal
    from fastdate._run.folder import default_folder
    from fastdate._run.run import date_trees

    folder = Path(options.out or default_folder(trees[0] if len(trees) == 1 else "trees"))
    with Terminal(options.quiet) as terminal:
        outcome = date_trees(trees, dataclasses.replace(options, out=folder), terminal)
    show_outcome(outcome, folder, terminal)


def show_outcome(outcome: "Outcome", folder: Path, terminal: "Terminal") -> None:
    """The last remarks and the summary. A run that a signal stopped ends the process here."""
    from fastdate._cli.console_summary import print_summary

    terminal.tell_of(outcome.summary)
    with suppress(OSError):  # the results are written, whoever has stopped reading
        if outcome.rows:
            from fastdate._cli.console_table import print_table

            print_table(outcome.rows, folder, pooled=outcome.summary is not None)
        if outcome.summary is not None:
            print_summary(outcome.summary, folder)
    if signals.stop.status:
        terminal.warn(f"Stopped. To continue: fastdate resume {shlex.quote(str(folder))}")
        sys.exit(signals.stop.status)
