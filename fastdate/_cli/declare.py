"""How the commands declare their options."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

from fastdate._options import KEYWORDS, PRIORS, flag

Command = TypeVar("Command", bound=Callable[..., None])


def option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


def shared(name: str) -> Any:
    """One of `Options`, declared as `fastdate date` has it."""
    kind, meaning = (KEYWORDS[name].metadata[key] for key in ("kind", "meaning"))
    return option(kind, meaning) if kind else switch(flag(name), meaning)


def with_date_options(*left_out: str) -> Callable[[Command], Command]:
    """Give a command the options of `fastdate date`, which it takes as `**options`."""

    def decorate(command: Any) -> Any:
        signature = inspect.signature(command)
        *own, _ = signature.parameters.values()
        added = [_parameter(name) for name in KEYWORDS if name not in left_out]
        command.__signature__ = signature.replace(parameters=[*own, *added])
        command.__doc__ = f"{inspect.getdoc(command)}\n\n{PRIORS}"
        return command

    return decorate


def _parameter(name: str) -> inspect.Parameter:
    field = KEYWORDS[name]
    by_name = {"calibrate": list[str] | None, "sites": Text}
    type_ = by_name.get(name) or {"": bool, "N": Number}.get(field.metadata["kind"], Text)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if type_ is bool else field.default,
        annotation=Annotated[type_, shared(name)],
    )


Text = str | None
Number = int | None
SCHEDULER, QUIET = shared("scheduler"), shared("quiet")
THREADS = typer.Option(min=1, metavar="N", help="Default: all cores.", show_default=False)
ALIGNMENT = typer.Argument(metavar="ALIGNMENT", help="FASTA, PHYLIP or NEXUS.")
