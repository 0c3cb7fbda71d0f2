"""Telling which program a file of calibrations was written for."""

import re

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._inputs import TipDates
from fastdate._read.calibrations import columns, mcmctree, mega, r8s, treepl
from fastdate._read.calibrations.specs import SpecReader
from fastdate._read.calibrations.statements import MEGA_COMMAND, Statement
from fastdate._read.calibrations.tables import (
    is_calibration_table,
    phylobayes_statements,
    table_statements,
)
from fastdate._read.dates.columns import TipSpotter, is_header
from fastdate._read.dates.entries import (
    bound_statements,
    refuse_rate_partition,
    sort_table,
    warn_of_positive_ages,
)
from fastdate._read.dates.spelling import looks_like_date
from fastdate._read.dates.values import DateColumn
from fastdate._read.tables import is_workbook, text_table, workbook_tables
from fastdate._read.text import Source, decode, describe, read_bytes
from fastdate._read.trees.read import R8S_BLOCK

_TREE_FILE = re.compile(r"\s*(?:(?i:#nexus)|(?:[0-9]+\s+){0,2}(?:\[[^\]]*\]\s*)*\()")
_COMMENT = re.compile(r"(?:^|\s)#.*")


def read_file(
    file: Source, reader: SpecReader, dates: TipDates | None, unit: str | None, remarks: Remarks
) -> tuple[str, list[Statement]]:
    """What kind of file it is, and its calibrations."""
    data, where = read_bytes(file), describe(file)
    text = "" if is_workbook(data) else decode(data, where, remarks)
    if not (text.strip() or is_workbook(data)):
        raise InputError(f"{where} is empty. It needs a TIPS=PRIOR on each line.")
    if R8S_BLOCK.search(text):
        return "an r8s block", r8s.r8s_statements(text, where, reader.clades, remarks)
    if r8s.PATHD8_LINE.search(text):
        return "PATHd8's constraints", r8s.pathd8_statements(text, where)
    if MEGA_COMMAND.search(text):
        return "MEGA's calibrations", mega.mega_statements(text, where, reader.clades)
    if treepl.MRCA_LINE.search(text):
        return "a treePL configuration", treepl.config_statements(text, where, remarks)
    if mcmctree.CONTROL_LINE.search(text):
        return "an MCMCTree control file", mcmctree.control_statements(text, where, remarks)
    lines = [
        (number, words)
        for number, line in enumerate(text.split("\n"), 1)
        if (words := _COMMENT.sub("", line).strip())
    ]
    if _TREE_FILE.match(text) or (lines and _TREE_FILE.match(lines[0][1])):
        return "an MCMCTree tree file", mcmctree.tree_statements(text, where, remarks)
    tables = [text_table(text, where, columns.is_header)] if text else workbook_tables(data, where)
    if table := next(filter(is_calibration_table, tables), None):
        return "a table of calibrations", table_statements(table, reader, unit, remarks)
    if treepl.SETTING_LINE.search(text):
        return "a treePL configuration", treepl.config_statements(text, where, remarks)
    if text and 2 * sum("=" in words for _, words in lines) >= len(lines):
        found = [reader.line(words, f"{where}, line {number}") for number, words in lines]
        return "lines of TIPS=PRIOR", found
    if found := phylobayes_statements(text_table(text, where, is_header, _is_wide), reader.tips):
        return "PhyloBayes's calibrations", found
    return "LSD2 or IQ-TREE constraints", _constraints(text, where, reader, dates, remarks)


def _is_wide(cells: list[str]) -> int:
    return len(cells) == 4


def _constraints(
    text: str, where: str, reader: SpecReader, dates: TipDates | None, remarks: Remarks
) -> list[Statement]:
    """Both programs take dates, so that a fossil's age is written as a negative number."""
    refuse_rate_partition(text, where)
    tree = reader.clades.tree
    spotter = TipSpotter(tree.names)
    table = text_table(text, where, is_header, spotter.score)
    unknown = InputError(
        f"{where} is in no known format for calibrations. Write a TIPS=PRIOR on each line, or a "
        "table with the columns left, right, min and max, or give a file for treePL, MCMCTree, "
        "MEGA, r8s, LSD2 or IQ-TREE. Dates of tips go to --dates."
    )
    if not any(spotter.score(cells) and len(cells) > 1 for _, cells in table.head):
        raise unknown
    found = sort_table(table, tree, remarks, spotter, name_column=1, date_column=2)
    texts = found.entries.texts
    if found.entries.has_header or not any(map(looks_like_date, texts)):
        raise unknown
    for line, cells in table.head:
        if len(cells) > 2 and looks_like_date(cells[2]) and not cells[0].startswith("#"):
            raise InputError(
                f"{table.place(line)} has a second number, which LSD2 and IQ-TREE would skip. "
                "Write a range as A:B, or head the columns 'tips', 'min' and 'max'."
            )
    column = DateColumn(texts, found.place, where, Remarks())
    low, high = column.ranges(instants=range(len(texts)))
    as_dates = dates is not None and dates.dated
    positive = np.flatnonzero((low > 0) | (np.isfinite(high) & (high > 0)))
    if len(positive) and not as_dates:
        first = int(positive[0])
        has_negative = np.any((high < 0) | (np.isfinite(low) & (low < 0)))
        if column.has_calendar or has_negative or (column.are_years and dates is None):
            raise InputError(
                f"{found.place(first)}: {texts[first]!r} is a date, but the tips have no dates. In "
                "LSD2's and IQ-TREE's files an age of 50 is written -50; a file with the tips' "
                "dates goes to --dates."
            )
        warn_of_positive_ages(texts, where, remarks)
        low, high = 0.0 - high, 0.0 - low
    targets = {e: found.ancestors.get(e, [name]) for e, name in enumerate(found.entries.names)}
    return bound_statements(found, targets, low, high, as_dates)
