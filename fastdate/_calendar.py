"""Calendar dates and decimal years, as TreeTime and Augur convert them: a day is its noon.

The calendar is the proleptic Gregorian one with a year 0, so year -499 is 500 BCE (ISO 8601).
"""

import calendar
import datetime
import math


def decimal_year(date: datetime.date) -> float:
    return noon(date.year, date.month, date.day)


def noon(year: int, month: int, day: int) -> float:
    """The decimal year of a day in any year. ValueError if there is no such day."""
    twin = _twin(year)
    before = (datetime.date(twin, month, day) - datetime.date(twin, 1, 1)).days
    return year + (before + 0.5) / (365 + calendar.isleap(twin))


def month_span(year: int, month: int) -> tuple[float, float]:
    """From a month's first day to its last."""
    return noon(year, month, 1), noon(year, month, calendar.monthrange(_twin(year), month)[1])


def year_span(year: int) -> tuple[float, float]:
    """From a year's first day to its last."""
    return noon(year, 1, 1), noon(year, 12, 31)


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
