"""Tip dates from a table, an LSD2 or IQ-TREE date file, a mapping, or the tips' own names."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._inputs import Calibration, TipDates
from fastdate._read.calibrations.statements import resolve
from fastdate._read.dates.columns import TipSpotter
from fastdate._read.dates.entries import (
    Sorted,
    bound_statements,
    refuse_rate_partition,
    sort_mapping,
    sort_table,
)
from fastdate._read.dates.spelling import looks_like_date, spell
from fastdate._read.dates.values import FIRST_YEAR, LAST_YEAR, DateColumn
from fastdate._read.names import listing, with_nearest
from fastdate._read.tables import is_workbook, text_table, workbook_tables
from fastdate._read.text import PLAIN_NUMBER, Source, decode, describe, read_bytes
from fastdate._tree import Floats, Tree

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


def read_dates(
    source: Any,
    tree: Tree,
    remarks: Remarks,
    *,
    name_column: str | int | None = None,
    date_column: str | int | None = None,
    date_order: str | None = None,
) -> tuple[TipDates, list[Calibration]]:
    """The dates in a path or a mapping, and any constraints on ancestors that stand among them."""
    is_mapping = hasattr(source, "items")
    if is_mapping:
        found = sort_mapping(source, tree, remarks)
    else:
        found = _sort_file(source, tree, remarks, name_column, date_column)
    _check_matches(found, tree, remarks)
    entries, used = found.entries, [*found.tips, *found.ancestors]
    low, high = DateColumn(
        [entries.texts[entry] for entry in used],
        lambda index: f"{found.place(used[index])} ({entries.names[used[index]][:100]})",
        found.where,
        remarks,
        scale=entries.scale,
        order=date_order,
        others=(entries.texts[entry] for entry in found.strangers),
        from_file=not is_mapping,
    ).ranges(instants=range(len(found.tips), len(used)))
    ends = np.concatenate([low[np.isfinite(low)], high[np.isfinite(high)]])
    if entries.scale == "age":
        if (ends < 0).any() and not (ends > 0).any():
            raise InputError(
                f"{found.where}: the ages are negative. Ages count back from the present; "
                "head the column 'date' if these numbers increase towards it."
            )
        low, high = 0.0 - high, 0.0 - low
    # Fossil constraints for LSD2 and IQ-TREE are negative dates, with the living at 0.
    fossils = bool(found.ancestors) and not (ends > 0).any()
    calendar = entries.scale != "age" and not fossils
    if found.tips or not fossils:
        dates = TipDates(*_by_tip(found, low, high, tree), calendar)
    else:
        dates = TipDates(np.zeros(tree.num_tips), np.zeros(tree.num_tips), calendar=False)
        remarks.note(f"{found.where} dates no tip, so all tips were put at age 0.")
    _count(dates, tree, found.where, remarks)
    count = len(found.tips)
    statements = bound_statements(found, found.ancestors, low[count:], high[count:], calendar)
    calibrations = resolve(statements, tree, dates, found.where, remarks)
    for calibration in calibrations:
        if len(calibration.tips) == 1:
            raise InputError(f"{calibration.label}: a common ancestor needs two or more tips.")
    return dates, calibrations


def dates_from_names(tree: Tree, remarks: Remarks, date_order: str | None = None) -> TipDates:
    texts = date_texts(tree.names, remarks)
    where = "Tip names"
    column = DateColumn(
        texts,
        lambda tip: f"Tip {tree.names[tip]!r}",
        where,
        remarks,
        order=date_order,
        from_file=False,
    )
    dates = TipDates(*column.ranges(), calendar=True)
    _count(dates, tree, where, remarks)
    return dates


def _sort_file(
    source: Source,
    tree: Tree,
    remarks: Remarks,
    name_column: str | int | None,
    date_column: str | int | None,
) -> Sorted:
    data, where, spotter = read_bytes(source), describe(source), TipSpotter(tree.names)
    if is_workbook(data):
        sheets = workbook_tables(data, where)
        table = max(sheets, key=lambda sheet: sum(spotter.score(cells) for _, cells in sheet.head))
        if len(sheets) > 1:
            remarks.note(f"Dates are from {table.where}, which fits the tree best.")
    else:
        text = decode(data, where, remarks)
        start = text[:1000].lstrip()
        if not text.strip():
            raise InputError(f"{where} is empty. It needs a name and a date on each line.")
        if start.lower().startswith(("((", ">", "#nexus", "{", "<")):
            raise InputError(
                f"{where} is not a table of names and dates: it begins with {start[:30]!r}."
            )
        refuse_rate_partition(start, where)
        table = text_table(text, where, spotter.score)
    return sort_table(table, tree, remarks, spotter, name_column, date_column)


def _check_matches(found: Sorted, tree: Tree, remarks: Remarks) -> None:
    matched = set(found.tips.values())
    absent = [name for tip, name in enumerate(tree.names) if tip not in matched]
    strangers = [name for entry in found.strangers if (name := found.entries.names[entry])]
    if not (matched or found.ancestors or strangers):
        raise InputError(f"{found.where} holds no names. Choose their column with --name-column.")
    if not (matched or found.ancestors):
        raise InputError(
            f"{found.where}: none of its names is in the tree: "
            f"{with_nearest(strangers, tree.names)}. The tips have names such as "
            f"{tree.names[0]!r}. Correct the names, or choose their column with --name-column."
        )
    if absent and strangers:
        problem = (
            f"{found.where}: {len(absent):,} of the tree's {tree.num_tips:,} tips are not listed: "
            f"{with_nearest(absent, strangers)}. {len(strangers):,} listed name(s) are not in the "
            f"tree: {listing(strangers, 3)}."
        )
        if min(len(absent), len(strangers)) > len(matched):
            raise InputError(f"{problem} Correct the names, or choose them with --name-column.")
        remarks.warn(problem)
    elif strangers:
        remarks.note(
            f"{found.where}: {len(strangers):,} name(s) that are not in the tree were left out: "
            f"{listing(strangers, 3)}."
        )


def _by_tip(found: Sorted, low: Floats, high: Floats, tree: Tree) -> tuple[Floats, Floats]:
    entries, tips = list(found.tips), np.array(list(found.tips.values()), np.intp)
    low, high = low[: len(tips)], high[: len(tips)]
    known = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
    earliest, latest = np.full(tree.num_tips, -np.inf), np.full(tree.num_tips, np.inf)
    earliest[tips[known]], latest[tips[known]] = low[known], high[known]
    overruled = (earliest[tips[known]] != low[known]) | (latest[tips[known]] != high[known])
    if overruled.any():
        index = known[overruled][0]
        first, second = entries[index], entries[known[tips[known] == tips[index]][-1]]
        raise InputError(
            f"Tip {tree.names[tips[index]]!r} has two dates: {found.entries.texts[first]!r} "
            f"({found.place(first)}) and {found.entries.texts[second]!r} ({found.place(second)}). "
            "Keep one."
        )
    return earliest, latest


def _count(dates: TipDates, tree: Tree, where: str, remarks: Remarks) -> None:
    missing = np.flatnonzero(np.isinf(dates.earliest) & np.isinf(dates.latest))
    if len(missing) == tree.num_tips:
        raise InputError(
            f"{where}: no tip has a date. Check the column (--date-column), or give constraints "
            "on ancestors alone with --calibrations."
        )
    exact, word = int(dates.exact.sum()), "date" if dates.calendar else "age"
    ranged = tree.num_tips - exact - len(missing)
    remarks.note(f"Tip {word}s: {exact:,} exact, {ranged:,} ranged, {len(missing):,} missing.")
    if len(missing):
        hint = "" if dates.calendar else " List living samples too, at 0."
        remarks.warn(
            f"{len(missing):,} tip(s) have no {word}, which is estimated from the tree: "
            f"{listing([tree.names[tip] for tip in missing.tolist()])}.{hint}"
        )
