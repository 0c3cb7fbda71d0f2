"""Numbers, units and names as people read them, the same in the report and the terminal."""

import math
import re
from dataclasses import dataclass

from fastdate._calendar import calendar_date
from fastdate._records import Estimate, Root, Summary

RELATIVE = "substitutions per site"  # the time unit when nothing sets a scale

# Control characters, those that reorder text, and those that XML forbids.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_HEADLINES = "root_date", "root_age", "rate", "mean_rate", "sigma", "tau", "inherited_share"
_WATCHED = "root_age", "rate", "sigma"
_TITLES = {"pop_size": "Population size", "inherited_share": "Inherited"}
_SPREADS = {
    "lognormal": "sd of log rates",
    "gamma": "coefficient of variation of rates",
    "mixed": "spread of each branch's own rate",
}


@dataclass(frozen=True)
class Headline:
    title: str
    value: str
    interval: str  # empty for a number that was fixed
    unit: str


def printable(text: str) -> str:
    """The text with anything that would act rather than show spelled as an escape."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def all_printable(texts: list[str]) -> list[str]:
    return list(map(printable, texts)) if _UNPRINTABLE.search("".join(texts)) else texts


def shortened(text: str, width: int) -> str:
    """Cut in the middle, because names often differ only at their ends."""
    text = printable(text)
    if len(text) <= width:
        return text
    return text[: width // 2] + "…" + text[len(text) - (width - 1) // 2 :]


def number(value: float | None, digits: int = 3, like: float | None = None) -> str:
    """To `digits` significant digits, in the notation that suits `like` (or the value)."""
    if value is None or not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    mantissa, _, power = f"{value:.{digits - 1}e}".partition("e")
    if not 0.005 <= abs(like or value) < 1e9 or int(power) < -5:
        return f"{mantissa}e{int(power)}"
    return f"{value:,.{max(0, digits - 1 - int(power))}f}"


def percent(probability: float) -> str:
    if 0 < probability < 0.005:
        return "<1%"
    return ">99%" if 0.995 <= probability < 1 else f"{probability:.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def title(parameter: str) -> str:
    if "." in parameter:  # it holds a partition's name
        return parameter
    return _TITLES.get(parameter, parameter.replace("_", " ").capitalize())


def rate_unit(summary: Summary) -> str:
    if summary.time_unit == RELATIVE:
        return "relative"
    return f"substitutions per site per {_singular(summary.time_unit)}"


def _singular(unit: str) -> str:
    """As it reads after "per": days give day, but 100 years and ms stay."""
    return unit.removesuffix("s") if len(unit) > 2 and not unit[0].isdigit() else unit


def tip_date(date: float, summary: Summary) -> str:
    """A date as the readers keep it, which is a negated age if the tips were given ages."""
    if summary.on_calendar:
        return calendar_date(date)
    return number(-date if summary.origin is None else date, 4)


def span(mean: float, lower: float, upper: float, *, is_date: bool = False) -> tuple[str, str]:
    """A value and its interval, as precise as the interval's width deserves."""
    width = upper - lower
    if not math.isfinite(width + mean):
        cells = [number(value) for value in (mean, lower, upper)]
    elif is_date and width < 10 and lower >= 1:
        cells = [calendar_date(value) for value in (mean, lower, upper)]
    elif is_date:
        cells = [f"{value:.{1 if width < 100 else 0}f}" for value in (mean, lower, upper)]
    else:
        fine = math.ceil(math.log10(abs(mean) / width)) + 1 if width > 0 and mean else 3
        like = width if lower < 0 < upper else mean
        cells = [number(value, min(max(fine, 3), 6), like) for value in (mean, lower, upper)]
    return cells[0], f"{cells[1]} to {cells[2]}"


def described(title: str, estimate: Estimate, unit: str, *, is_date: bool = False) -> Headline:
    value, interval = span(estimate.mean, estimate.lower, estimate.upper, is_date=is_date)
    if is_fixed(estimate):
        value, interval = value if is_date else f"{estimate.mean:.6g}", ""
    return Headline(title, value, interval, unit)


def with_interval(estimate: Estimate | None) -> str:
    if estimate is None:
        return "–"
    line = described("", estimate, "")
    return f"{line.value} ({line.interval})" if line.interval else line.value


def fact(value: int | float | str | None) -> str:
    if isinstance(value, str):
        return value
    return f"{value:,}" if isinstance(value, int) else number(value)


def headline(summary: Summary, parameter: str) -> Headline:
    is_date = parameter == "root_date" and summary.calendar
    estimate = summary.parameters[parameter]
    unit = unit_of(summary, parameter)
    if parameter == "inherited_share" and not is_fixed(estimate):
        interval = f"{percent(estimate.lower)} to {percent(estimate.upper)}"
        return Headline(title(parameter), percent(estimate.mean), interval, unit)
    if parameter == "pop_size" and summary.curve:
        unit += ", at the latest sample"
    return described(title(parameter), estimate, unit, is_date=is_date)


def unit_of(summary: Summary, parameter: str) -> str:
    """Or what the parameter measures, if it has no unit."""
    unit, clock = summary.time_unit, summary.settings.get("clock")
    per_time = "per " + ("substitution per site" if unit == RELATIVE else _singular(unit))
    return {
        "root_age": unit,
        "root_date": "" if summary.calendar else unit,
        "rate": rate_unit(summary),
        "mean_rate": f"{rate_unit(summary)}, in this tree",
        "sigma": _SPREADS.get(str(clock), "spread of branch rates"),
        "sigma2": "variance of log rates",
        "lineage_sigma": "spread of the lineage effect that partitions share",
        "tau": "spread of inherited rates",
        "inherited_share": "of the variation in rates",
        "birth_rate": f"per lineage {per_time}",
        "growth_rate": per_time,
        "pop_size": f"{unit} (effective size times generation time)",
        "sampled_fraction": "of living species",
    }.get(parameter.rpartition(".")[2], "")  # a partition's parameter is NAME.rate, and so on


def headlines(summary: Summary) -> list[Headline]:
    return [headline(summary, name) for name in _HEADLINES if name in summary.parameters]


def is_fixed(estimate: Estimate) -> bool:
    return estimate.ess is None and estimate.lower == estimate.upper


def root_place(root: Root, width: int = 28) -> str:
    """The tips that a root splits off from the rest."""
    names = [shortened(name, width) for name in root.tips[:3]]
    if root.size > 3 or (root.size == 3 and sum(map(len, names)) > 2 * width):
        names = names[: 2 if sum(map(len, names[:2])) <= width else 1]
    place = ", ".join(names)
    if root.size > len(names):
        place += f" and {root.size - len(names):,} more"
    return place + (" (in a polytomy)" if root.polytomy else "")


def verdict(summary: Summary) -> str:
    if summary.approximate:
        return "Approximate"
    return "Converged" if summary.converged else "Not converged"


def watched(summary: Summary) -> list[str]:
    """The sampled parameters that must converge before a run ends."""
    found = summary.parameters
    return [name for name in _WATCHED if name in found and not is_fixed(found[name])]


def diagnostics(summary: Summary) -> str:
    """The evidence behind `verdict`."""
    if summary.approximate:
        return "run without --quick for the full posterior"
    names = watched(summary)
    estimates = [summary.parameters[name] for name in names]
    facts = []
    if sizes := [each.ess for each in estimates if each.ess is not None and each.ess >= 0]:
        facts.append(f"ESS {min(sizes):,.0f}")
    if ratios := [each.rhat for each in estimates if each.rhat is not None and each.rhat >= 0]:
        facts.append(f"R-hat {max(ratios):.3f}")
    pooled = summary.settings.get("pool")
    chains = counted(pooled, "pooled tree") if pooled else counted(len(summary.chains), "chain")
    judged = ", ".join(names).replace("_", " ")
    return f"{chains}; worst of {judged}: {', '.join(facts)}" if facts else chains
