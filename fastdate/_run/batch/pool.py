"""Replicate trees as one result: an equal mixture of their posteriors."""

import dataclasses
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._mcmc.diagnostics import hpd
from fastdate._options import Options
from fastdate._read.names import listing
from fastdate._records import CalibrationFit, ChainTrace, Estimate, SampledTree, Summary
from fastdate._run.batch.task import spread
from fastdate._run.request import InputTree
from fastdate._tree import Floats, Ints, Tree, sum_below

_DRAWS = 2000  # of trees, from all replicates together
_NODES_BUDGET = 20_000_000  # in those trees, beyond the least that an interval needs
_LEAST_DRAWS = 200
_PARAMETER_DRAWS = 10_000
_NODES_WRITTEN = 200_000  # in chain1.trees


def draws_from_each(replicates: int, tips: int) -> int:
    total = max(_LEAST_DRAWS, min(_DRAWS, _NODES_BUDGET // (2 * tips)))
    return -(-total // replicates)


def with_common_tips(entries: list[InputTree], options: Options) -> list[InputTree]:
    """The entries, with an error in place of each tree whose tips are not the usual ones."""
    if options.outliers == "drop":
        raise InputError("--pool needs every tip in every tree, so use --outliers redate or keep.")
    sets = [frozenset(e.content.names) if isinstance(e.content, Tree) else None for e in entries]
    counts = Counter(filter(None, sets))
    if not counts:
        return entries
    ((usual, times),) = counts.most_common(1)
    checked = []
    for entry, tips in zip(entries, sets, strict=True):
        if tips is not None and tips != usual:
            odd = listing(sorted(tips ^ usual))
            if 2 * times <= counts.total():
                raise InputError(
                    "--pool needs replicates over the same tips, and these trees differ in "
                    f"{odd}. Date them without --pool."
                )
            why = f"It can't be pooled, as its tips differ from the other trees' in {odd}."
            entry = dataclasses.replace(entry, content=why)
        checked.append(entry)
    return checked


def pool(replicates: list[Summary], total: int, options: Options) -> Summary:
    """`total` counts the trees that failed or were not reached too."""
    from fastdate._mcmc.clades import Clades
    from fastdate._output.summary.clades import summarise_clades

    first = replicates[0]
    names = first.tree.names
    # A tip's date may be estimated, so age 0 can be another date in each replicate.
    origin = None if first.origin is None else max(each.origin or 0.0 for each in replicates)
    shifts = [0.0 if origin is None else origin - (each.origin or 0.0) for each in replicates]
    parents, ages, rates = _sampled_trees(replicates, names, shifts)
    with ThreadPoolExecutor(1) as threads:
        joint = summarise_clades(names, Clades(parents), ages, rates, threads)
    # Tips that were given ages stay on the user's scale, where the youngest need not be at 0.
    on_own_scale = origin is None and any(e.nodes.age[: len(names)].min() for e in replicates)
    youngest = 0.0 if on_own_scale else float(joint.nodes.age[: len(names)].min())
    origin = None if origin is None else origin - youngest
    columns = _columns(replicates, [shift - youngest for shift in shifts], origin)
    parameters = {
        name: _estimate(name, columns.get(name), replicates)
        for name in first.parameters
        if all(name in each.parameters for each in replicates)
    }
    root = parameters["root_age"]
    age, lower, upper = (
        values - youngest
        for values in (joint.nodes.age, joint.nodes.age_lower, joint.nodes.age_upper)
    )
    age[-1], lower[-1], upper[-1] = max(root.mean, age[:-1].max()), root.lower, root.upper
    length = np.maximum(age[joint.tree.parent] - age, 0.0)

    count = len(columns["root_age"])
    rows = spread(list(range(len(parents))), min(count, max(4, _NODES_WRITTEN // parents.shape[1])))
    trees = [
        SampledTree(state, parents[row], ages[row] - youngest, rates[row])
        for state, row in enumerate(rows, 1)
    ]
    remarks = _remarks(replicates, total, len(parents))
    return Summary(
        tree=Tree(names, joint.tree.parent, length),
        nodes=dataclasses.replace(joint.nodes, age=age, age_lower=lower, age_upper=upper),
        origin=origin,
        time_unit=first.time_unit,
        parameters=parameters,
        roots=joint.roots,
        chains=[ChainTrace(np.arange(1, count + 1), columns, trees)],
        converged=all(each.converged for each in replicates),
        approximate=first.approximate,
        seed=options.seed or 0,
        settings=_settings(replicates, options),
        notes=remarks.notes,
        warnings=remarks.warnings,
        calibrations=_calibrations(replicates, joint.tree),
        calendar=first.calendar,
        raw_dates=first.raw_dates,
    )


def _sampled_trees(
    replicates: list[Summary], names: list[str], shifts: list[float]
) -> tuple[Ints, Floats, Floats]:
    """Parents, ages and rates, a row a tree: as many from each replicate, tips in one order."""
    kept = [[tree for chain in each.chains for tree in chain.trees] for each in replicates]
    count = min(map(len, kept))
    parents, ages, rates = [], [], []
    for replicate, trees, shift in zip(replicates, kept, shifts, strict=True):
        order = np.arange(2 * len(names) - 1)
        order[: len(names)] = _tip_order(replicate, names)
        for tree in spread(trees, count):
            parents.append(tree.parent[order])
            ages.append(tree.age[order] + shift)
            rates.append(tree.rate[order])
    return np.array(parents), np.array(ages), np.array(rates)


def _tip_order(replicate: Summary, names: list[str]) -> list[int]:
    place = {name: tip for tip, name in enumerate(replicate.tree.names)}
    return [place[name] for name in names]


def _columns(
    replicates: list[Summary], shifts: list[float], origin: float | None
) -> dict[str, Floats]:
    """The draws of the parameters that every replicate sampled, as many from each."""
    sizes = [sum(len(chain.states) for chain in each.chains) for each in replicates]
    count = min(*sizes, -(-_PARAMETER_DRAWS // len(replicates)))
    columns = {}
    for name in replicates[0].chains[0].columns:
        if name != "posterior" and all(name in each.chains[0].columns for each in replicates):
            draws = [np.concatenate([c.columns[name] for c in each.chains]) for each in replicates]
            columns[name] = np.concatenate([_thinned(values, count) for values in draws])
    columns["root_age"] += np.repeat(shifts, count)
    return columns if origin is None else columns | {"root_date": origin - columns["root_age"]}


def _thinned(values: Floats, count: int) -> Floats:
    return values[np.arange(count) * len(values) // count]


def _estimate(name: str, draws: Floats | None, replicates: list[Summary]) -> Estimate:
    """Replicates are meant to differ, so convergence is judged within each, by the worst."""
    own = [each.parameters[name] for each in replicates]
    draws = np.array([each.mean for each in own]) if draws is None else draws
    if np.ptp(draws) == 0:
        return own[0]
    ess = min((each.ess for each in own if each.ess is not None), default=None)
    rhat = max((each.rhat for each in own if each.rhat is not None), default=None)
    mean, sd, median = float(draws.mean()), float(draws.std(ddof=1)), float(np.median(draws))
    return Estimate(mean, sd, median, *hpd(draws), ess, rhat)


def _calibrations(replicates: list[Summary], tree: Tree) -> list[CalibrationFit]:
    """Each goes on the ancestor of the tips that are below it in every replicate."""
    fits = replicates[0].calibrations
    labels = [fit.label for fit in fits]
    if not fits or any([fit.label for fit in each.calibrations] != labels for each in replicates):
        return []
    always_below = [-1] * tree.num_tips  # a bit for each calibration
    for each in replicates:
        below, parent = [0] * each.tree.num_nodes, each.tree.parent.tolist()
        for bit, fit in enumerate(each.calibrations):
            below[fit.node] |= 1 << bit
        for node in reversed(range(each.tree.root)):
            below[node] |= below[parent[node]]
        order = _tip_order(each, tree.names)
        always_below = [bits & below[tip] for bits, tip in zip(always_below, order, strict=True)]
    count = min(len(each.calibrations[0].draws) for each in replicates)
    count = min(count, -(-_PARAMETER_DRAWS // len(replicates)))
    pooled = []
    for bit, fit in enumerate(fits):
        tips = sum_below(tree, np.array([bits >> bit & 1 for bits in always_below]))
        draws = [_thinned(each.calibrations[bit].draws, count) for each in replicates]
        node = int(np.argmax(tips == tips[-1]))
        pooled.append(dataclasses.replace(fit, node=node, draws=np.concatenate(draws)))
    return pooled


def _settings(replicates: list[Summary], options: Options) -> dict[str, Any]:
    shared = _agreed([each.settings for each in replicates])
    return shared | {"seed": options.seed, "threads": options.threads, "pool": len(replicates)}


def _agreed(values: list[Any]) -> Any:
    """A choice that differed between the replicates is left open."""
    if all(isinstance(value, dict) for value in values):
        return {name: _agreed([value.get(name) for value in values]) for name in values[0]}
    return values[0] if all(value == values[0] for value in values) else None


def _remarks(replicates: list[Summary], total: int, draws: int) -> Remarks:
    remarks, count = Remarks(), len(replicates)
    remarks.note(
        f"{count:,} trees were pooled with equal weight, through {draws:,} sampled time trees. A "
        "node's age is that of its tips' common ancestor in each. ESS and R-hat are those of the "
        "worst replicate."
    )
    if count < total:
        remarks.warn(f"Only {count:,} of the {total:,} trees are in the pool. See trees.tsv.")
    first = replicates[0]
    for note in first.notes:
        if all(note in each.notes for each in replicates):
            remarks.note(note)
    common = [text for text in first.warnings if all(text in e.warnings for e in replicates)]
    remarks.warnings += common
    if late := sum(not (each.converged or each.approximate) for each in replicates):
        remarks.warn(f"{late:,} of the pooled trees had not converged. See trees.tsv.")
    if others := sum(len(each.warnings) > len(common) for each in replicates):
        remarks.warn(f"{others:,} of the pooled trees have warnings of their own, in trees.tsv.")
    return remarks
