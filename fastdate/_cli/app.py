"""The `fastdate` command, and its exit statuses."""

import os
import sys
from typing import Annotated

import typer

from fastdate._cli.age import age
from fastdate._cli.date import date, resume
from fastdate._cli.fit import fit
from fastdate._cli.loglik import loglik
from fastdate._cli.refine import refine
from fastdate._cli.simulate import simulate
from fastdate._errors import InputError
from fastdate._version import __version__

app = typer.Typer(
    help="Root and date a substitution tree, with a full Bayesian posterior.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (date, resume, age, simulate, loglik, fit):
    app.command()(command)
_OWN_PARSER = {"allow_extra_args": True, "ignore_unknown_options": True}
app.command(context_settings=_OWN_PARSER, add_help_option=False)(refine)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"fastdate {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version."),
    ] = False,
) -> None:
    # Chains have the cores; a BLAS pool would only slow the import of numpy and then compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def main() -> None:
    try:
        app(prog_name="fastdate")
    except InputError as error:
        from fastdate._output.report.wording import printable

        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
