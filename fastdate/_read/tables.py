"""Rows of cells, and splitting delimited text into them."""

import contextlib
import csv
import datetime
import io
import itertools
import math
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from fastdate._errors import InputError
from fastdate._read.text import MAX_BYTES

Row = tuple[int, list[str]]  # a line number, and cells without the space around them

Splitter = Callable[[str], list[str]]

HEAD_ROWS = 200
_SCORED_ROWS = 20  # from the top, and as many again from the rest of the head
_WORD = re.compile(r""""[^"]*"(?!\S)|'[^']*'(?!\S)|(?:\([^()]*\)|\[[^\[\]]*\]|,\s+|\S)+""")


@dataclass(frozen=True)
class Table:
    where: str
    rows: Callable[[], Iterator[Row]]  # each call starts again; empty rows are left out
    head: list[Row]  # the first few
    separator: str = ""  # a space for any white space; empty in a workbook

    def place(self, line: int) -> str:
        return f"{self.where}, {'line' if self.separator else 'row'} {line}"


def header_words(cell: str) -> list[str]:
    """'collectionDate' and 'Collection date' give the same words."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell[:200]).casefold())


def text_table(
    text: str,
    where: str,
    is_header: Callable[[list[str]], bool],
    score: Callable[[list[str]], int] | None = None,
) -> Table:
    """One separator splits the whole file. `score` says how much a row looks like one of data."""
    lines = text.split("\n")
    if re.fullmatch(r'"?sep=.?"?', lines[0].strip(" ")):  # Excel's hint
        lines[0] = ""
    filled = (line[:20_000] for line in lines if line.strip(" \t,;"))
    separator, split = _choose_separator(
        list(itertools.islice(filled, HEAD_ROWS)), is_header, score
    )
    spans_lines = separator != " " and '"' in text and _is_strict_csv(lines, separator)

    def rows() -> Iterator[Row]:
        if spans_lines:
            return tidy(_csv_rows(lines, separator))
        return tidy(enumerate(map(split, lines), 1))

    return Table(where, rows, list(itertools.islice(rows(), HEAD_ROWS)), separator)


def _choose_separator(
    lines: list[str],
    is_header: Callable[[list[str]], bool],
    score: Callable[[list[str]], int] | None,
) -> tuple[str, Splitter]:
    """The rows of data decide. Among separators that suit them equally, the header does."""
    splitters: list[tuple[str, Splitter]] = [
        *((mark, _splitter(mark)) for mark in "\t;,"),
        (" ", _words),
        (" ", lambda line: re.split(r"\s{2,}|\t", line.strip(), maxsplit=1000)),
        (" ", lambda line: line.rsplit(None, 1)),
        ("|", _splitter("|")),
    ]
    sample = lines[:_SCORED_ROWS] + lines[_SCORED_ROWS :: len(lines) // _SCORED_ROWS + 1]
    merits: dict[tuple[int, bool, bool], tuple[str, Splitter]] = {}
    for mark, split in splitters:
        if mark != " " and not any(mark in line for line in sample):
            continue
        rows = [cells for _, cells in tidy(enumerate(map(split, sample))) if len(cells) > 1]
        scores = [score(cells) if score else 0 for cells in rows]
        widths = Counter(len(row) for row, s in zip(rows, scores, strict=True) if s or not score)
        width = widths.most_common(1)[0][0] if widths else 0
        # R writes no header over row names. Spaces inside a header's cells would make it too wide.
        narrowest = max(width - all(map(all, rows)), 2)
        widest = width if mark == " " else math.inf
        head = (cells for _, cells in tidy(enumerate(map(split, lines))))
        above = itertools.takewhile(lambda cells: not score or score(cells) < 2, head)
        headed = any(narrowest <= len(row) <= widest and is_header(row) for row in above)
        regular = len(widths) == 1
        # Spaces within a tab-separated file's cells separate nothing, whatever they would yield.
        all_tabbed = mark == "\t" and all("\t" in line for line in sample[len(sample) // 4 :])
        if all_tabbed and headed and regular and 2 * widths[width] > len(sample):
            return mark, split
        if headed and regular and len(rows) == len(sample) and sum(scores) >= 2 * len(rows) - 2:
            return mark, split  # every row below the header is one of data, which none can better
        merits.setdefault((sum(scores), headed, regular and not headed), (mark, split))
    return merits[max(merits)]


def tidy(rows: Iterable[Row]) -> Iterator[Row]:
    for line, cells in rows:
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield line, cells


def _words(line: str) -> list[str]:
    """Split at white space outside quotes and parentheses, up to a comment."""
    words = _WORD.findall(line)
    end = next((i for i, word in enumerate(words) if i and word[0] == "#"), len(words))
    if words and words[0][0] == "#":
        end = len(words)
    return [word[1:-1] if re.fullmatch(r"""(['"]).*\1""", word) else word for word in words[:end]]


def _splitter(separator: str) -> Splitter:
    """Split one line by itself, so that a stray quote can't swallow the lines after it."""

    def split(line: str) -> list[str]:
        if '"' in line and line.count('"') % 2 == 0:
            with contextlib.suppress(csv.Error):
                return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        return line.split(separator)

    return split


def _csv_rows(lines: list[str], separator: str) -> Iterator[Row]:
    ended = (line + "\n" for line in lines)
    reader = csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    for cells in reader:
        yield line, cells
        line = reader.line_num + 1


def _is_strict_csv(lines: list[str], separator: str) -> bool:
    try:
        for _ in _csv_rows(lines, separator):
            pass
    except csv.Error:
        return False
    return True


MAX_CELLS = 50_000_000


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook." in data


def workbook_tables(data: bytes, where: str) -> list[Table]:
    """A table for each sheet that is not empty, visible sheets first."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles that it doesn't keep
            sheets = _sheets(data, where)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zip, XML or openpyxl, in many ways
        raise InputError(
            f"Can't read the workbook {where} ({error}). Save it again as .xlsx or .csv."
        ) from None
    if not sheets:
        raise InputError(f"{where} is empty.")
    return [
        Table(
            f"{where}, sheet {title!r}" if len(sheets) > 1 else where,
            rows.__iter__,
            rows[:HEAD_ROWS],
        )
        for title, rows in sheets
    ]


def _sheets(data: bytes, where: str) -> list[tuple[str, list[Row]]]:
    import zipfile

    import openpyxl

    too_large = InputError(
        f"{where} is over the limit for a workbook: {MAX_CELLS:,} cells, or "
        f"{MAX_BYTES / 2**20:,.0f} MiB after decompression. Save the sheet in use as .csv."
    )
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise too_large
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets, seen = [], 0
    for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
        sheet.reset_dimensions()  # some programs state them wrongly
        rows = []
        for line, cells in enumerate(sheet.iter_rows(), 1):
            if (seen := seen + len(cells) + 10) > MAX_CELLS:
                raise too_large
            if cells:
                rows.append((line, [_cell_text(cell) for cell in cells]))
        if rows := list(tidy(rows)):
            sheets.append((sheet.title, rows))
    return sheets


_LITERAL = re.compile(r'"([^"]*)"|\\(.)')


def _cell_text(cell: Any) -> str:
    """What the cell shows, except that a number keeps the decimals that its format rounds off."""
    value = cell.value
    if value is None or isinstance(value, str | bool):
        return "" if value is None else str(value)
    form = re.sub(r"\[[^\]]*\]|[_*].", "", cell.number_format or "").split(";")[0]
    codes = _LITERAL.sub("", form).lower()
    if isinstance(value, datetime.date):
        # A year or a month is stored as one of its days.
        is_partial = "y" in codes and "d" not in codes
        return value.isoformat()[: 10 if not is_partial else 7 if "m" in codes else 4]
    if not isinstance(value, int | float):
        return str(value)
    text = str(value)
    if abs(value) < 1e15 and value == int(value):
        decimals = re.search(r"\.(0+)", codes)
        digits = len(codes) if re.fullmatch("0+", codes) else 1
        text = f"{int(value):0{digits}d}" + ("." + decimals[1] if decimals else "")
    suffix = "".join(map("".join, _LITERAL.findall(form.rpartition("0")[2]))).strip()
    return f"{text} {suffix}" if suffix[:1].isalpha() else text  # a unit, as in 0 "BP"
