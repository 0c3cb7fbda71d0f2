"""The summary tree's nodes as every file shows them: named, ordered and formatted once."""

import re
from collections.abc import Callable
from functools import cached_property

import numpy as np

from fastdate._calendar import calendar_date
from fastdate._output.formats.columns import Cells, Texts, numbers, spelled, texts
from fastdate._records import Summary
from fastdate._tree import Bools, Floats, sum_below, walk

_NEWICK_SPECIAL = re.compile(r"""[\s()\[\]{}':;,="\\]""")
_UNUSUAL = re.compile(r"[^\w./|\0-]|\0\W")  # in names that each follow a zero byte
_NEXUS_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9_.]*")
# Leading apostrophes count too, so that taking one off always gives the name back.
_FORMULA = re.compile(r"['\s]*[=+\-@＝＋－＠]")
_BREAKS_APE = re.compile(r";|translate|^[^\[]*\][^\[]*$|^[^\]]*\[[^\]]*$", re.IGNORECASE)
_CELL_SPECIAL = re.compile(r'["\t\r\n]')


def internal_names(count: int, tips: list[str]) -> list[str]:
    """`NODE_0000000` and so on, as augur has them, with more underscores if a tip has one."""
    prefix = internal_prefix(count, tips)
    return [f"{prefix}{index:07d}" for index in range(count)]


def internal_prefix(count: int, tips: list[str]) -> str:
    """Names are compared as NEXUS does, with no regard to case and with spaces for underscores."""
    lines = "\n".join(["", *tips, ""]).upper().replace(" ", "_")
    alike = re.findall(r"\n(NODE_+)(\d{7})(?=\n)", lines)
    taken, prefix = {stem for stem, number in alike if int(number) < count}, "NODE_"
    while prefix in taken:
        prefix += "_"
    return prefix


def newick_name(name: str) -> str:
    return _quoted(name) if _NEWICK_SPECIAL.search(name) else name


def nexus_name(name: str) -> str:
    return name if _NEXUS_PLAIN.fullmatch(name) else _quoted(name)


def table_cell(text: str) -> str:
    """A cell of a tab-separated table, which no spreadsheet takes for a formula."""
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _CELL_SPECIAL.search(text) else text


def without(characters: str, names: list[str]) -> list[str]:
    """The names with `_` for each match of the pattern `characters`, and still all different."""
    pattern = re.compile(characters)
    if not pattern.search("".join(names)):
        return names
    taken, result = set(names), []
    for name in names:
        if pattern.search(name):
            name = pattern.sub("_", name)
            while name in taken:
                name += "_"
            taken.add(name)
        result.append(name)
    return result


def name_notes(names: list[str], chains: bool) -> list[str]:
    """Sentences on the files in which some names are changed, or which a program misreads."""
    joined, notes = "\n".join(names), []
    if any(map(_FORMULA.match, names)):
        notes.append(
            "In the .tsv files, an apostrophe is put before names that a spreadsheet would take "
            "for formulas."
        )
    if chains and "," in joined:
        notes.append("In the .trees files, commas in names become _, as TreeAnnotator needs.")
    # Searching each name is slow, and rarely needed.
    suspect = "translate" in joined.lower() or any(mark in joined for mark in ";[]")
    if suspect and (name := next(filter(_BREAKS_APE.search, names), None)):
        notes.append(f"R's ape misreads NEXUS with a name such as {name}; give it tree.nwk.")
    return notes


def _quoted(name: str) -> str:
    return "'" + name.replace("'", "''") + "'"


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
        self.tips_below = sum_below(self.tree, np.ones(self.tree.num_tips)).astype(np.int64)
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
        given = self.summary.node_names
        names[list(given)] = texts(given.values())
        return names

    def spelled_names(self, spell: Callable[[str], str]) -> Texts:
        """With `spell` applied to the user's own; those that fastdate makes up need none."""
        names, own = self.names.copy(), [*range(self.tree.num_tips), *self.summary.node_names]
        given = names[own].tolist()
        if _UNUSUAL.search("\0".join(["", *given])):
            names[own] = texts(map(spell, given))
        return names

    @cached_property
    def newick_names(self) -> Texts:
        return self.spelled_names(newick_name)

    @cached_property
    def youngest(self) -> float:
        """The age at which a time axis ends: above 0 if every tip is ancient."""
        return float(self.columns["age"][: self.tree.num_tips].min())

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

    @cached_property
    def distance_text(self) -> Cells:
        return numbers(self.distance, 8)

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
    if known.all() and year.min() >= 1 and year.max() <= 9999:  # as numpy spells them too
        first_days = (year - 1970).astype(np.int64).astype("M8[Y]").astype("M8[D]")
        distinct, index = np.unique(first_days + day.astype("m8[D]"), return_inverse=True)
        return distinct.astype("S10")[index]
    return spelled(np.where(known, year + (day + 0.5) / days, np.inf), calendar_date, bytes)
