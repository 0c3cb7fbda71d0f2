"""The summary tree's nodes as every file shows them: named, ordered and formatted once."""

from functools import cached_property

import numpy as np

from fastdate._calendar import calendar_date
from fastdate._formats.columns import Cells, Texts, numbers, spelled, texts
from fastdate._formats.names import internal_names
from fastdate._formats.walk import count_tips, walk
from fastdate._records import Summary
from fastdate._tree import Bools, Floats

CALENDAR_COLUMNS = {
    "calendar_date": "date",
    "calendar_lower": "date_lower",
    "calendar_upper": "date_upper",
}
_DIGITS = {"age": 10, "length": 10, "date": 12, "ess": 5, "support": 6, "rate": 6}


class Nodes:
    """Small clades come before large ones, so that the tree is drawn as a ladder."""

    def __init__(self, summary: Summary) -> None:
        self.summary = summary
        self.tree = summary.tree
        self.tips_below = count_tips(self.tree)
        self.walk = walk(self.tree.parent, self.tips_below)
        self.is_tip: Bools = np.arange(self.tree.num_nodes) < self.tree.num_tips
        self.dated = summary.origin is not None
        self.columns = _numeric_columns(summary)
        self._formatted: dict[str, Cells] = {}

    @cached_property
    def names(self) -> Texts:
        internal = self.walk.preorder[~self.is_tip[self.walk.preorder]]
        names = texts(self.tree.names + [""] * len(internal))
        names[internal] = texts(internal_names(len(internal), self.tree.names))
        return names

    @cached_property
    def length(self) -> Floats:
        """Of the branch above, in time."""
        length = np.maximum(self.tree.length, 0.0)
        length[-1] = 0.0
        return length

    @cached_property
    def distance(self) -> Floats:
        """Of the branch above, in substitutions per site."""
        distance = self.summary.nodes.distance
        distance = np.where(np.isfinite(distance), distance, 0.0)
        distance[-1] = 0.0
        return distance

    def known(self, *columns: str) -> Bools:
        return np.logical_and.reduce([np.isfinite(self.columns[name]) for name in columns])

    def text(self, column: str) -> Cells:
        """A numeric or calendar column, or `length`, empty where there is no value."""
        if column not in self._formatted:
            if column in CALENDAR_COLUMNS:
                text = _calendar_dates(self.columns[CALENDAR_COLUMNS[column]])
            else:
                values = self.length if column == "length" else self.columns[column]
                text = numbers(values, _DIGITS[column.partition("_")[0]])
            self._formatted[column] = text
        return self._formatted[column]


def _numeric_columns(summary: Summary) -> dict[str, Floats]:
    table = summary.nodes
    columns: dict[str, Floats] = {
        name: np.asarray(getattr(table, name), dtype=np.float64)
        for name in ("age", "age_lower", "age_upper", "ess", "support", "rate")
    }
    if summary.origin is not None:
        columns["date"] = summary.origin - columns["age"]
        columns["date_lower"] = summary.origin - columns["age_upper"]
        columns["date_upper"] = summary.origin - columns["age_lower"]
    return columns


def _calendar_dates(dates: Floats) -> Cells:
    """Dates move to the middle of their day first, so that each day is spelled only once."""
    known = np.isfinite(dates)
    dates = np.where(known, dates, 0.0)
    year = np.floor(dates)
    days = 365 + ((year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0)))
    day = np.minimum(np.floor((dates - year) * days + 1e-9), days - 1)
    return spelled(np.where(known, year + (day + 0.5) / days, np.inf), calendar_date, bytes)
