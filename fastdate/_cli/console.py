"""Printing lines. Users' text is never read as markup or as terminal escapes."""

import sys
from collections.abc import Iterable

import rich.console
from rich.text import Text

from fastdate._errors import Remarks
from fastdate._output.report.wording import printable

_INDENT = 15


class Console(rich.console.Console):
    def on_broken_pipe(self) -> None:
        """Rich would end the process, but a reader who leaves is no reason to lose the run."""
        self.quiet = True

    def unwrapped(self, text: str | Text) -> None:
        """One line, however long, so that it can be copied."""
        line = Text(printable(text)) if isinstance(text, str) else text
        line.plain = line.plain.encode(self.encoding, "replace").decode(self.encoding)
        self.print(line, soft_wrap=True)

    def row(self, label: Text, text: Text) -> None:
        """Wrapped under itself in a terminal, and on one line in a log, where it is searched."""
        width = max(self.width - len(label), 20)
        for index, line in enumerate(text.wrap(self, width) if self.is_terminal else [text]):
            line.rstrip()
            self.unwrapped(Text.assemble(" " * len(label) if index else label, line))


def title(label: str) -> Text:
    """The first column of a summary."""
    return Text(label.ljust(_INDENT), "bold")


def print_lines(lines: Iterable[str]) -> None:
    console = Console(file=sys.stdout)
    for line in lines:
        console.unwrapped(line)


def print_remarks(remarks: Remarks, quiet: bool = False) -> None:
    """With `quiet`, only the warnings."""
    console = Console(file=sys.stderr)
    for note in () if quiet else remarks.notes:
        console.row(Text("Note: ", "bold cyan"), Text(printable(note)))
    for warning in remarks.warnings:
        console.row(Text("Warning: ", "bold yellow"), Text(printable(warning)))
