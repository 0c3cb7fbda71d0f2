"""Units of time, as headers, cells and --time-unit name them."""

import re
from collections.abc import Collection

from fastdate._errors import InputError, Remarks
from fastdate._read.tables import header_words

_YEARS = {
    "hours": 1 / 8766,
    "days": 1 / 365.25,
    "weeks": 7 / 365.25,
    "months": 1 / 12,
    "years": 1.0,
    "ka": 1e3,
    "Ma": 1e6,
    "Ga": 1e9,
}
# Where a header has several, as in "million years", the first counts.
_SPELLINGS = {
    "Ga": "ga gya gyr gyrs billion billions",
    "Ma": "ma mya myr myrs my mybp million millions",
    "ka": "ka kya kyr kyrs ky kybp kyrbp kabp kbp thousand thousands",
    "generations": "generation generations gens",
    "passages": "passage passages",
    "years": "year years yr yrs ybp yrbp yrsbp ya ypi",
    "months": "month months mpi",
    "weeks": "week weeks wk wks wpi",
    "days": "day days dpi",
    "hours": "hour hours hr hrs hpi",
}
UNIT_OF = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
GEOLOGICAL = ("ka", "Ma", "Ga")
BEFORE_PRESENT = {"bp", "calbp", "ybp", "yrbp", "yrsbp", "kybp", "kyrbp", "kabp", "mybp", "ya"}
_MULTIPLE = re.compile(r"\s*([0-9]+(?:\.[0-9]+)?)\s*[A-Za-z]")


def unit_in(words: Collection[str]) -> str | None:
    named = {UNIT_OF.get(word) for word in words}
    return next((unit for unit in _SPELLINGS if unit in named), None)


def counts_back(words: Collection[str]) -> bool:
    """Whether these words say that numbers are ages: "BP", "years ago", "Ma"."""
    marks = BEFORE_PRESENT | {"ago", "before", "backward", "backwards"}
    elapsed = not {"since", "after", "post"}.isdisjoint(words)
    return not elapsed and (not marks.isdisjoint(words) or unit_in(words) in GEOLOGICAL)


def years_in(unit: str) -> float | None:
    """How long a unit such as "days", "BP" or "100 Myr" is, where that is known."""
    words = header_words(unit)
    named = unit_in(words) or ("years" if BEFORE_PRESENT.intersection(words) else "")
    multiple = _MULTIPLE.match(unit)
    return _YEARS.get(named, 0.0) * (float(multiple[1]) if multiple else 1.0) or None


def conversion(unit: str | None, wanted: str | None, where: str, remarks: Remarks) -> float:
    """The factor from a file's unit to the run's. An unnamed unit is taken to be the other one."""
    if unit is None or wanted is None:
        return 1.0
    theirs, ours = years_in(unit), years_in(wanted)
    if theirs is None or ours is None:
        if unit_in(header_words(wanted)) in (unit, None):
            return 1.0
        raise InputError(
            f"{where} gives times in {unit}, but the run counts in {wanted}, and neither converts "
            "to the other. Give all times in one unit, and check --time-unit."
        )
    if theirs != ours:
        remarks.note(f"{where}: times in {unit} were converted to {wanted}, the unit of this run.")
    return theirs / ours
