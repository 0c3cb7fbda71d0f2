"""Finding the header, the names and the dates in a table of samples."""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from fastdate._errors import InputError, Remarks
from fastdate._read.date_spelling import looks_like_date
from fastdate._read.date_values import Scale
from fastdate._read.names import listing
from fastdate._read.tables import Row, Table, header_words

_NAME_HEADERS = [
    "name",
    "strain",
    "tip",
    "taxon",
    "label",
    "tiplabel",
    "tipname",
    "taxonname",
    "strainname",
    "virusname",
    "sequencename",
    "seqname",
    "samplename",
    "sample",
    "isolate",
    "species",
    "taxa",
    "names",
    "sampleid",
    "sequenceid",
    "seqid",
    "accession",
    "accessionid",
    "id",
    "node",
]
_DATE_WORDS = {"date", "dates", "datum", "fecha", "numdate", "collectiondate", "sampledate"}
_SAMPLING_WORDS = {
    "collection",
    "collected",
    "sampling",
    "sample",
    "sampled",
    "isolation",
    "specimen",
    "tip",
}
_DECIMAL_WORDS = {"num", "numeric", "decimal", "dec"}
_OTHER_EVENTS = re.compile(
    "submi|releas|updat|upload|publi|modif|creat|receiv|birth|sequenc|added|deposit|report|vacc"
)
_AGE_WORDS = {"age", "ages", "height", "bp", "ybp", "calbp", "kya", "mya", "ago"}
_HOST_WORDS = {"host", "patient", "group", "donor", "length", "size", "death", "sd", "error"}
_NEVER = 9  # the rank of a header that names no date


@dataclass(frozen=True)
class Entries:
    """A name and the text of a date from each row."""

    names: list[str]
    texts: list[str]
    lines: list[int]
    scale: Scale
    has_header: bool
    faults: dict[int, str]  # by entry: why its row can't be trusted


class TipSpotter:
    """Tells roughly whether a cell names a tip: enough to find the names, not to match them."""

    def __init__(self, tips: Sequence[str]) -> None:
        self.exact = set(tips)

    @functools.cached_property
    def _loose(self) -> set[str]:
        return {_letters(tip) for tip in self.exact} - {""}

    def loosely(self, cell: str) -> bool:
        return cell in self.exact or _letters(cell) in self._loose

    def in_row(self, cells: list[str]) -> bool:
        return not self.exact.isdisjoint(cells) or any(map(self.loosely, cells))

    def score(self, cells: list[str]) -> int:
        """How much a row looks like a sample's, or like a header."""
        if cells[0].startswith("#") or _header_score(cells) == 2:
            return 2 * (_header_score(cells) == 2)
        return self.in_row(cells) + any(map(looks_like_date, cells[:60]))


def _letters(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "", name.lower())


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

    sample = [cells for _, cells in itertools.islice(rows(), 200)]
    if not sample:
        raise InputError(f"{table.where} has no rows of names and dates.")
    if header and _has_row_names(header, sample, spotter):
        header = ["", *header]
    width = len(header) or max(map(len, sample))
    if width < 2:
        raise InputError(
            f"{table.where} has only one column. It needs a name and a date on each line, "
            "separated by a tab, a comma, a semicolon or spaces."
        )
    if name_column is not None:
        names_at = _stated(name_column, "--name-column", header, width, table.where)
    else:
        names_at = _name_column(header, sample, rows, spotter)
    if date_column is not None:
        dates_at = _stated(date_column, "--date-column", header, width, table.where)
    else:
        dates_at = _date_column(header, sample, names_at, table.where)
    if dates_at == names_at:
        raise InputError(f"{table.where}: names and dates can't be in the same column.")
    scale = _scale(header[dates_at]) if header else "date"
    parts = _month_and_day(header, dates_at)
    if header and (width > 2 or scale == "age"):
        used = listing([header[at] for at in (dates_at, *parts)])
        remarks.note(
            f"{table.where}: names are from column {header[names_at]!r} and {scale}s from {used}; "
            "--name-column and --date-column choose others."
        )
    entries = Entries([], [], [], scale, bool(header), {})
    for line, cells in rows():
        if fault := _fault(cells, width, dates_at, bool(header), table.separator):
            entries.faults[len(entries.names)] = fault
        cells = cells + [""] * (width - len(cells))
        text = cells[dates_at]
        if parts and text:
            text = "-".join([text, *(cells[at] or "XX" for at in parts)])
        entries.names.append(cells[names_at])
        entries.texts.append(text)
        entries.lines.append(line)
    return entries


def _fault(cells: list[str], width: int, dates_at: int, has_header: bool, separator: str) -> str:
    after = cells[dates_at + 1] if len(cells) > dates_at + 1 else ""
    if separator == "," and not has_header and after.isdigit() and cells[dates_at].isdigit():
        return "the date may have a decimal comma. Write a point, or add a header row"
    if (
        not has_header
        and separator == " "
        and after
        and looks_like_date(f"{cells[dates_at]} {after}")
    ):
        return "" if ":" in after else "the date has spaces in it. Separate the columns by tabs"
    if has_header and separator and len(cells) > width and any(cells[width:]):
        return (
            f"the row has {len(cells)} fields, but the header has {width}. Put a value that holds "
            "the separator in double quotes, and write decimals with a point"
        )
    if has_header and separator == " " and 2 < width > len(cells):
        return "the row is short of fields, so its date can't be found. Separate columns by tabs"
    return ""


def _header_score(cells: list[str]) -> int:
    """One for a header of names, and one for a header of dates."""
    cells = cells[:500]
    has_names = any(_letters(cell) in _NAME_HEADERS for cell in cells)
    return has_names + any(_date_rank(cell) < _NEVER for cell in cells)


def _find_header(table: Table, spotter: TipSpotter) -> tuple[int, list[str]]:
    """The index of the first row of data, and the header above it if there is one."""
    best, first_data = (0, 0, list[str]()), None
    for index, (_, cells) in enumerate(table.head):
        filled = [cell for cell in cells if cell]
        is_comment = filled[0].startswith("#") and filled[0] not in spotter.exact
        if is_comment:
            cells = [cell.lstrip("# ") for cell in cells if cell != "#"]
            following = table.head[index + 1 : index + 2]
            if _header_score(cells) < 2 or [len(row) for _, row in following] != [len(cells)]:
                continue
        score = _header_score(cells)
        if score < 2 and spotter.in_row(cells) and not (index == 0 and _is_count(filled)):
            first_data = index if first_data is None else first_data
            break
        dated = any(map(looks_like_date, filled[:60]))
        if dated and len(filled) > 1 and first_data is None:
            first_data = index
        is_header = score == 2 or (score and not dated and first_data is None)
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
    return cell.lower() in ("na", "?", "nan", "unknown")


def _has_row_names(header: list[str], sample: list[list[str]], spotter: TipSpotter) -> bool:
    """R's write.table puts no header over its row names."""
    if not all(len(cells) == len(header) + 1 and cells[-1] for cells in sample):
        return False
    if _letters(header[0]) in _NAME_HEADERS:
        return any(spotter.loosely(cells[1]) for cells in sample)
    return _date_rank(header[0]) < _NEVER


def _stated(column: str | int, option: str, header: list[str], width: int, where: str) -> int:
    wanted = str(column).strip()
    for same in (str, str.casefold, header_words):
        found = [at for at, cell in enumerate(header) if same(cell) == same(wanted)]
        if len(found) > 1:
            raise InputError(
                f"{where} has {len(found)} columns called {wanted!r}. Give its number."
            )
        if found:
            return found[0]
    if re.fullmatch("[0-9]{1,6}", wanted) and 1 <= int(wanted) <= width:
        return int(wanted) - 1
    known = f"Its columns are {listing(header, 30)}" if header else f"Give a number, 1 to {width}"
    raise InputError(f"{option}: {where} has no column {wanted!r}. {known}.")


def _name_column(
    header: list[str],
    sample: list[list[str]],
    rows: Callable[[], Iterator[Row]],
    spotter: TipSpotter,
) -> int:
    """The column that names the most tips, with a preference for the usual headers."""
    keys = [_letters(cell) for cell in header]
    usual = [keys.index(name) for name in _NAME_HEADERS if name in keys] if header else [0]

    def count(table: Iterable[list[str]], is_tip: Callable[[str], bool]) -> Counter[int]:
        hits = {(at, cell) for cells in table for at, cell in enumerate(cells) if is_tip(cell)}
        return Counter(at for at, _ in hits if not header or at < len(header))

    hits = count(sample, spotter.loosely)
    if 2 * max(hits.values(), default=0) < len(sample):  # the tree's samples may come later
        hits += count((cells for _, cells in rows()), spotter.exact.__contains__)
    most = max(hits.values(), default=0)
    return next(at for at in (*usual, *sorted(hits), 0) if 2 * hits[at] >= most)


def _date_rank(cell: str) -> int:
    """Lower is more surely the date of sampling. From 7 on, the user has to choose it."""
    words = header_words(cell)
    present = set(words)
    if len(words) > 12 or not present.isdisjoint(_HOST_WORDS):
        return _NEVER
    is_date = not present.isdisjoint(_DATE_WORDS)
    if _OTHER_EVENTS.search(" ".join(words)):
        return 8 if is_date else _NEVER
    if not present.isdisjoint(_AGE_WORDS):
        return 6
    if is_date:
        rest = present - _DATE_WORDS - {"yyyy", "mm", "dd", "of", "iso"}
        if not rest:
            return int(words == ["numdate"]) * 2
        return 1 if rest & _SAMPLING_WORDS else 2 if rest <= _DECIMAL_WORDS else 4
    if present & {"year", "years", "time", "times"} or words == ["collected"]:
        return 3 if present & _DECIMAL_WORDS else 5
    return _NEVER


def _scale(cell: str) -> Scale:
    words = set(header_words(cell))
    return "age" if words & _AGE_WORDS else "time" if words == {"time"} else "date"


def _date_column(header: list[str], sample: list[list[str]], names_at: int, where: str) -> int:
    width = len(header) or max(map(len, sample))
    columns = [at for at in range(width) if at != names_at]
    ranks = {at: _date_rank(header[at]) for at in columns if header}
    best = min(ranks.values(), default=_NEVER)
    found = [at for at, rank in ranks.items() if rank == best]
    if best == _NEVER:
        found = [
            at
            for at in columns[:200]
            if any(at < len(cells) and looks_like_date(cells[at]) for cells in sample)
        ]
        if not header and (names_at + 1 in found or not found):  # IQ-TREE ignores further fields
            return names_at + 1 if names_at + 1 < width else columns[0]
        found = found if width > 2 else columns
    elif best == 6 and 8 in ranks.values():  # in such metadata, an age is the patient's
        found = [at for at, rank in ranks.items() if rank < _NEVER]
    elif (
        len({tuple(cells[at : at + 1] and cells[at] or "" for cells in sample) for at in found})
        == 1
    ):
        found = found[:1]
    if len(found) == 1 and (best < 7 or not header or (best == _NEVER and width == 2)):
        return found[0]
    shown = listing([header[at] if header else str(at + 1) for at in found or columns], 30)
    raise InputError(
        f"{where}: can't tell which column holds the dates of sampling. "
        f"Choose with --date-column, among {shown}."
    )


def _month_and_day(header: list[str], dates_at: int) -> list[int]:
    """The columns that go with a column of years."""
    words = [header_words(cell) for cell in header]
    if not header or "year" not in words[dates_at]:
        return []
    wanted = ([part if w == "year" else w for w in words[dates_at]] for part in ("month", "day"))
    return [words.index(part) for part in itertools.takewhile(words.__contains__, wanted)]
