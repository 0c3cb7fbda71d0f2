"""Which checks a run makes, when one fails, and what the user is told to try."""

import dataclasses
import math
from typing import Any

import numpy as np

from fastdate._mcmc.run import Run
from fastdate._options import ChainKind
from fastdate._output.checks import ages, rates
from fastdate._output.checks.departures import Departure, Sample
from fastdate._problem.problem import Problem
from fastdate._records import Check, Summary

# A check fails if its departure is both beyond chance and of a size that matters: on a large
# enough tree every model is wrong beyond chance.
MOST_P_VALUE = 0.01
LEAST_SIZE = {"inheritance": 0.1, "trend": 0.1, "spread": 0.5, "splits": 0.08, "sampling": 0.15}

_OF_THE_CLOCK = {"inheritance": rates.inheritance, "trend": rates.trend, "spread": rates.spread}
_OF_THE_TREE_PRIOR = {"splits": ages.splits, "sampling": ages.sampling}
_LEAST_TIPS = 10
_LEAST_DRAWS, _MOST_DRAWS, _NODES_BUDGET = 4, 48, 200_000
_PASSED = {
    "inheritance": "Rates in parent and child are no more alike than the clock expects",
    "trend": "Rates show no trend with age that the clock does not allow for",
    "spread": "Branch lengths vary no more than the clock expects",
    "splits": "The ages of the splits fit the tree prior",
    "sampling": "The sampling times fit the tree prior",
}


def with_checks(summary: Summary, run: Run, kind: ChainKind) -> Summary:
    """Adds every check, made or not, and a warning for each that failed."""
    problem, draws = run.problem, run.draws
    if problem.prior_only:
        return summary
    since = run.first * draws.thinning
    kept = [each for chain in draws.snapshots for each in chain if each.state > since]
    obstacle = _obstacle_to_all(run, kind, len(kept))
    reasons = {
        name: obstacle or _obstacle(name, problem, kind, summary.settings) for name in LEAST_SIZE
    }
    found: dict[str, Departure] = {}
    if wanted := [name for name, reason in reasons.items() if not reason]:
        most = np.clip(_NODES_BUDGET // len(kept[0].age), _LEAST_DRAWS, _MOST_DRAWS)
        chosen = np.linspace(0, len(kept) - 1, min(most, len(kept))).astype(int)
        found = departures(Sample.of([kept[i] for i in chosen], draws.curve_ages), problem, wanted)
    checks = [
        judged(name, found[name], problem) if name in found else _not_made(name, reason)
        for name, reason in reasons.items()
    ]
    warnings = [check.verdict for check in checks if check.status == "failed"]
    return dataclasses.replace(summary, checks=checks, warnings=summary.warnings + warnings)


def departures(sample: Sample, problem: Problem, names: list[str]) -> dict[str, Departure]:
    with np.errstate(all="ignore"):  # `judged` deals with draws that are beyond floating point
        found = {n: f(sample, problem) for n, f in _OF_THE_TREE_PRIOR.items() if n in names}
        if _OF_THE_CLOCK.keys() & names:
            residuals = rates.residuals(sample, problem)
            found |= {n: f(sample, residuals) for n, f in _OF_THE_CLOCK.items() if n in names}
    return found


def _not_made(name: str, reason: str) -> Check:
    return Check(name, "not made", reason)


def _obstacle_to_all(run: Run, kind: ChainKind, num_draws: int) -> str:
    if run.goal.quick:
        return "--quick keeps no draws."
    if kind == "scheme":
        return "The published schemes and sampled topologies have no checks."
    if run.problem.skeleton.num_tips < _LEAST_TIPS:
        return f"The tree has fewer than {_LEAST_TIPS} tips."
    return "The run has kept too few draws." if num_draws < _LEAST_DRAWS else ""


def _obstacle(name: str, problem: Problem, kind: ChainKind, settings: dict[str, Any]) -> str:
    prior, serial = problem.tree_prior, problem.timeline.serial
    if name in _OF_THE_CLOCK and kind == "partitions":
        return "Separate clocks and shared ages have no checks of rates."
    if name == "spread" and problem.clock != "strict" and settings.get("sigma") is None:
        return "The clock learns the spread of rates from these branches."
    if name == "splits" and (problem.conditioned or prior == "kernel"):
        return "The tree prior is conditioned on the calibrations."
    if name == "splits" and serial and prior in ("uniform", "yule"):
        return f"With tip dates, the {prior} prior is no process that could be tested."
    if name == "sampling" and not (problem.timeline.span and prior in ("skyline", "birth-death")):
        return "The tree prior says nothing of when tips were sampled."
    return ""


def judged(name: str, found: Departure, problem: Problem) -> Check:
    if not math.isfinite(found.size + found.p_value):
        return _not_made(name, "The draws are too extreme to be tested.")
    beyond_chance = found.p_value < MOST_P_VALUE
    failed = beyond_chance and abs(found.size) >= LEAST_SIZE[name]
    chance = "p < 0.001" if found.p_value < 0.001 else f"p = {found.p_value:.2g}"
    if failed:
        fault, remedy = _fault(name, found.size, problem), _remedy(name, problem)
        verdict = (
            f"{fault} ({chance}). Ages may be off by more than their intervals show. Try {remedy}; "
            "`fastdate compare` shows how far they move."
        )
    elif beyond_chance:
        verdict = f"The departure is beyond chance ({chance}), but small."
    else:
        verdict = f"{_PASSED[name]} ({chance})."
    status = "failed" if failed else "passed"
    return Check(name, status, verdict, found.size, found.p_value, found.profile)


def _fault(name: str, size: float, problem: Problem) -> str:
    clock, prior = f"the {problem.clock} clock", f"the {problem.tree_prior} tree prior"
    return {
        "inheritance": f"Rates are more alike in parent and child than {clock} expects, with a "
        f"correlation of {size:.2f}",
        "trend": f"Older branches have {'higher' if size > 0 else 'lower'} rates than younger "
        f"ones, which {clock} does not expect, with a correlation of {size:.2f}",
        "spread": f"Branch lengths have {1 + size:.1f} times the variance that {clock} expects",
        "splits": f"The ages of the splits do not fit {prior}: {size:.0%} of them come earlier or "
        "later than it expects",
        "sampling": f"The tips were sampled in batches or bursts, but {prior} takes sampling to be "
        "steady",
    }[name]


def _remedy(name: str, problem: Problem) -> str:
    """An option that is not in use."""
    clock, prior = problem.clock, problem.tree_prior
    if name == "spread" and clock != "strict":
        return "a higher --sigma, or none"
    if name in _OF_THE_CLOCK and clock != "mixed":
        return "--clock mixed"
    if name == "inheritance":
        return "--clock brownian"
    # What is left of a trend under the mixed clock is often the tree prior's pull on the ages.
    if problem.timeline.serial or prior == "coalescent":
        return f"--tree-prior {'skyline' if prior == 'skygrid' else 'skygrid'}"
    return f"--tree-prior {'skyline' if prior in ('birth-death', 'kernel') else 'birth-death'}"
