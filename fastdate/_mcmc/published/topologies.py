"""A run whose trees differ in topology: what it keeps, and when it has converged."""

from concurrent.futures import Executor
from typing import Any

import numpy as np

from fastdate._mcmc.chain import Chain
from fastdate._mcmc.clades import Clades
from fastdate._mcmc.convergence import Verdict, watch_scalars, weigh
from fastdate._mcmc.diagnostics import column_ess_rhat
from fastdate._mcmc.draws import Draws
from fastdate._mcmc.run import Run
from fastdate._model.state import NO_DATA
from fastdate._problem.problem import Problem
from fastdate._tree import Floats

_NODES_BUDGET = 4_000_000  # in all stored trees, beyond what the ESS target needs
_UNSURE = 0.05  # a clade is watched if its support is this far from 0 and 1


class TreeDraws(Draws):
    """Every draw is a whole tree, as a node's number no longer says which clade it is."""

    BY_DRAW = (*Draws.BY_DRAW, "parents", "node_ages", "rates")

    def __init__(self, problem: Problem, chains: list[Chain], least_total: int) -> None:
        super().__init__(problem, chains, least_total)
        size = 2 * problem.skeleton.num_tips - 1
        total = max(least_total, _NODES_BUDGET // size)
        capacity = min(self.capacity, 2 * max(4, -(-total // (2 * len(chains)))))
        self.scalars, self.ages = self.scalars[:, :capacity].copy(), self.ages[:, :capacity].copy()
        self.curves = self.curves[:, :capacity].copy()
        shape = len(chains), capacity, size
        self.parents = np.zeros(shape, np.int32)
        self.node_ages = np.zeros(shape)
        self.rates = np.zeros(shape, np.float32)

    def keep(self, index: int, chain: Chain, row: int) -> None:
        super().keep(index, chain, row)
        m, nodes = chain.state.model, chain.state.nodes
        self.parents[index, row], self.node_ages[index, row] = nodes["parent"], nodes["age"]
        durations = nodes["age"][nodes["parent"][:-1]] - nodes["age"][:-1]
        one_rate = m["clock"] == NO_DATA
        self.rates[index, row, :-1] = (
            m["length_rate"] if one_rate else nodes["length"][:-1] / durations
        )

    def pooled(self, name: str, first: int) -> Any:
        """One of the arrays, with the chains one after another."""
        kept = getattr(self, name)[:, first : self.count]
        return kept.reshape(-1, kept.shape[2])


class TopologyRun(Run):
    STORE = TreeDraws
    draws: TreeDraws

    def judge(self, first: int, pool: Executor) -> Verdict:
        """Look at the usual parameters, the summary tree's ages, and every clade in doubt."""
        draws = self.draws
        ess, rhat = watch_scalars(self.problem, draws, first)
        clades = Clades(draws.pooled("parents", first))
        clade_ess, clade_rhat = self._diagnose(clades.presence(_UNSURE))
        if len(clade_ess):  # half the target gives a clade's support to about 0.05
            ess["clade support"], rhat["clade support"] = 2 * clade_ess.min(), clade_rhat.max()
        ages = clades.at_ancestors(draws.pooled("node_ages", first))
        node_ess, node_rhat = self._diagnose(ages)
        # A constant age is either fixed or stuck, and only a calibration can have fixed it.
        constant = clades.num_tips + np.flatnonzero(np.isnan(node_ess[clades.num_tips :]))
        if len(constant) > sum(c.prior.fixed is not None for c in self.problem.calibrations):
            node_ess[constant], node_rhat[constant] = 0.0, 1.0
        return weigh(ess, rhat, node_ess, node_rhat, len(ages))

    def _diagnose(self, pooled: Floats) -> tuple[Floats, Floats]:
        shape = len(self.chains), len(pooled) // len(self.chains), pooled.shape[1]
        ess, rhat = np.empty(shape[2]), np.empty(shape[2])
        column_ess_rhat(pooled.astype(np.float32).reshape(shape), ess, rhat, 0, shape[1])
        return ess, rhat
