"""The regression line of root-to-tip distance on date, at the root where it fits best."""

from dataclasses import dataclass

import numpy as np

from fastdate._screen.least_squares import regress
from fastdate._screen.messages import DISTANCE, VARIANCE, Messages
from fastdate._tree import Bools, Floats, Tree


@dataclass(frozen=True, eq=False)
class Line:
    distance: Floats  # of every tip from the root
    slope: float  # positive, if only just
    intercept: float
    rising: bool  # false when no root gives a positive slope


def fit_line(
    tree: Tree, messages: Messages, date: Floats, used: Bools, slope: float | None = None
) -> Line:
    scores = regress(tree, messages, date, used, slope)
    best, above = scores.best, scores.above[scores.best]
    signed = signed_lengths(tree, best, above)
    # A lone tip's message carries its signed distance to every other node.
    anchor = np.full(tree.num_tips, np.inf)
    anchor[0] = 1.0
    messages.send(date, anchor, np.zeros(tree.num_nodes), signed, -signed)
    distance = signed[: tree.num_tips] - messages.outside[: tree.num_tips, DISTANCE]
    distance[0] = 0.0
    below, beyond = messages.inside[best], messages.outside[best]
    if np.isfinite(below[VARIANCE]):
        distance += below[DISTANCE] + above
    else:
        distance += beyond[DISTANCE] + tree.length[best] - above
    found = float(scores.rate[best])
    intercept = float(np.mean((distance - found * date)[used]))
    return Line(distance, found, intercept, found > scores.lowest_rate)


def signed_lengths(tree: Tree, node: int, above: float) -> Floats:
    """How much further each node is than its parent from a root `above` over `node`."""
    signed = tree.length.copy()
    signed[node] = 2 * above - signed[node]
    while (node := tree.parent[node]) >= 0:
        signed[node] = -signed[node]
    return signed
