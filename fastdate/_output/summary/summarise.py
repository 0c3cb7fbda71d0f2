"""A run's draws as a `Summary`."""

import dataclasses
from concurrent.futures import Executor
from typing import Any

import numpy as np

from fastdate._errors import Remarks
from fastdate._mcmc.chain import report_moves
from fastdate._mcmc.convergence import MOST_RHAT, Verdict
from fastdate._mcmc.draws import POSTERIOR, ROOT_AGE, Ancestors
from fastdate._mcmc.run import Run
from fastdate._output.summary.calibrations import calibration_fits
from fastdate._output.summary.curves import prior_curve
from fastdate._output.summary.nodes import (
    RootedSkeleton,
    describe_roots,
    estimate,
    node_ages,
    node_draws,
    node_table,
)
from fastdate._problem.problem import Problem
from fastdate._records import ChainTrace, Curve, NodeDraws, NodeTable, Summary
from fastdate._tree import Bools, Floats, Ints, Tree, contract


def widened(summary: Summary, problem: Problem, shift: float) -> Summary:
    """No interval passes a stated bound. The summary's ages count from the age `shift`."""
    nodes, timeline, num_tips = summary.nodes, problem.timeline, summary.tree.num_tips
    least, most = np.zeros(len(nodes.age)), np.full(len(nodes.age), np.inf)
    least[:num_tips], most[:num_tips] = timeline.low, timeline.high
    for calibration, fit in zip(problem.calibrations, summary.calibrations, strict=True):
        low, _, high = timeline.age_limits(calibration)
        least[fit.node], most[fit.node] = max(least[fit.node], low), min(most[fit.node], high)
    ends = np.array([nodes.age_lower, nodes.age_upper])
    lower, upper = _wider(ends, nodes.age, nodes.ess, np.array([least, most]) - shift)

    bounds = {name: (max(p.low, 0.0), p.high) for name, p in problem.priors_in_use().items()}
    bounds["root_age"] = lower[-1], upper[-1]
    if summary.origin is not None:
        bounds["root_date"] = summary.origin - upper[-1], summary.origin - lower[-1]
    parameters = dict(summary.parameters)
    for name, limits in bounds.items():
        old = parameters[name]
        given = [old.lower, old.upper], old.mean, old.ess or np.nan, limits
        low, high = _wider(*map(np.array, given)).tolist()
        parameters[name] = dataclasses.replace(old, lower=low, upper=high)
    nodes = dataclasses.replace(nodes, age_lower=lower, age_upper=upper)
    return dataclasses.replace(summary, nodes=nodes, parameters=parameters)


def _wider(ends: Floats, mean: Floats, ess: Floats, limits: Floats) -> Floats:
    """By about the factor by which Student's prediction interval exceeds the normal one."""
    excess = 2.3 / np.clip(np.nan_to_num(ess, nan=np.inf), 4, None)
    wider = ends + excess * (ends - mean)
    return np.clip(wider, np.minimum(limits[0], ends[0]), np.maximum(limits[1], ends[1]))


def merge_empty_branches(summary: Summary, empty: Bools) -> Summary:
    """`empty` marks nodes by the branch above. A group keeps the age of its oldest split.

    A calibrated node stays, and so does one that may not be a clade as the root moves.
    """
    tree, nodes = summary.tree, summary.nodes
    dropped = empty & (nodes.support == 1) & (nodes.root_on_branch == 0)
    dropped[: tree.num_tips] = dropped[tree.parent == tree.root] = dropped[-1] = False
    dropped[[fit.node for fit in summary.calibrations]] = False
    if not dropped.any():
        return summary
    merged, renumbered = contract(tree, dropped)
    table = NodeTable(**{name: column[~dropped] for name, column in vars(nodes).items()})
    duration = np.append(table.age[merged.parent[:-1]] - table.age[:-1], 0.0)
    return dataclasses.replace(
        summary,
        tree=Tree(tree.names, merged.parent, duration),
        nodes=table,
        node_draws=summary.node_draws and _without(summary.node_draws, dropped, renumbered),
        calibrations=[
            dataclasses.replace(fit, node=int(renumbered[fit.node])) for fit in summary.calibrations
        ],
    )


def _without(kept: NodeDraws, dropped: Bools, renumbered: Ints) -> NodeDraws:
    staying = ~dropped[kept.nodes]
    places = np.append(renumbered, renumbered + int(renumbered[-1]) + 1)
    return NodeDraws(
        renumbered[kept.nodes[staying]],
        kept.low[staying],
        kept.step[staying],
        kept.levels[:, staying],
        kept.root_age,
        places[kept.root_place],
    )


_BOUNDLESS = 100


def summarise(run: Run, settings: dict[str, Any], remarks: Remarks, pool: Executor) -> Summary:
    """Works on a run that was cut short too, even in warm-up; it is then not converged."""
    problem, draws, skeleton = run.problem, run.draws, run.problem.skeleton
    first, verdict = last_verdict(run, pool)
    ancestors = Ancestors(skeleton, draws, first)
    ages = node_ages(problem, draws, first, ancestors, pool)
    shift = problem.timeline.shift(float(ages[0, : skeleton.num_tips].min()))
    rest = all_but_the_tree(run, first, verdict, shift, settings, remarks)

    # A root that is kept in a polytomy is shown there, whichever of its splits is the oldest.
    group = problem.rooting.group
    place = ancestors.best if group < 0 else skeleton.num_nodes + group
    rooted = RootedSkeleton.at(skeleton, place)
    root_age = rest["parameters"]["root_age"]
    nodes = node_table(rooted, ages - shift, verdict.node_ess, root_age, draws, ancestors)
    duration = nodes.age[rooted.parent] - nodes.age
    tree = Tree(skeleton.names, rooted.parent, duration)
    scalars = draws.scalars[:, first : draws.count, draws.first_calibration :]
    summary = Summary(
        tree=tree,
        nodes=nodes,
        node_draws=node_draws(rooted, draws, first, shift),
        roots=describe_roots(skeleton, ancestors.seen, ancestors.probability),
        calibrations=calibration_fits(problem, scalars, tree, rooted, place, remarks),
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
    origin = problem.timeline.origin - shift if problem.timeline.dated else None
    columns = _columns(run, first, shift, origin)
    if np.divide(*np.quantile(columns["root_age"], [0.975, 0.025])) > _BOUNDLESS:
        remarks.warn(
            "The root's age is all but unbounded: its interval spans more than a factor of "
            f"{_BOUNDLESS}, and its mean says little. Calibrate the root, or narrow --rate."
        )
    parameters = {name: estimate(values) for name, values in columns.items()}
    return {
        "origin": origin,
        "calendar": problem.timeline.calendar,
        "time_unit": _time_unit(problem),
        "raw_dates": _raw_dates(problem),
        "parameters": parameters,
        "curve": _curve(run, first, shift, parameters["root_age"].upper),
        "chains": _traces(run, first, columns, shift) if draws.most_trees else [],
        "converged": converged,
        "approximate": run.goal.quick,
        "seed": settings["seed"],
        "settings": settings,
        "notes": remarks.notes,
        "warnings": remarks.warnings,
        "moves": report_moves(run.chains),
    }


def _columns(run: Run, first: int, shift: float, origin: float | None) -> dict[str, Floats]:
    problem, draws = run.problem, run.draws
    scalars = draws.scalars[:, first : draws.count]
    columns: dict[str, Floats] = {"root_age": scalars[:, :, ROOT_AGE] - shift}
    if origin is not None:
        columns["root_date"] = origin - columns["root_age"]
    for name, shown in problem.parameter_names().items():
        columns[shown] = draws.values(name, first)
        for derived in _derived(problem, name):
            if derived in draws.names:
                columns[derived] = draws.values(derived, first)
    for i, name in enumerate(run.chains[0].extra_names):
        columns[name] = scalars[:, :, run.draws.first_extra + i]
    return columns


def _derived(problem: Problem, name: str) -> list[str]:
    """What is reported after a parameter."""
    wanted = {
        "mean_rate": name == "rate",
        "inherited_share": name == "tau" and not problem.prior_only,
        "growth_rate": name == "tree_scale" and problem.tree_prior == "skygrid",
    }
    return [derived for derived in wanted if wanted[derived]]


def _curve(run: Run, first: int, shift: float, oldest: float) -> Curve | None:
    """From the youngest tip to the old end of the root's interval, beyond which it is all prior."""
    knots = run.draws.curve_ages - shift
    if not len(knots):
        return None
    logs = run.draws.curves[:, first : run.draws.count].reshape(-1, len(knots))
    return prior_curve(run.problem.tree_prior, knots, logs, max(-shift, 0.0), oldest)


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


def _raw_dates(problem: Problem) -> dict[str, str]:
    pairs = zip(problem.skeleton.names, problem.timeline.written or (), strict=False)
    return {name: text for name, text in pairs if text}


def _time_unit(problem: Problem) -> str:
    if problem.timeline.unit:
        return problem.timeline.unit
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
