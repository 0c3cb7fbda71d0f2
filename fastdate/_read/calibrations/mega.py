"""MEGA's calibration files: lines such as `!MRCA='x' TaxonA='a' TaxonB='b' MinTime=6;`."""

import math
import re
from collections.abc import Iterator

from fastdate._errors import InputError
from fastdate._model.priors.parse import parse_prior
from fastdate._model.priors.prior import Prior
from fastdate._read.calibrations.statements import Clades, Statement, hard_bounds
from fastdate._read.names import listing, unquote
from fastdate._read.tables import HEAD_ROWS, Row, Table
from fastdate._read.text import PLAIN_NUMBER

_SETTING = re.compile(r"""\s*([A-Za-z]+)[0-9]*\s*=\s*('[^'\n]*'|"[^"\n]*"|[^\s;]+)""")
_END = re.compile(r"[ \t]*;?[ \t]*")
_TARGETS = {"mrca", "taxona", "taxonb", "nodename", "taxon", "taxa", "calibrationname"}
_BOUNDS = {"time", "mintime", "maxtime"}
_GROUPED = re.compile(r"[0-9]{1,3}(?:,[0-9]{3})+\.[0-9]+")  # as MEGA writes 1,200.0


def mega_statements(text: str, where: str, clades: Clades) -> list[Statement]:
    statements = []
    for line, settings in _commands(text, where):
        place = f"{where}, line {line}"
        if "sampletime" in settings:
            raise InputError(f"{place} dates a tip. Give MEGA's sampling times to --dates.")
        names = _names(settings, clades, place)
        title = next(filter(None, map(settings.get, ("calibrationname", "mrca", "nodename"))), "")
        title = title or ",".join(names)
        statements.append(Statement(title, place, names, _prior(settings, place), False))
    return statements


def sample_times(text: str, where: str) -> Table:
    """The names and dates of a file for RelTime with dated tips."""
    rows: list[Row] = []
    for line, settings in _commands(text, where):
        name = next(filter(None, map(settings.get, ("taxon", "taxa", "nodename"))), "")
        if "mrca" in settings:
            name = f"mrca({settings.get('taxona', '')},{settings.get('taxonb', '')})"
        if "distribution" in settings:
            raise InputError(f"{where}, line {line}: give distributions to --calibrations.")
        bounds = f"[{settings.get('mintime', '')};{settings.get('maxtime', '')}]"
        rows.append((line, [name, settings.get("sampletime") or settings.get("time") or bounds]))
    return Table(where, rows.__iter__, rows[:HEAD_ROWS], "\t")


def _commands(text: str, where: str) -> Iterator[tuple[int, dict[str, str]]]:
    """A command begins with '!', and may go on over several lines."""
    settings: dict[str, str] = {}
    first = 0
    for number, line in enumerate(text.split("\n"), 1):
        line, at = line.strip(), 0
        while at < len(line) and line[at] not in "#[":
            if line[at] == "!":
                if settings:
                    yield first, settings
                settings, first, at = {}, number, at + 1
            found = _SETTING.match(line, at)
            if found is None or not first or found[1].lower() in settings:
                raise InputError(
                    f"{where}, line {number}: can't read {line[at:][:60]!r}. MEGA's lines are as "
                    "!MRCA='x' TaxonA='a' TaxonB='b' MinTime=6 MaxTime=8;"
                )
            settings[found[1].lower()] = unquote(found[2])
            end = _END.match(line, found.end())
            at = end.end() if end else found.end()
    if settings:
        yield first, settings


def _names(settings: dict[str, str], clades: Clades, place: str) -> list[str]:
    if "taxona" in settings and "taxonb" in settings:
        return [settings["taxona"], settings["taxonb"]]
    name = settings.get("nodename") or settings.get("taxon") or settings.get("taxa")
    if name is None:
        raise InputError(f"{place}: name two tips, with TaxonA= and TaxonB=.")
    below = clades.labelled(name)
    if below is None:
        below = clades.labelled(name.replace(" ", "_"))
    if below is None and "nodename" in settings and name.replace(" ", "_") not in clades.tips:
        raise InputError(f"{place}: no node of the tree has the label {name[:100]!r}.")
    return [name] if below is None else below


def _prior(settings: dict[str, str], place: str) -> Prior:
    """MEGA's lognormal has its mean and deviation on the log scale; its exponential has a rate."""
    family = settings.get("distribution", "uniform").lower()
    values = {}
    for key in settings.keys() - _TARGETS - {"distribution"}:
        text = (
            settings[key].replace(",", "") if _GROUPED.fullmatch(settings[key]) else settings[key]
        )
        if not PLAIN_NUMBER.fullmatch(text):
            raise InputError(f"{place}: {key}={text[:50]} is not a number with a decimal point.")
        values[key] = float(text)
    if (
        family == "uniform"
        and values
        and (values.keys() <= _BOUNDS - {"time"} or [*values] == ["time"])
    ):
        low, high = (values.get("time", values.get(key)) for key in ("mintime", "maxtime"))
        return hard_bounds(
            -math.inf if low is None else low, math.inf if high is None else high, place
        )
    offset = values.pop("offset" if "offset" in values else "time", 0.0)
    if family in ("normal", "lognormal") and values.keys() == {"mean", "stddev"}:
        if family == "lognormal" or not offset:
            return parse_prior(Prior(family, (values["mean"], values["stddev"]), offset), place)
    elif family == "exponential" and values.keys() == {"lambda"} and values["lambda"] > 0:
        return parse_prior(Prior(family, (1 / values["lambda"],), offset), place)
    raise InputError(
        f"{place}: can't make a prior from {listing(sorted(settings.keys() - _TARGETS)) or 'it'}. "
        "Give Time, or MinTime and MaxTime; or Distribution=normal with mean and stddev, lognormal "
        "with offset, mean and stddev, or exponential with offset and lambda."
    )
