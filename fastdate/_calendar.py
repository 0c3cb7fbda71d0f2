"""Calendar dates and decimal years, as TreeTime and Augur convert them: a day is its noon.

The calendar is the proleptic Gregorian one with a year 0, so year -499 is 500 BCE (ISO 8601).
"""

import calendar
import datetime
import math


def decimal_year(date: datetime.date) -> float:
    return during_day(date.year, date.month, date.day, 0.5)


def during_day(year: int, month: int, day: int, part: float) -> float:
    """The decimal year at which `part` of a day has passed. ValueError if there is no such day."""
    twin = _twin(year)
    before = (datetime.date(twin, month, day) - datetime.date(twin, 1, 1)).days
    return year + (before + part) / (365 + calendar.isleap(twin))


def month_span(year: int, month: int) -> tuple[float, float]:
    """From the start of a month's first day to the end of its last."""
    last = calendar.monthrange(_twin(year), month)[1]
    return during_day(year, month, 1, 0.0), during_day(year, month, last, 1.0)


def calendar_date(year: float) -> str:
    """The ISO date of the day that holds a decimal year; empty if that is not finite."""
    if not math.isfinite(year):
        return ""
    whole = math.floor(year)
    twin = _twin(whole)
    days = 365 + calendar.isleap(twin)
    before = min(int((year - whole) * days + 1e-9), days - 1)
    date = datetime.date(twin, 1, 1) + datetime.timedelta(before)
    return f"{'-' if whole < 0 else ''}{abs(whole):04d}-{date.month:02d}-{date.day:02d}"


def _twin(year: int) -> int:
    """A year with the same calendar that `datetime` can hold."""
    return 2000 + year % 400
