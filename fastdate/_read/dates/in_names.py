"""Finding the part of each tip's name that is its date."""

import re
from collections.abc import Callable, Sequence

from fastdate._errors import InputError, Remarks
from fastdate._read.dates.spelling import looks_like_date, says_living, spell, split_unit
from fastdate._read.dates.values import FIRST_YEAR, LAST_YEAR
from fastdate._read.names import listing
from fastdate._read.text import PLAIN_NUMBER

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
_LAST_FIELD = re.compile(r"(?<=[|@_])[^|@_]+(?:_[A-Za-z]+)?$")
_ENDINGS = "after the last '|'", "at the end"
_SAMPLE = 500
_FIELDS = 8


def date_texts(
    names: Sequence[str], are_numbers: bool, are_times: bool, remarks: Remarks
) -> list[str]:
    """The part of each name that is its date, or an empty text.

    `are_numbers` is the user's word that the times are ages, or in another unit than years;
    `are_times`, that numbers which end the names are times, and no serial numbers.
    """
    if found := _numbers_with_units(names, remarks) or _plain_numbers(
        names, are_numbers, are_times, remarks
    ):
        return found
    sample = names[:: len(names) // _SAMPLE + 1]
    finders, ways = _finders(), _likely_ways(sample)
    if not ways:
        undated = [name for name in sample if not _AT_END.search(name)] or sample
        raise InputError(
            f"--dates-from-names: most tip names hold no date, such as {listing(undated[:3])}. "
            "End each name with one, as in 'sample|2020-03-01', or give a table with --dates. If "
            "the names end in times or ages, say which with --time-direction forward or backward."
        )
    best = max(ways, key=ways.__getitem__)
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


def _finders() -> dict[str, Finder]:
    finders: dict[str, Finder] = {_ENDINGS[0]: _field("|", -1), _ENDINGS[1]: _search(_AT_END)}
    for mark in "|_/":
        for place in range(2, _FIELDS):
            finders[f"in field {place} from the end, between '{mark}'"] = _field(mark, -place)
    finders["in the middle"] = _search(_ANYWHERE)
    finders["at the start"] = lambda name: re.split("[|_]", name)[0]
    return finders


def _likely_ways(sample: Sequence[str]) -> dict[str, int]:
    """The total merit of each way that finds a date in half the names or more."""
    merits = {way: [_merit(find(name)) for name in sample] for way, find in _finders().items()}
    return {way: sum(each) for way, each in merits.items() if 2 * sum(map(bool, each)) >= len(each)}


def _field(mark: str, place: int) -> Finder:
    def find(name: str) -> str:
        fields = name.split(mark)
        return fields[place].strip() if len(fields) > max(-place - 1, 1) else ""

    return find


def _search(pattern: re.Pattern[str]) -> Finder:
    return lambda name: found[1] if (found := pattern.search(name)) else ""


def _merit(text: str) -> int:
    """0 for no date, 2 for a year, 3 for anything finer."""
    if not any(map(str.isdigit, text)):
        return 0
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


def _numbers_with_units(names: Sequence[str], remarks: Remarks) -> list[str]:
    """Most names end as in mammoth_42000BP, bison_12.5_ka or patient3_day30."""

    def find(name: str) -> str:
        found = _LAST_FIELD.search(name[-60:])
        return found[0].replace("_", " ") if found else ""

    sample = names[:: len(names) // _SAMPLE + 1]
    if 2 * sum(bool(split_unit(find(name))[1]) for name in sample) < len(sample):
        return []
    texts = [
        text if looks_like_date(text) or says_living(text) else "" for text in map(find, names)
    ]
    name, text = next(pair for pair in zip(names, texts, strict=True) if pair[1])
    remarks.note(f"Times were found at the end of each name, such as {text!r} in {name!r}.")
    return texts


def _plain_numbers(
    names: Sequence[str], are_numbers: bool, are_times: bool, remarks: Remarks
) -> list[str]:
    """Times that are not years end every name after the same mark, and are no serial numbers."""
    sample = names[:: len(names) // _SAMPLE + 1]
    dated = sum(bool(_AT_END.search(name)) for name in sample)
    if not are_numbers and 4 * dated >= 3 * len(sample):
        return []
    found = [_LAST_NUMBER.search(name[-60:]) for name in names]
    texts = [match[0] if match else "" for match in found]
    marks = {name.removesuffix(text)[-1:] for name, text in zip(names, texts, strict=True)}
    if not all(texts) or "" in marks or (len(marks) > 1 and not (are_numbers or are_times)):
        return []
    where = f"such as {texts[0]} in {names[0]!r}"
    ways = _likely_ways(sample)
    are_numbers |= are_times and not ways
    if are_numbers:
        if marks <= {"-", "/"} and 2 * dated >= len(sample):  # the day of a calendar date
            return []
        remarks.note(f"Times are the numbers that end the names, {where}.")
        return texts
    if ways.keys() - set(_ENDINGS) or (ways and marks <= {"-", "/", "."}):
        return []
    values = sorted(map(float, texts))
    if 4 * sum(FIRST_YEAR <= value <= LAST_YEAR for value in values) >= 3 * len(values):
        return []
    # Serial numbers differ from each other, and either lie close together or have equal widths.
    are_serials = len(set(values)) > 0.75 * len(values) and not any("." in text for text in texts)
    are_spread = len(set(map(len, texts))) > 1 and values[-1] - values[0] > 10 * len(values)
    if marks < {"|", "@"} or not are_serials or (are_spread and marks == {"_"}):
        remarks.warn(
            "The names hold no calendar dates, so the number that ends each was read as its time "
            f"of sampling, {where}. Confirm with --time-direction forward, or backward for ages."
        )
        return texts
    return []
