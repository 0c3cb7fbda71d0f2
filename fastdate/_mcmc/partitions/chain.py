"""The chain whose likelihood is each partition's normal approximation."""

import math

import numpy as np

from fastdate._mcmc.moves.schedule import TREE_PRIOR_MOVES
from fastdate._mcmc.partitions.density import refresh_rates
from fastdate._mcmc.partitions.model import PartitionModel
from fastdate._mcmc.partitions.plan import Means, make_plan
from fastdate._mcmc.partitions.schedule import NAMES
from fastdate._mcmc.partitions.start import first_ages, first_rates
from fastdate._mcmc.partitions.state import RATES, VARIANCES
from fastdate._mcmc.partitions.sweep import run_slots
from fastdate._model import state
from fastdate._model.state import State
from fastdate._problem.problem import Problem
from fastdate._tree import Floats

_LEAST_WORK = 1500  # moves between draws, so that Python's share stays small
_LEAST_THINNING = 6  # the length of warm-up goes by it
_WATCH_EVERY = 2  # sweeps of warm-up
_FIRST_PLAN, _PLAN_GROWTH = 20, 2  # the sweeps of warm-up at which the plan is made anew


class PartitionChain:
    """`ages` holds the ages and scores their prior; `rates` holds and scores the rest.

    `state` is only what the draws record: the same ages, with the partitions' mean distances.
    """

    def __init__(
        self, problem: Problem, model: PartitionModel, index: int, rng: np.random.Generator
    ) -> None:
        self.ages, self.variable = first_ages(problem, model, index, rng)
        self.rates = first_rates(problem, model, self.ages, self.variable, rng)
        repeats = self.ages.moves["repeats"]
        kept = repeats[TREE_PRIOR_MOVES]
        repeats[:], repeats[TREE_PRIOR_MOVES] = 0, kept
        self.state = State(**{name: array.copy() for name, array in self.ages.arrays.items()})
        self.state.model["clock"] = state.LOGNORMAL  # under which a rate is distance over duration
        self.least_thinning = max(_LEAST_THINNING, _LEAST_WORK // len(self.rates.slots))
        refresh_rates(self.ages, self.rates)
        self.warmed, self.next_plan = 0, _FIRST_PLAN
        self.means = Means.empty(self.rates)
        self.means.add(self.ages, self.rates)
        self._plan()
        self.fixed_rate = model.rates.mean.fixed
        self.fixed_sigma = problem.priors["sigma"].fixed if "sigma" in problem.priors else None
        self.columns = _columns(problem, model)
        self.extra_names = tuple(self.columns)
        self._record()

    def advance(self, sweeps: int, adaptation_rate: float) -> None:
        self.ages.model["adaptation_rate"] = adaptation_rate
        for _ in range(sweeps):
            self.sweep()
            if adaptation_rate:
                self.learn()
        if adaptation_rate:
            self.forget_counts()
        self._record()

    def sweep(self) -> None:
        self.update_tree_prior()
        size = len(self.rates.slots)
        run_slots(self.ages, self.rates, self.directions, 0, size, 0, size, 1)

    def update_tree_prior(self) -> None:
        if self.ages.moves["repeats"].any():
            from fastdate._mcmc.moves.sweep import sweep

            sweep(self.ages, 1)

    def learn(self) -> None:
        self.warmed += 1
        if self.warmed % _WATCH_EVERY == 0:
            self.means.add(self.ages, self.rates)
        if self.warmed == self.next_plan:
            self._plan()
            self.next_plan *= _PLAN_GROWTH

    def _plan(self) -> None:
        self.directions = make_plan(self.ages, self.rates, self.variable, self.means)
        self.rates.model["planned"] = -1
        self.means = Means.empty(self.rates)

    def _record(self) -> None:
        """Bring `state` up to date. Nothing that the moves read may change here."""
        s, p, count = self.state, self.rates, int(self.rates.model["num_partitions"])
        for name in ("nodes", "parameters", "calibrations", "cells", "grid", "trends"):
            s.arrays[name][:] = self.ages.arrays[name]
        clocks = p.clocks[:count]
        branches = p.branches.reshape(len(p.clocks), -1)
        s.nodes["length"] = clocks["weight"] @ np.exp(branches["log_rate"][:count]) * p.durations
        means = [clocks["weight"] @ x for x in (self.mean_rates(), clocks["sigma"] ** 2)]
        for which in np.flatnonzero(p.shared["independent"]):
            means[which] = math.exp(p.shared["log_mean"][which])
        s.parameters["value"][state.RATE] = self.fixed_rate or means[RATES]
        s.parameters["value"][state.SIGMA] = self.fixed_sigma or math.sqrt(means[VARIANCES])
        s.parameters["value"][state.TAU] = p.clocks["sigma"][-1]  # if the last is a walk
        s.model["length_rate"], s.model["sigma"] = means[RATES], math.sqrt(means[VARIANCES])
        s.model["log_density"] = self.ages.nodes["age_score"].sum()

    def mean_rates(self) -> Floats:
        p = self.rates
        return np.exp(p.clocks["log_rate"][: p.model["num_partitions"]]) / p.model["level"]

    def extras(self) -> list[float]:
        clocks = self.rates.clocks
        values = {"rate": self.mean_rates(), "sigma": clocks["sigma"]}
        values["sigma2"] = clocks["sigma"] ** 2
        return [
            float(values[what][k]) if what in values else self._inherited_share()
            for what, k in self.columns.values()
        ]

    def _inherited_share(self) -> float:
        """Of the variance of a partition's log rates, each branch weighted by its distance."""
        p, count = self.rates, int(self.rates.model["num_partitions"])
        walk = p.branches["log_rate"][-len(p.walked) :]
        inherited = np.average((walk - np.average(walk, weights=p.walked)) ** 2, weights=p.walked)
        variances = p.clocks["sigma"][:-1] ** 2
        own = p.clocks["weight"][:count] @ variances[:count] + variances[count:].sum()
        return float(inherited / (inherited + own))

    def log_likelihood(self) -> float:
        p = self.rates
        return float(p.clocks["log_likelihood"].sum() + p.branches["score"].sum())

    def forget_counts(self) -> None:
        self.rates.counts[:] = 0

    def move_counts(self) -> dict[str, tuple[int, int]]:
        return dict(zip(NAMES, self.rates.counts.tolist(), strict=True))


def _columns(problem: Problem, model: PartitionModel) -> dict[str, tuple[str, int]]:
    """The further parameters that are logged: what each is, and of which clock."""
    count, columns = len(model.partitions), {}
    own_rates = count > 1 or model.rates.independent
    relaxed = problem.clock != "strict" and problem.priors["sigma"].fixed is None
    if relaxed and model.variances and not own_rates:
        columns["sigma2"] = "sigma2", 0
    for k, partition in enumerate(model.partitions if own_rates else ()):
        spread = "sigma2" if model.variances else "sigma"
        for what in ("rate", spread)[: 1 + relaxed]:
            columns[f"{partition.name}.{what}"] = what, k
    if problem.clock == "mixed" and count > 1:
        columns["lineage_sigma"] = "sigma", count
    if problem.clock == "mixed" and not problem.prior_only:
        columns["inherited_share"] = "inherited_share", -1
    return columns
