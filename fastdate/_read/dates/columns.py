"""Telling which columns of a table hold the names and the dates."""

import functools
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

from fastdate._errors import InputError
from fastdate._read.dates.spelling import looks_like_date
from fastdate._read.dates.values import Scale
from fastdate._read.names import listing
from fastdate._read.tables import Row, header_words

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
_END_WORDS = (
    {"min", "minimum", "lower", "earliest", "from", "start"},
    {"max", "maximum", "upper", "latest", "to", "end"},
)
_PUNCTUATION = bytes(code for code in range(128) if not chr(code).isalnum())
_DOUBTFUL = 7  # from this rank of a header on, the user has to choose the column
_NEVER = 9  # the rank of a header that names no date


class TipSpotter:
    """Tells roughly whether a cell names a tip: enough to find the names, not to match them."""

    def __init__(self, tips: Sequence[str]) -> None:
        self.exact = set(tips)

    @functools.cached_property
    def _loose(self) -> set[str]:
        return {_letters(tip) for tip in self.exact} - {""}

    def loosely(self, cell: str) -> bool:
        """A list of tips, which names their ancestor, counts too."""
        if cell in self.exact or _letters(cell) in self._loose:
            return True
        return "," in cell and all(_letters(part) in self._loose for part in cell.split(","))

    def in_row(self, cells: list[str]) -> bool:
        return not self.exact.isdisjoint(cells) or any(map(self.loosely, cells))

    def score(self, cells: list[str]) -> int:
        """How much a row looks like a sample's, or like a header."""
        if header_score(cells) == 2:
            return 2
        if cells[0].startswith("#"):
            return 0
        return self.in_row(cells) + any(map(looks_like_date, cells[:60]))


def _letters(name: str) -> str:
    return name.encode("ascii", "ignore").lower().translate(None, _PUNCTUATION).decode()


def header_score(cells: list[str]) -> int:
    """One for a header of names, and one for a header of dates."""
    cells = cells[:500]
    has_names = any(map(is_name_header, cells))
    return has_names + any(_date_rank(cell) < _NEVER for cell in cells)


def is_name_header(cell: str) -> bool:
    return _letters(cell) in _NAME_HEADERS


def has_row_names(header: list[str], sample: list[list[str]], spotter: TipSpotter) -> bool:
    """R's write.table puts no header over its row names."""
    if not all(len(cells) == len(header) + 1 and cells[-1] for cells in sample):
        return False
    if is_name_header(header[0]):
        return any(spotter.loosely(cells[1]) for cells in sample)
    return _date_rank(header[0]) < _NEVER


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

    hits = count(sample, spotter.loosely)
    if 2 * max(hits.values(), default=0) < len(sample):  # the tree's samples may come later
        hits += count((cells for _, cells in rows()), spotter.exact.__contains__)
    most = max(hits.values(), default=0)
    return next(at for at in (*usual, *sorted(hits), 0) if 2 * hits[at] >= most)


def _date_rank(cell: str) -> int:
    """Lower is more surely the date of sampling."""
    words = header_words(cell)
    present = set(words)
    if len(words) > 12 or cell[:1].isdigit() or not present.isdisjoint(_HOST_WORDS):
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


def scale_of(cell: str) -> Scale:
    words = set(header_words(cell))
    return "age" if words & _AGE_WORDS else "time" if words == {"time"} else "date"


def find_date_columns(
    header: list[str], sample: list[list[str]], names_at: int, where: str
) -> list[int]:
    """The column of dates, or the two that hold the ends of ranges."""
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
            return [names_at + 1 if names_at + 1 < width else columns[0]]
        found = found if width > 2 else columns
    elif best in (4, 6) and 6 in ranks.values() and not {4, 8}.isdisjoint(ranks.values()):
        # Beside a date of something else, an age may be the sample's or the patient's.
        found = [at for at, rank in ranks.items() if rank < _NEVER]
    elif len({tuple("".join(cells[at : at + 1]) for cells in sample) for at in found}) == 1:
        # Copies of one column are no choice.
        found = found[:1]
    if len(found) == 1 and (best < _DOUBTFUL or not header or (best == _NEVER and width == 2)):
        return found
    ends = [
        [at for at in found if header and words & set(header_words(header[at]))]
        for words in _END_WORDS
    ]
    if best < _DOUBTFUL and len(found) == 2 and sorted(ends) == [found[:1], found[1:]]:
        return ends[0] + ends[1]
    shown = listing([header[at] if header else str(at + 1) for at in found or columns], 30)
    raise InputError(
        f"{where}: can't tell which column holds the dates of sampling. "
        f"Choose with --date-column, among {shown}."
    )


def month_and_day(header: list[str], dates_at: int) -> list[int]:
    """The columns that go with a column of years."""
    words = [header_words(cell) for cell in header]
    if not header or "year" not in words[dates_at]:
        return []
    wanted = ([part if w == "year" else w for w in words[dates_at]] for part in ("month", "day"))
    return [words.index(part) for part in itertools.takewhile(words.__contains__, wanted)]
