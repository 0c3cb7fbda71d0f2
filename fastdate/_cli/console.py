"""Printing lines. Users' text is never read as markup or as terminal escapes."""

import os
import shutil
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO

from fastdate._errors import Remarks
from fastdate._output.report.wording import printable

Piece = str | tuple[str, str]  # text, or text and its style as rich names it

_INDENT = 15


class Console:
    """Styled and wrapped in a terminal. A log, which is searched, gets plain and whole lines."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream, self._rich = stream, None
        self._encoding = getattr(stream, "encoding", None) or "utf-8"
        self.ascii_only = not self._encoding.lower().startswith("utf")
        if stream is not None and (stream.isatty() or os.environ.get("FORCE_COLOR")):
            import rich.console  # slow to load

            self._rich = rich.console.Console(file=stream)

    @property
    def is_terminal(self) -> bool:
        return self._rich is not None

    @property
    def width(self) -> int:
        return self._rich.width if self._rich else shutil.get_terminal_size().columns

    def row(self, label: Piece = "", *pieces: Piece, wrapped: bool = True) -> None:
        """The pieces wrap under themselves, unless the line is to be copied."""
        head, *rest = map(self._styled, (label, *pieces))
        with suppress(BrokenPipeError):  # a reader who leaves is no reason to lose the run
            if self._stream is not None:
                self._stream.write(self._rendered(head, rest, wrapped))
                self._stream.flush()

    def _styled(self, piece: Piece) -> tuple[str, str]:
        text, style = (piece, "") if isinstance(piece, str) else piece
        return printable(text).encode(self._encoding, "replace").decode(self._encoding), style

    def _rendered(self, head: tuple[str, str], rest: list[tuple[str, str]], wrapped: bool) -> str:
        if self._rich is None:
            return "".join(text for text, _ in (head, *rest)).rstrip(" ") + "\n"
        from rich.text import Text

        text, indent = Text.assemble(*rest), len(head[0])
        lines = text.wrap(self._rich, max(self.width - indent, 20)) if wrapped else [text]
        with self._rich.capture() as captured:
            for index, line in enumerate(lines):
                line.rstrip()
                whole = Text.assemble(" " * indent if index else head, line)
                self._rich.print(whole, soft_wrap=True)
        return captured.get()


def title(label: str) -> str:
    """The first column of a summary."""
    return f"{label} ".ljust(_INDENT)


def print_lines(lines: Iterable[str]) -> None:
    console = Console(sys.stdout)
    for line in lines:
        console.row(line)


def print_remarks(remarks: Remarks, quiet: bool = False) -> None:
    """With `quiet`, only the warnings."""
    console = Console(sys.stderr)
    for note in () if quiet else remarks.notes:
        console.row(("Note: ", "bold cyan"), note)
    for warning in remarks.warnings:
        console.row(("Warning: ", "bold yellow"), warning)
