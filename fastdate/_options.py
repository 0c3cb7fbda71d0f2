"""The options of a dating run, under the names that the command line and `date` share."""

import dataclasses
import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fastdate._errors import InputError

Path = str | os.PathLike[str]
PriorSpec = str | float

CHOICES = {
    "likelihood": ("distances", "counts", "normal", "full"),
    "clock": ("mixed", "lognormal", "gamma", "strict", "additive", "brownian", "guindon"),
    "tree_prior": ("yule", "birth-death", "coalescent", "skygrid", "skyline", "uniform"),
    "calibration_prior": ("multiply", "condition"),
    "clocks": ("shared", "separate"),
    "root": ("sample", "keep", "midpoint"),
    "outliers": ("redate", "keep", "drop"),
    "date_order": ("dmy", "mdy"),
    "moves": ("tuned", "cons", "nocons", "adapt", "gibbs"),
    "rates": ("real", "quantile", "category"),
    "topology": ("fixed", "sample"),
    "kernel": ("bactrian", "uniform", "beta"),
}
_WHOLE_NUMBERS = {"sites": 1, "ess": 1, "chains": 1, "threads": 1, "seed": 0}
_MANY_TIPS = 2000  # from here on two chains, not four: warm-up is then much of the cost
_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


@dataclass(frozen=True, kw_only=True)
class Options:
    """None leaves the choice to the run."""

    dates: Path | Mapping[str, Any] | None = None
    dates_from_names: bool = False
    name_column: str | None = None
    date_column: str | None = None
    date_order: str | None = None
    outliers: str = "redate"
    calibrate: str | Sequence[str] | Mapping[Any, PriorSpec] | None = None
    calibrations: Path | None = None
    rate: PriorSpec | None = None
    sites: int | None = None
    likelihood: str | None = None
    clock: str | None = None
    sigma: PriorSpec | None = None
    tree_prior: str | None = None
    birth_rate: PriorSpec | None = None
    pop_size: PriorSpec | None = None
    root: str | None = None
    outgroup: str | Sequence[str] | None = None
    alignment: Path | None = None
    model: str | None = None
    partitions: Path | None = None
    hessian: Path | None = None
    moves: str = "tuned"
    rates: str = "real"
    topology: str = "fixed"
    kernel: str = "bactrian"
    ess: int = 200
    max_time: str | float = "1h"
    chains: int | None = None
    threads: int | None = None
    seed: int | None = None
    quick: bool = False
    prior_only: bool = False
    time_unit: str | None = None
    sampled_fraction: PriorSpec | None = None
    calibration_prior: str | None = None
    loci: Path | None = None
    clocks: str | None = None

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if getattr(self, field.name) is None:
                object.__setattr__(self, field.name, field.default)
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                raise InputError(f"{flag(name)} must be one of {', '.join(choices)}, not {value!r}")
        for name, least in _WHOLE_NUMBERS.items():
            if (value := getattr(self, name)) is None:
                continue
            if not isinstance(value, numbers.Real) or value % 1 != 0 or float(value) < least:
                raise InputError(f"{flag(name)} must be a whole number from {least}, not {value!r}")
            object.__setattr__(self, name, int(value))  # type: ignore[call-overload]
        if self.dates is not None and self.dates_from_names:
            raise InputError("--dates and --dates-from-names exclude each other; give one")
        if self.quick and self.prior_only:
            raise InputError("--quick and --prior-only exclude each other; give one")
        seconds(self.max_time)

    @property
    def has_sequences(self) -> bool:
        """Whether lengths come from an alignment or its fit, so that a tree needs none."""
        return self.alignment is not None or self.hessian is not None

    def chains_for(self, num_tips: int) -> int:
        return self.chains or (4 if num_tips < _MANY_TIPS and not self.quick else 2)

    def with_alignment(self, source: Path) -> "Options":
        """For an alignment that was given in the tree's place."""
        if self.alignment is not None:
            raise InputError(
                f"{os.fspath(source)} is an alignment too. Give a tree, or drop --alignment."
            )
        return dataclasses.replace(self, alignment=source)

    def as_settings(self) -> dict[str, Any]:
        """The options as JSON values."""
        return {field.name: _plain(getattr(self, field.name)) for field in dataclasses.fields(self)}


def uses_schemes(settings: Mapping[str, Any]) -> bool:
    """Whether a run needs `_schemes`: for a published scheme, or to sample the topology."""
    usual = settings["rates"], settings["kernel"], settings["topology"]
    return settings["moves"] not in ("tuned", "gibbs") or usual != ("real", "bactrian", "fixed")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def seconds(limit: str | float) -> float:
    """A time such as 90, `45s`, `10m` or `1h30m`."""
    text = f"{limit:f}" if isinstance(limit, int | float) else str(limit).lower().replace(" ", "")
    part = r"(\d+\.?\d*|\.\d+)(min|[smhd]|$)"
    if re.fullmatch(f"(?:{part})+", text):
        total = sum(float(amount) * _SECONDS[unit] for amount, unit in re.findall(part, text))
        if total > 0:
            return total
    raise InputError(f"--max-time must be a time such as 90s, 10m or 1h, not {limit!r}")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, numbers.Real):
        return float(value) if abs(float(value)) < float("inf") else None
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {_key(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, Sequence) else str(value)


def _key(key: Any) -> str:
    """A tip's name may be a number, and a calibration's key a group of tips."""
    is_group = isinstance(key, Iterable) and not isinstance(key, str)
    return ",".join(map(str, key)) if is_group else str(key)
