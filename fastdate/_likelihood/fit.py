"""Maximum-likelihood lengths and model parameters on a given topology, with their Hessian."""

from dataclasses import replace

import numpy as np

from fastdate._alignment.patterns import Patterns
from fastdate._errors import Remarks
from fastdate._likelihood.curvature import hessian
from fastdate._likelihood.drift import measure_background, measure_drift
from fastdate._likelihood.edges import unrooted_binary, with_lengths
from fastdate._likelihood.likelihood import Likelihood
from fastdate._likelihood.memory import check_memory
from fastdate._likelihood.model import Model
from fastdate._likelihood.optimise import Optimiser, Point
from fastdate._likelihood.result import Fit
from fastdate._likelihood.scores import theta_information
from fastdate._read.names import listing
from fastdate._tree import Floats, Tree

_SATURATED = 5.0
_VAGUE = 2.0  # information in a coordinate of theta below which the data hardly place it


def fit(patterns: Patterns, model: Model, tree: Tree, remarks: Remarks, threads: int = 1) -> Fit:
    """The tree's tips must be in the order of the patterns' rows. Its lengths may be NaN.

    The result is on `unrooted_binary(tree)`.
    """
    check_memory(patterns, model, "fit", threads)
    tree = unrooted_binary(tree)
    likelihood = Likelihood(patterns, model, tree, threads)
    optimiser = Optimiser(likelihood)
    point = optimiser.maximise(starting_lengths(likelihood, tree), model.start())
    if _is_vague(likelihood, point):
        # A quadratic taken where the likelihood is flat would say nothing of the posterior.
        remarks.note(
            "The alignment barely determines some of the model's parameters, so they were fitted "
            "together with their priors. A simpler --model may do as well."
        )
        optimiser = Optimiser(likelihood, penalised=True)
        point = optimiser.maximise(point.lengths, np.clip(point.theta, -5, 5))
    if not optimiser.converged:
        remarks.warn("The search for the maximum likelihood stopped before it had settled.")
    if count := np.count_nonzero(point.lengths > _SATURATED):
        tips = np.flatnonzero(point.lengths[: tree.num_tips] > _SATURATED)
        named = f" (to {listing([tree.names[tip] for tip in tips])})" if len(tips) else ""
        remarks.warn(
            f"{count} branch(es){named} have over {_SATURATED:g} substitutions per site, too many "
            "to measure. Check the alignment."
        )
    here = point.derivatives
    second = hessian(likelihood, point.lengths, point.theta, here)
    fitted = with_lengths(tree, point.lengths)
    peak = Fit(fitted, model, point.theta, here.log_likelihood, here.gradient, second)
    peak = replace(peak, background=measure_background(likelihood, peak))
    return replace(peak, drift=measure_drift(likelihood, peak))


def starting_lengths(likelihood: Likelihood, tree: Tree) -> Floats:
    """The tree's lengths on the best of a few scales: they may be absent, or in units of time."""
    theta, sites = likelihood.model.start(), sum(likelihood.model.sites)
    lengths = np.nan_to_num(tree.length[:-1], nan=0.0)
    if not lengths.any():
        lengths = np.full(len(lengths), 0.03)
    elif lengths.max() > 10:
        lengths = lengths / lengths.max()

    def scaled(factor: float) -> Floats:
        return np.clip(lengths * factor, 0.05 / sites, 3.0)

    best, value = 1.0, likelihood.log_likelihood(scaled(1.0), theta)
    for step in (1 / 3, 3.0):
        while (trial := likelihood.log_likelihood(scaled(best * step), theta)) > value:
            best, value = best * step, trial
    return scaled(best)


def _is_vague(likelihood: Likelihood, point: Point) -> bool:
    if not len(point.theta):
        return False
    return bool(theta_information(likelihood, point.lengths, point.theta).min() < _VAGUE)
