"""Telling which columns of a table hold the names and the dates."""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from fastdate._errors import InputError, Remarks
from fastdate._read.dates.headers import NO_HEADING, Heading, Kind, heading
from fastdate._read.dates.spelling import is_calendar_date, looks_like_date
from fastdate._read.names import accession, listing
from fastdate._read.tables import Row, header_words

_NAME_HEADERS = re.findall(  # likeliest first
    r"\w+",
    "name strain tip taxon label tiplabel tipname taxonname strainname virusname sequencename "
    "seqname samplename sample isolate species taxa names sampleid sequenceid seqid accession "
    "accessionid id node isolateid isolatename geneticid poseidonid individual sequence specimen",
)
_PUNCTUATION = bytes(code for code in range(128) if not chr(code).isalnum())
_WIDEST = 500  # columns that are looked at


class TipSpotter:
    """Tells roughly whether a cell names a tip: enough to find the names, not to match them."""

    def __init__(self, tips: Sequence[str]) -> None:
        self.exact = set(tips)

    @functools.cached_property
    def _loose(self) -> set[str]:
        return {_letters(name) for tip in self.exact for name in {tip, accession(tip)}} - {""}

    def loosely(self, cell: str) -> bool:
        """A list of tips, which names their ancestor, counts too."""
        if cell in self.exact or _letters(cell) in self._loose:
            return True
        if _letters(accession(cell)) in self._loose:
            return True
        return "," in cell and all(_letters(part) in self._loose for part in cell.split(","))

    def in_row(self, cells: list[str]) -> bool:
        return not self.exact.isdisjoint(cells) or any(map(self.loosely, cells))

    def score(self, cells: list[str]) -> int:
        """How much a row looks like a sample's: one for a tip, and one for a date."""
        if cells[0].startswith("#"):
            return 0
        is_dated = any(map(looks_like_date, cells[:60]))
        return is_dated + self.in_row(cells) if is_dated or header_score(cells) < 2 else 0


def _letters(name: str) -> str:
    return name.encode("ascii", "ignore").lower().translate(None, _PUNCTUATION).decode()


def header_score(cells: list[str]) -> int:
    """One for a header of names, and one for a header of dates."""
    cells = cells[:_WIDEST]
    has_names = any(map(is_name_header, cells))
    return has_names + any(heading(cell).kind < Kind.ERROR for cell in cells)


def is_header(cells: list[str]) -> bool:
    return header_score(cells) > 0


def is_name_header(cell: str) -> bool:
    return _letters(cell) in _NAME_HEADERS


def has_row_names(header: list[str], sample: list[list[str]], spotter: TipSpotter) -> bool:
    """R's write.table puts no header over its row names."""
    if not all(len(cells) == len(header) + 1 and cells[-1] for cells in sample):
        return False
    if is_name_header(header[0]):
        return any(spotter.loosely(cells[1]) for cells in sample)
    return heading(header[0]).kind < Kind.ERROR


def stated_column(column: str | int, option: str, header: list[str], width: int, where: str) -> int:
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


def find_name_column(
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

    hits = count(sample, spotter.exact.__contains__)
    if max(hits.values(), default=0) < len(sample):
        hits = count(sample, spotter.loosely)
    if 2 * max(hits.values(), default=0) < len(sample):  # the tree's samples may come later
        hits += count((cells for _, cells in rows()), spotter.exact.__contains__)
    most = max(hits.values(), default=0)
    return next(at for at in (*usual, *sorted(hits), 0) if 2 * hits[at] >= most)


@dataclass(frozen=True)
class DateColumns:
    """Where a row's date stands: in one column, at the two ends of a range, or in either."""

    heading: Heading
    point: int | None
    ends: tuple[int, ...] = ()
    parts: tuple[int, ...] = ()  # the month and the day that go with a year
    ancient: int | None = None  # years BP, for the rows that have no date

    @property
    def used(self) -> list[int]:
        return [at for at in (self.point, *self.parts, *self.ends, self.ancient) if at is not None]


def date_column(header: list[str], at: int) -> DateColumns:
    """One column, with those for the month and the day if it holds years."""
    words = [header_words(cell) for cell in header]
    if not header or "year" not in words[at]:
        return DateColumns(heading(header[at]) if header else NO_HEADING, at)
    wanted = ([part if w == "year" else w for w in words[at]] for part in ("month", "day"))
    parts = tuple(words.index(part) for part in itertools.takewhile(words.__contains__, wanted))
    return DateColumns(heading(header[at]), at, parts=parts)


def find_date_columns(
    header: list[str], sample: list[list[str]], names_at: int, where: str
) -> DateColumns:
    width = len(header) or max(map(len, sample))
    columns = [at for at in range(min(width, _WIDEST)) if at != names_at]
    kinds = {at: heading(header[at]).kind for at in columns if header}
    # A doubtful header needs dates under it: "Date_Type" has none.
    kinds = {
        at: kind
        for at, kind in kinds.items()
        if kind <= Kind.DECIMAL_DATE or (kind < Kind.ERROR and (width == 2 or _dated(sample, at)))
    }
    best = min(kinds.values(), default=Kind.NONE)
    found = [at for at, kind in kinds.items() if kind == best]
    if best == Kind.NONE:
        found = [at for at in columns if _dated(sample, at)]
        if not header and (names_at + 1 in found or not found):  # IQ-TREE ignores further fields
            return date_column(header, names_at + 1 if names_at + 1 < width else columns[0])
        if width == 2 or (len(found) == 1 and not header):
            return date_column(header, (found or columns)[0])
    elif rivals := _rivals(kinds, best, sample):
        found = sorted(rivals, key=kinds.__getitem__)
        if len(found) == 2 and _complete_each_other(found[0], found[1], header, sample):
            return DateColumns(heading(header[found[0]]), found[0], ancient=found[1])
        found = rivals
    elif best < Kind.OTHER_EVENT and (chosen := _among(found, kinds, header, sample)):
        return chosen
    shown = listing([header[at] if header else str(at + 1) for at in found or columns], 30)
    raise InputError(
        f"{where}: can't tell which column holds the dates of sampling. "
        f"Choose with --date-column, among {shown}."
    )


def _cells(sample: list[list[str]], at: int) -> list[str]:
    return [cells[at] if at < len(cells) else "" for cells in sample]


def _dated(sample: list[list[str]], at: int) -> bool:
    return any(map(looks_like_date, _cells(sample, at)))


def _rivals(kinds: dict[int, Kind], best: Kind, sample: list[list[str]]) -> list[int]:
    """Columns of different kinds that may each be the one."""
    present = set(kinds.values())
    # Beside a date of something else, an age may be the sample's or the patient's.
    of_something_else = present & {Kind.OTHER_DATE, Kind.OTHER_EVENT}
    if best in (Kind.OTHER_DATE, Kind.AGE) and Kind.AGE in present and of_something_else:
        return list(kinds)
    # Beside the age of an ancient sample, a date may be that of its excavation.
    if best < Kind.BEFORE_PRESENT and Kind.BEFORE_PRESENT in present:
        return [at for at, kind in kinds.items() if kind <= Kind.BEFORE_PRESENT]
    return []


def _complete_each_other(dates: int, ages: int, header: list[str], sample: list[list[str]]) -> bool:
    """Whether modern samples have dates and ancient ones years BP, and none has both."""
    pairs = zip(_cells(sample, dates), _cells(sample, ages), strict=True)
    are_apart = not any(looks_like_date(d) and looks_like_date(a) and a != "0" for d, a in pairs)
    stated = heading(header[ages])
    return are_apart and stated.kind == Kind.BEFORE_PRESENT and stated.unit in (None, "years")


def _among(
    found: list[int], kinds: dict[int, Kind], header: list[str], sample: list[list[str]]
) -> DateColumns | None:
    """The one column of the best kind, with the two that bound it if there are such."""
    found = list({tuple(_cells(sample, at)): at for at in reversed(found)}.values())[::-1]
    if len(found) == 1 and heading(header[found[0]]).end is None:
        first = heading(header[found[0]])
        found += [
            at
            for at, kind in kinds.items()
            if (other := heading(header[at])).end is not None
            and (kind == Kind.BOUND or other.backward == first.backward)
            and kind < Kind.OTHER_EVENT
            and (first.backward or first.kind == Kind.ERA)
        ]
    best = kinds[found[0]]
    # Equal ends are copies of each other, and both count.
    found += [at for at in kinds if kinds[at] == best and heading(header[at]).end is not None]
    points, lower, upper = (
        [at for at in dict.fromkeys(found) if heading(header[at]).end == end]
        for end in (None, 0, 1)
    )
    units = {heading(header[at]).unit for at in points + lower + upper} - {None}
    if len(lower) == len(upper) == 1 and len(points) <= 1 and len(units) <= 1:
        point = points[0] if points else None
        stated = max((heading(header[at]) for at in points + lower), key=lambda h: bool(h.unit))
        return DateColumns(stated, point, (lower[0], upper[0]))
    alone = points or lower + upper
    return date_column(header, alone[0]) if len(alone) == 1 and best < Kind.BOUND else None


def remark_on_columns(
    header: list[str],
    sample: list[list[str]],
    names_at: int,
    chosen: DateColumns,
    is_stated: bool,
    where: str,
    remarks: Remarks,
) -> None:
    """Name the columns in use, and every other one that seems to hold a date or a bound."""

    def titles(columns: Iterable[int]) -> str:
        if header:
            return listing([header[at] for at in columns])
        return ", ".join(str(at + 1) for at in columns)

    doubtful, harmless = [], []
    width = min(len(header) or max(map(len, sample)), _WIDEST)
    for at in () if is_stated else range(width):
        if at == names_at or at in chosen.used:
            continue
        kind = heading(header[at]).kind if header else Kind.NONE
        if header and kind == Kind.NONE:
            cells = [cell for cell in _cells(sample[:20], at) if cell]
            if 2 * sum(map(is_calendar_date, cells)) <= len(cells):
                continue
        elif not _dated(sample, at):
            continue
        if _is_harmless(kind, chosen, _cells(sample, at), _cells(sample, chosen.used[0])):
            harmless.append(at)
        elif kind != Kind.ERROR or chosen.heading.kind >= Kind.BEFORE_PRESENT:
            doubtful.append(at)
    passed = f" (not from {titles(harmless)})" if harmless else ""
    remarks.note(
        f"{where}: names are from column {titles([names_at])} and "
        f"{'ages' if chosen.heading.backward and chosen.heading.kind != Kind.ERA else 'dates'} "
        f"from {titles(chosen.used)}{passed}; --name-column and --date-column choose others."
    )
    if doubtful:
        remarks.warn(
            f"{where}: column(s) {titles(doubtful)} seem to hold dates, bounds or errors too, and "
            "were not used. Choose with --date-column; for ranges, head two columns 'date_min' "
            "and 'date_max', or 'age_min' and 'age_max'."
        )
    if not chosen.ends and chosen.heading.end is not None and not is_stated:
        remarks.warn(
            f"{where}: column {titles(chosen.used)} seems to be one end of a range, but was read "
            "as the time of sampling itself. Add the other end, or confirm with --date-column."
        )


def _is_harmless(kind: Kind, chosen: DateColumns, cells: list[str], used: list[str]) -> bool:
    """Whether a column is known to be about something else, or repeats the one in use."""
    is_calendar = chosen.heading.kind <= Kind.DECIMAL_YEAR
    if kind == Kind.OTHER_EVENT or cells == used:
        return True
    if is_calendar and kind in (Kind.AGE, Kind.ELAPSED):  # the patient's, or a part of the date
        return True
    same_year = all(cell[:4] in date for cell, date in zip(cells, used, strict=True))
    return is_calendar and same_year and kind in (Kind.DECIMAL_DATE, Kind.DECIMAL_YEAR, Kind.TIME)
