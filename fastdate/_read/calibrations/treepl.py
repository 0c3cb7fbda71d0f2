"""Calibrations in treePL's configuration files."""

import difflib
import math
import re

from fastdate._errors import InputError, Remarks
from fastdate._read.calibrations.statements import Statement, hard_bounds
from fastdate._read.names import listing
from fastdate._read.text import PLAIN_NUMBER

MRCA_LINE = re.compile(r"^[ \t]*mrca[ \t]*=[ \t]*[^\s,]+[ \t,]+\S", re.IGNORECASE | re.MULTILINE)
SETTING_LINE = re.compile(r"^[ \t]*(?:treefile|numsites|smooth)[ \t]*=", re.MULTILINE)
_KEYS = ("mrca", "min", "max")


def config_statements(text: str, where: str, remarks: Remarks) -> list[Statement]:
    clades: dict[str, tuple[str, list[str]]] = {}
    bounds: dict[tuple[str, str], tuple[str, float]] = {}
    for number, line in enumerate(text.split("\n"), 1):
        place = f"{where}, line {number}"
        key, equals, value = re.split(r"(?:^|\s)[#\[]", line)[0].partition("=")
        key, words = key.strip().lower(), value.split()
        if not equals or key not in _KEYS:
            first = key.split()[0] if key else ""
            if near := difflib.get_close_matches(first[:20], _KEYS, 1, 0.65):
                raise InputError(
                    f"{place}: treePL would skip {line.strip()[:100]!r} without a word. "
                    f"Write '{near[0]} = NAME ...', or put '#' before it."
                )
            if key == "numsites" and words:
                remarks.note(f"{place}: numsites is not used. To use it, give --sites {words[0]}.")
        elif key == "mrca":
            name, *tips = value.replace(",", " ").split() or [""]
            if len(tips) < 2:
                raise InputError(f"{place}: write 'mrca = NAME TIP TIP', with two or more tips.")
            if set(clades.setdefault(name, (place, tips))[1]) != set(tips):
                raise InputError(f"{place}: {name!r} also names other tips, at {clades[name][0]}.")
        else:
            if len(words) != 2 or not PLAIN_NUMBER.fullmatch(words[1]):
                raise InputError(f"{place}: write '{key} = NAME AGE', with a decimal point.")
            other, age = bounds.setdefault((words[0], key), (place, float(words[1])))
            if age != float(words[1]):
                raise InputError(f"{place}: {words[0]!r} has another {key} at {other}. Keep one.")
    for (name, key), (place, _) in bounds.items():
        if name not in clades:
            raise InputError(f"{place}: {key} is for {name!r}, which no 'mrca =' line defines.")
    statements, unbounded = [], []
    for name, (place, tips) in clades.items():
        low, high = (
            bounds.get((name, key), ("", end))[1]
            for key, end in (("min", -math.inf), ("max", math.inf))
        )
        if (name, "min") in bounds or (name, "max") in bounds:
            prior = hard_bounds(low, high, f"{name} ({place})")
            statements.append(Statement(name, place, tips, prior, False))
        else:
            unbounded.append(name)
    if unbounded:
        remarks.warn(f"{where}: no min or max is given for {listing(unbounded)}, so none is used.")
    return statements
