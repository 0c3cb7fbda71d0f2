"""Where each calibration landed, and what the user should know about it."""

import numpy as np

from fastdate._errors import Remarks
from fastdate._mcmc.draws import nodes_between
from fastdate._model.priors.prior import Prior
from fastdate._output.summary.nodes import RootedSkeleton
from fastdate._problem.problem import Problem
from fastdate._problem.scale import calibrated_nodes
from fastdate._records import CalibrationFit
from fastdate._tree import Floats, Ints, Tree, sum_below

_MOST_LISTED = 8
_PRESSED = 1.25  # mean over sd of the distance to a bound: 1 if exponential, 1.73 if uniform


def calibration_fits(
    problem: Problem,
    scalars: Floats,
    tree: Tree,
    rooted: RootedSkeleton,
    best_place: int,
    remarks: Remarks,
) -> list[CalibrationFit]:
    if not problem.calibrations:
        return []
    columns = scalars[:, :, : 2 * len(problem.calibrations)]
    ages, groups = columns.reshape(-1, len(problem.calibrations), 2).transpose(2, 0, 1)
    fits = _place(problem, ages, tree, remarks)
    wandering = []
    for calibration, fit, drawn in zip(problem.calibrations, fits, groups.T, strict=True):
        same = (drawn == rooted.source[fit.node]) | ((fit.node == tree.root) & (drawn < 0))
        if calibration.tips and same.mean() < 0.99:
            wandering.append(f"{fit.label} in {1 - same.mean():.0%} of draws")
    if wandering:
        remarks.warn(
            "As the root moves, the common ancestor of a calibration's tips is another clade than "
            f"in the summary tree: {_listed(wandering)}. If you know the root, give --outgroup."
        )
    if moved := _moved_with_root(problem, fits, rooted, best_place):
        remarks.warn(
            "The likeliest root is not the input's, which changes the clade of these calibrations: "
            f"{_listed(moved)}. If the input's root is right, give --root keep."
        )
    _warn_of_pressed_bounds(problem, fits, remarks)
    if problem.rooting.moves and any(c.tips and c.prior.fixed for c in problem.calibrations):
        remarks.note(
            "A fixed age keeps its node: the root does not cross a node whose age is fixed."
        )
    return fits


def fits_on_clades(
    problem: Problem, ages: Floats, tree: Tree, support: Floats, remarks: Remarks
) -> list[CalibrationFit]:
    """For sampled topologies. `ages[draw, c]` is that of calibration c's common ancestor."""
    fits = _place(problem, ages, tree, remarks)
    unsure = [
        f"{fit.label} ({support[fit.node]:.0%})"
        for calibration, fit in zip(problem.calibrations, fits, strict=True)
        if calibration.tips and support[fit.node] < 0.99
    ]
    if unsure:
        remarks.warn(
            "A calibration applies to its tips' common ancestor in each sampled tree, and does not "
            f"hold them together. These are on clades in doubt: {_listed(unsure)}."
        )
    _warn_of_pressed_bounds(problem, fits, remarks)
    return fits


def _place(problem: Problem, ages: Floats, tree: Tree, remarks: Remarks) -> list[CalibrationFit]:
    """Find each calibration's node in the summary tree, and note which clade that is."""
    sizes = sum_below(tree, np.ones(tree.num_tips))
    fits, landed = [], []
    nodes = _nodes(problem, tree.parent)
    for calibration, node, drawn in zip(problem.calibrations, nodes, ages.T, strict=True):
        label = calibration.label
        origin, sign = problem.timeline.scale_of(calibration)
        values = origin + sign * drawn
        fits.append(CalibrationFit(label, node, calibration.prior, calibration.is_date, values))
        if calibration.tips:
            clade = "the root" if node == tree.root else f"a clade of {sizes[node]:,.0f} tips"
            landed.append(f"{label} is on {clade}")
    if landed:
        remarks.note(f"Calibrations: {_listed(landed)}.")
    return fits


def _warn_of_pressed_bounds(problem: Problem, fits: list[CalibrationFit], remarks: Remarks) -> None:
    bounds = {fit.label: _pressed_bound(fit.prior, fit.draws) for fit in fits}
    pressed = [f"{label} at {bound:g}" for label, bound in bounds.items() if bound is not None]
    if pressed and not problem.prior_only:
        remarks.warn(
            f"The posterior presses on a hard bound, which the data dispute: {_listed(pressed)}."
        )


def _nodes(problem: Problem, parent: Ints) -> list[int]:
    internal = range(problem.skeleton.num_tips, len(parent))
    return calibrated_nodes(problem.calibrations, parent, internal)


def _moved_with_root(
    problem: Problem, fits: list[CalibrationFit], rooted: RootedSkeleton, best_place: int
) -> list[str]:
    """The calibrations on nodes that lie between the input's root and the likeliest."""
    given = problem.rooting.given
    if given is None or not (
        passed := set(nodes_between(problem.skeleton, best_place, given.edge))
    ):
        return []
    as_given = RootedSkeleton.at(problem.skeleton, given.edge)
    before = as_given.source[_nodes(problem, as_given.parent)]
    root = len(rooted.parent) - 1
    return [
        fit.label
        for calibration, fit, was in zip(problem.calibrations, fits, before, strict=True)
        if calibration.tips and (was if fit.node == root else rooted.source[fit.node]) in passed
    ]


def _pressed_bound(prior: Prior, values: Floats) -> float | None:
    """Only a flat prior's bounds count: others put their own mass beside them."""
    if prior.family not in ("uniform", "loguniform", "min", "max"):
        return None
    for bound in (prior.low, prior.high):
        if bound != 0 and abs(values.mean() - bound) < _PRESSED * values.std():
            return bound
    return None


def _listed(items: list[str]) -> str:
    more = len(items) - _MOST_LISTED
    return "; ".join(items[:_MOST_LISTED]) + (f"; and {more:,} more" if more > 0 else "")
