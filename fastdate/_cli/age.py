"""`fastdate age`: when some tips' common ancestor lived, from a finished result."""

from pathlib import Path
from typing import Annotated

import typer

from fastdate._cli.declare import switch

_FOLDER = typer.Argument(metavar="FOLDER", help="A run's result folder.")
_TIPS = typer.Argument(
    metavar="TIPS...",
    help="Sets of tips, each as names between commas, a file of names, or an inner node's name.",
)


def age(
    folder: Annotated[Path, _FOLDER],
    tips: Annotated[list[str], _TIPS],
    table: Annotated[bool, switch("--tsv", "Print a table, with a row for each set.")] = False,
) -> None:
    """Give the age of the common ancestor of each set of tips."""
    from fastdate._cli.console import print_remarks
    from fastdate._cli.console_summary import print_ancestors
    from fastdate._errors import Remarks
    from fastdate._output.formats.nodes import Nodes
    from fastdate._output.formats.tables import ancestors_table
    from fastdate._output.store import read_store
    from fastdate._output.summary.ancestors import find_ancestor

    summary, _ = read_store(folder)
    nodes, remarks = Nodes(summary), Remarks()
    found = [(names, find_ancestor(nodes, names)) for names in tips]
    for _, ancestor in found:
        for note in ancestor.notes:
            remarks.note(note)
    if summary.approximate:
        remarks.warn("The run was --quick, so these ages are approximate.")
    elif not summary.converged:
        remarks.warn("The run had not converged. Do not rely on these intervals.")
    print_remarks(remarks)
    if table:
        typer.echo("".join(ancestors_table(found, summary)), nl=False)
    else:
        print_ancestors(found, summary)
