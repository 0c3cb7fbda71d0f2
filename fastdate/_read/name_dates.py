"""Finding where the tips' names hold their dates."""

import re
from collections.abc import Callable, Sequence

from fastdate._errors import InputError, Remarks
from fastdate._read.date_spelling import looks_like_date, spell
from fastdate._read.date_values import FIRST_YEAR, LAST_YEAR
from fastdate._read.names import listing
from fastdate._read.numbers import PLAIN_NUMBER

Finder = Callable[[str], str]  # from a name to the text of its date; empty if there is none

_YEAR = r"(?:1[5-9]|20)[0-9]{2}"
_PART = r"(?:[0-9]{1,2}|[Xx]{2})"
_DAY = rf"{_YEAR}-{_PART}-{_PART}"
_NAMED_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
# No day/month/year with slashes here: in A/Texas/03/2010, the 03 numbers the isolate.
_AT_END = re.compile(
    rf"(?<![0-9])(?<![0-9]\.)({_DAY}[/:]{_DAY}|{_DAY}|{_YEAR}(?:[_./][0-9]{{2}}){{2}}"
    rf"|{_YEAR}-(?:0[1-9]|1[0-2]|[Xx]{{2}})|[0-9]{{2}}-[0-9]{{2}}-{_YEAR}"
    rf"|(?<![A-Za-z])(?:[0-9]{{1,2}}-?)?{_NAMED_MONTH}-?{_YEAR}"
    rf"|{_YEAR}[01][0-9][0-3][0-9]|{_YEAR}(?:\.[0-9]+)?)(?:\(H[0-9]+N[0-9]+\))?$"
)
_ANYWHERE = re.compile(rf"(?<![0-9])({_DAY})(?![0-9])")
_LAST_NUMBER = re.compile(r"(?:(?<=[|@_])-)?(?<![0-9.])[0-9]+(?:\.[0-9]+)?(?:[eE]-?[0-9]+)?$")
_SAMPLE = 500
_FIELDS = 8


def date_texts(names: Sequence[str], remarks: Remarks) -> list[str]:
    """The part of each name that is its date, or an empty text."""
    sample = names[:: len(names) // _SAMPLE + 1]
    finders: dict[str, Finder] = {"after the last '|'": _field("|", -1)}
    finders["at the end"] = _search(_AT_END)
    for mark in "|_/":
        for place in range(2, _FIELDS):
            finders[f"in field {place} from the end, between '{mark}'"] = _field(mark, -place)
    finders["in the middle"] = _search(_ANYWHERE)
    finders["at the start"] = lambda name: re.split("[|_]", name)[0]
    merit = {way: [_merit(find(name)) for name in sample] for way, find in finders.items()}
    ways = [way for way in finders if 2 * sum(map(bool, merit[way])) >= len(sample)]
    if not ways:
        return _plain_numbers(names, remarks)
    best = max(ways, key=lambda way: sum(merit[way]))
    texts = [text if _is_meant_as_date(text) else "" for text in map(finders[best], names)]
    name, text = next(pair for pair in zip(names, texts, strict=True) if pair[1])
    remarks.note(f"Dates were found {best} of each name, such as {text!r} in {name!r}.")
    for way in ways:
        other = finders[way](name)
        if _merit(other) >= _merit(text) and other not in text and text not in other:
            remarks.warn(
                f"{name!r} holds two dates, and {text!r} was used, not {other!r}. "
                "If that is wrong, give the dates in a table with --dates."
            )
    return texts


def _field(mark: str, place: int) -> Finder:
    def find(name: str) -> str:
        fields = name.split(mark)
        return fields[place].strip() if len(fields) > max(-place - 1, 1) else ""

    return find


def _search(pattern: re.Pattern[str]) -> Finder:
    return lambda name: found[1] if (found := pattern.search(name)) else ""


def _merit(text: str) -> int:
    """0 for no date, 2 for a year, 3 for anything finer."""
    if PLAIN_NUMBER.fullmatch(text):
        if FIRST_YEAR <= float(text) <= LAST_YEAR:
            return 2 if text.isdigit() else 3
        return 3 * bool(_AT_END.fullmatch(text))
    try:
        return 3 * any(point and not isinstance(point, str) for point in spell(text).points)
    except ValueError:
        return 0


def _is_meant_as_date(text: str) -> bool:
    return bool(PLAIN_NUMBER.fullmatch(text) or re.match(f"{_YEAR}-", text)) or looks_like_date(
        text
    )


def _plain_numbers(names: Sequence[str], remarks: Remarks) -> list[str]:
    """Times that are not years end every name after the same mark, and are no serial numbers."""
    found = [_LAST_NUMBER.search(name[-60:]) for name in names]
    texts = [match[0] if match else "" for match in found]
    marks = {name.removesuffix(text)[-1:] for name, text in zip(names, texts, strict=True)}
    if all(texts) and len(marks) == 1 and marks != {""}:
        repeats = len(set(texts)) <= 0.75 * len(texts)
        if marks < {"|", "@"} or repeats or any("." in text for text in texts):
            remarks.warn(
                f"The names hold no calendar dates, so the number that ends each was read as its "
                f"time of sampling, such as {texts[0]} in {names[0]!r}."
            )
            return texts
    undated = [name for name in names[:_SAMPLE] if not _AT_END.search(name)] or list(names)
    raise InputError(
        f"--dates-from-names: most tip names hold no date, such as {listing(undated[:3])}. End "
        "each name with one, as in 'sample|2020-03-01', or give a table with --dates."
    )
