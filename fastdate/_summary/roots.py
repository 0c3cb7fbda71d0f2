"""The likeliest places of the root, each told by the tips that it splits off."""

from collections.abc import Sequence

import numpy as np

from fastdate._problem.skeleton import sum_below
from fastdate._records import Root
from fastdate._tree import Floats, Ints, Tree

MOST_ROOTS = 50
_MOST_NAMES = 1000


def named_root(
    names: Sequence[str], tips: Ints, probability: float, polytomy: bool = False
) -> Root:
    named = tuple(names[tip] for tip in tips[:_MOST_NAMES].tolist())
    return Root(named, len(tips), float(probability), polytomy)


def describe_roots(skeleton: Tree, places: Ints, probabilities: Floats) -> list[Root]:
    size, num_tips = skeleton.num_nodes, skeleton.num_tips
    below = sum_below(skeleton, np.ones(num_tips)).astype(np.int64).tolist()
    # Lay the tips out so that those below any node are a run, from `start`.
    start, used, parent = [0] * size, [0] * size, skeleton.parent.tolist()
    for v in range(size - 2, -1, -1):
        start[v] = start[parent[v]] + used[parent[v]]
        used[parent[v]] += below[v]
    position = np.array(start[:num_tips])

    roots = []
    for place, probability in zip(places[:MOST_ROOTS].tolist(), probabilities, strict=False):
        node = place % size
        inside_wanted = 2 * below[node] <= num_tips
        if place >= size:
            largest = max(np.flatnonzero(skeleton.parent == node), key=below.__getitem__)
            inside_wanted = num_tips - below[node] >= below[largest]
            node = node if inside_wanted else largest
        inside = (position >= start[node]) & (position < start[node] + below[node])
        tips = np.flatnonzero(inside == inside_wanted)
        roots.append(named_root(skeleton.names, tips, probability, polytomy=place >= size))
    return roots
