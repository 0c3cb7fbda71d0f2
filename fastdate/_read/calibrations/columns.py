"""Telling what each column of a table of calibrations holds."""

import functools
import re
from dataclasses import dataclass

from fastdate._errors import InputError, Remarks
from fastdate._read.dates.spelling import looks_like_date
from fastdate._read.names import listing
from fastdate._read.tables import header_words
from fastdate._read.text import PLAIN_NUMBER
from fastdate._read.units import BEFORE_PRESENT, UNIT_OF, counts_back, unit_in

_TIP = r"(?:tip|taxon|taxa|tax|species|spp?|leaf|descendant|terminal|child|mrca)(?:name|label)?"
# Each pattern is for a header's words joined together, without those in `_PLAIN_WORDS`.
_ROLES = {
    "tips": r"tips|taxa|mrca|descendants|mrcaof|mrcataxa|taxonset|species",
    "left": rf"(?:{_TIP})?(?:left|first)(?:{_TIP})?|{_TIP}[a1]",
    "right": rf"(?:{_TIP})?(?:right|second)(?:{_TIP})?|{_TIP}[b2]",
    "min": r"(?:hard|soft)?(?:min|minimum|lower|low)(?:hard|soft)?|tl",
    "max": r"(?:hard|soft)?(?:max|maximum|upper|high)(?:hard|soft)?|tu",
    "young": r"(?:hard|soft)?(?:young|younger|youngest|latest)",
    "old": r"(?:hard|soft)?(?:old|older|oldest|earliest)",
    "fixed": r"|fixed|fix|point",
    "prior": r"prior|distribution|density|dist|priordistribution|priortype",
    "mean": r"mean",
    "sd": r"sd|stdev|stddev|std|sigma|s|standarddeviation",
    "meanlog": r"meanlog|logmean|mu|m",
    "sdlog": r"sdlog|logsd|logstdev",
    "offset": r"offset",
    "below": r"pl",
    "above": r"pu",
    "unit": r"units?",
    "soft": r"soft|issoft",
    "node": r"node|nodenumber|nodeid|nodelabel|nodename",
    "label": r"group|name|clade|label|cladename|taxon|crown|crowngroup|calibrationname",
}
_PLAIN_WORDS = {
    "age",
    "ages",
    "date",
    "time",
    "bound",
    "bounds",
    "limit",
    "constraint",
    "in",
    "ago",
}
_PLAIN_WORDS |= {"cal", "fossil", "calibration", "divergence", "of", *UNIT_OF, *BEFORE_PRESENT}
_TIME_WORDS = {"age", "ages", "date", "time", *UNIT_OF, *BEFORE_PRESENT}
_OF_AN_INTERVAL = {"95", "97", "2", "5", "ci", "hpd", "quantile", "percentile"}
_RUN_TOGETHER = re.compile(r"(?<=min|max|fix)(?=age$|time$|ma$|date$)")
_OF_TIME = re.compile(
    r"\b(?:min|max|low|upp|high|old|young|earl|late|soft|hard|bound|limit|age|date|time|mean|median"
    r"|quantile|percentile|err|offset|range|start|end|from|(?:to|ma|mya|myr|ka|bp|ci|hpd|sd|fad|lad)\b)"
    r"|\b(?:95|97 5|2 5)\b"
)
VALUES = ("min", "max", "fixed", "mean", "sd", "offset")  # the roles that hold times
_KINDS = re.compile(
    r"(?i)(?:hard|soft)?[ _-]?(?:min|max|lower|upper|fix|point|exact|$)\w*(?: age)?"
)


@functools.lru_cache(maxsize=2**12)
def _role(cell: str) -> str | None:
    if len(cell) > 80 or not (cell[:1].isalpha() or cell[:3] in ("95%", "97.", "2.5")):
        return None
    words = _words(cell)
    key = "".join(word for word in words if word not in _PLAIN_WORDS)
    if not key and _TIME_WORDS.isdisjoint(words):
        return "label" if words == ["calibration"] else None
    if not key and "fossil" in words:
        return "fossil"
    if key == "node" and not _TIME_WORDS.isdisjoint(words):
        return "fixed"
    end = "".join(word for word in words if word not in _PLAIN_WORDS | _OF_AN_INTERVAL | {"node"})
    for role, pattern in _ROLES.items():
        if re.fullmatch(pattern, end if role in ("min", "max") else key):
            return role
    return None


def _is_soft(cell: str) -> bool:
    """The ends of a 95% interval are soft bounds too, as are MCMCTree's tL and tU."""
    words = _words(cell)
    is_named = "soft" in "".join(words) or "".join(words) in ("tl", "tu")
    return is_named or not _OF_AN_INTERVAL.isdisjoint(words)


def _words(cell: str) -> list[str]:
    return [part for word in header_words(cell) for part in _RUN_TOGETHER.split(word)]


def is_header(cells: list[str]) -> bool:
    """Whether a row names columns of clades, and of ages or priors."""
    found = set(map(_role, cells[:500]))
    has_clades = found & {"tips", "node", "label"} or {"left", "right"} <= found
    ages = {"min", "max", "young", "old", "fixed", "fossil", "prior", "mean"}
    is_likely = (has_clades and found & ages) or (len(cells) > 2 and {"min", "max"} <= found)
    return bool(is_likely) and not any(map(looks_like_date, cells[:2]))


@dataclass(frozen=True)
class Columns:
    at: dict[str, int]  # by role
    soft: tuple[bool, bool]  # whether the headers call the minimum and the maximum soft
    units: dict[str, str]  # by role, where a header names one
    is_date: bool | None


def find_columns(
    header: list[str], rows: list[list[str]], tips: set[str], where: str, remarks: Remarks
) -> Columns:
    """`rows` are as wide as the header."""
    found: dict[str, list[int]] = {}
    for column, cell in enumerate(header[:500]):
        if (role := _role(cell)) and any(cells[column] for cells in rows):
            found.setdefault(role, []).append(column)
    if "tips" not in found and not {"left", "right"} <= found.keys():
        naming = [c for c in range(min(len(header), 500)) if any(row[c] in tips for row in rows)]
        if len(naming) == 2:
            found = {role: [c for c in cs if c not in naming] for role, cs in found.items()}
            found = {role: columns for role, columns in found.items() if columns}
            found["left"], found["right"] = naming[:1], naming[1:]
    timed = [c for role in (*VALUES, "young", "old", "fossil") for c in found.get(role, ())]
    words = {word for column in timed for word in _words(header[column])}
    is_date = True if words & {"date", "earliest", "latest"} else None
    if (
        words & {"age", "ages"}
        or counts_back(words)
        or (not is_date and found.keys() & {"young", "old"})
    ):
        is_date = False
    for role, end in (("young", "max" if is_date else "min"), ("old", "min" if is_date else "max")):
        if role in found:
            found.setdefault(end, []).extend(found.pop(role))
    if "fossil" in found and not found.keys() & {"min", "prior", "mean"}:
        remarks.note(f"{where}: a fossil's age was taken as the minimum age of its clade.")
        found["min"] = found["fossil"]
    found.pop("fossil", None)
    if found.keys() & {"min", "max", "prior", "mean"}:
        found.pop("fixed", None)  # beside bounds, an age is the fossil's own or a best guess
    if not found.keys() & {"prior", "mean"}:
        found = {r: c for r, c in found.items() if r not in ("sd", "meanlog", "sdlog", "offset")}
    elif "prior" not in found and not found.keys().isdisjoint(("min", "max")):
        found = {r: c for r, c in found.items() if r not in ("mean", "sd", "offset")}
    if {"left", "right"} <= found.keys() or "tips" in found:
        found.setdefault("label", []).extend(found.pop("node", []))
    if {"left", "right"} <= found.keys():
        found["label"] += found.pop("tips", [])
    at = {role: columns[0] for role, columns in found.items() if columns}
    for role, columns in found.items():
        if len(columns) > 1 and role not in ("label", "node"):
            raise InputError(
                f"{where}: the columns {listing([header[column] for column in columns])} seem to "
                "hold the same thing. Rename all but one."
            )
    for column in range(min(len(header), 500)):
        cells = [cells[column] for cells in rows if cells[column]]
        is_free = column not in at.values() or at.get("prior") == column
        if is_free and cells and "kind" not in at and all(map(_KINDS.fullmatch, cells)):
            at = {role: c for role, c in at.items() if c != column} | {"kind": column}
    _remark(header, rows, at, where, remarks)
    named = {role: _unit(header[at[role]]) for role in (*VALUES, "prior") if role in at}
    low, high = (role in at and _is_soft(header[at[role]]) for role in ("min", "max"))
    return Columns(at, (low, high), {role: unit for role, unit in named.items() if unit}, is_date)


def _unit(cell: str) -> str | None:
    words = _words(cell)
    return unit_in(words) or ("years" if BEFORE_PRESENT.intersection(words) else None)


def _remark(
    header: list[str], rows: list[list[str]], at: dict[str, int], where: str, remarks: Remarks
) -> None:
    in_use = listing([header[column] for column in sorted(at.values())], 12)
    remarks.note(f"{where}: the columns in use are {in_use}.")
    unused = [column for column in range(min(len(header), 500)) if column not in at.values()]
    skipped = [header[column] for column in unused if _looks_like_bound(column, header, rows, at)]
    if any(
        row[column].lower() == "stem"
        or ("stem" in _words(header[column]) and says_yes(row[column]))
        for column in unused
        for row in rows
    ):
        remarks.warn(
            f"{where} marks calibrations as 'stem', but each was put on the common ancestor of its "
            "tips. For a stem age, name one tip of the clade and one of its sister group."
        )
    if skipped:
        remarks.warn(
            f"{where}: column(s) {listing(skipped)} seem to hold ages or bounds, and were not "
            "used. Head bounds 'min' and 'max', or 'soft_min' and 'soft_max'."
        )


def _looks_like_bound(
    column: int, header: list[str], rows: list[list[str]], at: dict[str, int]
) -> bool:
    """By its header; or, where one end has no column, by lying beyond the other in every row."""
    if not any(looks_like_date(row[column]) for row in rows[:200]):
        return False
    title = header[column]
    if _OF_TIME.search(" ".join(_words(title))) or _role(title) in (*VALUES, "sdlog", "meanlog"):
        return True
    if ("min" in at) == ("max" in at) or not title or _role(title) is not None:
        return False
    other, sign = (at["min"], 1) if "min" in at else (at["max"], -1)
    pairs = [(row[column], row[other]) for row in rows]
    gaps = [float(a) - float(b) for a, b in pairs if all(map(PLAIN_NUMBER.fullmatch, (a, b)))]
    return bool(gaps) and all(sign * gap > 0 for gap in gaps)


def says_yes(cell: str) -> bool:
    return cell.lower() in ("true", "t", "yes", "y", "1")
