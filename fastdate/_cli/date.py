"""`fastdate date` and `fastdate resume`: their arguments and help."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fastdate._cli.declare import QUIET, SCHEDULER, Number, Text, option, with_date_options
from fastdate._cli.running import date_into_folder, show_outcome
from fastdate._options import Options

_TREES = typer.Argument(
    metavar="TREE...",
    help="Newick or NEXUS trees in substitutions per site, - for standard input, or an "
    "alignment to build a tree from.",
)


@with_date_options()
def date(trees: Annotated[list[str], _TREES], **given: Any) -> None:
    """Root and date a tree, or many into one table."""
    date_into_folder(trees, Options(**given))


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
