"""The options of a dating run, and the choices that steer it once its inputs are read.

The command line and `fastdate.date` take their names, defaults and help from `Options`.
"""

import dataclasses
import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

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
    "time_direction": ("forward", "backward"),
    "moves": ("tuned", "cons", "nocons", "adapt", "gibbs"),
    "rates": ("real", "quantile", "category"),
    "topology": ("fixed", "sample"),
    "kernel": ("bactrian", "uniform", "beta"),
}
PRIORS = """\
A PRIOR is a number, or one of uniform(low,high), min(x), max(x), normal(mean,sd),
lognormal(meanlog,sdlog), gamma(shape,scale) and exponential(mean), the last three with an
optional offset=; or one of MCMCTree's B, L, U, G, SN, ST and S2N."""
_OF_THE_CALL = ("scheduler", "out", "force", "quiet")  # neither stored nor recorded
_WHOLE_NUMBERS = {"sites": 1, "ess": 1, "chains": 1, "threads": 1, "seed": 0}
_MANY_TIPS = 2000  # from here on two chains, not four: warm-up is then much of the cost
_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def _option(kind: str, meaning: str, default: Any = None) -> Any:
    """`kind` is what the help shows in the value's place."""
    return dataclasses.field(default=default, metadata={"kind": kind, "meaning": meaning})


def _switch(meaning: str, default: bool = False) -> Any:
    return _option("", meaning, default)


@dataclass(frozen=True, kw_only=True)
class Options:
    """None leaves the choice to the run."""

    dates: Path | Mapping[str, Any] | None = _option(
        "FILE", "Tip dates: exact, partial, ranged or missing."
    )
    dates_from_names: bool = _switch("Take the dates from the tips' names.")
    name_column: str | None = _option("NAME", "The column of tip names in --dates.")
    date_column: str | None = _option("NAME", "The column of dates in --dates.")
    date_order: str | None = _option("dmy|mdy", "How to read 03/04/2020.")
    outliers: str = _option(
        "redate|keep|drop", "Tips whose dates defy the clock. Default: redate.", "redate"
    )
    calibrate: str | Sequence[str] | Mapping[Any, PriorSpec] | None = _option(
        "TIPS=PRIOR",
        "A prior on the ancestor of these tips, or on root. Repeatable. Among dated tips it is "
        "on a date; age:PRIOR makes it an age.",
    )
    calibrations: Path | None = _option(
        "FILE", "One TIPS=PRIOR a line, or another program's calibration file."
    )
    calibration_prior: str | None = _option(
        "multiply|condition", "How calibrations join the tree prior. Default: multiply."
    )
    time_unit: str | None = _option("NAME", "What the times are in: Ma, years, days.")
    time_direction: str | None = _option(
        "forward|backward",
        "Whether the tips' numbers are times that increase towards the present, or ages. "
        "Default: as their header and values show.",
    )
    rate: PriorSpec | None = _option("PRIOR", "Mean substitutions per site per time unit.")
    sites: int | None = _option(
        "N", "Sites behind the branch lengths. With --loci, of each locus: a number, or a table."
    )
    likelihood: str | None = _option(
        "NAME", "distances, counts, normal or full. Default: what suits the input."
    )
    clock: str | None = _option(
        "NAME", "mixed (default), lognormal, gamma, strict, additive, brownian or guindon."
    )
    sigma: PriorSpec | None = _option("PRIOR", "Spread of the branches' rates.")
    tree_prior: str | None = _option(
        "NAME",
        "yule, birth-death, coalescent, skygrid, skyline or uniform. "
        "Default: skygrid with tip dates, else birth-death.",
    )
    birth_rate: PriorSpec | None = _option("PRIOR", "For yule and birth-death.")
    sampled_fraction: PriorSpec | None = _option(
        "PRIOR", "For birth-death: the share of living species that is in the tree."
    )
    pop_size: PriorSpec | None = _option("PRIOR", "For coalescent, in time units.")
    root: str | None = _option(
        "sample|keep|midpoint", "Default: sample; keep for a rooted tree with calibrated clades."
    )
    outgroup: str | Sequence[str] | None = _option("TIPS", "Root on the branch to these tips.")
    alignment: Path | None = _option("FILE", "FASTA, PHYLIP or NEXUS.")
    model: str | None = _option(
        "MODEL", "As in IQ-TREE: GTR+F+R4, Q.plant+G4, or FILE+G4 for a matrix in PAML's format."
    )
    partitions: Path | None = _option("FILE", "RAxML partitions or NEXUS charsets.")
    hessian: Path | None = _option("FILE", "From fastdate fit, MCMCTree or IQ-TREE.")
    loci: Path | None = _option("FILE", "Gene trees with lengths, or a folder of them.")
    clocks: str | None = _option(
        "shared|separate", "Whether partitions have branch rates of their own."
    )
    moves: str = _option(
        "NAME", "tuned (default), or a published scheme: cons, nocons, adapt, gibbs.", "tuned"
    )
    rates: str = _option(
        "NAME", "real (default), quantile or category, for the published schemes.", "real"
    )
    kernel: str = _option(
        "NAME", "bactrian (default), uniform or beta, for the published schemes.", "bactrian"
    )
    topology: str = _option(
        "fixed|sample", "sample needs the full likelihood. Default: fixed.", "fixed"
    )
    ess: int = _option("N", "Effective sample size to reach. Default: 200.", 200)
    max_time: str | float = _option("TIME", "Stop after 90s, 10m, ... Default: 1h.", "1h")
    chains: int | None = _option(
        "N", "Independent chains. Default: 4; 2 from 2,000 tips or --quick."
    )
    threads: int | None = _option("N", "Cores to use. Default: all.")
    seed: int | None = _option("N", "The same seed gives the same result.")
    quick: bool = _switch("Approximate intervals in the least time.")
    prior_only: bool = _switch("Sample the prior in force.")
    pool: bool = _switch("Join replicate trees over the same tips into one result.")
    scheduler: str | None = _option(
        "ADDRESS", "Run the trees, or the chains of one, on a Dask cluster."
    )
    out: Path | None = _option("FOLDER", "For the results. Default: named after the tree.")
    force: bool = _switch("Replace an earlier result.")
    quiet: bool = _switch("No progress or notes; warnings stay.", True)

    # No user names the rest.
    sites_by_locus: Path | Mapping[str, int] | None = None  # `sites`, when it is a table
    top_is_root: bool = False  # `root="keep"` takes a top of three branches too, as augur does
    mcmctree: Path | None = None  # the control file, which was given in the tree's place
    # Which defaults fill the gaps. Those of 1, the first release, are: the lognormal clock, or
    # gamma with counts; the skyline with tip dates; a sampled fraction of 1; a sampled root.
    defaults_version: int = 2

    ADDED = {"defaults_version": 1}

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if getattr(self, field.name) is None:
                object.__setattr__(self, field.name, field.default)
        self._read_sites()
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

    def _read_sites(self) -> None:
        """On the command line they are text: a number or, for loci, the name of a table."""
        sites: Any = self.sites
        with suppress(ValueError):
            sites = int(sites) if isinstance(sites, str) else sites
        is_table = isinstance(sites, str | os.PathLike) or hasattr(sites, "items")
        if is_table and self.loci is not None:
            object.__setattr__(self, "sites_by_locus", sites)
            sites = None
        object.__setattr__(self, "sites", sites)

    def __getstate__(self) -> dict[str, Any]:
        """A stored run may be continued from another folder, and on other machines."""
        return {name: value for name, value in vars(self).items() if name not in _OF_THE_CALL}

    @property
    def uses_schemes(self) -> bool:
        """Whether the run needs `_mcmc.published`: for a scheme, or to sample the topology."""
        usual = (self.rates, self.kernel, self.topology) == ("real", "bactrian", "fixed")
        return self.moves not in ("tuned", "gibbs") or not usual

    @property
    def has_sequences(self) -> bool:
        """Whether lengths come from an alignment, a fit or gene trees, so the tree needs none."""
        return any(x is not None for x in (self.alignment, self.hessian, self.loci))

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
        """The options as JSON values, for a result's record."""
        names = [name for name in KEYWORDS if name not in (*_OF_THE_CALL, "pool")]
        return {name: _plain(getattr(self, name)) for name in names}


KEYWORDS = {field.name: field for field in dataclasses.fields(Options) if field.metadata}

# What a chain samples: ages given the distances, both, what a published scheme does, or
# ages with the rates of several partitions.
ChainKind = Literal["ages", "distances", "scheme", "partitions"]


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What steers the sampling of one problem, with nothing left open."""

    kind: ChainKind
    seed: int
    chains: int
    ess: int
    quick: bool
    max_time: str | float
    threads: int | None  # None for all that the machine has
    lacks_signal: bool  # the scale of time rests on dates that say nothing about it
    moves: str
    rates: str
    kernel: str
    topology: str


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


def new_seed() -> int:
    return int.from_bytes(os.urandom(4)) >> 1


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
