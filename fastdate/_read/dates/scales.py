"""What a column's numbers mean: dates or ages, in which unit, and with or without a calendar."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._inputs import TipDates
from fastdate._read.dates.headers import Heading, Kind
from fastdate._read.dates.spelling import is_calendar_date, looks_like_date, says_living, split_unit
from fastdate._read.dates.values import FIRST_YEAR, LAST_YEAR, DateColumn, Scale
from fastdate._read.tables import header_words
from fastdate._read.text import is_number
from fastdate._read.units import BEFORE_PRESENT, conversion, counts_back, unit_in, years_in
from fastdate._tree import Floats

_IN_YEARS_BP = Kind.BEFORE_PRESENT, Kind.RADIOCARBON
_THOUSANDS = re.compile(r"(?<=[0-9]),(?=[0-9]{3}(?![0-9]))")
_MODERN_YEARS = 1900, LAST_YEAR


@dataclass(frozen=True)
class Stated:
    """What the options say about the tips' times."""

    order: str | None = None  # of day and month
    unit: str | None = None
    direction: str | None = None  # forward or backward

    @property
    def backward(self) -> bool:
        by_unit = self.direction is None and counts_back(header_words(self.unit or ""))
        return self.direction == "backward" or by_unit


@dataclass(frozen=True)
class Times:
    """The texts of a column, and where they stand."""

    texts: Sequence[str]
    heading: Heading
    where: str
    locate: Callable[[int], str]  # names a text by its index
    instants: Sequence[int] = ()  # the texts that date ancestors, where 1990 means 1990.0
    others: Iterable[str] = ()  # of samples outside the tree
    from_file: bool = True


def read_times(times: Times, stated: Stated, remarks: Remarks) -> TipDates:
    """A range for each text. The options decide first, then the cells, then the header."""
    times, factors = _without_units(times, remarks)
    times = _without_thousands(times, remarks)
    heading, where = times.heading, times.where
    is_era = heading.kind == Kind.ERA
    if heading.kind == Kind.AGE and _mostly_calendar_dates(times.texts):
        remarks.note(f"{where}: the column is headed as ages, but holds calendar dates.")
        heading = Heading(Kind.DATE)
    backward = heading.backward if stated.direction is None or is_era else stated.backward
    unit = heading.unit or stated.unit
    in_years = unit is None or years_in(unit) == 1
    may_be_years = in_years and not heading.exact and not stated.backward
    scale: Scale = "age" if backward else "date" if may_be_years else "time"
    if stated.direction == "backward" and _mostly_calendar_dates(times.texts):
        raise InputError(f"{where} holds calendar dates, so drop --time-direction backward.")
    column = DateColumn(
        times.texts,
        times.locate,
        where,
        remarks,
        scale=scale,
        order=stated.order,
        others=times.others,
        from_file=times.from_file,
    )
    low, high = (ends * factors for ends in column.ranges(times.instants))
    ends = np.concatenate([low[np.isfinite(low)], high[np.isfinite(high)]])
    least, most = float(ends.min(initial=np.inf)), float(ends.max(initial=-np.inf))

    if is_era and backward and least >= 0:  # there is a year 0, which is 1 BCE
        low, high = 1 - high, 1 - low
    if is_era or column.has_calendar:
        return _on_calendar(low, high, stated, where, assumed=column.are_serials)
    if backward or (stated.backward and heading.kind != Kind.ELAPSED):
        if least < 0 and most <= 0:
            if backward:
                raise InputError(
                    f"{where}: the ages are negative. Ages count back from the present; if these "
                    "numbers increase towards it, give --time-direction forward."
                )
        else:
            is_capped = np.isinf(low) & (high > 0) & np.isfinite(high)  # "<3000" goes down to 0
            is_capped[list(times.instants)] = False
            low, high = 0.0 - high, np.where(is_capped, 0.0, 0.0 - low)
        like_years = heading.kind == Kind.AGE and _MODERN_YEARS[0] <= least <= most <= LAST_YEAR
        dates = TipDates(low, high, calendar=False, assumed=like_years and not stated.backward)
        return _in_run_unit(dates, heading, stated, where, remarks)

    # Years of ancient samples go below 1000, or below 0, but days and ages rarely do both.
    ends_in_a_year = FIRST_YEAR <= most <= LAST_YEAR and heading.kind != Kind.ELAPSED
    are_years = column.are_years or (
        in_years and ends_in_a_year and (least >= FIRST_YEAR or least < 0 or unit is not None)
    )
    if are_years and (heading.unit is not None or stated.unit is None or in_years):
        return _on_calendar(low, high, stated, where, assumed=False)
    assumed = stated.direction is None and heading.kind != Kind.ELAPSED
    if assumed and stated.unit is None and heading.unit is None:
        remarks.note(
            f"{where}: the dates don't look like years, so they were read as exact times that "
            "increase towards the present. For ages, give --time-direction backward."
        )
    dates = TipDates(low, high, calendar=False, forward=True, assumed=assumed)
    return _in_run_unit(dates, heading, stated, where, remarks)


def _on_calendar(low: Floats, high: Floats, stated: Stated, where: str, assumed: bool) -> TipDates:
    if stated.unit is not None and years_in(stated.unit) != 1:
        raise InputError(
            f"{where}: calendar dates are counted in years, not in {stated.unit}. Drop "
            f"--time-unit, or give each tip's time as a number of {stated.unit}."
        )
    return TipDates(low, high, True, unit="years", assumed=assumed and stated.direction is None)


def _in_run_unit(
    dates: TipDates, heading: Heading, stated: Stated, where: str, remarks: Remarks
) -> TipDates:
    if heading.kind == Kind.RADIOCARBON:
        remarks.warn(
            f"{where}: these seem to be radiocarbon ages, which were taken for calendar years and "
            "may be a sixth too young. Calibrate them, and head the column 'cal BP'."
        )
    # "BP" alone suggests years, but gives way to a stated unit.
    implied = "years" if heading.kind in _IN_YEARS_BP else None
    factor = conversion(heading.unit, stated.unit, where, remarks)
    return replace(
        dates,
        earliest=dates.earliest * factor,
        latest=dates.latest * factor,
        unit=stated.unit or heading.unit or implied,
    )


def _mostly_calendar_dates(texts: Sequence[str]) -> bool:
    sample = [text for text in texts[:200] if looks_like_date(text)]
    dates = [text for text in sample if is_calendar_date(text) and not split_unit(text)[1]]
    return 2 * len(dates) > len(sample)


def _without_thousands(times: Times, remarks: Remarks) -> Times:
    """Nobody gives years before the present to three decimals, so 12,500 has one reading."""
    heading = times.heading
    if heading.kind not in _IN_YEARS_BP or heading.unit not in (None, "years"):
        return times
    if not (text := next(filter(_THOUSANDS.search, times.texts), "")):
        return times
    remarks.note(f"{times.where}: the comma in ages such as {text!r} marks thousands.")
    return replace(times, texts=[_THOUSANDS.sub("", text) for text in times.texts])


def _without_units(times: Times, remarks: Remarks) -> tuple[Times, Floats | float]:
    """Cells such as "3.2 ka" as numbers, with the factors that bring them to one unit."""
    split = {text: parts for text in set(times.texts) if (parts := split_unit(text))[1]}
    if not split:
        return times, 1.0
    heading = times.heading
    bare = [text for text in set(times.texts) - split.keys() if looks_like_date(text)]
    are_numbers = heading.backward or heading.unit not in (None, "years")
    if not are_numbers and any(not is_number(text) or text.strip("0.") for text in bare):
        return times, 1.0  # among calendar dates, 2450 BP is a year
    units = {
        text: unit_in(words) or ("years" if BEFORE_PRESENT.intersection(words) else None)
        for text, (_, words) in split.items()
    }
    named = sorted({unit for unit in units.values() if unit}, key=lambda u: (years_in(u) or 0, u))
    unit = heading.unit or (named[0] if named else None)
    factor = {each: conversion(each, unit, times.where, remarks) for each in named}
    if any(counts_back(words) for _, words in split.values()):
        kind = Kind.RADIOCARBON if heading.kind == Kind.RADIOCARBON else Kind.BEFORE_PRESENT
        heading = Heading(kind, backward=True, unit=unit)
    elif heading.backward or any(map(says_living, times.texts)):
        heading = replace(heading, backward=True, unit=unit)
    else:
        heading = Heading(Kind.TIME, unit=unit, exact=True)
    texts = [split[text][0] if text in split else text for text in times.texts]
    factors = np.array([factor.get(units.get(text) or "", 1.0) for text in times.texts])
    return replace(times, texts=texts, heading=heading), factors
