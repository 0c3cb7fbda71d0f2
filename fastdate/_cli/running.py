"""What `fastdate date` and `fastdate resume` do."""

import dataclasses
import shlex
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import typer

from fastdate._cli import signals
from fastdate._cli.console_summary import print_summary
from fastdate._cli.terminal import Terminal
from fastdate._run.calls import Keywords, Outcome, begin, resume
from fastdate._run.folder import default_folder


def date_trees(trees: list[str], keywords: Keywords) -> None:
    folder = Path(keywords.out or default_folder(trees[0] if len(trees) == 1 else "trees"))
    keywords = dataclasses.replace(keywords, out=folder)
    _attend(lambda terminal: begin(trees, keywords, terminal), folder, keywords.quiet)


def resume_run(folder: Path, changes: dict[str, Any], scheduler: str | None, quiet: bool) -> None:
    _attend(lambda terminal: resume(folder, changes, scheduler, terminal), folder, quiet)


def _attend(work: Callable[[Terminal], Outcome], folder: Path, quiet: bool) -> None:
    with Terminal(quiet) as terminal:
        outcome = work(terminal)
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
