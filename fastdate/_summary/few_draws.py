"""Wider intervals for a short chain, which misses part of the spread and has an unsure mean."""

import dataclasses

import numpy as np

from fastdate._problem.problem import Problem
from fastdate._records import Summary
from fastdate._tree import Floats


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
