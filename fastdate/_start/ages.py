"""First ages: a least-squares clock, repaired to respect every date and calibration."""

import math
from typing import Any

import numpy as np

from fastdate._errors import InputError
from fastdate._model.state import INNER, PINNED
from fastdate._problem.problem import Problem

_SPREAD = 0.3  # of branch rates, for the weights
_GAP = 0.1  # the least duration of a branch, as a share of its expected one
_GUINDON_GAP = 0.55  # that clock allows no rate over twice the mean


def clock_ages(problem: Problem, nodes: Any, order: list[int], rate: float) -> list[float]:
    """Weighted least squares with the tips held at their dates, ignoring the order of nodes."""
    timeline = problem.timeline
    duration = nodes["length"] / (rate * (problem.sites or 1))
    variance = (_SPREAD * duration) ** 2 + (1e-3 * duration.mean()) ** 2
    if problem.sites:
        variance += (nodes["length"] + 1) / (rate * problem.sites) ** 2
    high = np.where(np.isfinite(timeline.high), timeline.high, timeline.low + problem.age_guess)
    padding = [0.0] * len(order)
    age = ((timeline.low + high) / 2).tolist() + padding
    doubt = ((high - timeline.low) ** 2 / 12).tolist() + padding
    parent, left, right = (nodes[name].tolist() for name in ("parent", "left", "right"))
    durations, variances = duration.tolist(), variance.tolist()
    for v in order:
        a, b = left[v], right[v]
        weight_a, weight_b = 1 / (doubt[a] + variances[a]), 1 / (doubt[b] + variances[b])
        doubt[v] = 1 / (weight_a + weight_b)
        weighted = weight_a * (age[a] + durations[a]) + weight_b * (age[b] + durations[b])
        age[v] = weighted * doubt[v]
    for v in order[-2::-1] + np.flatnonzero(timeline.low < timeline.high).tolist():
        share = doubt[v] / (doubt[v] + variances[v])
        age[v] += share * (age[parent[v]] - durations[v] - age[v])
    return age


def set_ages(
    problem: Problem, nodes: Any, order: list[int], calibrated: list[int], rate: float
) -> None:
    """Give the nodes ages that are possible, and pin those that a calibration fixes."""
    timeline, num_tips = problem.timeline, problem.skeleton.num_tips
    least, most = _age_limits(problem, nodes, order, calibrated)
    age = clock_ages(problem, nodes, order, rate)
    for calibration, v in zip(problem.calibrations, calibrated, strict=True):
        if calibration.prior.is_proper:
            centre, spread = timeline.age_limits(calibration)[1], calibration.prior.spread
            age[v] = min(max(age[v], centre - spread), centre + spread)
        if calibration.prior.fixed is not None:
            nodes["freedom"][v] = PINNED
    age[:num_tips] = np.clip(age[:num_tips], timeline.low, timeline.high).tolist()

    expected = (nodes["length"] + bool(problem.sites)) / (rate * (problem.sites or 1))
    inner = nodes["edge"] == INNER  # a polytomy's branches share the time of one
    expected[inner] /= np.bincount(nodes["group"] + 1)[nodes["group"][inner] + 1]
    share = _GUINDON_GAP if problem.clock == "guindon" else _GAP
    gap = np.maximum(share * expected, 1e-9 * problem.age_guess).tolist()
    parent, left, right = (nodes[name].tolist() for name in ("parent", "left", "right"))
    levels = [1] * len(nodes)
    for v in order:
        a, b = left[v], right[v]
        age[v] = max(age[v], age[a] + gap[a], age[b] + gap[b], least[v] + gap[a])
        levels[v] = max(levels[a], levels[b]) + 1
    pinned = (nodes["freedom"] == PINNED).tolist()
    for v in order[::-1] + list(range(num_tips)):
        ceiling = min(most[v], age[parent[v]] if parent[v] >= 0 else math.inf)
        if pinned[v]:
            age[v] = most[v]
        elif age[v] >= ceiling:  # leave a share of the room for each level below
            age[v] = least[v] + (ceiling - least[v]) * levels[v] / (levels[v] + 1)
    nodes["age"] = age


def _age_limits(
    problem: Problem, nodes: Any, order: list[int], calibrated: list[int]
) -> tuple[list[float], list[float]]:
    """Each node's least age, given all below it, and the greatest that is stated for it."""
    timeline = problem.timeline
    least = timeline.low.tolist() + [0.0] * len(order)
    most = timeline.high.tolist() + [math.inf] * len(order)
    stated: dict[int, list[int]] = {}
    for c, v in enumerate(calibrated):
        stated.setdefault(v, []).append(c)
    limits = [timeline.age_limits(calibration) for calibration in problem.calibrations]
    reason = list(range(len(nodes)))  # a tip, or ~c for calibration c
    left, right = nodes["left"].tolist(), nodes["right"].tolist()
    for v in order:
        older = left[v] if least[left[v]] >= least[right[v]] else right[v]
        least[v], reason[v] = least[older], reason[older]
        if v not in stated:
            continue
        cap = min(stated[v], key=lambda c: limits[c][2])
        most[v] = limits[cap][2]
        if most[v] <= least[v]:
            raise _contradiction(problem, cap, reason[v], "must be older than")
        floor = max(stated[v], key=lambda c: limits[c][0])
        if limits[floor][0] > least[v]:
            least[v], reason[v] = limits[floor][0], ~floor
        fixed = sum(problem.calibrations[c].prior.fixed is not None for c in stated[v])
        if most[v] < least[v] or (most[v] == least[v] and not fixed):
            raise _contradiction(problem, cap, ~floor, "falls on the same node as")
    return least, most


def _contradiction(problem: Problem, capped: int, reason: int, relation: str) -> InputError:
    if reason < 0:
        other = f"the calibration {problem.calibrations[~reason].label}"
    else:
        other = f"its tip {problem.skeleton.names[reason]!r}"
    return InputError(
        f"The calibration {problem.calibrations[capped].label} {relation} {other}, but they "
        "contradict each other: no age satisfies both. Check the tips, the bounds and the root."
    )
