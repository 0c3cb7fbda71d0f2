"""The chain for the full likelihood of each partition.

A *block* of moves against the approximations, with new substitution parameters theta, is
reversible. So one exact likelihood at its end corrects it all (delayed acceptance; Christen and
Fox 2005), as in `_mcmc/distances/exact.py`. A partition's rates have blocks of their own, so that
the errors of several approximations do not add up. Moves of ages that hold every length need none.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fastdate._likelihood.drift import drift_at
from fastdate._likelihood.pruning.likelihood import Likelihood
from fastdate._mcmc.partitions.chain import PartitionChain
from fastdate._mcmc.partitions.density import refresh_rates
from fastdate._mcmc.partitions.model import PartitionModel
from fastdate._mcmc.partitions.schedule import STRETCH
from fastdate._mcmc.partitions.sweep import run_slots
from fastdate._model.density import refresh
from fastdate._problem.problem import Problem
from fastdate._tree import Floats

NAMES = ("block", "model parameters")
_BLOCK, _THETA = range(2)
_SETTLING = 120  # sweeps against the approximations alone, before the first exact likelihood
_APART, _POINTS = 6, 8  # sweeps between the points at which they are then corrected; how many
_LONGEST_BLOCK = 6.0  # sweeps
_BLOCK_ACCEPTANCE, _THETA_ACCEPTANCE = 0.3, 0.25
_MOST_FRESH = 0.8  # the share of the noise in theta that a block draws anew
_DATING_SWEEPS = 3
_THETA_EVERY = 4  # sweeps
_MOVED_BY_BLOCKS = ("clocks", "branches", "shared")


class ExactPartitionChain(PartitionChain):
    def __init__(
        self, problem: Problem, model: PartitionModel, index: int, rng: np.random.Generator
    ) -> None:
        super().__init__(problem, model, index, rng)
        self.data: list[tuple[Any, Any]] = [
            (part.sequences, part.tree) for part in model.partitions
        ]
        self.surrogates = [sequences.surrogate for sequences, _ in self.data]
        self.thetas = [sequences.theta for sequences, _ in self.data]
        self.whitenings = [np.linalg.inv(surrogate.spread) for surrogate in self.surrogates]
        several = len(self.data) > 1
        self.extra_names += tuple(
            f"{part.name}.{name}" if several else name
            for part, (sequences, _) in zip(model.partitions, self.data, strict=True)
            for name in sequences.model.names
        )
        self.least_thinning = 3
        self.exact = np.full(len(self.data), np.nan)  # log-likelihoods plus theta's log priors
        self.blocks = np.full(len(self.data) + 1, _LONGEST_BLOCK)  # the last is of all partitions
        self.theta_steps = [2.0 / math.sqrt(max(len(theta), 1)) for theta in self.thetas]
        self.counts = np.zeros((len(NAMES), 2), np.int64)  # accepted, tried
        slots = self.rates.slots
        own = (slots["index"] >= 0) & (slots["clock"] >= 0) & (slots["clock"] < len(self.data))
        self.first_slots = np.searchsorted(
            np.where(own, slots["clock"], -1), range(len(self.blocks))
        )

    @cached_property
    def likelihoods(self) -> list[Likelihood]:
        """Only buffers: a saved chain leaves them out."""
        return [Likelihood(each.patterns, each.model, tree) for each, tree in self.data]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "likelihoods"}

    def sweep(self) -> None:
        s, p, count = self.ages, self.rates, len(self.data)
        # The state's generator seeds this one, so that there is a single one to save.
        rng = np.random.default_rng(int(s.model["random"]))
        if np.isnan(self.exact).any():
            self._settle(rng)
        self.update_tree_prior()
        if p.branches["carry"].min() < 1:  # else the clock is strict, and lengths can't be held
            p.model["holds_lengths"] = True
            ages = int(np.count_nonzero(p.slots["kind"] <= STRETCH))
            run_slots(s, p, self.directions, 0, ages, 0, _DATING_SWEEPS * ages, 1)
            p.model["holds_lengths"] = False
        self.try_block(count, 0, int(self.first_slots[0]), list(range(count)), rng)
        for k in range(count):
            self.try_block(k, int(self.first_slots[k]), int(self.first_slots[k + 1]), [k], rng)
            if rng.random() < 1 / _THETA_EVERY:
                self.update_theta(k, rng)

    def _settle(self, rng: np.random.Generator) -> None:
        """Reach the posterior's bulk, and correct this chain's approximations there."""
        points: list[list[tuple[Floats, Floats]]] = [[] for _ in self.data]
        for sweeps in range(_SETTLING + _APART * _POINTS):
            super().sweep()
            self.learn()
            for k, own in enumerate(points if sweeps >= _SETTLING and sweeps % _APART == 0 else ()):
                own.append((self.lengths(k), rng.normal(size=len(self.thetas[k]))))
        for k, surrogate in enumerate(self.surrogates):
            self.surrogates[k] = surrogate.corrected(
                drift_at(self.likelihoods[k], surrogate, points[k])
            )
            self._edges(k)["linear"] = self.surrogates[k].linear
            self.thetas[k] = self._likely_theta(k)
            self.exact[k] = self._score(k, self.thetas[k])
        refresh_rates(self.ages, self.rates)

    def try_block(
        self, number: int, first: int, end: int, partitions: list[int], rng: np.random.Generator
    ) -> None:
        """Of slots `first` to `end`, which change the lengths of these partitions alone.

        Under the approximation, theta is its likeliest given the lengths, plus normal noise.
        """
        s, p = self.ages, self.rates
        if first == end:
            return
        nodes, saved = s.nodes.copy(), {name: p.arrays[name].copy() for name in _MOVED_BY_BLOCKS}
        noises = [self.whitenings[k] @ (self.thetas[k] - self._likely_theta(k)) for k in partitions]
        log_ratio = self._approximate(partitions, noises) - self.exact[partitions].sum()

        # Lengths vary so that a chain far out in the approximation's tails can always creep back.
        sweeps = self.blocks[number] * 0.1 ** (rng.geometric(0.9) - 1)
        at, backwards = divmod(int(rng.integers(2 * first, 2 * end)), 2)
        moves = math.ceil(sweeps * (end - first))
        run_slots(s, p, self.directions, first, end, at, moves, 1 - 2 * backwards)
        fresh = min(sweeps / 2, 1.0) * _MOST_FRESH * (number < len(self.data))
        noises = [
            math.sqrt(1 - fresh) * noise + math.sqrt(fresh) * rng.normal(size=len(noise))
            for noise in noises
        ]
        thetas = [
            self._likely_theta(k) + self.surrogates[k].spread @ noise
            for k, noise in zip(partitions, noises, strict=True)
        ]
        exact = [self._score(k, theta) for k, theta in zip(partitions, thetas, strict=True)]
        log_ratio += sum(exact) - self._approximate(partitions, noises)

        accepted = bool(-rng.standard_exponential() < log_ratio)
        if accepted:
            for k, theta, value in zip(partitions, thetas, exact, strict=True):
                self.thetas[k], self.exact[k] = theta, value
        else:
            s.nodes[:] = nodes
            for name, array in saved.items():
                p.arrays[name][:] = array
            refresh(s)
            refresh_rates(s, p)
        self.counts[_BLOCK] += accepted, 1
        if sweeps == self.blocks[number]:
            tuned = sweeps * math.exp(s.model["adaptation_rate"] * (accepted - _BLOCK_ACCEPTANCE))
            self.blocks[number] = min(max(tuned, 1 / (end - first)), _LONGEST_BLOCK)

    def update_theta(self, k: int, rng: np.random.Generator) -> None:
        """A random walk at fixed lengths."""
        theta = self.thetas[k]
        if not len(theta):
            return
        theta = theta + self.surrogates[k].spread @ rng.normal(0.0, self.theta_steps[k], len(theta))
        exact = self._score(k, theta)
        accepted = bool(-rng.standard_exponential() < exact - self.exact[k])
        if accepted:
            self.thetas[k], self.exact[k] = theta, exact
        self.counts[_THETA] += accepted, 1
        speed = float(self.ages.model["adaptation_rate"])
        self.theta_steps[k] *= math.exp(speed * (accepted - _THETA_ACCEPTANCE))

    def _edges(self, k: int) -> Any:
        clock = self.rates.clocks[k]
        return self.rates.edges[clock["first_edge"] : clock["end_edge"]]

    def lengths(self, k: int) -> Floats:
        return self._edges(k)["length"].copy()

    def _likely_theta(self, k: int) -> Floats:
        return self.surrogates[k].theta + self.surrogates[k].follows @ self._edges(k)["deviate"]

    def _approximate(self, partitions: list[int], noises: list[Floats]) -> float:
        squares = sum(noise @ noise for noise in noises)
        return float(self.rates.clocks["log_likelihood"][partitions].sum() - 0.5 * squares)

    def _score(self, k: int, theta: Floats) -> float:
        likelihood = self.likelihoods[k]
        return likelihood.log_likelihood(self.lengths(k), theta) + likelihood.model.log_prior(theta)

    def extras(self) -> list[float]:
        models = (sequences.model for sequences, _ in self.data)
        values = [model.values(theta) for model, theta in zip(models, self.thetas, strict=True)]
        return super().extras() + np.concatenate(values).tolist()

    def log_likelihood(self) -> float:
        approximate = self.rates.clocks["log_likelihood"].sum()
        return super().log_likelihood() + float(self.exact.sum() - approximate)

    def forget_counts(self) -> None:
        super().forget_counts()
        self.counts[:] = 0

    def move_counts(self) -> dict[str, tuple[int, int]]:
        own = [(accepted, tried) for accepted, tried in self.counts.tolist()]
        return super().move_counts() | dict(zip(NAMES, own, strict=True))
