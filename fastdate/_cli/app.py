"""The `fastdate` command and its subcommands."""

from typing import Annotated

import typer

from fastdate._cli.age import age
from fastdate._cli.compare import compare
from fastdate._cli.compile import compile_kernels
from fastdate._cli.date import date, resume
from fastdate._cli.fit import fit
from fastdate._cli.loglik import loglik
from fastdate._cli.refine import refine
from fastdate._cli.simulate import simulate
from fastdate._version import __version__

app = typer.Typer(
    help="Root and date a substitution tree, with a full Bayesian posterior.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (date, resume, compare, age, simulate, loglik, fit):
    app.command()(command)
app.command("compile")(compile_kernels)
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
    pass
