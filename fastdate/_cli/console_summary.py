"""What a run prints at its end. Users' text is never read as markup or as terminal escapes."""

import os
import sys
from collections.abc import Iterable, Iterator
from typing import IO

from rich.console import Console
from rich.text import Text

from fastdate._cli.tree_drawing import draw_tree
from fastdate._formats.names import name_notes
from fastdate._formats.nodes import Nodes
from fastdate._records import Summary
from fastdate._report import wording
from fastdate._report.wording import printable

_MOST_DRAWN_TIPS = 30
_MOST_ROOTS = 3
_INDENT = 15

Row = tuple[str, Text]  # a label and what follows it


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would end the process, but a reader who leaves is no reason to lose the run."""
        self.quiet = True


def print_remarks(notes: Iterable[str], warnings: Iterable[str]) -> None:
    console = _Console(file=sys.stderr)
    for label, style, remarks in (("Note: ", "cyan", notes), ("Warning: ", "yellow", warnings)):
        for remark in remarks:
            _print_row(console, Text(label, f"bold {style}"), Text(printable(remark)))


def print_summary(summary: Summary, folder: str | os.PathLike[str]) -> None:
    console = _Console(file=sys.stdout)
    if console.is_terminal:
        console.print()
    if summary.tree.num_tips <= _MOST_DRAWN_TIPS:
        width = min(console.width, 100) - 1
        for line in draw_tree(Nodes(summary), width, console.options.ascii_only):
            console.print(_encodable(Text(line), console.file), soft_wrap=True)
        console.print()
    for label, text in (*_estimates(summary), *_roots(summary), *_checks(summary)):
        _print_row(console, Text(label.ljust(_INDENT), "bold"), text)
    # A path is never wrapped, so that it can be copied.
    for label, path in (("Results", folder), ("Report", os.path.join(folder, "report.html"))):
        row = Text.assemble((label.ljust(_INDENT), "bold"), printable(os.fspath(path)))
        console.print(_encodable(row, console.file), soft_wrap=True)


def _estimates(summary: Summary) -> Iterator[Row]:
    for line in wording.headlines(summary):
        interval = f"95%: {line.interval}" if line.interval else "fixed"
        unit = f" {printable(line.unit)}" if line.unit else ""
        yield line.title, Text.assemble((line.value, "bold cyan"), f" ({interval})", (unit, "dim"))


def _roots(summary: Summary) -> Iterator[Row]:
    for rank, root in enumerate(summary.roots[:_MOST_ROOTS]):
        if rank == 0 or root.probability >= 0.01:
            share = wording.percent(root.probability).ljust(4)
            place = f" splits off {wording.root_place(root)}"
            yield "" if rank else "Likeliest root", Text.assemble((share, "bold cyan"), place)


def _checks(summary: Summary) -> Iterator[Row]:
    if summary.outliers:
        tips = wording.counted(len(summary.outliers), "tip")
        yield "Outliers", Text(f"{tips} at odds with the clock, listed in outliers.tsv")
    learned = [move for move in summary.moves if move.weight is not None]
    names = [printable(move.name) for move in learned]
    for rank, (name, move) in enumerate(zip(names, learned, strict=True)):
        facts = f"weight {move.weight:.3f}, accepted {wording.percent(move.acceptance)}"
        yield "" if rank else "Moves", Text(f"{name.ljust(max(map(len, names)))}  {facts}")
    colour = "yellow" if summary.approximate else "green" if summary.converged else "red"
    verdict = wording.verdict(summary), f"bold {colour}"
    yield "Run", Text.assemble(verdict, f": {wording.diagnostics(summary)}")
    yield "Seed", Text(str(summary.seed))
    for rank, note in enumerate(name_notes(summary.tree.names, bool(summary.chains))):
        yield "" if rank else "Names", Text(printable(note))
    if summary.warnings:
        yield "Warnings", Text(f"{len(summary.warnings)}, also in the report", "yellow")


def _print_row(console: Console, label: Text, text: Text) -> None:
    """Wrapped under itself in a terminal, and on one line in a log, where it is searched."""
    text = _encodable(text, console.file)
    lines = (
        text.wrap(console, max(console.width - len(label), 20)) if console.is_terminal else [text]
    )
    for index, line in enumerate(lines):
        line.rstrip()
        console.print(Text.assemble(" " * len(label) if index else label, line), soft_wrap=True)


def _encodable(text: Text, stream: IO[str]) -> Text:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    text.plain = text.plain.encode(encoding, "replace").decode(encoding)
    return text
