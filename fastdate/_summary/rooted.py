"""The skeleton as a rooted tree."""

from dataclasses import dataclass

import numpy as np

from fastdate._problem.skeleton import children_first, hang_from
from fastdate._tree import Ints, Tree


@dataclass(frozen=True, eq=False)
class RootedSkeleton:
    parent: Ints  # children first, as in `Tree`
    source: Ints  # each node's index in the skeleton; one past its last for a root on an edge
    edge: Ints  # the skeleton's edge above each node

    @classmethod
    def at(cls, skeleton: Tree, place: int) -> "RootedSkeleton":
        size, num_tips = skeleton.num_nodes, skeleton.num_tips
        parent, edge = hang_from(skeleton, place % size, on_edge=place < size)
        source, new_parent = in_tree_order(parent, num_tips)
        return cls(new_parent, source, edge[source])


def in_tree_order(parent: Ints, num_tips: int) -> tuple[Ints, Ints]:
    """The nodes of any parent array in the order of a `Tree`, and their parents in that order."""
    source = np.array([*range(num_tips), *children_first(parent, num_tips)])
    new_parent = np.argsort(source).astype(np.int32)[parent[source]]
    new_parent[-1] = -1
    return source, new_parent
