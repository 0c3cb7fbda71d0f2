"""The sheets of an Excel workbook as tables."""

import datetime
import io
import re
import warnings
from typing import Any

from fastdate._errors import InputError
from fastdate._read.tables import HEAD_ROWS, Row, Table, tidy
from fastdate._read.text import MAX_BYTES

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


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.date):
        # A month that is typed into Excel is stored as its first day, and shown without the day.
        shown = re.sub(r'\[[^\]]*\]|"[^"]*"', "", cell.number_format.lower())
        is_month = value.day == 1 and "y" in shown and "m" in shown and "d" not in shown
        return value.isoformat()[: 7 if is_month else 10]
    return "" if value is None else str(value)
