"""fastdate's own spelling of a calibration: TIPS=PRIOR."""

import dataclasses
import re
from collections.abc import Iterable
from typing import Any

from fastdate._errors import InputError
from fastdate._model.priors.parse import parse_prior
from fastdate._model.priors.prior import Prior
from fastdate._read.calibrations.statements import Clades, Statement, ancestor_names
from fastdate._read.dates.entries import as_text
from fastdate._read.dates.spelling import Span, spell
from fastdate._read.names import split_names

_SCALE = re.compile(r"\s*(age|date)\s*:", re.IGNORECASE)
# The first '=' that a prior follows: names may hold one, and so may the prior.
_EQUALS = re.compile(r"""=(?=\s*(?:\w+\s*:\s*)?['"]?(?:\w+\s*[({]|[<>@]|[^=]*$))""")
_CALENDAR = re.compile(r"(?<![0-9.])-?[0-9]{4}(?:-(?:[0-9]{1,2}|[Xx]{2})){1,2}(?![0-9.])")


class SpecReader:
    def __init__(self, clades: Clades) -> None:
        self.clades = clades
        self.tips = clades.tips

    def line(self, text: object, place: str) -> Statement:
        equals = _EQUALS.search(text) if isinstance(text, str) else None
        if equals is None:
            raise InputError(
                f"{place}: can't read {str(text)[:100]!r}. Write TIPS=PRIOR, as in "
                "'human,chimp=uniform(6,8)' or 'root=normal(50,5)'."
            )
        whole = equals.string
        return self.pair(whole[: equals.start()], whole[equals.end() :], place)

    def pair(self, target: Any, value: Any, place: str) -> Statement:
        if isinstance(target, str) or not isinstance(target, Iterable):
            target = str(target).strip()
            names = self.names(target)
        else:
            names = [str(name) for name in target] or None
            target = ",".join(names or [])
        if isinstance(value, tuple | list) and len(value) == 2:
            low, high = (as_text(end) for end in value)
            value = f"uniform({low or '-inf'},{high or 'inf'})"
        elif not isinstance(value, Prior):
            value = as_text(value).strip()
        statement = Statement(f"{target}={value}", place, names or [], Prior("fixed", (0,)), None)
        if names is None:
            raise InputError(f"{statement.label} names no tips. Name two or more, or 'root'.")
        prior, is_date = read_prior(value, statement.label)
        return dataclasses.replace(statement, prior=prior, is_date=is_date)

    def names(self, target: str) -> list[str] | None:
        """The tips that a target names: none for the root, and None if it is empty."""
        if target in self.tips and target != "root":
            return [target]
        if (below := self.clades.labelled(target)) is not None:
            return below
        names = ancestor_names(target)
        return (split_names(target) if names is None else names) or None


def read_prior(value: str | Prior, where: str) -> tuple[Prior, bool | None]:
    """A prior that may hold calendar dates, and whether it says that it is on a date."""
    if isinstance(value, Prior):
        return parse_prior(value, where), None
    is_date = None
    if scale := _SCALE.match(value):
        is_date, value = scale[1].lower() == "date", value[scale.end() :].strip()
    if not _CALENDAR.search(value):
        return parse_prior(value, where), is_date
    if is_date is False:
        raise InputError(f"{where}: an age can't be a calendar date.")

    def decimal(found: re.Match[str]) -> str:
        try:
            (span,) = spell(found[0]).points
        except ValueError as error:
            raise InputError(f"{where}: can't read the date {found[0]!r}. {error}.") from None
        assert isinstance(span, Span)
        before = "".join(found.string[: found.start()].lower().split())
        if not before:  # a month by itself
            return f"uniform({span.first!r},{span.last!r})"
        if before.endswith(("uniform(", "min(", "b(", ">", "low=")):
            return repr(span.first)
        is_upper = before.startswith(("uniform(", "max(", "b(", ">", "<"))
        return repr(span.last if is_upper else (span.first + span.last) / 2)

    if len(value) > 1000:
        raise InputError(f"{where}: the prior is too long.")
    return parse_prior(_CALENDAR.sub(decimal, value), where), True
