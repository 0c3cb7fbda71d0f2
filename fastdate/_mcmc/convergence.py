"""Whether the draws so far are enough."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from fastdate._mcmc.diagnostics import bulk_ess, column_ess_rhat, mean_ess, rank_rhat
from fastdate._mcmc.draws import FIRST_PARAMETER, ROOT_AGE, Ancestors, Draws
from fastdate._model.state import PARAMETERS
from fastdate._problem.problem import Problem
from fastdate._tree import Floats

MOST_RHAT = 1.05
_NODE_SHARE = 0.99
_COLUMNS_A_TASK = 4096
WATCHED = {
    "root age": ROOT_AGE,
    "rate": FIRST_PARAMETER + PARAMETERS.index("rate"),
    "sigma": FIRST_PARAMETER + PARAMETERS.index("sigma"),
}

Figures = dict[str, float]  # by what they are of


@dataclass(frozen=True, eq=False)
class Verdict:
    slowest: str
    ess: float  # of the slowest
    least_agreed: str
    rhat: float  # of the least agreed
    node_ess: Floats  # by column of the draws; NaN for a fixed age

    def meets(self, target: float) -> bool:
        return self.ess >= target and self.rhat <= MOST_RHAT


def judge(problem: Problem, draws: Draws, first: int, pool: Executor) -> Verdict:
    """Look at the root's age and place, the rate, sigma, and all but the worst 1% of nodes."""
    ess, rhat = watch_scalars(problem, draws, first)
    ancestors = Ancestors(problem.skeleton, draws, first)
    for place, probability in zip(ancestors.seen, ancestors.probability, strict=True):
        if 0.05 < probability < 0.95:
            there = (ancestors.places == place).astype(np.float64)
            # Half the target gives a root's probability to about 0.05.
            ess["root position"] = min(2 * mean_ess(there), ess.get("root position", np.inf))
            rhat["root position"] = max(_plain_rhat(there), rhat.get("root position", 0.0))

    node_ess, node_rhat = _columns(draws.ages, first, draws.count, pool)
    unsure = draws.column[ancestors.unsure]
    node_ess[unsure], node_rhat[unsure] = _columns(ancestors.ages, 0, draws.count - first, pool)
    # A constant age is either fixed or stuck, and only a calibration can have fixed it.
    constant = np.flatnonzero(np.isnan(node_ess))
    constant = constant[constant >= draws.column[problem.skeleton.num_tips]]
    if len(constant) > sum(c.prior.fixed is not None for c in problem.calibrations):
        node_ess[constant], node_rhat[constant] = 0.0, 1.0
    return weigh(ess, rhat, node_ess, node_rhat, ancestors.places.size)


def watch_scalars(problem: Problem, draws: Draws, first: int) -> tuple[Figures, Figures]:
    """The ESS and the R-hat of the root's age, the rate, sigma and the substitution model."""
    ess, rhat = {}, {}
    for name, column in WATCHED.items():
        values = draws.scalars[:, first : draws.count, column]
        sampled = name == "root age" or (
            name in problem.priors and problem.priors[name].fixed is None
        )
        if np.ptp(values) > 0:
            ess[name], rhat[name] = bulk_ess(values), rank_rhat(values)
        elif sampled and name != "root age":
            ess[name], rhat[name] = 0.0, np.inf
    # The substitution model is a nuisance, but its intervals are reported too.
    extras = draws.scalars[:, first : draws.count, draws.first_extra :].transpose(2, 0, 1)
    if len(extras):
        name = "substitution model" if problem.likelihood == "full" else "partitions' clocks"
        ess[name] = 2 * float(np.min([bulk_ess(values) for values in extras]))
        rhat[name] = float(np.max([rank_rhat(values) for values in extras]))
    return ess, rhat


def weigh(ess: Figures, rhat: Figures, node_ess: Floats, node_rhat: Floats, size: int) -> Verdict:
    """The worst of these figures and the nodes', from `size` draws in all."""
    if (moving := ~np.isnan(node_ess)).any():
        spared = int((1 - _NODE_SHARE) * moving.sum())
        ess["node ages"] = np.partition(node_ess[moving], spared)[spared]
        rhat["node ages"] = -np.partition(-node_rhat[moving], spared)[spared]
    if not ess:  # every age is fixed
        ess["node ages"], rhat["node ages"] = size, 1.0
    ess = {name: float(np.nan_to_num(value, nan=0.0)) for name, value in ess.items()}
    rhat = {name: float(np.nan_to_num(value, nan=99, posinf=99)) for name, value in rhat.items()}
    slowest, least_agreed = min(ess, key=ess.__getitem__), max(rhat, key=rhat.__getitem__)
    return Verdict(slowest, ess[slowest], least_agreed, rhat[least_agreed], node_ess)


def is_drifting(draws: Draws, first: int, columns: list[int], most_rhat: float) -> bool:
    """Whether the chains, or the halves of one, differ in any of these scalars."""
    values = (draws.scalars[:, first : draws.count, column] for column in columns)
    return any(np.ptp(v) > 0 and not rank_rhat(v) <= most_rhat for v in values)


def _plain_rhat(values: Floats) -> float:
    half = values.shape[1] // 2
    halves = np.concatenate([values[:, :half], values[:, -half:]])
    within = halves.var(axis=1, ddof=1).mean()
    return float(np.sqrt(1 - 1 / half + halves.mean(axis=1).var(ddof=1) / within)) if within else 99


def _columns(ages: Floats, first: int, last: int, pool: Executor) -> tuple[Floats, Floats]:
    size = ages.shape[2]
    ess, rhat = np.empty(size), np.empty(size)
    parts = [range(i, min(i + _COLUMNS_A_TASK, size)) for i in range(0, size, _COLUMNS_A_TASK)]
    list(pool.map(lambda part: column_ess_rhat(ages, ess, rhat, first, last, part), parts))
    return ess, rhat
