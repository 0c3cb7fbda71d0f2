"""Tip dates from a table, an LSD2 or IQ-TREE date file, a mapping, or the tips' own names."""

from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._inputs import Calibration, TipDates
from fastdate._read.date_columns import TipSpotter
from fastdate._read.date_entries import (
    Sorted,
    bound_statements,
    refuse_rate_partition,
    sort_mapping,
    sort_table,
)
from fastdate._read.date_values import DateColumn
from fastdate._read.name_dates import date_texts
from fastdate._read.names import listing, with_nearest
from fastdate._read.statements import resolve
from fastdate._read.tables import text_table
from fastdate._read.text import Source, decode, describe, read_bytes
from fastdate._read.workbooks import is_workbook, workbook_tables
from fastdate._tree import Floats, Tree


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
