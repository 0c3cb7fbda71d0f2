"""The skeleton as a rooted tree, and the tips on each side of a root."""

from dataclasses import dataclass

import numpy as np

from fastdate._problem.skeleton import children_first, hang_from, sum_below
from fastdate._records import Root
from fastdate._tree import Floats, Ints, Tree

_MOST_ROOTS = 50
_MOST_NAMES = 1000


@dataclass(frozen=True, eq=False)
class RootedSkeleton:
    parent: Ints  # children first, as in `Tree`
    source: Ints  # each node's index in the skeleton; one past its last for a root on an edge
    edge: Ints  # the skeleton's edge above each node

    @classmethod
    def at(cls, skeleton: Tree, place: int) -> "RootedSkeleton":
        size, num_tips = skeleton.num_nodes, skeleton.num_tips
        parent, edge = hang_from(skeleton, place % size, on_edge=place < size)
        source = np.array([*range(num_tips), *children_first(parent, num_tips)])
        renumbered = np.argsort(source).astype(np.int32)
        new_parent = renumbered[parent[source]]
        new_parent[-1] = -1
        return cls(new_parent, source, edge[source])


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
    for place, probability in zip(places[:_MOST_ROOTS].tolist(), probabilities, strict=False):
        node = place % size
        inside_wanted = 2 * below[node] <= num_tips
        if place >= size:
            largest = max(np.flatnonzero(skeleton.parent == node), key=below.__getitem__)
            inside_wanted = num_tips - below[node] >= below[largest]
            node = node if inside_wanted else largest
        inside = (position >= start[node]) & (position < start[node] + below[node])
        tips = np.flatnonzero(inside == inside_wanted)
        names = tuple(skeleton.names[tip] for tip in tips[:_MOST_NAMES].tolist())
        roots.append(Root(names, len(tips), float(probability), polytomy=place >= size))
    return roots
