"""How far a run's draws depart from its model, and whether chance explains it.

If the model holds, a posterior draw and the data are together a draw from the model (Johnson 2007,
Yuan and Johnson 2012). So a score that is standard normal under the model is so at every draw.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastdate._mcmc.draws import Snapshot
from fastdate._tree import Floats, Ints

_LEAST_VARIANCE = 0.3  # an estimate from a few dozen draws is not trusted below this


@dataclass(frozen=True, eq=False)
class Sample:
    """Snapshots as arrays by draw and node. Those of branches leave out the root, which is last."""

    parent: Ints
    age: Floats
    length: Floats
    expected: Floats
    parameters: dict[str, Floats]  # a column each
    curve: Floats
    curve_ages: Floats

    @classmethod
    def of(cls, snapshots: list[Snapshot], curve_ages: Floats) -> "Sample":
        return cls(
            np.array([each.parent[:-1] for each in snapshots]),
            np.array([each.age for each in snapshots]),
            np.array([each.length[:-1] for each in snapshots], float),
            np.array([each.expected[:-1] for each in snapshots], float),
            {
                name: np.array([[each.parameters[name]] for each in snapshots])
                for name in snapshots[0].parameters
            },
            np.array([each.curve for each in snapshots], float),
            curve_ages,
        )

    @property
    def num_tips(self) -> int:
        return (self.age.shape[1] + 1) // 2

    @cached_property
    def duration(self) -> Floats:
        return np.take_along_axis(self.age, self.parent, 1) - self.age[:, :-1]

    @cached_property
    def sisters(self) -> tuple[tuple[Ints, Ints], tuple[Ints, Ints]]:
        """Indices of the first branch below each split, and of the second."""
        by_parent = np.argsort(self.parent, axis=1, kind="stable")
        draw = np.arange(len(by_parent))[:, None]
        return (draw, by_parent[:, ::2]), (draw, by_parent[:, 1::2])

    def of_parent(self, values: Floats, at_root: float) -> Floats:
        """For each branch, the value of the branch above it."""
        padded = np.column_stack([values, np.full(len(values), at_root)])
        return np.take_along_axis(padded, self.parent, 1)


@dataclass(frozen=True, eq=False)
class Departure:
    size: float
    p_value: float
    profile: Floats  # as in `Check`


def pooled_score(scores: Floats) -> Floats:
    """One standard normal score from those of all draws, which lie along the first axis.

    Ages and parameters bend towards the data, so the mean varies less than one draw's score does:
    Var E(z | data) = 1 - E Var(z | data). The draws' own variance stands in for the last term.
    """
    within = scores.var(axis=0, ddof=1)
    variance = np.maximum(1 - within, _LEAST_VARIANCE) + within / len(scores)
    return scores.mean(axis=0) / np.sqrt(variance)


def normal_tail(score: float) -> float:
    return 0.5 * math.erfc(score / math.sqrt(2))


def chi_square_score(value: Floats, degrees: Floats | float) -> Floats:
    """Nearly standard normal if `value` is chi-square (Wilson and Hilferty 1931)."""
    variance = 2 / (9 * degrees)
    return (np.cbrt(value / degrees) - 1 + variance) / np.sqrt(variance)


def ratio(above: Floats, below: Floats) -> Floats:
    """0 where there is nothing to divide by."""
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 0)
