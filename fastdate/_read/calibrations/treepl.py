"""treePL's configuration files: their calibrations, tree and sites."""

import difflib
import math
import re
from dataclasses import dataclass

from fastdate._errors import InputError, Remarks
from fastdate._read.calibrations.statements import Statement, hard_bounds
from fastdate._read.names import listing
from fastdate._read.text import PLAIN_NUMBER, Source, read_start

MRCA_LINE = re.compile(r"^[ \t]*mrca[ \t]*=[ \t]*[^\s,]+[ \t,]+\S", re.IGNORECASE | re.MULTILINE)
SETTING_LINE = re.compile(r"^[ \t]*(?:treefile|numsites|smooth)[ \t]*=", re.MULTILINE)
_KEYS = ("mrca", "min", "max")
_OWN_LINE = re.compile(r"^[ \t]*(?:numsites|smooth|mrca)[ \t]*=", re.IGNORECASE | re.MULTILINE)
_STEERING = re.compile(
    r"smooth|log_pen|scale|thorough|prime|verbose|nthreads|seed|outfile|collapse|paramverbose"
    r"|(?:random)?cv\w*|(?:moredetail|opt)\w*|(?:lf|pl)(?:iter|simaniter|temp|cool|stoptemp|rtstep"
    r"|dtstep)|[fx]tol|maxoptimiters|calcgrad|checkconstraints|sample|mapspace|set1|ind8s|inr8s"
)


@dataclass(frozen=True)
class Configuration:
    tree: str
    sites: int | None
    calibrations: str | None  # the text with only their lines left, if there are any
    steering: list[str]  # keys of penalised likelihood, which has no part here
    unknown: list[str]


def is_configuration(source: Source) -> bool:
    """MCMCTree's control files have a treefile too, but none of these keys."""
    start = read_start(source)
    return bool(_OWN_LINE.search(start)) and not re.match(r"(?i)\s*#nexus", start)


def read_configuration(text: str, where: str) -> Configuration:
    settings: dict[str, tuple[str, str]] = {}
    lines, others = text.split("\n"), []
    for number, line in enumerate(lines, 1):
        key, _, value = _entry(line)
        place = f"{where}, line {number}"
        if key in ("treefile", "numsites"):
            other, earlier = settings.setdefault(key, (place, value))
            if earlier != value:
                raise InputError(f"{place}: there is another {key} at {other}. Keep one.")
            lines[number - 1] = ""
        elif key and key not in _KEYS:
            _refuse_near_miss(line, key, place)
            others.append(key)
    tree = settings.get("treefile", ("", ""))[1].strip("'\"")
    if not tree:
        raise InputError(
            f"{where} is a treePL configuration with no 'treefile = FILE'. Add that line, or give "
            "the tree, and this file as --calibrations."
        )
    place, sites = settings.get("numsites", ("", ""))
    if place and not (
        PLAIN_NUMBER.fullmatch(sites) and float(sites) >= 1 and float(sites) % 1 == 0
    ):
        raise InputError(f"{place}: numsites must be a whole number from 1, not {sites[:40]!r}.")
    others = list(dict.fromkeys(others))
    calibrated = any(_entry(line)[0] in _KEYS for line in lines)
    return Configuration(
        tree,
        int(float(sites)) if place else None,
        "\n".join(lines) if calibrated else None,
        [key for key in others if _STEERING.fullmatch(key)],
        [key for key in others if not _STEERING.fullmatch(key)],
    )


def _entry(line: str) -> tuple[str, str, str]:
    """Its key, its equals sign and its value, without a comment."""
    key, equals, value = re.split(r"(?:^|\s)[#\[]", line)[0].partition("=")
    return key.strip().lower(), equals, value.strip()


def _refuse_near_miss(line: str, key: str, place: str) -> None:
    first = key.split()[0] if key else ""
    if near := difflib.get_close_matches(first[:20], _KEYS, 1, 0.65):
        raise InputError(
            f"{place}: treePL would skip {line.strip()[:100]!r} without a word. "
            f"Write '{near[0]} = NAME ...', or put '#' before it."
        )


def config_statements(text: str, where: str, remarks: Remarks) -> list[Statement]:
    clades: dict[str, tuple[str, list[str]]] = {}
    bounds: dict[tuple[str, str], tuple[str, float]] = {}
    for number, line in enumerate(text.split("\n"), 1):
        place = f"{where}, line {number}"
        key, equals, value = _entry(line)
        words = value.split()
        if not equals or key not in _KEYS:
            _refuse_near_miss(line, key, place)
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
