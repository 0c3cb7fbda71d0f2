"""Calibrations as they were stated, and the step that ties them to the tree and to a time scale."""

import functools
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._inputs import Calibration, TipDates
from fastdate._model.priors.parse import parse_prior
from fastdate._model.priors.prior import Prior, between
from fastdate._read.dates.values import FIRST_YEAR, LAST_YEAR
from fastdate._read.names import match_names, split_names, with_nearest
from fastdate._tree import Ints, Tree, tips_below

MEGA_COMMAND = re.compile(r"^[ \t]*!(?:mrca|nodename|taxon|taxa)[0-9]*[ \t]*=", re.I | re.M)
_LISTED = 10  # calibrations that each get a note of their own
_SURELY_AN_AGE = 300  # among modern samples, nobody means a year between 0 and this
_MODERN = 1900  # an age before a later sample is as good as an age before the present
_AGES_ONLY = ("L", "U", "G")  # their shapes are set by the distance from zero


@dataclass(frozen=True)
class Statement:
    words: str  # the user's own
    place: str  # the option, or the file and line
    names: list[str]  # none for the root
    prior: Prior
    is_date: bool | None  # None where the format leaves it open
    unit: str | None = None  # where the file names one

    @property
    def label(self) -> str:
        words = self.words if len(self.words) <= 150 else f"{self.words[:90]}...{self.words[-50:]}"
        return f"{words} ({self.place})"


def hard_bounds(low: float, high: float, where: str) -> Prior:
    if low > high:
        raise InputError(f"{where}: the minimum {low:g} is above the maximum {high:g}.")
    return parse_prior(between(low, high), where)


def resolve(
    statements: Sequence[Statement],
    tree: Tree,
    dates: TipDates | None,
    where: str,
    remarks: Remarks,
) -> list[Calibration]:
    if not statements:
        return []
    names = list(dict.fromkeys(name for statement in statements for name in statement.names))
    tip_of = dict(zip(names, match_names(names, tree.names, where, remarks), strict=True))
    span = _sampling_span(dates)
    calibrations = []
    seen: dict[tuple[frozenset[int], Prior, bool], str] = {}
    for statement in statements:
        if unknown := [name for name in statement.names if tip_of[name] < 0]:
            more = sum(tip < 0 for tip in tip_of.values()) - len(set(unknown))
            raise InputError(
                f"{statement.label}: the tree has no tip {with_nearest(unknown, tree.names)}."
                + (f" Other calibrations name {more:,} more such tips." if more else "")
            )
        tips = tuple(dict.fromkeys(tip_of[name] for name in statement.names))
        if len(tips) == 1 < len(statement.names):
            raise InputError(f"{statement.label} names one tip twice. Name two different tips.")
        if len(tips) == tree.num_tips:
            tips = ()
        is_date = _is_date(statement, span, dates is not None and dates.calendar, remarks)
        if not is_date and len(tips) != 1 and statement.prior.high <= 0:
            raise InputError(
                f"{statement.label}: an ancestor's age must be above 0. Ages count back from the "
                "present; dates need tip dates (--dates)."
            )
        key = frozenset(tips), statement.prior, is_date
        if key in seen:  # counted twice, a soft prior would be narrower than stated
            remarks.note(f"{statement.label} repeats {seen[key]}, and was used once.")
            continue
        seen[key] = statement.label
        calibrations.append(
            Calibration(statement.label, tips, statement.prior, is_date, statement.unit)
        )
    _note(calibrations, where, remarks)
    return calibrations


def _sampling_span(dates: TipDates | None) -> tuple[float, float] | None:
    if dates is None or not dates.dated:
        return None
    ends = np.concatenate([dates.earliest, dates.latest])
    ends = ends[np.isfinite(ends)]
    return float(ends.min()), float(ends.max())


def _is_date(
    statement: Statement, span: tuple[float, float] | None, calendar: bool, remarks: Remarks
) -> bool:
    """Among dated tips a prior is on a date, unless its numbers can only be meant as ages."""
    if span is None:
        if statement.is_date:
            raise InputError(
                f"{statement.label} is a date, but the tips have no calendar dates. "
                "Give them with --dates, or state an age."
            )
        return False
    is_date, centre = statement.is_date, statement.prior.centre
    if is_date is None:
        first, last = span
        if calendar and FIRST_YEAR <= last <= LAST_YEAR:
            is_age = 0 <= centre < _SURELY_AN_AGE < first - 1000 or centre > LAST_YEAR + 1000
        else:
            is_age = centre > max(last, 0)
        is_date = not is_age
        if is_age:
            remarks.warn(
                f"{statement.label} was read as an age before the latest sample, since it makes no "
                "sense as a date. Write 'age:' or 'date:' before the prior to say which."
            )
        elif 0 < centre < min(first / 2, FIRST_YEAR):
            remarks.warn(
                f"{statement.label} was read as a date, about {centre:g}, since the tips have "
                "dates. For an age, write 'age:' before the prior."
            )
    elif not is_date and span[1] < (_MODERN if calendar else 0):
        remarks.warn(
            f"Ages in calibrations count back from the latest sample, at {span[1]:.6g}, and not "
            "from the present. Give the tips' ages too, or the calibrations as dates."
        )
    if is_date and statement.prior.family in _AGES_ONLY:
        raise InputError(
            f"{statement.label}: MCMCTree's {statement.prior.family} is for ages. For a date, "
            "use min(), max(), uniform() or normal(); for an age, write 'age:' before it."
        )
    return is_date


def _note(calibrations: list[Calibration], where: str, remarks: Remarks) -> None:
    many = len(calibrations) > _LISTED
    if many:
        hard = sum(c.prior.family in ("fixed", "uniform", "min", "max") for c in calibrations)
        remarks.note(
            f"{where}: {len(calibrations):,} calibrations, {hard:,} of them hard bounds or fixed "
            "values. The first three follow."
        )
    for calibration in calibrations[: 3 if many else None]:
        remarks.note(f"{calibration.label} was read as {_in_words(calibration)}.")


def _in_words(calibration: Calibration) -> str:
    prior = calibration.prior
    what = "a date" if calibration.is_date else "an age"
    low, high = f"{prior.low:.8g}", f"{prior.high:.8g}"
    if prior.fixed is not None:
        return f"{what} fixed at {low}"
    if prior.family == "uniform":
        return f"{what} from {low} to {high}, with hard bounds"
    if not prior.is_proper:
        above, below = ("later", "earlier") if calibration.is_date else ("older", "younger")
        bound = f"{low} or {above}" if math.isinf(prior.high) else f"{high} or {below}"
        return f"{what} of {bound}, a hard bound"
    if prior.family in ("B", "L", "U"):
        kind = {"B": "bounds", "L": "minimum", "U": "maximum"}[prior.family]
        return f"{what} with MCMCTree's soft {kind} {prior}"
    return f"{what} with prior {prior}, about {prior.centre:.6g}"


_ANCESTOR = re.compile(r"(?:mrca|ancestor)\s*\((.*)\)", re.IGNORECASE | re.DOTALL)


def ancestor_names(text: str) -> list[str] | None:
    """The names inside `mrca(...)`, or None if the text is not of that form."""
    found = _ANCESTOR.fullmatch(text)
    return split_names(found[1]) if found else None


class Clades:
    """Looks up the tips below a node of a tree."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree

    @functools.cached_property
    def _by_label(self) -> dict[str, int]:
        counts = Counter(self.tree.labels.values())
        return {
            label: node
            for node, label in self.tree.labels.items()
            if counts[label] == 1 and not re.fullmatch(r"[0-9./]+", label)  # not support values
        }

    @functools.cached_property
    def tips(self) -> set[str]:
        return set(self.tree.names)

    @functools.cached_property
    def _below(self) -> tuple[Ints, Ints, Ints]:
        return tips_below(self.tree)

    def labelled(self, text: str, any_case: bool = False) -> list[str] | None:
        """The names below the one node with this label; none for the root."""
        node = self._by_label.get(text)
        if node is None and any_case:
            same = [v for label, v in self._by_label.items() if label.casefold() == text.casefold()]
            node = same[0] if len(same) == 1 else None
        if node is None:
            return [] if text.lower() == "root" else None
        return [] if node == self.tree.root else self.names_below(node)

    def numbered(self, number: int) -> list[str] | None:
        """The names below a node as R's ape numbers them: the tips, then the rest in preorder."""
        tree = self.tree
        if not tree.num_tips < number <= tree.num_nodes:
            return None
        node = self._preorder[number - tree.num_tips - 1]
        return [] if node == tree.root else self.names_below(node)

    @functools.cached_property
    def _preorder(self) -> list[int]:
        """The internal nodes as their parentheses open. The tips are in the order of the file."""
        tree = self.tree
        first = list(range(tree.num_nodes))
        for v, above in enumerate(tree.parent[:-1].tolist()):
            first[above] = min(first[above], first[v])
        return sorted(range(tree.num_tips, tree.num_nodes), key=lambda v: (first[v], -v))

    def names_below(self, node: int) -> list[str]:
        tips, start, end = self._below
        return [self.tree.names[tip] for tip in sorted(tips[start[node] : end[node]].tolist())]
