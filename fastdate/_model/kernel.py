"""Tree priors under which, given the root's age T, the other ages are independent draws.

Their density, the *kernel*, is h(t) / H(T) (Yang and Rannala 1997). With a decay d and a level q,

    E = exp(-d t),   a = (1 - E) / d,   H(t) = a / (q a + E),   h(t) = H'(t) = E / (q a + E)^2.

That covers birth and death with sampling, Yule (q = d), and ages that are uniform (q = d = 0).
As a tree prior of its own it is MCMCTree's, with d and q fixed.
"""

import math

from fastdate._jit import helper, inline
from fastdate._model.state import Record, State


def birth_death_kernel(
    birth: float, death: float, sampled: float, sampling_rate: float = 0.0
) -> tuple[float, float]:
    """`(d, q)`, with tips sampled through time at `sampling_rate` (Stadler and Yang 2013)."""
    net = birth - death - sampling_rate
    decay = math.sqrt(net * net + 4.0 * birth * sampling_rate)
    return decay, birth * sampled + (decay - net) / 2


@inline
def _elapsed(kernel: Record, time: float) -> float:
    """a, which is the time itself without decay."""
    return -math.expm1(-kernel.decay * time) / kernel.decay if kernel.decay > 0.0 else time


@helper
def _log_divisor(kernel: Record, age: float) -> float:
    if kernel.level == 0.0:
        return -kernel.decay * age
    return math.log(kernel.level * _elapsed(kernel, age) + math.exp(-kernel.decay * age))


@helper
def log_kernel(kernel: Record, age: float) -> float:
    """log h."""
    return -kernel.decay * age - 2.0 * _log_divisor(kernel, age)


@helper
def log_kernel_mass(kernel: Record, start: float, end: float) -> float:
    """log(H(end) - H(start)), in a form that keeps its precision where H is all but level."""
    divisors = _log_divisor(kernel, start) + _log_divisor(kernel, end)
    return math.log(_elapsed(kernel, end - start)) - kernel.decay * start - divisors


@inline
def node_score(s: State, age: float, is_tip: bool) -> float:
    return 0.0 if is_tip else log_kernel(s.kernel, age)


@helper
def root_score(s: State, age: float) -> float:
    """-Σ log(H(T) - H(floor)) over the splits, whose kernels each begin at a floor.

    The root's age has no density of its own. With no floors, the other ages' is not normalised.
    """
    score = 0.0
    for i in range(len(s.floors)):
        score -= s.floors[i].count * log_kernel_mass(s.kernel, s.floors[i].age, age)
    return score


@helper
def total(s: State) -> float:
    score = 0.0
    for v in range(s.model.num_tips, s.model.root):
        score += log_kernel(s.kernel, s.ages[v])
    return score
