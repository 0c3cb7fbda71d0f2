"""A likelihood that remembers its messages, for samplers that change one thing at a time."""

from typing import NamedTuple

import numpy as np

from fastdate._alignment.patterns import Patterns
from fastdate._likelihood import pruning
from fastdate._likelihood.lanes import WIDTH
from fastdate._likelihood.likelihood import NO_SCORES, Likelihood
from fastdate._likelihood.model import Model
from fastdate._likelihood.programs import Topology
from fastdate._tree import Floats, Ints, Tree


class CachedLikelihood(Likelihood):
    """For moves that change a few edges, or rearrange the tree a little, and may be undone.

    `propose` recomputes only the messages between what differs from the accepted state and the
    root. Follow it by `accept` or `reject`; a new `propose` also rejects a pending one.
    Memory is twice that of `update_branches`.
    """

    def __init__(self, patterns: Patterns, model: Model, tree: Tree) -> None:
        self._accepted: _State | None = None
        self._pending: _State | None = None
        super().__init__(patterns, model, tree)
        self._settled = self.topology  # what `reject` goes back to

    def propose(self, lengths: Floats, theta: Floats, parent: Ints | None = None) -> float:
        """The log-likelihood of a state, with the accepted topology unless `parent` is given.

        Keep the numbers of unchanged nodes in `parent` (see `set_tree`): they identify messages.
        """
        self.reject()
        self._settled = self.topology
        if parent is not None:
            self.set_tree(parent)
        old, tree = self._accepted, self.topology
        if old is None or old.theta != theta.tobytes():
            changed, source = tree.inner, list(tree.own)
        else:
            changed, source = (lengths != old.lengths).nonzero()[0].tolist(), list(old.source)
            if tree is not old.topology:
                changed += [v for v in tree.inner if tree.below[v] != old.topology.below[v]]
        stale = set()
        for node in changed:
            while node != tree.root and node not in stale:
                stale.add(node)
                node = tree.parent[node]
        steps = []
        for node in reversed(tree.inner):
            if node in stale:  # write to whichever of its two slots the accepted state is not in
                in_own = old is not None and old.source[node] == tree.own[node]
                source[node] = tree.own[node] + in_own * (tree.tips - 3)
                steps.append(tree.send_up(node, source))
        program = np.array([*steps, tree.root_probe(source)], np.int64)
        curves = self._prepare(lengths, theta, self._root_length(lengths))
        work = self._buffer("cache", (2 * tree.tips - 5) * len(self.patterns.weights) // WIDTH)
        totals = np.zeros((len(self._chunks), 1, 3))
        pruning.run(self._arrays, program, curves, self._chunks, work, True, totals, NO_SCORES)
        self._pending = _State(tree, lengths.copy(), theta.tobytes(), source)
        return float(totals[:, 0, 0].sum())

    def accept(self) -> None:
        self._accepted, self._pending = self._pending or self._accepted, None

    def reject(self) -> None:
        if self._pending and self.topology is not self._settled:
            self.topology, self._programs = self._settled, {}
        self._pending = None


class _State(NamedTuple):
    topology: Topology
    lengths: Floats
    theta: bytes
    source: list[int]
