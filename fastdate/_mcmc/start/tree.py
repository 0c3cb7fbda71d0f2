"""A binary rooted tree from the skeleton and a place for the root."""

import math
from typing import Any

import numpy as np

from fastdate._errors import InputError
from fastdate._model.state import FREE, GROUP, INNER, NODE, PINNED, RANGED
from fastdate._problem.problem import Problem, RootPlace
from fastdate._tree import Floats, Ints, children_first, hang_from


def binary_nodes(
    problem: Problem, place: RootPlace, by_date: bool, rng: np.random.Generator
) -> tuple[Any, Any]:
    """Rows for `State.nodes`, without ages, and for `State.groups`.

    Each polytomy is resolved at random or, `by_date`, as a ladder from its youngest clade up.
    The second is far closer to the posterior where samples are dense.
    """
    skeleton, timeline, num_tips = problem.skeleton, problem.timeline, problem.skeleton.num_tips
    parent, edge = hang_from(skeleton, place.edge, on_edge=True)
    degree = np.bincount(parent[:-1], minlength=len(parent))
    size = np.maximum(degree - 1, 1)  # binary nodes for each node of the skeleton
    top = np.cumsum(size) - 1
    first = top + 1 - size

    nodes = np.zeros(2 * num_tips - 1, NODE)
    nodes["index"] = np.arange(len(nodes))
    nodes["group"] = np.repeat(np.arange(len(parent)), size)
    nodes["group"][-1] = -1
    nodes["calibration"] = nodes["left"] = nodes["right"] = nodes["parent"] = -1
    nodes["tuning"] = 1.0
    nodes["freedom"] = FREE
    nodes["freedom"][:num_tips] = np.where(timeline.low < timeline.high, RANGED, PINNED)
    nodes["edge"] = INNER
    nodes["edge"][top[:-1]] = edge[:-1]
    nodes["length"][top[:-1]] = skeleton.length[edge[:-1]] * (problem.sites or 1)

    # A group's children wait in a queue; each new node takes two, and joins the queue's end or,
    # by date, its front.
    oldness = _oldness(problem, parent, edge) if by_date else np.zeros(len(parent))
    children = np.lexsort((rng.random(len(parent) - 1), oldness[:-1], parent[:-1]))
    start = np.cumsum(degree) - degree
    internal = np.arange(num_tips, len(nodes))
    owner = np.repeat(np.arange(len(parent)), size)[num_tips:]
    for side, name in enumerate(("left", "right")):
        rank = internal - first[owner]
        position = 2 * rank + side
        if by_date:
            position = rank + 1 if side else np.where(rank > 0, degree[owner] + rank - 1, 0)
        queued = top[children[start[owner] + np.minimum(position, degree[owner] - 1)]]
        child = np.where(position < degree[owner], queued, first[owner] + position - degree[owner])
        nodes[name][internal] = child
        nodes["parent"][child] = internal

    _cut_edge(problem, nodes, top[place.edge], top[skeleton.parent[place.edge]], place)
    nodes["log_length"] = np.log(np.where(nodes["length"] > 0, nodes["length"], 1.0))
    groups = np.zeros(np.count_nonzero(size > 1), GROUP)
    groups["first"], groups["size"] = first[size > 1], size[size > 1]
    return nodes, groups


def _oldness(problem: Problem, parent: Ints, edge: Ints) -> Floats:
    """About how old each node's parent must be: its oldest tip, plus its own branch."""
    num_tips, above = problem.skeleton.num_tips, parent.tolist()
    oldest = problem.timeline.low.tolist() + [0.0] * (len(parent) - num_tips)
    for v in [*range(num_tips), *children_first(parent, num_tips)[:-1]]:
        oldest[above[v]] = max(oldest[above[v]], oldest[v])
    return np.array(oldest) + problem.skeleton.length[edge] / problem.rate_guess


def _cut_edge(problem: Problem, nodes: Any, lower: int, upper: int, place: RootPlace) -> None:
    whole = nodes["length"][lower]
    share = place.above / problem.skeleton.length[place.edge] if whole > 0 else 0.0
    if problem.sites is None:
        share = min(max(share, 0.05), 0.95)
    elif whole > 0:
        parts = np.floor(whole + 0.5)
        share = np.round(share * parts) / parts
    nodes["length"][[lower, upper]] = whole * share, whole - whole * share


_SPREAD = 0.3  # of branch rates, for the weights
_GAP = 0.1  # the least duration of a branch, as a share of its expected one
_MARGIN = 0.1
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
    # The Hamiltonian move has no coordinate for the very end of a range.
    margin = _MARGIN * np.minimum(timeline.high - timeline.low, _MARGIN * problem.age_guess)
    age[:num_tips] = np.clip(age[:num_tips], timeline.low + margin, timeline.high).tolist()

    expected = (nodes["length"] + bool(problem.sites)) / (rate * (problem.sites or 1))
    inner = nodes["edge"] == INNER  # a polytomy's branches share the time of one
    expected[inner] /= np.bincount(nodes["group"] + 1)[nodes["group"][inner] + 1]
    share = _GUINDON_GAP if problem.clock == "guindon" else _GAP
    if timeline.serial and problem.clock != "guindon":
        # The long branch of one wrong sequence must not push all its ancestors back.
        fitted = np.take(age, nodes["parent"]) - age
        expected = np.minimum(expected, np.maximum(fitted, expected.mean()))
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
