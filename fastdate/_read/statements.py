"""Calibrations as they were stated, and the step that ties them to the tree and to a time scale."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._inputs import Calibration, TipDates
from fastdate._priors.parse import parse_prior
from fastdate._priors.prior import Prior, between
from fastdate._read.date_values import FIRST_YEAR, LAST_YEAR
from fastdate._read.names import match_names, with_nearest
from fastdate._tree import Tree

_LISTED = 10  # calibrations that each get a note of their own
_SURELY_AN_AGE = 300  # among modern samples, nobody means a year between 0 and this
_AGES_ONLY = ("L", "U", "G")  # their shapes are set by the distance from zero


@dataclass(frozen=True)
class Statement:
    words: str  # the user's own
    place: str  # the option, or the file and line
    names: list[str]  # none for the root
    prior: Prior
    is_date: bool | None  # None where the format leaves it open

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
        is_date = _is_date(statement, span, remarks)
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
        calibrations.append(Calibration(statement.label, tips, statement.prior, is_date))
    _note(calibrations, where, remarks)
    return calibrations


def _sampling_span(dates: TipDates | None) -> tuple[float, float] | None:
    if dates is None or not dates.calendar:
        return None
    ends = np.concatenate([dates.earliest, dates.latest])
    ends = ends[np.isfinite(ends)]
    return float(ends.min()), float(ends.max())


def _is_date(statement: Statement, span: tuple[float, float] | None, remarks: Remarks) -> bool:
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
        if FIRST_YEAR <= last <= LAST_YEAR:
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
