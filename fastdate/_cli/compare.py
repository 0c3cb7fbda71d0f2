"""`fastdate compare`: its arguments, and the table that it prints."""

import dataclasses
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastdate._cli import signals
from fastdate._cli.declare import with_date_options
from fastdate._options import Options

if TYPE_CHECKING:
    from fastdate._output.comparison.table import Row

_TREE = typer.Argument(metavar="TREE", help="One tree, as for fastdate date.")
_KEY = (
    "Ages move: the root mean square change in node ages from the first model, over its root's age."
)


@with_date_options("pool")
def compare(tree: Annotated[str, _TREE], **given: Any) -> None:
    """Date a tree under several clocks and tree priors.

    The first model is that of fastdate date, and each other changes its clock or its tree prior.
    --clock or --tree-prior fixes that part. Every model gets a full result in a folder of its own.
    """
    from fastdate._cli.terminal import Terminal
    from fastdate._run.compare import compare_models
    from fastdate._run.folder import default_folder

    options = Options(**given)
    folder = Path(options.out or default_folder(tree))
    with Terminal(options.quiet) as terminal:
        rows = compare_models(tree, dataclasses.replace(options, out=folder), terminal)
    with suppress(OSError):  # the results are written, whoever has stopped reading
        _print_comparison(rows, folder)
    if signals.stop.status:
        terminal.warn("Stopped. The table has the models that were begun.")
        sys.exit(signals.stop.status)


def _print_comparison(rows: "list[Row]", folder: Path) -> None:
    from fastdate._cli.console import print_lines, title
    from fastdate._output.comparison.table import FIGURE, TABLE, table_cells

    cells = table_cells(rows)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, line, widths)) for line in cells] + ["", _KEY]
    if scores := [row.score for row in rows if row.score]:
        lines.append(
            f"Score: how well each of {scores[0].branches:,} branches is predicted from the rest, "
            "in log units below the best, ± a standard error. Within two errors is a tie."
        )
    files = [f"{title('Table')}{folder / TABLE}", f"{title('Figure')}{folder / FIGURE}"]
    print_lines([*lines, "", *files])
