"""The entries of a dates file or mapping, sorted into tips, ancestors and strangers."""

import datetime
import math
import numbers
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._model.priors.prior import between
from fastdate._read.calibrations.statements import Clades, Statement, ancestor_names
from fastdate._read.dates.columns import TipSpotter
from fastdate._read.dates.headers import NO_HEADING
from fastdate._read.dates.tables import Entries, read_entries
from fastdate._read.names import match_names, split_names
from fastdate._read.tables import Table
from fastdate._tree import Floats, Tree


@dataclass(frozen=True)
class Sorted:
    entries: Entries
    where: str
    place: Callable[[int], str]  # of an entry, for messages
    tips: dict[int, int] = field(default_factory=dict)  # by entry
    ancestors: dict[int, list[str]] = field(default_factory=dict)  # by entry; no names: the root
    strangers: list[int] = field(default_factory=list)  # entries that name nothing in the tree


def sort_table(
    table: Table,
    tree: Tree,
    remarks: Remarks,
    spotter: TipSpotter,
    name_column: str | int | None = None,
    date_column: str | int | None = None,
) -> Sorted:
    entries = read_entries(table, spotter, remarks, name_column, date_column)
    if not entries.has_header:
        _check_count(table, entries, remarks)
    found = Sorted(entries, table.where, lambda entry: table.place(entries.lines[entry]))
    _sort(found, tree, remarks, with_ancestors=not entries.has_header)
    for entry, fault in entries.faults.items():
        if entry in found.tips or entry in found.ancestors:
            raise InputError(f"{found.place(entry)}: {fault}.")
    return found


def sort_mapping(mapping: Any, tree: Tree, remarks: Remarks) -> Sorted:
    pairs = list(mapping.items())
    names, texts = [str(name) for name, _ in pairs], [as_text(value) for _, value in pairs]
    found = Sorted(Entries(names, texts, [], NO_HEADING, True, {}), "dates", lambda _: "dates")
    _sort(found, tree, remarks, with_ancestors=False)
    return found


def as_text(value: Any) -> str:
    """A Python value as a file would hold it. A float keeps its point, and so is exact."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, tuple | list) and len(value) == 2:
        return f"[{as_text(value[0])}:{as_text(value[1])}]"
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        return "" if math.isnan(value) else repr(float(value))
    return "" if value is None else str(value)


def bound_statements(
    found: Sorted, targets: dict[int, list[str]], low: Floats, high: Floats, as_dates: bool
) -> list[Statement]:
    """Hard bounds on the dates of these entries' targets, or else on their negated dates."""
    statements = []
    for entry, first, last in zip(targets, low.tolist(), high.tolist(), strict=True):
        if math.isinf(first) and math.isinf(last):
            continue
        words = f"{found.entries.names[entry]} {found.entries.texts[entry]}"
        prior = between(first, last) if as_dates else between(0.0 - last, 0.0 - first)
        statements.append(Statement(words, found.place(entry), targets[entry], prior, as_dates))
    return statements


def warn_of_positive_ages(texts: Sequence[str], where: str, remarks: Remarks) -> None:
    """With the sign dropped, nothing shows which way a one-sided bound was meant."""
    text = (
        f"{where}: LSD2 and IQ-TREE write an age of 50 as -50, but as dates these positive numbers "
        "would put ancestors after their descendants, so they were read as ages"
    )
    if any(re.match(r"(?i)[lu] ?\(|na:|.*:na$", each) for each in texts):
        remarks.warn(
            f"{text}. So l(6) and 6:NA mean at least 6 old, and u(8) and NA:8 at most 8. If that "
            "is wrong, write negative dates."
        )
    else:
        remarks.note(f"{text}.")


def refuse_rate_partition(text: str, where: str) -> None:
    """It lies beside LSD2's date file and looks much like one."""
    if re.match(r"\S+\s+[0-9.]+\s+\{", text):
        raise InputError(
            f"{where} is LSD2's rate partition file, which holds no dates. fastdate doesn't use "
            "it: its relaxed clocks give every branch a rate of its own."
        )


def _check_count(table: Table, entries: Entries, remarks: Remarks) -> None:
    """An LSD2 file begins with the number of its constraints."""
    line, cells = table.head[0]
    if line >= entries.lines[0] or not re.fullmatch("[0-9]{1,9}", cells[0]) or any(cells[1:]):
        return
    stated, count = int(cells[0]), len(entries.names)
    if count < stated:
        raise InputError(
            f"{table.place(line)} promises {stated:,} dates, but {count:,} follow. If the file is "
            "not cut short, correct or remove that line."
        )
    if count > stated:
        remarks.warn(
            f"{table.place(line)} promises {stated:,} dates, but {count:,} follow. All were read; "
            f"LSD2 would stop after {stated:,}."
        )


def _sort(found: Sorted, tree: Tree, remarks: Remarks, with_ancestors: bool) -> None:
    names = found.entries.names
    clades = Clades(tree)
    for entry, tip in enumerate(match_names(names, tree.names, found.where, remarks)):
        if tip >= 0:
            found.tips[entry] = tip
            continue
        name = names[entry]
        below = ancestor_names(name)
        if below is None and with_ancestors:
            below = split_names(name) if "," in name else clades.labelled(name)
        if below is None and with_ancestors and "+" in name:  # MD-Cat's A+B, or Name=A+B
            parts = name.rpartition("=")[2].split("+")
            below = parts if clades.tips.issuperset(parts) else None
        if below is None:
            found.strangers.append(entry)
        else:
            found.ancestors[entry] = below
