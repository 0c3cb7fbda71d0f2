"""`fastdate date` and `fastdate resume`. Nothing slow is imported until one of them runs."""

import dataclasses
import shlex
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastdate._cli import signals
from fastdate._cli.declare import QUIET, SCHEDULER, Number, Text, option, with_date_options
from fastdate._options import Options

if TYPE_CHECKING:
    from fastdate._cli.terminal import Terminal
    from fastdate._run.run import Outcome

_TREES = typer.Argument(
    metavar="TREE...",
    help="Newick or NEXUS trees in substitutions per site, - for standard input, or an "
    "alignment to build a tree from.",
)


@with_date_options()
def date(trees: Annotated[list[str], _TREES], **given: Any) -> None:
    """Root and date a tree, or many into one table."""
    options = Options(**given)

    from fastdate._cli.terminal import Terminal
    from fastdate._run.folder import default_folder
    from fastdate._run.run import date_trees

    folder = Path(options.out or default_folder(trees[0] if len(trees) == 1 else "trees"))
    with Terminal(options.quiet) as terminal:
        outcome = date_trees(trees, dataclasses.replace(options, out=folder), terminal)
    show_outcome(outcome, folder, terminal)


def resume(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="The run's result folder.")],
    ess: Annotated[Number, option("N", "A new effective sample size to reach.")] = None,
    max_time: Annotated[
        Text, option("TIME", "Stop after 90s, 10m, ... from now. Default: as before.")
    ] = None,
    threads: Annotated[Number, option("N", "Default: as before.")] = None,
    scheduler: Annotated[Text, SCHEDULER] = None,
    quiet: Annotated[bool, QUIET] = False,
) -> None:
    """Continue a stopped run, or extend a finished one with a higher --ess."""
    from fastdate._cli.terminal import Terminal
    from fastdate._run import run

    given = {"ess": ess, "max_time": max_time, "threads": threads}
    changes = {name: value for name, value in given.items() if value is not None}
    with Terminal(quiet) as terminal:
        outcome = run.resume(folder, changes, scheduler, terminal)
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
        raise typer.Exit(signals.stop.status)
