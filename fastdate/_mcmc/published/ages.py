"""Operators on ages and on the root, and the kernels from which all operators draw their steps.

Each returns its log Hastings ratio; ε is a symmetric step. "ZD" is Zhang and Drummond (2020), and
"BEAST 2" is Bouckaert et al. (2019). The Green ratios of ZD, Π duration / duration', are the
factors 1 / duration in the state's density, so they appear in no ratio here. Operators at constant
rates leave their Jacobian to `follow_coordinates`.
"""

import math

from fastdate._jit import helper
from fastdate._mcmc.accept import age_window, set_length, touch, touch_family
from fastdate._mcmc.moves.root import pull_root_past
from fastdate._mcmc.published.scheme import BACTRIAN, BETA, Scheme
from fastdate._mcmc.random import below, gamma, normal, uniform
from fastdate._model.clocks import branch_length_rate
from fastdate._model.state import PINNED, State

_HUMP = 0.95
_HUMP_WIDTH = math.sqrt(1 - _HUMP**2)
_HALF_WINDOW = math.sqrt(3)


@helper
def unit_step(s: State, w: Scheme) -> float:
    """ε, with variance 1: uniform, or Bactrian, ±m + √(1 - m²) N(0, 1) (Yang and Rodríguez 2013).

    The Beta kernel needs bounds, and is uniform without them.
    """
    m = s.model
    side = 2.0 * uniform(m) - 1.0
    if w.setup.kernel == BACTRIAN:
        return math.copysign(_HUMP, side) + _HUMP_WIDTH * normal(m)
    return _HALF_WINDOW * side


@helper
def step_between(
    s: State, w: Scheme, x: float, low: float, high: float, step: float
) -> tuple[float, float]:
    """A new value, which may be out of bounds, and the log Hastings ratio.

    It is x + step × ε, with the ratio 1. The Beta kernel draws the place p' in the window from
    Beta(1 + c p, 1 + c (1 - p)), with c = 1 / step², and has the ratio q(p | p') / q(p' | p).
    """
    if w.setup.kernel != BETA:
        return x + step * unit_step(s, w), 0.0
    place, concentration = (x - low) / (high - low), 1.0 / (step * step)
    lower = gamma(s.model, 1.0 + concentration * place)
    new = lower / (lower + gamma(s.model, 1.0 + concentration * (1.0 - place)))
    log_ratio = _log_beta(place, new, concentration) - _log_beta(new, place, concentration)
    return low + new * (high - low), log_ratio


@helper
def _log_beta(x: float, mode: float, concentration: float) -> float:
    """log q(x | mode), but for log Γ(c + 2), which cancels."""
    a, b = concentration * mode, concentration * (1.0 - mode)
    return a * math.log(x) + b * math.log1p(-x) - math.lgamma(a + 1.0) - math.lgamma(b + 1.0)


@helper
def constant_distance(s: State, w: Scheme, step: float) -> float:
    """A step in a random node's age, in its window (ZD, equation 20). Ratio: the kernel's."""
    node = touch_family(s, w.movable[below(s.model, len(w.movable))])
    low, high = age_window(s, node)
    node.age, log_ratio = step_between(s, w, node.age, low, high, step)
    return log_ratio if low < node.age < high else -math.inf


@helper
def uniform_age(s: State, w: Scheme) -> float:
    """t' is uniform in its window, at constant rates (BEAST 2's Uniform). Ratio: 1."""
    node = touch_family(s, w.movable[below(s.model, len(w.movable))])
    low, high = age_window(s, node)
    node.age = low + (high - low) * uniform(s.model)
    return 0.0


@helper
def simple_distance(s: State, w: Scheme, step: float) -> float:
    """t' = t + step × ε at the root (ZD, equation 23). Ratio: 1."""
    touch_family(s, s.model.root).age += step * unit_step(s, w)
    return 0.0


@helper
def scale_root(s: State, log_factor: float) -> float:
    """t' = c t at the root, at constant rates (BEAST 2's root scaler). Ratio: c."""
    touch_family(s, s.model.root).age *= math.exp(log_factor)
    return log_factor


@helper
def scale_tree(s: State, log_factor: float) -> float:
    """t' = c t at all k free splits, at constant rates (BEAST 2's tree scaler). Ratio: c^k."""
    factor, moved = math.exp(log_factor), 0
    for v in range(s.model.root + 1):
        node = touch(s, v)
        if node.left >= 0 and node.freedom != PINNED:
            node.age *= factor
            moved += 1
    return moved * log_factor


@helper
def small_pulley(s: State, w: Scheme, step: float) -> float:
    """A step in the root's left distance, their sum kept (ZD, equation 26). Ratio: the kernel's."""
    root = touch_family(s, s.model.root)
    left, right = s.nodes[root.left], s.nodes[root.right]
    total = left.length + right.length
    place, log_ratio = step_between(s, w, left.length, 0.0, total, step)
    set_length(left, place)
    set_length(right, total - place)
    return log_ratio


@helper
def _inner_children(s: State) -> int:
    root = s.nodes[s.model.root]
    return (root.left >= s.model.num_tips) + (root.right >= s.model.num_tips)


@helper
def big_pulley(s: State, w: Scheme) -> float:
    """Move the root past its child C onto the branch to C's child M (ZD, equation 28).

    The root's age, C's age and C's distance each take a blind step. So few are accepted that the
    windows can't be tuned: they are drawn, on the scale of the two edges, whose sum the move keeps.
    Ratio: the root's children that are splits, before over after, as C is chosen among those.
    """
    m = s.model
    root, choices = s.nodes[m.root], _inner_children(s)
    left_chosen = below(m, 2) == 0 if choices == 2 else root.left >= m.num_tips
    node = s.nodes[root.left if left_chosen else root.right]
    if node.freedom == PINNED:
        return -math.inf
    lower = s.nodes[node.left if below(m, 2) else node.right]
    window = s.nodes[root.left].length + s.nodes[root.right].length + lower.length
    window *= 0.3 * uniform(m) ** 2
    distance = node.length + window * unit_step(s, w)
    pull_root_past(s, node.index, lower.index)
    set_length(node, distance)
    set_length(lower, lower.length - distance)
    node.age += window / branch_length_rate(s, node) * unit_step(s, w)
    if root.freedom != PINNED:
        root.age += window / branch_length_rate(s, node) * unit_step(s, w)
    return math.log(choices / _inner_children(s))


@helper
def root_exchange(s: State) -> float:
    """Narrow exchange at the root, at constant rates; the unrooted topology stays as it is.

    The older child keeps its age, and so is chosen on the way back. Ratio: 1.
    """
    m = s.model
    left, right = s.nodes[s.nodes[m.root].left], s.nodes[s.nodes[m.root].right]
    node = left if left.age > right.age else right
    if node.freedom == PINNED or node.left < 0:
        return -math.inf
    pull_root_past(s, node.index, node.left if below(m, 2) else node.right)
    return 0.0
