"""What warm-up teaches: variances, covariances and the operators' weights."""

from typing import Any

import numpy as np

from fastdate._mcmc.published.scheme import REAL, Scheme
from fastdate._model.state import State
from fastdate._tree import Floats

_BURN_IN, _LEARN_IN = 15, 35  # sweeps after which progress counts, and after which it is used
_UNIFORM_SHARE = 0.01  # of a group's picks, so that no operator is ever dropped
_MEMORY = 0.99  # of the operators' sums, a sweep
_RIDGE = 0.05  # the share of a covariance that is kept diagonal


class Moments:
    """A running mean and covariance, or variances alone, that forget the start of the chain."""

    def __init__(self, mean: Floats, spread: Floats) -> None:
        self.mean, self.spread, self.count = mean.copy(), spread.copy(), 0

    def add(self, x: Floats) -> None:
        self.count += 1
        weight = 3 / (self.count + 10)
        offset = x - self.mean
        self.mean += weight * offset
        square = offset**2 if self.spread.ndim == 1 else np.outer(offset, offset)
        self.spread[:] = (1 - weight) * (self.spread + weight * square)

    def factor(self) -> Floats:
        """Of the covariance, shrunk to its diagonal while there are few draws for its size."""
        ridge = max(_RIDGE, len(self.mean) / (len(self.mean) + self.count / 4))
        diagonal = np.diag(self.spread.diagonal() + 1e-14)
        return np.linalg.cholesky((1 - ridge) * self.spread + ridge * diagonal)


class Learner:
    def __init__(self, s: State, w: Scheme, picks: int) -> None:
        """A sweep has `picks` picks until weights are learned."""
        self.base_picks = picks
        ages, values = s.nodes["age"], w.branches["value"]
        self.ages = Moments(ages, (0.1 * ages) ** 2)
        self.values = Moments(values, np.full(len(values), values[:-1].var()))
        leaves = len(w.leaf_noise)
        self.leaves = Moments(_leaves(w), 0.01 * np.eye(leaves))
        self._apply(w)

    def learn(self, s: State, w: Scheme) -> None:
        """After each sweep of warm-up."""
        self.ages.add(s.nodes["age"])
        self.values.add(w.branches["value"])
        self.leaves.add(_leaves(w))
        for name in ("picks", "cost", "progress"):
            w.operators[name] *= _MEMORY if self.ages.count > _BURN_IN else 0.0
        self._apply(w)

    def _apply(self, w: Scheme) -> None:
        for name, moments in (("age_precision", self.ages), ("value_precision", self.values)):
            varies = moments.spread > 1e-20 * moments.mean**2
            w.branches[name] = varies / np.where(varies, moments.spread, 1.0)
        if len(w.leaf_noise):
            w.leaf_factor[:] = self.leaves.factor()[np.tril_indices(len(w.leaf_noise))]
        rows = w.operators
        picks = rows["weight"].copy()
        scheduled = float(picks[rows["group"] < 0].sum())
        for group in np.unique(rows["group"][rows["group"] >= 0]):
            members = rows["group"] == group
            scheduled += picks[members][0]
            if self.ages.count >= _LEARN_IN:
                rows["share"][members], boost = _shares(rows[members])
                picks[members] *= boost
        rows["cumulative"] = np.cumsum(picks * rows["share"]) * self.base_picks / scheduled


def _shares(rows: Any) -> tuple[Floats, float]:
    """Shares in step with progress for cost, and the factor on the group's picks.

    Here an operator without a likelihood costs a hundredth of one with it. The group is picked
    as much more often as its picks have become cheaper, or it would hand its time to other groups.
    """
    if not (rows["picks"].all() and rows["progress"].any()):
        return np.full(len(rows), 1 / len(rows)), 1.0
    merit = rows["progress"] / rows["cost"]
    shares = (1 - _UNIFORM_SHARE) * merit / merit.sum() + _UNIFORM_SHARE / len(rows)
    cost = rows["cost"] / rows["picks"]
    return shares, max(float(cost.mean() / (shares @ cost)), 1.0)


def _leaves(w: Scheme) -> Floats:
    values = np.maximum(w.branches["value"][: len(w.leaf_noise)], 1e-12)
    return np.log(values if w.setup["rates"] == REAL else values / np.maximum(1 - values, 1e-12))
