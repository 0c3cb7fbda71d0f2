"""What one cell says about a date, before the rest of its column settles what is open."""

import functools
import re
import unicodedata
from typing import NamedTuple

from fastdate._calendar import month_span, noon, year_span
from fastdate._read.text import PLAIN_NUMBER, is_number
from fastdate._read.units import BEFORE_PRESENT, UNIT_OF


class Span(NamedTuple):
    """A calendar date in decimal years: a day (both ends equal), a month or a year."""

    first: float
    last: float


class Unordered(NamedTuple):
    """A date such as 03/04/2020, or one with a month's name and a two-digit year."""

    fields: tuple[int, int, int]
    short_year: bool
    day_first: bool = False  # the spelling itself shows the order


Point = Span | Unordered | str | None  # a string is a number; None is unknown or open


class Spelled(NamedTuple):
    """One point, or the two ends of a range."""

    points: tuple[Point, ...]
    whole_years: bool | None = None  # whether an end like 2020 takes in its year; None: it depends
    any_order: bool = False
    from_error: bool = False  # a range of two errors either side of a value


_MISSING = re.compile(
    r"|[-?.x/]+|#?n/?a|nan|nat|n\.?[ad]\.?|<na>|\\n|null|none|unknown|unk|undated|missing.*"
    r"|restricted access|0000-00-00|xxxx-..-.."
    r"|not[ _](?:available|applicable|collected|provided|known|recorded)"
)
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_UNKNOWN = r"xx?|\?\??|na|00"
_FIELD = rf"([0-9]{{1,2}}|{_UNKNOWN})"
_YEAR_FIRST = re.compile(rf"(-?[0-9]{{4}}|-[0-9]{{5,6}})([-/._ ]) ?{_FIELD}(?:\2 ?{_FIELD}\.?)?")
_YEAR_LAST = re.compile(rf"{_FIELD}([-/. ]) ?{_FIELD}\2 ?([0-9]{{4}}|[0-9]{{2}})\.?")
_MONTH_YEAR = re.compile(rf"{_FIELD}[-/]([0-9]{{4}})")
_VAGUE_YEAR = re.compile(r"([0-9]{2,3})(xx?)(?:-xx){0,2}")
_EAST_ASIAN = re.compile(
    r"([0-9]{4}) ?[年년](?: ?([0-9]{1,2}) ?[月월](?: ?([0-9]{1,2}) ?[日일])?)?"
)
_ERA_NAME = r"(?:cal\.? ?)?(bce?|ce|ad|bp)"
_ERA = re.compile(rf"([0-9]{{1,7}}) ?{_ERA_NAME}|(?:cal\.? ?)?(ad) ?([0-9]{{1,4}})")
# As archaeologists write it, with the laboratory's measurement in parentheses after it.
_ERA_RANGE = re.compile(
    rf"([0-9]{{1,7}}) ?(?:{_ERA_NAME})? ?(?:-|to) ?([0-9]{{1,7}}) ?{_ERA_NAME}(?: ?[(\[].*)?"
)
_WITH_ERROR = re.compile(r"([0-9]+(?:\.[0-9]+)?) ?(?:±|\+/?-) ?([0-9]+(?:\.[0-9]+)?)")
_LIVING = re.compile(r"modern|present(?:[- ]day)?|extant|living|recent|contemporary|today")
_UNIT_WORD = "|".join(sorted({*UNIT_OF, *BEFORE_PRESENT, "cal", "ago"}, key=len, reverse=True))
_UNIT_LAST = re.compile(rf"([^a-z]*[0-9](?: to [0-9.,]+)?)((?: ?(?:{_UNIT_WORD})\.?)+)")
_UNIT_FIRST = re.compile(r"(day|week|month|generation|passage)[ _]?(-?[0-9]+(?:\.[0-9]+)?)")
_TIME = re.compile(
    r"(?<=[0-9])(?:t|,? (?:at )?)[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?"
    r"(?: ?[ap]m)?(?: ?(?:z|[a-z]{3,4}))?(?: ?[+-][0-9]{2}(?::?[0-9]{2})?)?(?=$|/)"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_BOUND = re.compile(r"([lub]) ?\((.*)\)")
_ONE_SIDED = re.compile(r"(<=?|≤|before |>=?|≥|after ) ?(.*)")
_INSIDE = (":", ";", ", ", ",")  # between the ends of a bracketed range, likeliest first
_BETWEEN = re.compile(r" to |\.\.| - |[:/-]")
_LONGEST = 100
_FORMS = "Write YYYY-MM-DD, YYYY-MM, YYYY, a decimal year, a range as A:B, or NA"


def spell(text: str, *, calendar: bool = True) -> Spelled:
    """Without `calendar`, only numbers are allowed. ValueError says why a text is no date."""
    if PLAIN_NUMBER.fullmatch(text):
        return Spelled((text,))
    text = _tidy(text)
    if len(text) <= _LONGEST:
        if _MISSING.fullmatch(text):
            return Spelled((None,))
        if not calendar and _LIVING.fullmatch(text):
            return Spelled(("0",))
        if not calendar and (found_error := _WITH_ERROR.fullmatch(text)):
            age, error = map(float, found_error.groups())
            ends = max(age - 2 * error, 0.0), age + 2 * error
            return Spelled(tuple(f"{end:.9f}" for end in ends), False, from_error=True)
        if calendar and (eras := _ERA_RANGE.fullmatch(text)):
            years = _year(eras[1], eras[2] or eras[4]), _year(eras[3], eras[4])
            return Spelled(years, any_order=True)
        if point := _point(text, calendar):
            return Spelled((point,))
        if found := _range(text, calendar):
            return found
    raise ValueError(_FORMS if calendar else "Write a number, a range as A:B, or NA")


@functools.lru_cache(maxsize=2**12)
def looks_like_date(text: str) -> bool:
    """Whether a cell holds a date, a number or a range of them."""
    if not any(map(str.isdigit, text[:_LONGEST])):
        return False
    try:
        return any(spell(text).points)
    except ValueError:
        is_mistyped = re.fullmatch(r"[0-9][-0-9/. ]*", text)
        return bool(is_mistyped or split_unit(text)[1] or _WITH_ERROR.fullmatch(text))


def is_calendar_date(text: str) -> bool:
    """Whether a cell holds a date that can't be anything else, as a number could."""
    try:
        points = spell(text).points if looks_like_date(text) else ()
    except ValueError:
        return False
    return any(isinstance(point, Span | Unordered) for point in points)


def split_unit(text: str) -> tuple[str, list[str]]:
    """The numbers of a cell such as "3.2 ka BP" or "day 30", and the words of their unit."""
    if len(text) > _LONGEST or not (text[:1].isalpha() or text[-1:].isalpha() or text[-1:] == "."):
        return text, []
    tidied = _tidy(text)
    if found := _UNIT_LAST.fullmatch(tidied):
        return found[1], re.findall(_UNIT_WORD, found[2])
    if found := _UNIT_FIRST.fullmatch(tidied):
        return found[2], [found[1]]
    return text, []


def says_living(text: str) -> bool:
    return bool(_LIVING.fullmatch(text.lower()))


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).casefold()
    text = re.sub("[\u2010-\u2015\u2212]", "-", re.sub("[\u200b-\u200f]", "", text))
    text = " ".join(text.split()).removeprefix('="').strip("'\" ")
    return _WEEKDAY.sub("", _TIME.sub("", text)) if len(text) <= _LONGEST else text


def _range(text: str, calendar: bool) -> Spelled | None:
    bound = _BOUND.fullmatch(text)
    if side := _ONE_SIDED.fullmatch(text):
        return _one_sided(side[2], side[1][0] in ">≥a", calendar)
    if bound and bound[1] != "b":
        return _one_sided(bound[2].strip(), bound[1] == "l", calendar)
    if bound or (text[0] in "[(" and text[-1] in "])"):
        inner = bound[2] if bound else text[1:-1]
        for mark in _INSIDE:
            if inner.count(mark) == 1 and (ends := _ends(*inner.split(mark), calendar=calendar)):
                return Spelled(ends, None if bound else False, any_order=bool(bound))
        return None
    for cut in _BETWEEN.finditer(text):
        ends = _ends(text[: cut.start()], text[cut.end() :], calendar=calendar)
        if ends is None:
            continue
        if cut[0] == ":":
            return Spelled(ends)
        # 3/4 and 10-12 are more likely pieces of dates than ranges, and 2020- is cut short.
        years = all(not isinstance(end, str) or re.match(r"-?[0-9]{4}", end) for end in ends)
        if cut[0] not in "/-" or (all(ends) and (years or not calendar)):
            return Spelled(ends, True)
    return None


def _one_sided(text: str, is_lower: bool, calendar: bool) -> Spelled | None:
    point = _point(text, calendar)
    return Spelled((point, None) if is_lower else (None, point)) if point else None


def _ends(*texts: str, calendar: bool) -> tuple[Point, ...] | None:
    ends = []
    for text in map(str.strip, texts):
        is_open = _MISSING.fullmatch(text) or text in ("inf", "-inf")
        ends.append(None if is_open else _point(text, calendar))
        if not (is_open or ends[-1]):
            return None
    return tuple(ends)


def _point(text: str, calendar: bool) -> Point:
    """None if the text has no known form; ValueError if it has one, but no such day exists."""
    if is_number(text):
        return text
    if not calendar:
        return None
    if found := _YEAR_FIRST.fullmatch(text):
        return span(int(found[1]), _known(found[3]), _known(found[4]))
    if found := _YEAR_LAST.fullmatch(text):
        return Unordered((_known(found[1]), _known(found[3]), int(found[4])), len(found[4]) == 2)
    if found := _MONTH_YEAR.fullmatch(text):
        return span(int(found[2]), _known(found[1]), 0)
    if found := _EAST_ASIAN.fullmatch(text):
        return span(int(found[1]), _known(found[2]), _known(found[3]))
    if (found := _VAGUE_YEAR.fullmatch(text)) and len(found[1] + found[2]) == 4:
        first, last = (int(found[1].ljust(4, digit)) for digit in "09")
        return Span(year_span(first)[0], year_span(last)[1])
    if found := _ERA.fullmatch(text):
        return _year(found[1] or found[4], found[2] or found[3])
    return _with_month_name(text)


def _year(number: str, era: str) -> Span:
    count = int(number)
    return span(1950 - count if era == "bp" else 1 - count if "bc" in era else count, 0, 0)


def _known(field: str | None) -> int:
    return int(field) if field and field.isdigit() else 0


def span(year: int, month: int, day: int) -> Span:
    """A month or day of 0 is unknown."""
    if month > 12:
        raise ValueError(f"There is no month {month}. {_FORMS}")
    try:
        if month and day:
            return Span(*[noon(year, month, day)] * 2)
    except ValueError:
        raise ValueError(f"{_MONTHS[month - 1].title()} {year} has no day {day}") from None
    return Span(*(month_span(year, month) if month else year_span(year)))


def _with_month_name(text: str) -> Point:
    text = re.sub(r"(?<=[0-9])(?:st|nd|rd|th)\b|\b(?:of|xx)\b", "", text)
    words = re.findall(r"[a-z]+|[0-9]+|[^-/., _]", text)
    names = [word for word in words if not (word.isascii() and word.isdigit())]
    if len(names) != 1 or len(names[0]) < 3:
        return None
    month = next((i for i, name in enumerate(_MONTHS, 1) if name.startswith(names[0])), 0)
    if not month:
        return None
    numbers = [word for word in words if word != names[0]]
    match [len(number) for number in numbers]:
        case [4]:
            return span(int(numbers[0]), month, 0)
        case [1 | 2, 4]:
            return span(int(numbers[1]), month, int(numbers[0]))
        case [4, 1 | 2]:
            return span(int(numbers[0]), month, int(numbers[1]))
        case [1 | 2, 2]:
            return Unordered((int(numbers[0]), month, int(numbers[1])), True, day_first=True)
    return None
