"""Lists of steps that tell the pruning kernels what to compute.

A *message* is the probability of the data on one side of an edge, given the state at its far end.
A *source* says where one is: in a slot of the work array (0 or more), or at a tip (negative).
A step is a row of integers, of one of two kinds:

- a send (`COUNT` is 0) multiplies two messages and carries them along `EDGE`, into `SLOT`;
- a probe joins two pairs of messages across an edge, using `SLOT` as scratch, and evaluates the
  log-likelihood and its two derivatives at `COUNT` lengths, which are numbered from `EDGE`.
"""

from dataclasses import dataclass

import numpy as np

from fastdate._tree import Ints, child_lists, preorder

COUNT, SLOT, EDGE, FIRST, SECOND, THIRD, FOURTH = range(7)
ALONE = -(2**40)  # in place of FOURTH: then THIRD is a tip's own state, not a message

Step = tuple[int, int, int, int, int, int, int]


@dataclass(frozen=True, eq=False)
class Program:
    steps: Ints
    slots: int

    @staticmethod
    def of(steps: list[Step]) -> "Program":
        return Program(np.array(steps, np.int64), max(step[SLOT] for step in steps) + 1)


class Topology:
    """Writes the programs for one binary unrooted tree, whose root is its last node."""

    def __init__(self, parent: Ints) -> None:
        self.parent: list[int] = parent.tolist()
        self.below = child_lists(parent)
        self.tips = len(parent) // 2 + 1
        self.root = len(parent) - 1
        if [len(group) for group in self.below] != [0] * self.tips + [2] * (self.tips - 3) + [3]:
            raise ValueError("the tree must be binary and unrooted: see unrooted_binary")
        self.order = preorder(self.below)[1:]
        self.inner = [node for node in self.order if node >= self.tips]
        # The source of each node's upward message, where each has a slot of its own.
        self.own = [*range(-1, -self.tips - 1, -1), *range(1, self.tips - 2)]

    def likelihood(self) -> Program:
        """One probe, of the root's last edge. Slots are reused, so they stay in the cache."""
        size = [1] * len(self.parent)
        for node in reversed(self.order):
            size[self.parent[node]] += size[node]
        # Taking the larger clade first keeps the slots in use to the log of the tips.
        order = preorder([sorted(group, key=size.__getitem__) for group in self.below])
        probed = self.below[self.root][-1]
        source, slots = list(self.own), 1
        free: list[int] = []
        steps = []
        for node in reversed(order[1:]):
            if node >= self.tips and node != probed:
                if not free:
                    free.append(slots)
                    slots += 1
                source[node] = free.pop()
                steps.append(self.send_up(node, source))
                free += [source[child] for child in self.below[node] if child >= self.tips]
        return Program.of([*steps, self.root_probe(source)])

    def derivatives(self) -> Program:
        """Probe e is of edge e."""
        steps, downward = self._upward(), self._by_depth()
        for node in self.order:
            above = self._above(node, downward)
            steps.append((1, 0, node, *above, *self._beneath(node, self.own)))
            if node >= self.tips:
                steps.append((0, downward[node], node, *above, 0, 0))
        return Program.of(steps)

    def exchanges(self, count: int) -> Program:
        """For each inner edge in the order of nodes, `count` probes of each of 3 arrangements.

        The first is the present one; the next two exchange the node's first or second child
        with `self.sibling(node)`.
        """
        steps, downward = self._upward(), self._by_depth()
        for node in self.inner:
            a, b = self._above(node, downward)
            c, d = self._beneath(node, self.own)
            for index, sources in enumerate(((a, b, c, d), (c, b, a, d), (d, b, c, a))):
                steps.append((count, 0, ((node - self.tips) * 3 + index) * count, *sources))
            steps.append((0, downward[node], node, a, b, 0, 0))
        return Program.of(steps)

    def sweep(self) -> Program:
        """Probe each edge in turn, keeping messages right although each probe changes a length.

        While a node's clade is visited, its slot holds the message from above.
        """
        steps = self._upward()
        waiting = [(node, True) for node in self.below[self.root]]
        while waiting:
            node, entering = waiting.pop()
            if not entering:
                steps.append(self.send_up(node, self.own))
                continue
            above = self._above(node, self.own)
            steps.append((1, 0, node, *above, *self._beneath(node, self.own)))
            if node >= self.tips:
                steps.append((0, self.own[node], node, *above, 0, 0))
                waiting += [(node, False), *((child, True) for child in self.below[node])]
        while steps[-1][COUNT] == 0:
            steps.pop()
        return Program.of(steps)

    def sibling(self, node: int) -> int:
        return next(other for other in self.below[self.parent[node]] if other != node)

    def send_up(self, node: int, source: list[int]) -> Step:
        first, second = self.below[node]
        return 0, source[node], node, source[first], source[second], 0, 0

    def root_probe(self, source: list[int]) -> Step:
        first, second, probed = self.below[self.root]
        return 1, 0, 0, source[first], source[second], *self._beneath(probed, source)

    def _upward(self) -> list[Step]:
        return [self.send_up(node, self.own) for node in reversed(self.inner)]

    def _by_depth(self) -> list[int]:
        slot = [self.tips - 3] * len(self.parent)
        for node in self.inner:
            slot[node] = slot[self.parent[node]] + 1
        return slot

    def _above(self, node: int, downward: list[int]) -> tuple[int, int]:
        parent = self.parent[node]
        others = [self.own[other] for other in self.below[parent] if other != node]
        return others[0], others[1] if parent == self.root else downward[parent]

    def _beneath(self, node: int, source: list[int]) -> tuple[int, int]:
        if node < self.tips:
            return source[node], ALONE
        return source[self.below[node][0]], source[self.below[node][1]]
