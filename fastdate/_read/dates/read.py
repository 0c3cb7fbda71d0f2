"""Tip dates from a table, an LSD2 or IQ-TREE date file, a mapping, or the tips' own names."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._inputs import Calibration, TipDates
from fastdate._read.calibrations.statements import MEGA_COMMAND, resolve
from fastdate._read.dates.columns import TipSpotter, is_header
from fastdate._read.dates.entries import (
    Sorted,
    bound_statements,
    refuse_rate_partition,
    sort_mapping,
    sort_table,
    warn_of_positive_ages,
)
from fastdate._read.dates.headers import NO_HEADING
from fastdate._read.dates.scales import Stated, Times, read_times
from fastdate._read.names import listing, with_nearest
from fastdate._read.tables import is_workbook, text_table, workbook_tables
from fastdate._read.text import Source, decode, describe, read_bytes
from fastdate._read.units import years_in
from fastdate._tree import Tree


def read_dates(
    source: Any,
    tree: Tree,
    remarks: Remarks,
    *,
    name_column: str | int | None = None,
    date_column: str | int | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    time_direction: str | None = None,
) -> tuple[TipDates, list[Calibration]]:
    """The dates in a path or a mapping, and any constraints on ancestors that stand among them."""
    is_mapping = hasattr(source, "items")
    if is_mapping:
        found = sort_mapping(source, tree, remarks)
    else:
        found = _sort_file(source, tree, remarks, name_column, date_column)
    _check_matches(found, tree, remarks)
    entries, used, count = found.entries, [*found.tips, *found.ancestors], len(found.tips)
    times = Times(
        [entries.texts[entry] for entry in used],
        entries.heading,
        found.where,
        lambda index: f"{found.place(used[index])} ({entries.names[used[index]][:100]})",
        instants=range(count, len(used)),
        others=(entries.texts[entry] for entry in found.strangers),
        from_file=not is_mapping,
    )
    stated = Stated(date_order, time_unit, time_direction)
    values = _read_with_ancestors(times, stated, found, remarks)
    if found.tips or values.dated:
        dates = _by_tip(found, values, tree)
    else:
        dates = replace(values, earliest=np.zeros(tree.num_tips), latest=np.zeros(tree.num_tips))
        remarks.note(f"{found.where} dates no tip, so all tips were put at age 0.")
    _count(dates, tree, found.where, remarks)
    low, high = values.earliest[count:], values.latest[count:]
    statements = bound_statements(found, found.ancestors, low, high, dates.dated)
    calibrations = resolve(statements, tree, dates, found.where, remarks)
    for calibration in calibrations:
        if len(calibration.tips) == 1:
            raise InputError(f"{calibration.label}: a common ancestor needs two or more tips.")
    return dates, calibrations


def _read_with_ancestors(times: Times, stated: Stated, found: Sorted, remarks: Remarks) -> TipDates:
    """Ancestors come before their descendants, which shows in which direction numbers count."""
    if not found.ancestors or stated.direction is not None:
        return read_times(times, stated, remarks)
    trial = Remarks()
    values, count = read_times(times, stated, trial), len(found.tips)
    ends = np.array([values.earliest, values.latest])
    stated_ends = ends[np.isfinite(ends)]
    if values.dated and np.isfinite(ends[:, count:]).any() and not (stated_ends > 0).any():
        # Fossil constraints for LSD2 and IQ-TREE are negative dates, with the living at 0.
        return TipDates(values.earliest, values.latest, calendar=False, unit=values.unit)
    if values.forward and (stated_ends >= 0).all() and _only_as_ages(values, found):
        warn_of_positive_ages(times.texts[count:], found.where, remarks)
        return read_times(times, replace(stated, direction="backward"), remarks)
    remarks.extend(trial)
    return values


def _only_as_ages(values: TipDates, found: Sorted) -> bool:
    """Whether every ancestor's numbers are above those of its tips, and can't all be dates."""
    count, are_impossible = len(found.tips), False
    names = (found.entries.names[entry] for entry in found.tips)
    time_of = dict(zip(names, values.latest[:count].tolist(), strict=True))
    time_of = {name: time for name, time in time_of.items() if math.isfinite(time)}
    ranges = zip(values.earliest[count:], values.latest[count:], strict=True)
    for below, (low, high) in zip(found.ancestors.values(), ranges, strict=True):
        tips = [time_of[name] for name in below or time_of if name in time_of] or [0.0]
        if high <= max(tips):
            return False
        are_impossible |= low > min(tips) or (math.isfinite(high) and not any(time_of.values()))
    return bool(are_impossible)


def dates_from_names(
    tree: Tree,
    remarks: Remarks,
    date_order: str | None = None,
    time_unit: str | None = None,
    time_direction: str | None = None,
) -> TipDates:
    from fastdate._read.dates.in_names import date_texts

    stated = Stated(date_order, time_unit, time_direction)
    are_numbers = stated.backward or (time_unit is not None and years_in(time_unit) != 1)
    texts = date_texts(tree.names, are_numbers, time_direction is not None, remarks)
    times = Times(
        texts, NO_HEADING, "Tip names", lambda tip: f"Tip {tree.names[tip]!r}", from_file=False
    )
    dates = replace(read_times(times, stated, remarks), written=texts)
    _count(dates, tree, times.where, remarks)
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
        return sort_table(table, tree, remarks, spotter, name_column, date_column)
    text = decode(data, where, remarks)
    start = text[:1000].lstrip()
    if not text.strip():
        raise InputError(f"{where} is empty. It needs a name and a date on each line.")
    if start.lower().startswith(("((", ">", "#nexus", "{", "<")):
        raise InputError(
            f"{where} is not a table of names and dates: it begins with {start[:30]!r}."
        )
    if MEGA_COMMAND.search(start):
        from fastdate._read.calibrations.mega import sample_times

        remarks.note(f"{where} was read as MEGA's sampling times.")
        return sort_table(sample_times(text, where), tree, remarks, spotter, 1, 2)
    refuse_rate_partition(start, where)
    table = text_table(text, where, is_header, spotter.score)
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


def _by_tip(found: Sorted, values: TipDates, tree: Tree) -> TipDates:
    entries, tips = list(found.tips), np.array(list(found.tips.values()), np.intp)
    low, high = values.earliest[: len(tips)], values.latest[: len(tips)]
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
    written = [""] * tree.num_tips
    for index, tip in zip(known.tolist(), tips[known].tolist(), strict=True):
        written[tip] = found.entries.texts[entries[index]]
    return replace(values, earliest=earliest, latest=latest, written=written)


def _count(dates: TipDates, tree: Tree, where: str, remarks: Remarks) -> None:
    missing = np.flatnonzero(np.isinf(dates.earliest) & np.isinf(dates.latest))
    if len(missing) == tree.num_tips:
        raise InputError(
            f"{where}: no tip has a date. Check the column (--date-column), or give constraints "
            "on ancestors alone with --calibrations."
        )
    exact, word = int(dates.exact.sum()), "date" if dates.dated else "age"
    ranged = tree.num_tips - exact - len(missing)
    remarks.note(f"Tip {word}s: {exact:,} exact, {ranged:,} ranged, {len(missing):,} missing.")
    if len(missing):
        hint = " None can be younger than the youngest listed tip, so list living samples, at 0."
        hint = "" if dates.dated else hint
        remarks.warn(
            f"{len(missing):,} tip(s) have no {word}, which is estimated from the tree: "
            f"{listing([tree.names[tip] for tip in missing.tolist()])}.{hint}"
        )
