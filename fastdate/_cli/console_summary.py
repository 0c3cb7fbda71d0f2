"""What a run prints at its end, and what `fastdate age` prints."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping

from fastdate._cli.console import Console, Piece, title
from fastdate._cli.tree_drawing import draw_tree
from fastdate._options import Path
from fastdate._output.formats.nodes import Nodes, name_notes
from fastdate._output.report import wording
from fastdate._records import Ancestor, Summary

_MOST_DRAWN_TIPS = 30
_MOST_ROOTS = 3

Row = tuple[str, *tuple[Piece, ...]]  # a label and what follows it


def print_summary(
    summary: Summary | None, folder: Path | None, files: Mapping[str, Path] | None = None
) -> None:
    """`files` are those written outside the folder, by what they hold."""
    console = Console(sys.stdout)
    if summary is not None:
        _print_estimates(console, summary, in_folder=folder is not None)
    paths = dict(files or {})
    if summary is not None and folder is not None:
        paths |= {"Results": folder, "Report": os.path.join(folder, "report.html")}
    for label, path in paths.items():
        console.row((title(label), "bold"), os.fspath(path), wrapped=False)


def _print_estimates(console: Console, summary: Summary, in_folder: bool) -> None:
    if console.is_terminal:
        console.row()
    if summary.tree.num_tips <= _MOST_DRAWN_TIPS:
        width = min(console.width, 100) - 1
        for line in draw_tree(Nodes(summary), width, console.ascii_only):
            console.row(line)
        console.row()
    estimates = _estimates(wording.headlines(summary))
    _print_rows(console, [*estimates, *_roots(summary), *_checks(summary, in_folder)])


def _print_rows(console: Console, rows: Iterable[Row]) -> None:
    for label, *pieces in rows:
        console.row((title(label), "bold"), *pieces)


def print_ancestors(found: list[tuple[str, Ancestor]], summary: Summary) -> None:
    console = Console(sys.stdout)
    for rank, (tips, ancestor) in enumerate(found):
        if rank:
            console.row()
        _print_rows(console, _ancestor(tips, ancestor, summary))


def _ancestor(tips: str, ancestor: Ancestor, summary: Summary) -> Iterator[Row]:
    yield "Ancestor of", (wording.shortened(tips, 200), "bold")
    lines = [wording.described("Age", ancestor.age, summary.time_unit)]
    if ancestor.date:
        unit = "" if summary.calendar else summary.time_unit
        lines.append(wording.described("Date", ancestor.date, unit, is_date=summary.calendar))
    yield from _estimates(lines)
    below = wording.counted(ancestor.num_tips, "tip")
    yield "Node", f"{ancestor.node}: {below}, with support {wording.percent(ancestor.node_support)}"
    share = wording.percent(ancestor.support), "bold cyan"
    yield "Support", share, " that just these tips form a clade"
    draws = f"{ancestor.num_draws:,}" if ancestor.num_draws else "not kept, as the run was --quick"
    if 0 < len(ancestor.draws) < ancestor.num_draws:
        draws += f" (the folder keeps {len(ancestor.draws):,} of them)"
    yield "Draws", draws + (f", ESS {ancestor.age.ess:,.0f}" if ancestor.age.ess else "")


def _estimates(lines: list[wording.Headline]) -> Iterator[Row]:
    for line in lines:
        interval = f"95%: {line.interval}" if line.interval else "fixed"
        unit = f" {line.unit}" if line.unit else ""
        yield line.title, (line.value, "bold cyan"), f" ({interval})", (unit, "dim")


def _roots(summary: Summary) -> Iterator[Row]:
    for rank, root in enumerate(summary.roots[:_MOST_ROOTS]):
        if rank == 0 or root.probability >= 0.01:
            share = wording.percent(root.probability).ljust(4)
            place = f" splits off {wording.root_place(root)}"
            yield "" if rank else "Likeliest root", (share, "bold cyan"), place


def _checks(summary: Summary, in_folder: bool) -> Iterator[Row]:
    if summary.loci:
        yield "Loci", f"{len(summary.loci):,}, listed with their rates in loci.tsv"
    if summary.outliers and in_folder:
        tips = wording.counted(len(summary.outliers), "tip")
        yield "Outliers", f"{tips} at odds with the clock, listed in outliers.tsv"
    learned = [move for move in summary.moves if move.weight is not None]
    names = [move.name for move in learned]
    for rank, (name, move) in enumerate(zip(names, learned, strict=True)):
        facts = f"weight {move.weight:.3f}, accepted {wording.percent(move.acceptance)}"
        yield "" if rank else "Moves", f"{name.ljust(max(map(len, names)))}  {facts}"
    colour = "yellow" if summary.approximate else "green" if summary.converged else "red"
    verdict = wording.verdict(summary), f"bold {colour}"
    yield "Run", verdict, f": {wording.diagnostics(summary)}"
    yield "Seed", str(summary.seed)
    if not in_folder:
        return
    for rank, note in enumerate(name_notes(summary.tree.names, bool(summary.chains))):
        yield "" if rank else "Names", note
    if summary.warnings:
        yield "Warnings", (f"{len(summary.warnings)}, also in the report", "yellow")
