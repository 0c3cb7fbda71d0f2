"""What a node of the summary tree means when the root moves.

A node stands for the common ancestor of its tips. In a draw whose root lies among those tips that
is the root itself; in every other draw it is the node's own group.
"""

import numpy as np

from fastdate._sampler.draws import ROOT_AGE, Draws
from fastdate._tree import Bools, Floats, Ints, Tree


class Ancestors:
    """The draws from `first` on, seen from their commonest root."""

    def __init__(self, skeleton: Tree, draws: Draws, first: int) -> None:
        self.places = draws.places(first)
        self.seen, times = np.unique(self.places, return_counts=True)
        ranking = np.argsort(-times, kind="stable")
        self.seen, self.probability = self.seen[ranking], times[ranking] / self.places.size
        self.best = int(self.seen[0])

        engulfed: dict[int, Bools] = {}
        for place in self.seen[1:].tolist():
            here = self.places == place
            for node in nodes_between(skeleton, self.best, place):
                engulfed[node] = engulfed.get(node, np.False_) | here
        # The nodes that are the root in some draws, how often they are not, and their ages.
        self.unsure: Ints = np.array(list(engulfed), np.int64)
        self.support: Floats = np.array([1 - mask.mean() for mask in engulfed.values()])
        kept = slice(first, draws.count)
        self.ages = np.empty((*self.places.shape, len(engulfed)), np.float32)
        for i, (node, mask) in enumerate(engulfed.items()):
            own = draws.ages[:, kept, draws.column[node]]
            self.ages[:, :, i] = np.where(mask, draws.scalars[:, kept, ROOT_AGE], own)


def nodes_between(skeleton: Tree, start: int, end: int) -> list[int]:
    """The skeleton's nodes on the way between two places of the root, but for `start` itself."""
    size, parent = skeleton.num_nodes, skeleton.parent
    path: list[int] = []
    # A node v is at level 2v and its edge at 2v + 1; the lower of the two ends climbs.
    a, b = (2 * (place - size) if place >= size else 2 * place + 1 for place in (start, end))
    while a != b:
        a, b = min(a, b), max(a, b)
        if a % 2 == 0:
            path.append(a // 2)
        a = 2 * int(parent[a // 2]) if a % 2 else a + 1
    if a % 2 == 0:
        path.append(a // 2)
    return [node for node in path if node != start - size]
