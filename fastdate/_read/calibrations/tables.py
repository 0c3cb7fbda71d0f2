"""Tables of calibrations: a row for each, with its tips and its bounds or prior."""

import itertools
import math
import re

from fastdate._errors import InputError, Remarks
from fastdate._read.calibrations.specs import SpecReader, read_prior
from fastdate._read.calibrations.statements import Statement, hard_bounds
from fastdate._read.dates.values import DateColumn
from fastdate._read.names import listing
from fastdate._read.tables import Table, header_words

_TIP = r"(?:tip|taxon|taxa|species|sp|leaf|descendant)"
_ROLES = {
    "left": rf"{_TIP}?left{_TIP}?|{_TIP}[a1]",
    "right": rf"{_TIP}?right{_TIP}?|{_TIP}[b2]",
    "tips": r"tips|taxa|mrca|descendants",
    "min": r"min|minimum|lower|low|young|youngest|earliest",
    "max": r"max|maximum|upper|high|old|oldest|latest",
    "fixed": r"|fixed",
    "prior": r"prior|distribution",
    "label": r"group|name|clade|label|calibration",
}
_AGE_WORDS = {"age", "ma", "mya", "myr", "ka", "kya", "bp"}
_UNIT_WORDS = _AGE_WORDS | {"date", "bound", "years", "in"}


def roles(cells: list[str]) -> dict[str, list[int]]:
    """The columns of a header by what they hold; nothing if it heads no calibrations."""
    found: dict[str, list[int]] = {}
    for at, cell in enumerate(cells[:500]):
        words = header_words(cell)
        key = "".join(word for word in words if word not in _UNIT_WORDS)
        for role, pattern in _ROLES.items():
            if words and re.fullmatch(pattern, key):
                found.setdefault(role, []).append(at)
    has_tips = "tips" in found or {"left", "right"} <= found.keys()
    return found if has_tips and found.keys() & {"min", "max", "fixed", "prior"} else {}


def is_calibration_table(table: Table) -> bool:
    return any(roles(cells) for _, cells in table.head)


def table_statements(table: Table, reader: SpecReader, remarks: Remarks) -> list[Statement]:
    start, header = next((i, cells) for i, (_, cells) in enumerate(table.head) if roles(cells))
    columns = {}
    for role, found in roles(header).items():
        if len(found) > 1 and role not in ("label", "fixed"):
            raise InputError(
                f"{table.where}: the columns {listing([header[at] for at in found])} seem to hold "
                "the same thing. Rename all but one."
            )
        columns[role] = found[0]
    if columns.keys() & {"min", "max", "prior"}:
        columns.pop("fixed", None)  # beside bounds, an age is the fossil's own or a best guess
    in_use = listing([header[at] for at in columns.values()], 8)
    remarks.note(f"{table.where}: the columns in use are {in_use}.")
    places, rows = [], []
    for line, cells in itertools.islice(table.rows(), start + 1, None):
        if cells[0].startswith("#") or cells == header:
            continue
        if any(cells[len(header) :]) and table.separator:
            raise InputError(
                f"{table.place(line)} has {len(cells)} fields, but the header has {len(header)}. "
                "Put a value that holds the separator in double quotes."
            )
        places.append(table.place(line))
        rows.append({role: cells[at] if at < len(cells) else "" for role, at in columns.items()})
    words = {
        word
        for role in ("min", "max", "fixed")
        if role in columns
        for word in header_words(header[columns[role]])
    }
    is_date = True if words & {"date", "earliest", "latest"} else None
    if words & (_AGE_WORDS | {"young", "youngest", "old", "oldest"}):
        is_date = False
    bounds, has_calendar = _bounds(rows, places, table.where, bool(is_date), remarks)
    is_date = True if has_calendar else is_date
    statements, empty = [], []
    for row, place, (low, high) in zip(rows, places, bounds, strict=True):
        target = row.get("tips") or ",".join(filter(None, (row.get("left"), row.get("right"))))
        title = row.get("label") or target
        if row.get("prior"):
            prior, stated = read_prior(row["prior"], f"{title} ({place})")
        elif math.isfinite(low) or math.isfinite(high):
            prior, stated = hard_bounds(low, high, f"{title} ({place})"), None
        else:
            empty.append(f"{title} ({place})")
            continue
        names = _names(row, reader)
        if names is None:
            raise InputError(f"{place}: name two tips whose common ancestor this is, or 'root'.")
        statements.append(
            Statement(title, place, names, prior, is_date if stated is None else stated)
        )
    if empty:
        remarks.warn(f"Rows with no bound or prior were left out: {listing(empty, 3)}.")
    return statements


def _names(row: dict[str, str], reader: SpecReader) -> list[str] | None:
    if tips := row.get("tips"):
        return reader.names(tips if "," in tips or tips in reader.tips else _commas(tips, reader))
    pair = [name for name in (row.get("left"), row.get("right")) if name]
    if {name.lower() for name in pair or [row.get("label", "")]} == {"root"}:
        return []
    return pair if len(pair) == 2 else None


def _commas(tips: str, reader: SpecReader) -> str:
    """Names that are separated in another way, to keep clear of the table's own commas."""
    if ";" in tips or not reader.tips.issuperset(tips.split()):
        return tips.replace(";", ",")
    return ",".join(tips.split())


def _bounds(
    rows: list[dict[str, str]], places: list[str], where: str, are_dates: bool, remarks: Remarks
) -> tuple[list[tuple[float, float]], bool]:
    """The lower and upper bound of each row, and whether they are calendar dates."""
    texts = [row.get(role, row.get("fixed", "")) for row in rows for role in ("min", "max")]
    texts = [
        "" if text.lower() == ("-inf", "inf")[at % 2] else text for at, text in enumerate(texts)
    ]
    are_dates |= any(re.match(r"[0-9]{4}-[0-9]{2}(?![0-9])", text) for text in texts)
    column = DateColumn(
        texts,
        lambda index: places[index // 2],
        where,
        remarks,
        scale="date" if are_dates else "age",
    )
    low, high = column.ranges(instants=range(len(texts)))
    return list(zip(low[::2].tolist(), high[1::2].tolist(), strict=True)), column.has_calendar
