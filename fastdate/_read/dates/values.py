"""A column of dates as numbers. What one cell leaves open, the whole column settles."""

import contextlib
import datetime
import itertools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Literal

import numpy as np

from fastdate._calendar import decimal_year
from fastdate._errors import InputError, Remarks
from fastdate._read.dates.spelling import Point, Span, Spelled, Unordered, span, spell
from fastdate._read.text import NumberStyle
from fastdate._tree import Floats

# A time counts forward like a date, but a number is never taken for more than it is.
Scale = Literal["date", "time", "age"]

FIRST_YEAR, LAST_YEAR = 1000, 2100  # of the numbers that look like years
_SERIALS = 15_000, 60_000  # a spreadsheet's days since 1899-12-30: 1941 to 2064
_DECIMAL_YEAR = re.compile(r"(?:1[0-9]|20)[0-9]{2}\.[0-9]+")
_DOTTED_DAY = re.compile(r"[0-9]{4}\.[0-9]{1,2}\.[0-9]{1,2}")
_DOTTED_MONTH = re.compile(r"[0-9]{4}\.(?:0?[1-9]|1[0-2])")
_ORDERS = {"dmy": "day/month/year", "mdy": "month/day/year", "ymd": "year/month/day"}


class DateColumn:
    """Reads `texts`, which `locate` names by index in messages.

    `others` are the column's cells for samples outside the tree. They may settle the order of
    day and month, and are otherwise left alone.
    """

    def __init__(
        self,
        texts: Sequence[str],
        locate: Callable[[int], str],
        where: str,
        remarks: Remarks,
        *,
        scale: Scale = "date",
        order: str | None = None,
        others: Iterable[str] = (),
        from_file: bool = True,
    ) -> None:
        if order is not None and str(order).lower() not in ("dmy", "mdy"):
            raise InputError(f"--date-order must be dmy or mdy, not {order!r}.")
        self.texts, self.locate, self.where, self.remarks = texts, locate, where, remarks
        self.scale = scale
        # Decimal years mean the same in any column, and there may be a million different ones.
        self.decimals = {text: float(text) for text in filter(_DECIMAL_YEAR.fullmatch, texts)}
        self.spelled: dict[str, Spelled] = {}
        for text in texts:
            if text not in self.decimals and text not in self.spelled:
                try:
                    self.spelled[text] = spell(text, calendar=scale != "age")
                except ValueError as error:
                    raise self._error(text, str(error)) from None
        points = [point for spelled in self.spelled.values() for point in spelled.points if point]
        numbers = {point for point in points if isinstance(point, str)}
        self.has_calendar = any(not isinstance(point, str) for point in points)
        self.style = NumberStyle([*numbers, *itertools.islice(self.decimals, 1)])
        self.order = order.lower() if order else self._settle_order(others)
        self.are_years = self.are_compact = self.are_serials = False
        are_compact = numbers and all(n.isdigit() and _compact(float(n[:9])) for n in numbers)
        if scale == "date" or self.has_calendar or (scale == "time" and are_compact):
            self._settle_numbers(from_file)
        if any(_DOTTED_DAY.fullmatch(text) for text in self.spelled):
            for text in filter(_DOTTED_MONTH.fullmatch, self.decimals):
                raise self._error(text, "it may be a month or a decimal year. Write YYYY-MM-DD")
        self.bare_years: set[str] = set()

    def ranges(self, instants: Iterable[int] = ()) -> tuple[Floats, Floats]:
        """The lowest and highest value of each text. At `instants`, 1990 means 1990.0."""
        known = {text: self._range(text, False) for text in self.spelled}
        known.update((text, (value, value)) for text, value in self.decimals.items())
        pairs = np.array([known[text] for text in self.texts], np.float64).reshape(-1, 2)
        for index in instants:
            if self.texts[index] in self.spelled:
                pairs[index] = self._range(self.texts[index], not self.has_calendar)
        self._remark(pairs)
        return pairs[:, 0].copy(), pairs[:, 1].copy()

    def _error(self, text: str, reason: str) -> InputError:
        place = self.locate(self.texts.index(text))
        reason = reason[0].upper() + reason[1:]
        return InputError(f"{place}: can't read the {self.scale} {text[:100]!r}. {reason}.")

    def _settle_order(self, others: Iterable[str]) -> str:
        open_dates = [
            (text, point)
            for text, spelled in self.spelled.items()
            for point in spelled.points
            if isinstance(point, Unordered) and not point.day_first
        ]
        orders, witness = list(_ORDERS), ""
        for text, point in open_dates:
            possible = _readings(point)
            if not possible:
                raise self._error(text, "there is no such day")
            if possible.keys().isdisjoint(orders):
                raise self._error(
                    text,
                    f"it is {_ORDERS[min(possible)]}, but {witness!r} is {_ORDERS[orders[0]]}. "
                    "Write all dates as YYYY-MM-DD",
                )
            if not possible.keys() >= set(orders):
                orders, witness = [order for order in orders if order in possible], text
        if open_dates and len(orders) > 1:
            orders = _allowed_by(others, orders)
        for text, point in open_dates if len(orders) > 1 else ():
            if len({_readings(point)[order] for order in orders}) > 1:
                raise self._error(
                    text,
                    f"it may be {' or '.join(_ORDERS[order] for order in orders)}, and no date "
                    "here settles which. Give --date-order dmy or --date-order mdy, or write "
                    "YYYY-MM-DD",
                )
        if open_dates:
            self.remarks.note(
                f"{self.where}: dates such as {open_dates[0][0]!r} were read as "
                f"{_ORDERS[orders[0]]}, which fits them all."
            )
        return orders[0]

    def _settle_numbers(self, from_file: bool) -> None:
        values = list(self.decimals.values())
        for text, spelled in self.spelled.items():
            try:
                values += [float(self.style.plain(p)) for p in spelled.points if isinstance(p, str)]
            except ValueError as error:
                raise self._error(text, str(error)) from None
        rest = [value for value in values if not FIRST_YEAR <= value <= LAST_YEAR]
        if rest and all(value.is_integer() for value in rest):
            self.are_compact = 2 * sum(bool(_compact(value)) for value in rest) >= len(rest)
            low, high = _SERIALS
            self.are_serials = from_file and all(low <= value <= high for value in rest)
            # Among bare years, one five-digit number is more likely a slip of the finger.
            self.are_serials &= self.has_calendar or 2 * len(rest) > len(values)
        self.has_calendar |= self.are_compact or self.are_serials
        self.are_years = self.has_calendar or len(rest) <= 0.25 * len(values)

    def _range(self, text: str, instant: bool) -> tuple[float, float]:
        spelled = self.spelled[text]
        whole_years = spelled.whole_years
        if whole_years is None:  # as in LSD2, a bound is a whole year only among calendar dates
            whole_years = self.has_calendar if len(spelled.points) == 2 else not instant
        try:
            ends = [self._span(point, whole_years) for point in spelled.points]
        except ValueError as error:
            raise self._error(text, str(error)) from None
        if ends[0][0] > ends[-1][1]:
            if not (spelled.any_order or self.scale == "age"):
                raise self._error(text, "the range ends before it begins")
            ends.reverse()
        return ends[0][0], ends[-1][1]

    def _span(self, point: Point, whole_years: bool) -> tuple[float, float]:
        if point is None:
            return -math.inf, math.inf
        if isinstance(point, Span):
            return point
        if isinstance(point, Unordered):
            order = "dmy" if point.day_first else self.order
            if (found := _readings(point).get(order)) is None:
                raise ValueError(f"as {_ORDERS[order]}, there is no such day")
            return found
        plain = self.style.plain(point)
        value = float(plain)
        is_whole = plain.lstrip("+-").isdigit()
        if self.are_compact and value > LAST_YEAR:
            if (found := _compact(value)) is None:
                raise ValueError("other dates are YYYYMMDD or YYYYMM, but this is no such date")
            return found
        if self.are_serials and value > LAST_YEAR:
            day = datetime.date(1899, 12, 30) + datetime.timedelta(value)
            return span(day.year, day.month, day.day)
        if (self.are_years and value > 9999) or (self.has_calendar and 0 <= value < 100):
            raise ValueError("it is no year, unlike the other dates. Write YYYY-MM-DD, or NA")
        is_year = self.has_calendar or (self.are_years and FIRST_YEAR <= value <= LAST_YEAR)
        if is_whole and is_year and whole_years:
            self.bare_years.add(plain)
            return span(int(value), 0, 0)
        return value, value

    def _remark(self, pairs: Floats) -> None:
        where, remarks = self.where, self.remarks
        if self.bare_years:
            year = min(self.bare_years)
            remarks.note(
                f"{where}: a bare year such as {year} stands for the whole year; "
                f"write {year}.0 for its first instant."
            )
        if self.style.doubtful:
            remarks.warn(
                f"{where}: the point in {self.style.doubtful!r} was read as a decimal point. "
                "If it marks thousands, remove it."
            )
        if self.are_compact:
            remarks.note(f"{where}: long numbers were read as YYYYMMDD or YYYYMM.")
        if self.are_serials:
            remarks.warn(
                f"{where}: five-digit numbers were read as a spreadsheet's count of days (43891 "
                "is 2020-03-01). If they are not, head the column 'time' or 'age'."
            )
        if text := next((text for text, s in self.spelled.items() if s.from_error), ""):
            remarks.note(f"{where}: an age such as {text!r} became a range of two errors each way.")
        for text, spelled in self.spelled.items():
            if any(isinstance(point, Unordered) and point.short_year for point in spelled.points):
                remarks.warn(
                    f"{where}: two-digit years, as in {text!r}, were put in the last 100 years."
                )
                break
        if self.are_years and len(zero := np.flatnonzero(pairs[:, 0] == 0)):
            remarks.warn(
                f"{self.locate(int(zero[0]))}: 0 was read as year 0. If unknown, write NA."
            )
        future = np.flatnonzero(pairs[:, 0] > decimal_year(datetime.date.today()) + 0.01)
        # A simulation may lie in the future as a whole.
        if len(future) and self.are_years and (self.has_calendar or 10 * len(future) < len(pairs)):
            first = int(future[0])
            remarks.warn(
                f"{self.locate(first)}: the date {self.texts[first]!r} is in the future"
                + (f", as are {len(future) - 1:,} more." if len(future) > 1 else ".")
            )


def _readings(point: Unordered) -> dict[str, Span]:
    """The date under each order that gives a real day."""
    a, b, c = point.fields
    readings = {}
    for order, (year, month, day) in {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}.items():
        if point.short_year:
            this_year = datetime.date.today().year
            year = this_year - (this_year - year) % 100
        elif order == "ymd" or (day and not month):
            continue
        with contextlib.suppress(ValueError):
            readings[order] = span(year, month, day)
    return readings


def _allowed_by(texts: Iterable[str], orders: list[str]) -> list[str]:
    """The orders that fit these dates too; all of them if the dates contradict each other."""
    allowed = orders
    for text in set(texts):
        with contextlib.suppress(ValueError):
            for point in spell(text).points:
                if isinstance(point, Unordered) and not point.day_first and _readings(point):
                    allowed = [order for order in allowed if order in _readings(point)]
    return allowed or orders


def _compact(value: float) -> Span | None:
    """YYYYMMDD or YYYYMM, if the number can be one."""
    found = re.fullmatch(r"(1[5-9][0-9]{2}|20[0-9]{2})(0[1-9]|1[0-2])([0-3][0-9])?", f"{value:.0f}")
    with contextlib.suppress(ValueError):
        return span(int(found[1]), int(found[2]), int(found[3] or 0)) if found else None
    return None
