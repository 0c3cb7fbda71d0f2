"""The uniform prior on ages: flat given the root's age, which is flat in its logarithm."""

import math

from fastdate._jit import helper, inline
from fastdate._model.state import State


@inline
def nothing(s: State) -> None:
    pass


@inline
def node_score(s: State, age: float, is_tip: bool) -> float:
    return 0.0


@helper
def root_score(s: State, age: float) -> float:
    """-(n - 2) log H - log H, with H the root's height above the mean tip. A given age drops the
    last term."""
    m = s.model
    if age <= m.mean_tip_age:
        return -math.inf
    return -(m.num_tips - (2 if m.given_root_age else 1)) * math.log(age - m.mean_tip_age)


@inline
def total(s: State) -> float:
    return 0.0
