"""The named kinds of simulated data, and their parameters."""

import math
from dataclasses import dataclass, replace
from typing import Any

from fastdate._errors import InputError

MAX_TIPS = 10_000_000


@dataclass(frozen=True)
class Parameters:
    """None marks a parameter that the shape lacks; for `sites`, exact branch lengths."""

    rate: float
    sigma: float  # log-sd of branch rates
    sites: int | None
    root_age: float | None = None
    turnover: float | None = None  # death rate over birth rate
    pop_size: float | None = None  # at the end of sampling, in years
    growth: float | None = None
    span: float | None = None  # of the sampling dates
    sampled_fraction: float | None = None  # of the living species
    tau: float | None = None  # the sd of inherited log rates, over the tree's height
    fast_clades: int | None = None
    fossils: int | None = None  # besides the root's


SPECIES_PARAMETERS = ("sampled_fraction", "tau", "fast_clades", "fossils")
_SPECIES = Parameters(
    2e-3, 0.4, 20_000, root_age=100.0, sampled_fraction=1.0, tau=0.0, fast_clades=0, fossils=4
)
SHAPES = {
    "yule": Parameters(2e-3, 0.4, None, root_age=100.0),
    "turnover": Parameters(2e-3, 0.4, 20_000, root_age=100.0, turnover=0.9),
    "flu": Parameters(4e-3, 0.3, 1_700, pop_size=4.0, growth=0.0, span=15.0),
    "outbreak": Parameters(1e-3, 0.3, 29_000, pop_size=150.0, growth=3.0, span=1.5),
    "bacteria": Parameters(1e-6, 0.3, 3_000_000, pop_size=60.0, growth=0.0, span=30.0),
    "ladder": Parameters(2e-3, 0.4, None, root_age=100.0, span=0.0),
    "species": _SPECIES,
    "sparse": replace(_SPECIES, sampled_fraction=0.01),
    "inherited": replace(_SPECIES, sigma=0.15, tau=0.8),
    "fast-clades": replace(_SPECIES, sigma=0.25, fast_clades=4),
}
_RANGES = {
    "rate": (1e-15, 1e3),
    "sigma": (0, 5),
    "sites": (0, 1e10),
    "root_age": (1e-6, 1e10),
    "turnover": (0, 0.999999),
    "pop_size": (1e-6, 1e10),
    "growth": (0, 1e6),
    "span": (0, 1e10),
    "sampled_fraction": (1e-9, 1),
    "tau": (0, 5),
    "fast_clades": (0, 20),
    "fossils": (0, 10_000),
}


def choose_parameters(shape: str, tips: int, changes: dict[str, Any]) -> Parameters:
    """The shape's parameters with the changes that aren't None. Zero sites means exact lengths."""
    if shape not in SHAPES:
        raise InputError(f"There is no shape {shape!r}. Choose one of: {', '.join(SHAPES)}.")
    if not 3 <= tips <= MAX_TIPS:
        raise InputError(f"--tips must be from 3 to {MAX_TIPS:,}, not {tips:,}.")
    changes = {name: value for name, value in changes.items() if value is not None}
    for name, value in changes.items():
        option, (low, high) = "--" + name.replace("_", "-"), _RANGES[name]
        if name != "sites" and getattr(SHAPES[shape], name) is None:
            owners = ", ".join(s for s in SHAPES if getattr(SHAPES[s], name) is not None)
            raise InputError(f"{option} does not apply to the shape {shape}, only to: {owners}.")
        if not low <= value <= high:
            raise InputError(f"{option} must be from {low:g} to {high:g}, not {value:g}.")
    chosen = replace(SHAPES[shape], **changes)
    if (chosen.growth or 0) * (chosen.span or 0) > math.log(1e100):
        raise InputError("The population would grow over 1e100-fold. Lower --growth or --span.")
    return replace(chosen, sites=chosen.sites or None)
