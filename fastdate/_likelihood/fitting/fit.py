"""Maximum-likelihood lengths and model parameters on a given topology, with their Hessian."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastdate._errors import Remarks
from fastdate._likelihood.drift import measure_background, measure_drift
from fastdate._likelihood.edges import unrooted_binary, with_lengths
from fastdate._likelihood.fitting.curvature import hessian
from fastdate._likelihood.fitting.result import Fit
from fastdate._likelihood.fitting.scores import gradient, information, theta_information
from fastdate._likelihood.models.model import Model
from fastdate._likelihood.pruning.likelihood import Derivatives, Likelihood
from fastdate._likelihood.pruning.memory import check_memory
from fastdate._read.alignments.alignment import Patterns
from fastdate._read.names import listing
from fastdate._tree import Floats, Tree

SHORTEST = 1e-10  # stands for zero, at which some patterns would be impossible
LONGEST = 20.0
_DENSE_EDGES = 600
_ROUNDS, _STEPS = 40, 12  # each round starts from a fresh estimate of the curvature
_THETA_LIMIT = 12.0
_SATURATED = 5.0
_VAGUE = 2.0  # information in a coordinate of theta below which the data hardly place it
_NEAR_PEAK = 0.25  # a drop in the log posterior, over which one quadratic still holds
_SCALE_KNOWN = 0.8  # the tree's length at its maximum, over that with the penalty


class Point(NamedTuple):
    x: Floats  # the lengths' signed roots, then theta
    value: float
    slope: Floats
    lengths: Floats
    theta: Floats
    derivatives: Derivatives  # of the log-likelihood alone, on the lengths' own scale


class Optimiser:
    """Maximum likelihood by preconditioned L-BFGS, on the square roots of the lengths.

    On that scale a length of zero is an ordinary maximum, so there are no bounds to handle.

    With `fixed`, theta is held at that value. With `penalised`, theta's log prior is added. If
    every site is variable, so is the log of the tree's length, which could else fall to zero.
    """

    def __init__(
        self, likelihood: Likelihood, *, penalised: bool = False, fixed: Floats | None = None
    ) -> None:
        self.likelihood, self.penalised, self.fixed = likelihood, penalised, fixed
        self.edges = likelihood.num_edges
        self.converged = False

    def maximise(self, lengths: Floats, theta: Floats, tolerance: float = 1e-3) -> Point:
        roots = np.sqrt(np.clip(lengths - SHORTEST, 0, LONGEST))
        point = self.at(np.append(roots, theta if self.fixed is None else []))
        for _ in range(_ROUNDS):
            before = point.value
            point, settled = self._lbfgs_steps(point, tolerance)
            freed = self._off_saddle(point, tolerance)
            self.converged = freed is point and (settled or point.value - before < tolerance)
            point = freed
            if self.converged:
                break
        return point

    def at(self, x: Floats) -> Point:
        roots = x[: self.edges]
        lengths, theta = roots**2 + SHORTEST, x[self.edges :] if self.fixed is None else self.fixed
        if self.fixed is None:
            found = gradient(self.likelihood, lengths, theta)
        else:
            found = self.likelihood.derivatives(lengths, theta)
        value, slope = found.log_likelihood, found.gradient.copy()
        slope[: self.edges] *= 2 * roots
        if self.penalised:
            model = self.likelihood.model
            if self.fixed is None:
                value += model.log_prior(theta)
                slope[self.edges :] += model.expansion(theta)[0]
            if model.variable_only:
                value += np.log(lengths.sum())
                slope[: self.edges] += 2 * roots / lengths.sum()
        slope[(np.abs(x) >= self._limits(x)) & (slope * x > 0)] = 0
        return Point(x, value, slope, lengths, theta, found)

    def _limits(self, x: Floats) -> Floats:
        return np.where(np.arange(len(x)) < self.edges, LONGEST**0.5, _THETA_LIMIT)

    def _preconditioner(self, point: Point) -> Callable[[Floats], Floats]:
        found, edges = point.derivatives, self.edges
        chain, ridge = np.ones(len(point.x)), np.ones(len(point.x))
        chain[:edges] = 2 * point.x[:edges]
        ridge[:edges] += 2 * np.abs(found.gradient[:edges])
        if edges <= _DENSE_EDGES and self.fixed is None:
            matrix = information(self.likelihood, point.lengths, point.theta, found)
            matrix *= np.outer(chain, chain)
            # With few patterns for each parameter, the estimated correlations are mostly noise.
            noise = 0.002 + 2 * (len(matrix) / len(self.likelihood.patterns.weights)) ** 2
            inverse = np.linalg.inv(matrix + np.diag(ridge + noise * (matrix.diagonal() + ridge)))
            return (inverse * (1 + noise)).__matmul__
        diagonal = np.maximum(-found.curvature, 0)
        if self.fixed is None:
            more = theta_information(self.likelihood, point.lengths, point.theta)
            diagonal = np.append(diagonal, more)
        return (1 / (diagonal * chain**2 + ridge)).__mul__

    def _lbfgs_steps(self, point: Point, tolerance: float) -> tuple[Point, bool]:
        """The best point after some steps, and whether further gain looks negligible."""
        solve, limits = self._preconditioner(point), self._limits(point.x)
        history: list[tuple[Floats, Floats]] = []
        gain = np.inf
        for _ in range(_STEPS):
            step = _direction(point.slope, history, solve)
            promised = float(step @ point.slope)
            if promised < tolerance and gain < tolerance or promised < tolerance / 100:
                return point, True
            size = min(1.0, 1 / np.abs(step).max())
            for _ in range(12):
                trial = self.at(np.clip(point.x + size * step, -limits, limits))
                if trial.value > point.value and np.isfinite(trial.slope).all():
                    break
                size /= 3
            else:
                break
            moved, slope_change = trial.x - point.x, point.slope - trial.slope
            if moved @ slope_change > 0:
                history.append((moved, slope_change))
            gain, point = trial.value - point.value, trial
        return point, False

    def _off_saddle(self, point: Point, tolerance: float) -> Point:
        """A root of zero has no slope even if the length should grow; step off such saddles."""
        slope = point.derivatives.gradient[: self.edges]
        step = slope / np.maximum(-point.derivatives.curvature, np.abs(slope) * 100 + 1e-9)
        stuck = (step > point.lengths) & (step * slope > tolerance)
        for size in (1.0, 0.1) if stuck.any() else ():
            x = point.x.copy()
            x[: self.edges][stuck] = np.sqrt(point.lengths + size * np.abs(step))[stuck]
            if (trial := self.at(x)).value > point.value:
                return trial
        return point


def _direction(
    slope: Floats, history: list[tuple[Floats, Floats]], solve: Callable[[Floats], Floats]
) -> Floats:
    """L-BFGS's two-loop recursion (Nocedal 1980), with `solve` as the first inverse Hessian."""
    shares = []
    for moved, slope_change in reversed(history):
        shares.append(moved @ slope / (moved @ slope_change))
        slope = slope - shares[-1] * slope_change
    step = solve(slope)
    for (moved, slope_change), share in zip(history, reversed(shares), strict=True):
        step = step + moved * (share - slope_change @ step / (moved @ slope_change))
    return step


def fit(patterns: Patterns, model: Model, tree: Tree, remarks: Remarks, threads: int = 1) -> Fit:
    """The tree's tips must be in the order of the patterns' rows. Its lengths may be NaN.

    The result is on `unrooted_binary(tree)`.
    """
    check_memory(patterns, model, "fit", threads)
    tree = unrooted_binary(tree)
    likelihood = Likelihood(patterns, model, tree, threads)
    point, converged = _peak(likelihood, starting_lengths(likelihood, tree), remarks)
    if not converged:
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
    if any(part.variable_only for part in model.parts):
        for_each = np.exp(likelihood.ascertainment(point.lengths, point.theta)[:, 0, 0])
        peak = replace(peak, sites=round(float(for_each @ model.sites)))
        remarks.note(
            f"With +ASC, lengths and rates are for each of about {peak.sites:,} sites: the "
            f"alignment's {sum(model.sites):,}, and the constant ones that they imply."
        )
    peak = replace(peak, background=measure_background(likelihood, peak))
    return replace(peak, drift=measure_drift(likelihood, peak))


def _peak(likelihood: Likelihood, lengths: Floats, remarks: Remarks) -> tuple[Point, bool]:
    """The maximum, and whether the search converged.

    A quadratic taken where the likelihood is flat would say nothing of the posterior. There the
    penalised maximum is taken instead.
    """
    model, theta = likelihood.model, likelihood.model.start()
    plain, penalised = Optimiser(likelihood), Optimiser(likelihood, penalised=True)
    if model.variable_only:
        start = penalised.maximise(lengths, theta)
        point = plain.maximise(start.lengths, start.theta)
        if point.lengths.sum() < _SCALE_KNOWN * start.lengths.sum():
            remarks.warn(
                "With +ASC, only sites that changed more than once show how many constant sites "
                "are missing, and this alignment has too few. So the tree's total length, and any "
                "rate per site, is close to arbitrary: for those, give the whole alignment. For "
                "ages alone use --likelihood normal, as the full one may not converge."
            )
            return start, penalised.converged
    else:
        point = plain.maximise(lengths, theta)
    vague = _is_vague(likelihood, point)
    if not (vague or model.has_free_rates):
        return point, plain.converged
    other = penalised.maximise(point.lengths, np.clip(point.theta, -5, 5))
    # +R's likelihood can be sharp in each coordinate, and yet far from quadratic a step away.
    if not vague and other.value < penalised.at(point.x).value + _NEAR_PEAK:
        return point, plain.converged
    remarks.note(
        "The alignment barely determines some of the model's parameters, so they were fitted "
        f"together with their priors. Without those, the log-likelihood reaches {point.value:.2f}. "
        "A simpler --model may do as well."
    )
    return other, penalised.converged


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
