"""A binary rooted tree from the skeleton and a place for the root."""

from typing import Any

import numpy as np

from fastdate._model.state import FREE, GROUP, INNER, NODE, PINNED, RANGED
from fastdate._problem.problem import Problem, RootPlace
from fastdate._problem.skeleton import children_first, hang_from
from fastdate._tree import Floats, Ints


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
