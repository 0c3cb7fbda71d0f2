"""How the commands declare their options."""

from typing import Any

import typer


def option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


Text = str | None
Number = int | None
SCHEDULER = option("ADDRESS", "Run the trees, or the chains of one, on a Dask cluster.")
QUIET = switch("--quiet", "No progress or notes; warnings stay.")
THREADS = typer.Option(min=1, metavar="N", help="Default: all cores.", show_default=False)
ALIGNMENT = typer.Argument(metavar="ALIGNMENT", help="FASTA, PHYLIP or NEXUS.")
