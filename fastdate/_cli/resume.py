"""`fastdate resume`: its options."""

from pathlib import Path
from typing import Annotated

import typer

from fastdate._cli.declare import QUIET, SCHEDULER, Number, Text, option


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
    from fastdate._cli.running import resume_run

    given = {"ess": ess, "max_time": max_time, "threads": threads}
    changes = {name: value for name, value in given.items() if value is not None}
    resume_run(folder, changes, scheduler, quiet)
