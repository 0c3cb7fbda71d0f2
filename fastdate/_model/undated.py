"""The prior on the age a of a tip that has no date, or no earliest one.

    p(a) = (1 - ε) g(a) + ε A / (A + a)²

g is the density of the dated tips' ages, smoothed, and A a first guess at the root's age. For k
such tips ε is 1 / (k + 1), so about one of them is expected to be unlike the rest.

Under a flat prior, a clock c times slower would give each such tip c times the room. A few of them
would outweigh all the dates, and carry the root back without end.
"""

import math

import numpy as np

from fastdate._jit import helper, inline
from fastdate._model.setting import Setting
from fastdate._model.state import Record, State
from fastdate._tree import Floats

_STEP = 0.05  # of the table, in log(1 + a / `undated_spread`)
_BANDWIDTH = 0.25  # of a logistic kernel, over `undated_spread`
_MOST_KERNELS = 1000
_REACH = 1e3  # in A. Beyond it the last step's power law goes on.


def age_table(setting: Setting, m: Record) -> Floats:
    """For `State.undated_prior`: log p, which is linear between entries."""
    dated, root = np.isfinite(setting.high), setting.age_guess
    if dated.all():
        return np.zeros(0)
    low, high = setting.low[dated], setting.high[dated]
    ages = np.sort(low + high)[:: 1 + len(low) // _MOST_KERNELS] / 2
    spread = np.abs(ages - np.median(ages)).mean() + np.mean(high - low) / 4
    # Where all dates are one, those that are missing can't be taken to be like them.
    unlike = 1 / (np.count_nonzero(~dated) + 1) if spread else 1.0
    m["undated_spread"] = spread = max(spread, setting.substitution_time) if spread else root
    points = spread * np.expm1(np.arange(0, math.log1p(_REACH * root / spread), _STEP))
    decay = np.exp(-np.abs(points[:, None] - np.append(ages, -ages)) / (_BANDWIDTH * spread))
    smoothed = (decay / (1 + decay) ** 2).sum(axis=1) / (len(ages) * _BANDWIDTH * spread)
    return np.log((1 - unlike) * smoothed + unlike * root / (root + points) ** 2)


@inline
def _entry(s: State, age: float) -> tuple[int, float]:
    """The table's entry before an age, and the steps from there."""
    steps = math.log1p(max(age, 0.0) / s.model.undated_spread) / _STEP
    entry = int(min(steps, len(s.undated_prior) - 2.0)) if steps > 0.0 else 0
    return entry, steps - entry


@helper
def undated_score(s: State, age: float) -> float:
    """A chain of the first release has no table, and keeps its flat prior."""
    if not len(s.undated_prior):
        return 0.0
    (j, steps), table = _entry(s, age), s.undated_prior
    return table[j] + steps * (table[j + 1] - table[j])


@inline
def undated_slope(s: State, age: float) -> float:
    j, table = _entry(s, age)[0], s.undated_prior
    return (table[j + 1] - table[j]) / (_STEP * (s.model.undated_spread + age))


@helper
def undated_total(s: State) -> float:
    """After `copy_nodes`."""
    total = 0.0
    for k in range(len(s.undated)):
        total += undated_score(s, s.ages[s.undated[k]])
    return total
