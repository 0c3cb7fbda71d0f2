"""Tables of calibrations: a row for each, with its tips and its bounds or prior."""

import itertools
import math
import re

from fastdate._errors import InputError, Remarks
from fastdate._model.priors.parse import parse_prior
from fastdate._model.priors.prior import Prior
from fastdate._read.calibrations.columns import VALUES, Columns, find_columns, is_header, says_yes
from fastdate._read.calibrations.specs import SpecReader, read_prior
from fastdate._read.calibrations.statements import Statement, hard_bounds
from fastdate._read.dates.spelling import split_unit
from fastdate._read.dates.values import DateColumn
from fastdate._read.names import listing
from fastdate._read.tables import Table, header_words
from fastdate._read.text import PLAIN_NUMBER
from fastdate._read.units import conversion, unit_in

Cells = dict[str, str]  # one row, by role
Ranges = dict[str, tuple[float, float]]  # its numbers in the run's unit; infinite where open

_TAIL = 0.025  # the probability beyond a soft bound
_UNKNOWN = -math.inf, math.inf


def is_calibration_table(table: Table) -> bool:
    return any(is_header(cells) for _, cells in table.head)


def table_statements(
    table: Table, reader: SpecReader, unit: str | None, remarks: Remarks
) -> list[Statement]:
    """`unit` is the run's, if the options or the tips have settled it."""
    start, header = next((i, row) for i, (_, row) in enumerate(table.head) if is_header(row))
    places, rows = [], []
    for line, cells in itertools.islice(table.rows(), start + 1, None):
        if not (cells[0].startswith("#") or cells == header):
            places.append(table.place(line))
            rows.append(cells)
    if rows and all(len(cells) == len(header) + 1 and cells[0].isdigit() for cells in rows):
        header = (
            ["", *header] if [row[0] for row in rows[:2]] == ["1", "2"][: len(rows)] else header
        )
    for place, cells in zip(places, rows, strict=True):
        if any(cells[len(header) :]) and table.separator:
            raise InputError(
                f"{place} has {len(cells)} fields, but the header has {len(header)}. "
                "Put a value that holds the separator in double quotes."
            )
        cells += [""] * (len(header) - len(cells))
    columns = find_columns(header, rows, reader.tips, table.where, remarks)
    by_role = [{role: cells[at] for role, at in columns.at.items()} for cells in rows]
    numbers, unit, has_calendar = _numbers(by_role, places, columns, unit, table.where, remarks)
    statements, empty = [], []
    for row, ranges, place in zip(by_role, numbers, places, strict=True):
        pair = ",".join(filter(None, (row.get("left"), row.get("right"))))
        title = row.get("label") or row.get("tips") or pair or row.get("node", "")
        prior, is_date = _prior(row, ranges, columns, f"{title} ({place})", remarks)
        if prior is None:
            empty.append(f"{title} ({place})")
            continue
        if (names := _names(row, reader, table.where, remarks)) is None:
            raise InputError(f"{place}: name two tips whose common ancestor this is, or 'root'.")
        is_date = (has_calendar or columns.is_date) if is_date is None else is_date
        statements.append(Statement(title, place, names, prior, is_date, unit))
    if empty:
        remarks.warn(f"Rows with no bound or prior were left out: {listing(empty, 3)}.")
    return statements


def phylobayes_statements(table: Table, tips: set[str]) -> list[Statement]:
    """A count, then lines of two tips, the maximum and the minimum; none if it is not that."""
    counted, *rows = list(table.rows()) or [(0, [])]
    if counted[1] != [str(len(rows))] or not any(tips.issuperset(row[:2]) for _, row in rows):
        return []
    if not all(len(row) == 4 and all(map(PLAIN_NUMBER.fullmatch, row[2:])) for _, row in rows):
        return []
    statements = []
    for line, row in rows:
        high, low = (float(cell) for cell in row[2:])  # -1 stands for no bound
        if max(low, high) >= 0:
            place = table.place(line)
            prior = hard_bounds(
                low if low >= 0 else -math.inf, high if high >= 0 else math.inf, place
            )
            statements.append(Statement(" ".join(row), place, row[:2], prior, False))
    return statements


def _numbers(
    rows: list[Cells],
    places: list[str],
    columns: Columns,
    unit: str | None,
    where: str,
    remarks: Remarks,
) -> tuple[list[Ranges], str | None, bool]:
    """Each row's times, their unit if the table names one, and whether they have a calendar."""
    cells = [(index, role) for index, row in enumerate(rows) for role in VALUES if role in row]
    texts, units = [], []
    for index, role in cells:
        text, words = rows[index][role], list[str]()
        if not columns.is_date:
            text, words = split_unit(text)
            words = words or header_words(rows[index].get("unit", ""))
        texts.append("" if text.lower() == ("-inf" if role == "min" else "inf") else text)
        units.append(unit_in(words) or ("years" if "bp" in words else columns.units.get(role)))
    own = next(filter(None, [*units, columns.units.get("prior")]), None)
    unit = own and (unit or own)
    if conversion(columns.units.get("prior"), unit, where, Remarks()) != 1:
        raise InputError(
            f"{where}: the priors are not in {unit}, as other times are. Convert them."
        )
    are_dates = columns.is_date or any(re.match(r"[0-9]{4}-[01][0-9](?![0-9])", t) for t in texts)
    column = DateColumn(
        texts,
        lambda index: places[cells[index][0]],
        where,
        remarks,
        scale="date" if are_dates else "age",
    )
    low, high = column.ranges(instants=range(len(texts)))
    factors = {each: conversion(each or own, unit, where, remarks) for each in dict.fromkeys(units)}
    found: list[Ranges] = [{} for _ in rows]
    for (index, role), first, last, each in zip(cells, low, high, units, strict=True):
        if (first, last) != _UNKNOWN:
            found[index][role] = float(first) * factors[each], float(last) * factors[each]
    return found, unit, column.has_calendar


def _prior(
    row: Cells, ranges: Ranges, columns: Columns, label: str, remarks: Remarks
) -> tuple[Prior | None, bool | None]:
    """A row's prior, and whether that says itself that it is on a date."""
    family = re.sub(r"[ _-]", "", row.get("prior", "").lower())
    if family and not family.isalpha():
        if ranges:
            remarks.warn(f"{label}: the row has a prior, so its other numbers were not used.")
        return read_prior(row["prior"], label)
    if family not in ("", "na", "uniform", "fixed") or ("mean" in ranges and "min" not in ranges):
        return _from_parameters(family or "normal", row, ranges, label), None
    kind = row.get("kind", "").lower()
    low, high = (
        ranges.get(role, ranges.get("fixed", _UNKNOWN))[i] for i, role in enumerate(VALUES[:2])
    )
    if "fixed" in ranges and re.search("min|lower", kind):
        high = math.inf
    elif "fixed" in ranges and re.search("max|upper", kind):
        low = -math.inf
    if (low, high) == _UNKNOWN:
        return None, None
    hard = hard_bounds(low, high, label)
    soft = columns.soft
    if "soft" in kind or says_yes(row.get("soft", "").replace("soft", "yes")):
        soft = not re.search("max|upper", kind), not re.search("min|lower", kind)
    tails = [_TAIL * is_soft for is_soft in soft]
    for end, role in enumerate(("below", "above")):
        if PLAIN_NUMBER.fullmatch(row.get(role, "")):
            tails[end] = float(row[role])
    return _softened(hard, *tails, label=label), None


def _softened(hard: Prior, below: float, above: float, *, label: str) -> Prior:
    """MCMCTree's soft bounds, which leave these probabilities beyond them."""
    has_low, has_high = hard.low > 0, hard.high < math.inf
    if hard.fixed is not None or not ((below and has_low) or (above and has_high)):
        return hard
    if not has_high:
        prior = Prior("L", (hard.low,) if below == _TAIL else (hard.low, 0.1, 1.0, below))
    elif not has_low:
        prior = Prior("U", (hard.high,) if above == _TAIL else (hard.high, above))
    else:
        prior = Prior("B", (hard.low, hard.high, below, above))
    return parse_prior(prior, label)


def _from_parameters(family: str, row: Cells, ranges: Ranges, label: str) -> Prior:
    """A distribution whose name and parameters stand in columns of their own."""
    values = {role: ends[0] for role, ends in ranges.items()}
    offset = values.get("offset", values.get("min", 0.0))
    logs = [row.get("meanlog", ""), row.get("sdlog") or row.get("sd", "")]
    if family == "normal" and values.keys() == {"mean", "sd"}:
        return parse_prior(Prior(family, (values["mean"], values["sd"])), label)
    if "max" not in values:
        if family in ("exponential", "exp") and "mean" in values:
            return parse_prior(Prior("exponential", (values["mean"],), offset), label)
        if family == "lognormal" and all(map(PLAIN_NUMBER.fullmatch, logs)):
            return parse_prior(Prior(family, tuple(map(float, logs)), offset), label)
    raise InputError(
        f"{label}: the columns don't settle a {family[:30]} prior. A normal takes 'mean' and 'sd', "
        "an exponential 'offset' and 'mean', and a lognormal 'offset', 'meanlog' and 'sdlog'; or "
        "write it whole in a column 'prior', as in lognormal(1,0.5,offset=6)."
    )


def _names(row: Cells, reader: SpecReader, where: str, remarks: Remarks) -> list[str] | None:
    if tips := row.get("tips"):
        return reader.names(tips if "," in tips or tips in reader.tips else _commas(tips, reader))
    pair = [name for name in (row.get("left"), row.get("right")) if name]
    if pair:
        return [] if {name.lower() for name in pair} == {"root"} else pair if pair[1:] else None
    for name in filter(None, (row.get("node"), row.get("label"))):
        if name in reader.tips or "," in name or reader.clades.labelled(name) is not None:
            return reader.names(name)
    if re.fullmatch("[0-9]{1,9}", row.get("node", "")):
        remarks.warn(
            f"{where}: nodes are numbered as R's ape numbers them on reading this tree file, which "
            "is wrong if the tree was rooted or reordered in R. Check the clades, or name tips."
        )
        return reader.clades.numbered(int(row["node"]))
    return None


def _commas(tips: str, reader: SpecReader) -> str:
    """Names that are separated in another way, to keep clear of the table's own commas."""
    for mark in (";", None, "+", "|", "&"):
        names = [name.strip() for name in tips.split(mark)]
        if len(names) > 1 and (mark == ";" or reader.tips.issuperset(names)):
            return ",".join(names)
    return tips
