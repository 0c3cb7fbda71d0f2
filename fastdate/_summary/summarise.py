"""A run's draws as a `Summary`."""

import dataclasses
from concurrent.futures import Executor
from typing import Any

import numpy as np

from fastdate._errors import Remarks
from fastdate._problem.problem import PARAMETERS, Problem
from fastdate._records import ChainTrace, Summary
from fastdate._sampler.ancestors import Ancestors
from fastdate._sampler.chain import report_moves
from fastdate._sampler.convergence import MOST_RHAT, Verdict
from fastdate._sampler.draws import FIRST_PARAMETER, POSTERIOR, ROOT_AGE
from fastdate._sampler.run import Run
from fastdate._summary.calibrations import calibration_fits
from fastdate._summary.estimates import estimate
from fastdate._summary.few_draws import widened
from fastdate._summary.nodes import node_ages, node_table
from fastdate._summary.polytomies import merge_empty_branches
from fastdate._summary.rooted import RootedSkeleton
from fastdate._summary.roots import describe_roots
from fastdate._tree import Floats, Tree

_BOUNDLESS = 100


def summarise(run: Run, settings: dict[str, Any], remarks: Remarks, pool: Executor) -> Summary:
    """Works on a run that was cut short too, even in warm-up; it is then not converged."""
    problem, draws, skeleton = run.problem, run.draws, run.problem.skeleton
    first, verdict = last_verdict(run, pool)
    ancestors = Ancestors(skeleton, draws, first)
    ages = node_ages(problem, draws, first, ancestors, pool)
    # Ages count from the youngest tip, whose own date may have been sampled.
    shift = float(ages[0, : skeleton.num_tips].min())
    rest = all_but_the_tree(run, first, verdict, shift, settings, remarks)

    rooted = RootedSkeleton.at(skeleton, ancestors.best)
    root_age = rest["parameters"]["root_age"]
    nodes = node_table(rooted, ages - shift, verdict.node_ess, root_age, draws, ancestors)
    duration = nodes.age[rooted.parent] - nodes.age
    tree = Tree(skeleton.names, rooted.parent, duration)
    scalars = draws.scalars[:, first : draws.count]
    summary = Summary(
        tree=tree,
        nodes=nodes,
        roots=describe_roots(skeleton, ancestors.seen, ancestors.probability),
        calibrations=calibration_fits(problem, scalars, tree, rooted, ancestors.best, remarks),
        **rest,
    )
    if run.goal.quick:
        summary = widened(summary, problem, shift)
    if problem.measured is None:
        return summary
    return merge_empty_branches(summary, np.append(problem.measured.empty, False)[rooted.edge])


def last_verdict(run: Run, pool: Executor) -> tuple[int, Verdict]:
    """The first draw to use, and the verdict on those from it on."""
    first = run.draws.count // 2 if run.warming else run.first
    return first, run.verdict if run.finished and run.verdict else run.judge(first, pool)


def all_but_the_tree(
    run: Run, first: int, verdict: Verdict, shift: float, settings: dict[str, Any], remarks: Remarks
) -> dict[str, Any]:
    """Fields of a `Summary`, with ages counted from `shift`."""
    problem, draws = run.problem, run.draws
    converged = verdict.meets(run.goal.ess) and not run.warming and not run.goal.quick
    _remark_on_convergence(run, verdict, converged, remarks)
    origin = problem.timeline.origin - shift if problem.timeline.calendar else None
    columns = _columns(run, draws.scalars[:, first : draws.count], shift, origin)
    if np.divide(*np.quantile(columns["root_age"], [0.975, 0.025])) > _BOUNDLESS:
        remarks.warn(
            "The root's age is all but unbounded: its interval spans more than a factor of "
            f"{_BOUNDLESS}, and its mean says little. Calibrate the root, or narrow --rate."
        )
    return {
        "origin": origin,
        "time_unit": _time_unit(problem),
        "parameters": {name: estimate(values) for name, values in columns.items()},
        "chains": _traces(run, first, columns, shift) if draws.most_trees else [],
        "converged": converged,
        "approximate": run.goal.quick,
        "seed": settings["seed"],
        "settings": settings,
        "notes": remarks.notes,
        "warnings": remarks.warnings,
        "moves": report_moves(run.chains),
    }


def _columns(run: Run, scalars: Floats, shift: float, origin: float | None) -> dict[str, Floats]:
    problem = run.problem
    columns = {"root_age": scalars[:, :, ROOT_AGE] - shift}
    if origin is not None:
        columns["root_date"] = origin - columns["root_age"]
    for name, shown in problem.parameter_names().items():
        columns[shown] = scalars[:, :, FIRST_PARAMETER + PARAMETERS.index(name)]
    for i, name in enumerate(run.chains[0].extra_names):
        columns[name] = scalars[:, :, run.draws.first_extra + i]
    return columns


def _traces(run: Run, first: int, columns: dict[str, Floats], shift: float) -> list[ChainTrace]:
    draws = run.draws
    states = draws.thinning * np.arange(first + 1, draws.count + 1)
    logged: dict[str, Floats] = {"posterior": draws.scalars[:, first : draws.count, POSTERIOR]}
    logged |= {name: x for name, x in columns.items() if name == "root_age" or np.ptp(x) > 0}
    return [
        ChainTrace(
            states,
            {name: values[i].copy() for name, values in logged.items()},
            [dataclasses.replace(t, age=t.age - shift) for t in trees if t.state >= states[0]],
        )
        for i, trees in enumerate(draws.trees)
    ]


def _time_unit(problem: Problem) -> str:
    if problem.timeline.calendar:
        return "years"
    if problem.calibrations:
        return "calibration units"
    relative = problem.priors["rate"].fixed == 1 and not problem.timeline.serial
    return "substitutions per site" if relative else "time units"


def _remark_on_convergence(run: Run, verdict: Verdict, converged: bool, remarks: Remarks) -> None:
    if run.goal.quick:
        remarks.warn(
            "These results are approximate: --quick runs short chains and does not wait for them "
            "to converge. Run without it for figures to publish."
        )
    elif not converged:
        faults = ["warm-up was not over"] if run.warming else []
        if verdict.ess < run.goal.ess:
            faults.append(f"ESS is {verdict.ess:.0f} of {run.goal.ess} for {verdict.slowest}")
        if verdict.rhat > MOST_RHAT:
            faults.append(f"R-hat is {verdict.rhat:.2f} for {verdict.least_agreed}")
        remarks.warn(
            f"The chains have not converged: {'; '.join(faults)}. Do not rely on these intervals; "
            "continue with `fastdate resume`, or allow a longer --max-time."
        )
