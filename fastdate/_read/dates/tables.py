"""Finding the header of a table of samples, and taking a name and a date from each row."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from fastdate._errors import InputError, Remarks
from fastdate._read.dates import columns
from fastdate._read.dates.columns import DateColumns, TipSpotter, header_score, is_name_header
from fastdate._read.dates.headers import Heading
from fastdate._read.dates.spelling import looks_like_date
from fastdate._read.tables import HEAD_ROWS, Row, Table


@dataclass(frozen=True)
class Entries:
    """A name and the text of a date from each row."""

    names: list[str]
    texts: list[str]
    lines: list[int]
    heading: Heading
    has_header: bool
    faults: dict[int, str]  # by entry: why its row can't be trusted


def read_entries(
    table: Table,
    spotter: TipSpotter,
    remarks: Remarks,
    name_column: str | int | None = None,
    date_column: str | int | None = None,
) -> Entries:
    start, header = _find_header(table, spotter)

    def rows() -> Iterator[Row]:
        for row in itertools.islice(table.rows(), start, None):
            if not row[1][0].startswith("#") or row[1][0] in spotter.exact:
                yield row

    sample = [cells for _, cells in itertools.islice(rows(), HEAD_ROWS)]
    if not sample:
        raise InputError(f"{table.where} has no rows of names and dates.")
    if header and columns.has_row_names(header, sample, spotter):
        header = ["", *header]
    width = len(header) or max(map(len, sample))
    if width < 2:
        raise InputError(
            f"{table.where} has only one column. It needs a name and a date on each line, "
            "separated by a tab, a comma, a semicolon or spaces."
        )
    if name_column is not None:
        names_at = columns.stated_column(name_column, "--name-column", header, width, table.where)
    else:
        names_at = columns.find_name_column(header, sample, rows, spotter)
    if date_column is not None:
        dates_at = columns.stated_column(date_column, "--date-column", header, width, table.where)
        chosen = columns.date_column(header, dates_at)
    else:
        chosen = columns.find_date_columns(header, sample, names_at, table.where)
    if names_at in chosen.used:
        raise InputError(f"{table.where}: names and dates can't be in the same column.")
    is_stated, dates_at = date_column is not None, chosen.used[0]
    if not (is_stated and name_column is not None):
        columns.remark_on_columns(header, sample, names_at, chosen, is_stated, table.where, remarks)
    entries = Entries([], [], [], chosen.heading, bool(header), {})
    is_plain = len(chosen.used) == 1
    for line, cells in rows():
        if len(cells) != width or not (header or width == 2):
            if fault := _fault(cells, width, dates_at, bool(header), table.separator):
                entries.faults[len(entries.names)] = fault
            cells = cells + [""] * (width - len(cells))
        entries.names.append(cells[names_at])
        entries.texts.append(cells[dates_at] if is_plain else _joined(cells, chosen))
        entries.lines.append(line)
    return entries


def _joined(cells: list[str], chosen: DateColumns) -> str:
    """A date from several columns. A range says more than the estimate within it."""
    point = "" if chosen.point is None else cells[chosen.point]
    if chosen.ancient is not None and not looks_like_date(point):
        age = cells[chosen.ancient]
        return f"{age.removesuffix('.0')} BP" if looks_like_date(age) else point
    if chosen.parts and looks_like_date(point):
        return "-".join(cells[at].removesuffix(".0") or "XX" for at in chosen.used)
    ends = [cells[at] for at in chosen.ends]
    if not ends or (point and not all(map(looks_like_date, ends)) and not _is_missing(point)):
        return point
    return ends[0] if ends[0] == ends[1] and chosen.heading.backward else f"[{ends[0]};{ends[1]}]"


def _fault(cells: list[str], width: int, dates_at: int, has_header: bool, separator: str) -> str:
    after = cells[dates_at + 1] if len(cells) > dates_at + 1 else ""
    if separator == "," and not has_header and after.isdigit() and cells[dates_at].isdigit():
        return "the date may have a decimal comma. Write a point, or add a header row"
    if separator == " " and not has_header and after and len(cells[dates_at]) <= 4:
        joined = (" ".join(cells[dates_at : dates_at + count]) for count in (2, 3))
        if any(map(looks_like_date, joined)):
            return "the date has spaces in it. Separate the columns by tabs"
    if has_header and separator and len(cells) > width and any(cells[width:]):
        return (
            f"the row has {len(cells)} fields, but the header has {width}. Put a value that holds "
            "the separator in double quotes, and write decimals with a point"
        )
    if has_header and separator == " " and 2 < width > len(cells):
        return "the row is short of fields, so its date can't be found. Separate columns by tabs"
    return ""


def _find_header(table: Table, spotter: TipSpotter) -> tuple[int, list[str]]:
    """The index of the first row of data, and the header above it if there is one."""
    best, first_data = (0, 0, list[str]()), None
    for index, (_, cells) in enumerate(table.head):
        filled = [cell for cell in cells if cell]
        is_comment = filled[0].startswith("#") and filled[0] not in spotter.exact
        if is_comment:
            cells = [cell.lstrip("# ") for cell in cells if cell != "#"]
            following = table.head[index + 1 : index + 2]
            fits = [len(row) for _, row in following] == [len(cells)]
            if not (fits and header_score(cells) == 2 and is_name_header(cells[0])):
                continue
        score = header_score(cells)
        dated = any(map(looks_like_date, filled[:60]))
        could_be_sample = dated or score < 2 or best[0] == 2
        if could_be_sample and spotter.in_row(cells) and (index or not _is_count(filled)):
            first_data = index if first_data is None else first_data
            break
        if dated and len(filled) > 1 and first_data is None:
            first_data = index
        is_header = (score == 2 and not (dated and best[0])) or (
            score and not dated and first_data is None
        )
        if is_header and len(cells) > 1 and score >= best[0]:
            best = score, index + 1, cells
    if best[0]:
        return best[1:]
    if not first_data:
        return 0, []
    above, cells = table.head[first_data - 1][1], table.head[first_data][1]
    if len(above) == len(cells) and sum(map(bool, above)) > 1 and above[0][:1] != "#":
        is_sample = len(above) == 2 and (_is_missing(above[1]) or "," in above[0])
        return (first_data - 1, []) if is_sample else (first_data, above)
    return first_data, []


def _is_count(cells: list[str]) -> bool:
    return len(cells) == 1 and cells[0].isdigit()


def _is_missing(cell: str) -> bool:
    return cell.lower() in ("na", "n/a", "..", "?", "nan", "unknown")
