"""An alignment as one chain sees it: its cached likelihood, and the substitution model's state."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fastdate._likelihood.models.model import Model
from fastdate._likelihood.pruning.likelihood import NO_SCORES, Likelihood
from fastdate._likelihood.pruning.simd import WIDTH
from fastdate._likelihood.sequences import Sequences
from fastdate._mcmc.accept import copy_state, revert_state
from fastdate._mcmc.distances.exact import clock_priors, decide_theta, step_theta
from fastdate._mcmc.published.messages import SENT, UNKNOWN, Messages, accept, evaluate
from fastdate._model.density import refresh
from fastdate._model.state import PINNED, RATE, State
from fastdate._read.alignments.alignment import Patterns
from fastdate._tree import Floats, Tree

NAMES = ("model parameters", "model parameters and tree length", "exact distance")
_MODEL, _WITH_LENGTH, _DISTANCES = range(3)
_TERMS_A_SCORING = 200  # multiplications in a message that take as long as scoring a node
_LONGEST_STEP = 4.0


class RootedLikelihood(Likelihood):
    """Buffers for `messages.py`. They hold nothing that can't be computed again."""

    def __init__(self, patterns: Patterns, model: Model, tree: Tree) -> None:
        super().__init__(patterns, model, tree)
        nodes = self.num_edges + 2
        parts, _, most, states, _ = self._arrays.matrices.shape
        matrices = np.zeros((parts, nodes, most, states, states))
        self._arrays = self._arrays._replace(matrices=matrices)
        self.message_cost = len(self.patterns.weights) * most * states**2 / _TERMS_A_SCORING
        self.messages = Messages(
            arrays=self._arrays,
            sent=np.zeros(nodes, SENT),
            steps=np.zeros((nodes, 7), np.int64),
            curves=np.zeros((1, parts, most, 3, states)),
            chunks=self._chunks,
            work=self._buffer("rooted", nodes * len(self.patterns.weights) // WIDTH),
            totals=np.zeros((len(self._chunks), 1, 3)),
            scores=NO_SCORES,
        )
        self.messages.sent["length"] = self.messages.sent["matrix_length"] = UNKNOWN

    def use(self, theta: Floats) -> None:
        if theta.tobytes() != self._theta:
            self._set_theta(theta)
            self.messages.sent["matrix_length"] = UNKNOWN


class Evolution:
    def __init__(self, sequences: Sequences, skeleton: Tree, rng: np.random.Generator) -> None:
        assert sequences.patterns is not None and sequences.model is not None
        self.patterns, self.model, self.skeleton = sequences.patterns, sequences.model, skeleton
        self.theta, self.spread, self.rng = sequences.theta, sequences.surrogate.spread, rng
        # How the likeliest theta changes with the log of the tree's length.
        self.with_length = sequences.surrogate.follows @ np.sqrt(sequences.surrogate.plain.counts)
        self.steps = np.array([2.0 / math.sqrt(max(self.model.size, 1)), 0.05])
        self.counts = np.zeros((len(NAMES), 2), np.int64)  # accepted, tried

    @cached_property
    def likelihood(self) -> RootedLikelihood:
        return RootedLikelihood(self.patterns, self.model, self.skeleton)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "likelihood"}

    def catch_up(self, s: State) -> float:
        """Bring the messages in line with the state, and give its log-likelihood."""
        self.likelihood.use(self.theta)
        value = evaluate(s, self.likelihood.messages)[0]
        accept(s, self.likelihood.messages.sent)
        return value

    def update_model(self, s: State, tied: bool) -> float:
        """Random walks of the model's parameters. Gives the log-likelihood after them.

        The tree's length is bound up with them, so one walk stretches it too: distances by a factor
        c, and theta by log c times `with_length`. Its Hastings ratio is that of `_stretch`.
        """
        value, size = self.catch_up(s), self.model.size
        for _ in range(min(size, 2 + size // 8)):
            theta = step_theta(self.theta, self.spread, self.steps[_MODEL], self.rng)
            value = self._try(s, _MODEL, theta, value, 0.0)[0]
        stretches_rate = s.parameters["sampled"][RATE]
        inner = s.nodes[s.model["num_tips"] :]
        if size and (stretches_rate or not (s.model["serial"] or PINNED in inner["freedom"])):
            saved = copy_state(s)
            log_factor = self.steps[_WITH_LENGTH] * self.rng.uniform(0.5, 1.5)
            log_factor *= self.rng.choice((-1, 1))
            log_ratio = -_log_density(s, tied) + _stretch(s, log_factor, tied)
            log_ratio += _log_density(s, tied)
            theta = self.theta + log_factor * self.with_length
            value, accepted = self._try(s, _WITH_LENGTH, theta, value, log_ratio)
            if not accepted:
                revert_state(s, saved)
        self.likelihood.use(self.theta)
        return value

    def _try(
        self, s: State, move: int, theta: Floats, value: float, log_ratio: float
    ) -> tuple[float, bool]:
        sent = self.likelihood.messages.sent
        self.likelihood.use(theta)
        lengths = sent["length"].copy()
        sent["length"] = UNKNOWN
        new_value = evaluate(s, self.likelihood.messages)[0]
        log_ratio += self.model.log_prior(theta) - self.model.log_prior(self.theta)
        log_ratio += new_value - value
        accepted, step = decide_theta(s, log_ratio, self.steps[move], self.counts[move], self.rng)
        self.steps[move] = min(step, _LONGEST_STEP)
        if accepted:
            self.theta = theta
            accept(s, sent)
        else:
            sent["length"] = lengths
        return new_value if accepted else value, accepted

    def update_distances(self, s: State) -> None:
        """One pass over all edges but the root's, for a clock that leaves them independent."""
        branches, root = s.nodes[:-1], s.nodes[-1]
        far, near = sorted((root["left"], root["right"]))
        # Unrooted, the tree hangs from the root's inner child, which must come last.
        order = np.arange(len(branches))
        order[[near, -1]] = order[[-1, near]]
        parent, lengths = branches["parent"].copy(), branches["length"].copy()
        parent[[far, near]] = near
        lengths[far] += lengths[near]
        edges = order[:-1]
        self.likelihood.set_tree(np.append(order[parent[edges]], -1))
        lengths, skip = lengths[edges], edges == far
        _, share = self.likelihood.update_branches(
            lengths, self.theta, clock_priors(s)[edges], self.rng, skip, steps=1
        )
        self.likelihood.messages.sent["matrix_length"] = UNKNOWN
        branches["length"][edges[~skip]] = lengths[~skip]
        branches["log_length"][edges[~skip]] = np.log(lengths[~skip])
        refresh(s)
        self.counts[_DISTANCES] += round(share * (len(edges) - 1)), len(edges) - 1


def _stretch(s: State, log_factor: float, tied: bool) -> float:
    """Scale every distance by c, by way of the mean rate or else of the ages.

    Gives the log Jacobian: log c for each of those, and for each distance that is not tied to them.
    """
    branches, factor = s.nodes[:-1], math.exp(log_factor)
    branches["length"] *= factor
    branches["log_length"] += log_factor
    scaled = 0 if tied else len(branches)
    if s.parameters["sampled"][RATE]:
        s.parameters["value"][RATE] *= factor
        return (scaled + 1) * log_factor
    s.nodes["age"] *= factor
    return (scaled + len(branches) // 2) * log_factor


def _log_density(s: State, tied: bool) -> float:
    total = refresh(s)
    return total - s.nodes["branch_score"].sum() if tied and total > -math.inf else total
