"""MCMCTree's control file, and the dates that its `TipDate` takes from the tips' names."""

import datetime
import difflib
import math
import os
import re
from dataclasses import dataclass

import numpy as np

from fastdate._calendar import noon
from fastdate._errors import InputError, Remarks
from fastdate._inputs import TipDates
from fastdate._model.priors.parse import parse_prior
from fastdate._model.priors.prior import Prior
from fastdate._read.dates.values import FIRST_YEAR, LAST_YEAR
from fastdate._read.names import listing
from fastdate._read.text import Source, read_start

CONTROL_LINE = re.compile(
    r"^[ \t]*(?:seqfile|usedata|RootAge|BDparas|rgene_gamma)[ \t]*=", re.MULTILINE
)
# Those that only steer MCMCTree's own sampler and output.
STEERING = (
    *("outfile", "mcmcfile", "checkpoint", "ckpfile", "noisy", "print"),
    *("burnin", "sampfreq", "nsample", "finetune"),
)
SUBSTITUTION = ("model", "alpha", "ncatG", "aaRatefile", "cleandata", "kappa_gamma", "alpha_gamma")
_KEYS = (
    *("seed", "seqfile", "treefile", "hessianfile", "ndata", "seqtype", "icode", "usedata"),
    *("clock", "TipDate", "RootAge", "BDparas", "rgene_gamma", "sigma2_gamma", "duplication"),
    *("fossilerror", "BayesFactorBeta", *SUBSTITUTION, *STEERING),
)
LOCI = range(1, 1_000_001)
_SQUARE_ROOT, _ARCSINE = 1, 3  # among the transforms
_SIGNIFICANT = 8  # letters of a key that MCMCTree compares
_BOUND = re.compile(r"'[^']*'|\"[^\"]*\"|\w+\s*[({][^)}]*[)}]|[<>0-9.eE+\s-]+")
_DATE = re.compile(r"([0-9.-]*[0-9][0-9.-]*)[^0-9]*$")
_FULL_DATE = re.compile(r"([0-9]{4})-([0-9]{1,2})(?:-([0-9]{1,2}))?$")
_DAYS_A_YEAR = 365.2425


@dataclass(frozen=True)
class Control:
    """Each key's last value, as written, and its line. They are in the order of those lines."""

    where: str
    values: dict[str, tuple[str, int]]
    unknown: list[tuple[str, int]]  # lines with another key, or with none

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def words(self, key: str) -> list[str]:
        return self.values[key][0].split() if key in self else []

    def error(self, key: str, problem: str) -> InputError:
        text, line = self.values[key]
        return InputError(f"{self.where}, line {line}: {f'{key} = {text}'[:200]!r} {problem}.")

    def numbers(self, key: str, least: int = 1) -> list[float]:
        """Those that the value begins with, of which there must be `least` if the key is there."""
        found: list[float] = []
        for word in self.words(key):
            try:
                found.append(float(word))
            except ValueError:
                break
        if key in self and (len(found) < least or not all(abs(x) < 1e100 for x in found)):
            raise self.error(key, f"needs {least} number{'s' * (least > 1)}")
        return found

    def choice(self, key: str, default: int, allowed: range) -> int:
        value = (self.numbers(key) or [default])[0]
        if value % 1 or int(value) not in allowed:
            raise self.error(key, f"must be a whole number from {allowed[0]} to {allowed[-1]:,}")
        return int(value)

    def gamma(self, key: str) -> Prior | None:
        if key not in self:
            return None
        shape, rate = self.numbers(key, 2)[:2]
        return parse_prior(Prior("G", (shape, rate)), f"{self.where}, line {self.values[key][1]}")

    def root_age(self) -> tuple[str, Prior] | None:
        """The words and the prior of `RootAge`."""
        text, line = self.values.get("RootAge", ("", 0))
        if not text:
            return None
        if not (spec := _BOUND.match(text)):
            raise self.error("RootAge", "can't be read. Write '<x' or '>x<y'")
        prior = parse_prior(spec[0], f"{self.where}, line {line}, RootAge")
        if prior.family not in ("U", "B"):
            raise self.error("RootAge", "is no upper bound. Write '<x' or '>x<y'")
        return f"RootAge = {spec[0].strip()}", prior

    def find(self, key: str, name: str, remarks: Remarks, beside_first: bool = False) -> str:
        """MCMCTree looks from the working folder, but control files are often moved with data."""
        folder, bare = os.path.dirname(self.where), name.replace("\\", "/").rpartition("/")[2]
        places = [name, os.path.join(folder, name), os.path.join(folder, bare)]
        for path in [places[1], *places] if beside_first else places:
            if os.path.isfile(path):
                if path != name and not (beside_first and path == places[1]):
                    remarks.note(f"{self.where}: its {key} {name} was found beside it, as {path}.")
                return path
        raise InputError(
            f"{self.where} names the {key} {name[:300]}, but there is no such file, from the "
            "working folder or beside the control file. Mend that line."
        )

    def tree_file(self, remarks: Remarks, beside_first: bool = False) -> str:
        if not self.words("treefile"):
            raise InputError(
                f"{self.where} looks like an MCMCTree control file, but names no treefile."
            )
        return self.find("treefile", self.words("treefile")[0], remarks, beside_first)


def is_control_file(source: Source) -> bool:
    return bool(CONTROL_LINE.search(read_start(source)))


def read_control(text: str, where: str) -> Control:
    known = {key.lower()[:_SIGNIFICANT]: key for key in _KEYS}
    values: dict[str, tuple[str, int]] = {}
    unknown = []
    for number, line in enumerate(text.split("\n"), 1):
        line = re.split(r"[*#]", line)[0].strip()
        if line.startswith("//"):
            break
        word, equals, value = line.partition("=")
        if equals and (key := known.get(word.strip().lower()[:_SIGNIFICANT])):
            values.pop(key, None)
            values[key] = value.strip(), number
        elif any(map(str.isalnum, line)):
            unknown.append((word.strip(), number))
    return Control(where, values, unknown)


def check_keys(control: Control) -> None:
    """Refuse what would change the analysis, and can't be honoured."""
    for word, line in control.unknown[:1]:
        near = difflib.get_close_matches(word[:50], _KEYS, 1)
        raise InputError(
            f"{control.where}, line {line}: {word[:100]!r} is no key of MCMCTree's"
            + (f" (did you mean {near[0]}?)" if near else "")
            + ". Write key = value, or begin the line with * to leave it out."
        )
    if any(control.numbers("fossilerror")[:1]):
        raise control.error(
            "fossilerror",
            "asks for the model of fossil errors, which fastdate lacks. Set it to 0, and give "
            "doubtful calibrations wider tails",
        )
    if control.numbers("BayesFactorBeta")[:1] not in ([], [0], [1]):
        raise control.error(
            "BayesFactorBeta", "asks for a power posterior, which fastdate lacks. Remove the line"
        )


def tip_dates(control: Control, names: list[str]) -> tuple[TipDates, float] | None:
    """With `TipDate`: the dates, and the file's unit of time in the dates' own unit.

    A date is the last run of digits, dots and hyphens in a name. MCMCTree counts yyyy-mm-dd in
    days; here they become years.
    """
    if not any(control.numbers("TipDate")[:1]):
        return None
    unit = control.numbers("TipDate", 2)[1]
    runs = [found[1].strip(".-") if (found := _DATE.search(name)) else "" for name in names]
    in_days = any(map(_FULL_DATE.search, runs))
    dates = np.array([_date(run, in_days) for run in runs])
    if undated := [name for name, date in zip(names, dates, strict=True) if not date > 0]:
        raise control.error(
            "TipDate",
            f"needs {'a yyyy-mm-dd' if in_days else 'a positive date'} at the end of each tip's "
            f"name, which these lack: {listing(undated)}",
        )
    if unit == 0 or not np.ptp(dates):
        raise control.error("TipDate", "needs a unit of time, and tips that differ in date")
    unit = 2.5 * np.ptp(dates) if unit < 0 else unit / _DAYS_A_YEAR if in_days else unit
    calendar = bool(in_days or FIRST_YEAR <= dates.max() <= LAST_YEAR)
    return TipDates(dates, dates, calendar, forward=not calendar, written=runs), float(unit)


def _date(run: str, in_days: bool) -> float:
    try:
        if not in_days:
            return float(run.rpartition("-")[2])
        year, month, day = (int(part or 0) for part in _FULL_DATE.findall(run)[0])
        date = datetime.date(year, month or 1, day or 15)
        return noon(date.year, date.month, date.day)
    except (ValueError, IndexError):
        return math.nan


def in_unit(prior: Prior, unit: float) -> Prior:
    """The prior of an age times `unit`, for each family that MCMCTree has."""
    powers = {"B": (1, 1), "G": (0, -1), "SN": (1, 1), "ST": (1, 1), "S2N": (0, 1, 1, 0, 1, 1)}
    scaled = (*powers.get(prior.family, (1,)), *[0] * len(prior.values))
    values = [
        float(f"{x * unit**power:.15g}") for x, power in zip(prior.values, scaled, strict=False)
    ]
    return Prior(prior.family, tuple(values))


def birth_death(control: Control) -> tuple[float, float, float, float, bool]:
    """Lambda, mu, rho, psi, and whether the prior is conditioned. Old files have no flag."""
    if "BDparas" not in control:
        return 1.0, 1.0, 0.0, 0.0, False
    numbers = control.numbers("BDparas", 3)
    letter = [*control.words("BDparas")[len(numbers) :], "C"][0][0].upper()
    birth, death, sampled, sampling = (*numbers, 0.0)[:4]
    if letter not in "CM":
        raise control.error("BDparas", "must end in C (conditional) or M (multiplicative)")
    if min(birth, death, sampled) < 0:
        raise control.error("BDparas", "has a negative number")
    return birth, death, sampled, max(sampling, 0.0), letter == "C"


def number_of_loci(control: Control, available: int, source: str, remarks: Remarks) -> int:
    count = control.choice("ndata", 1, LOCI)
    if count > available:
        raise control.error("ndata", f"asks for more loci than the {available:,} of {source}")
    if count < available:
        remarks.warn(
            f"{control.where} has ndata = {count:,}, so, as in MCMCTree, the other "
            f"{available - count:,} of the {available:,} loci of {source} are not used."
        )
    return count


def transform_number(control: Control) -> int:
    """Any TipDate line sets it to the square root, unless a later line names a file."""
    words = control.words("usedata")[1:]
    last = [key for key in control.values if key == "TipDate" or (key == "usedata" and words)]
    if last[-1:] == ["TipDate"]:
        return _SQUARE_ROOT
    if words[1:2] and words[1] not in ["0", "1", "2", "3"]:
        raise control.error("usedata", "must name the transform by a number from 0 to 3")
    return int(words[1]) if words[1:] else _ARCSINE
