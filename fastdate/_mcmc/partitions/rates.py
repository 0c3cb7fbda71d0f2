"""Moves of rates and of the clocks' parameters, at fixed ages.

Each is a symmetric shift of log rates or log parameters, unless it says otherwise.
"""

import math

from fastdate._jit import helper, inline
from fastdate._mcmc.partitions.accept import (
    conclude,
    mark_family,
    propose,
    shift_one,
    shift_rate,
)
from fastdate._mcmc.partitions.ages import shift_mean_rates
from fastdate._mcmc.partitions.density import centre, derive, half_extent, parameters_score
from fastdate._mcmc.partitions.schedule import (
    CARRIED_RATE,
    CARRIED_SIGMA,
    LINEAGE_SIGMA,
)
from fastdate._mcmc.partitions.state import (
    BROWNIAN,
    Partitions,
)
from fastdate._mcmc.random import below, uniform
from fastdate._model.maths import exp, log
from fastdate._model.state import Record, State

_SIGMA_RANGE = (1e-6, 1e3)  # beyond it the densities lose their precision
_WORTH_FOLLOWING = 0.05  # of a move's own energy


@inline
def _spring(p: Partitions, clock: Record, v: int) -> float:
    """About the variance that half a branch adds to an inherited log rate."""
    return clock.sigma * clock.sigma * clock.plan_scale * half_extent(p, clock, v)


@helper
def plan_springs(s: State, p: Partitions, k: int) -> None:
    """From the tips up, how stiffly an inherited rate is held when all below it follows.

    These are the Cholesky directions of a normal law with the clock's prior, and with the data's
    `precision` on each branch. They depend on no rate.
    """
    clock, base = p.clocks[k], k * p.model.size
    for v in range(p.model.size):
        p.branches[base + v].node_stiffness = 0.0
    for i in range(p.model.size - 1, 0, -1):
        v = p.preorder[i]
        branch, spring = p.branches[base + v], _spring(p, clock, v)
        held = branch.node_stiffness / (1.0 + branch.node_stiffness * spring)
        branch.stiffness = branch.precision + held
        held = branch.stiffness / (1.0 + branch.stiffness * spring)
        p.branches[base + s.nodes[v].parent].node_stiffness += held
    p.model.planned = k


@helper
def _follow(s: State, p: Partitions, k: int, top: int, shift: float, energy: float) -> None:
    """Let the rates below a node follow its shift, for as far as that saves any of `energy`."""
    clock, base, waiting = p.clocks[k], k * p.model.size, 1
    p.pending[0].node, p.pending[0].share = top, 1.0
    while waiting:
        waiting -= 1
        node, share = s.nodes[p.pending[waiting].node], p.pending[waiting].share
        for side in range(2 if node.left >= 0 else 0):
            v = node.right if side else node.left
            branch, spring = p.branches[base + v], _spring(p, clock, v)
            own = share / (1.0 + branch.stiffness * spring)
            if own * own > _WORTH_FOLLOWING * energy * spring:
                shift_rate(s, p, k, v, own * shift)
                p.pending[waiting].node = v
                p.pending[waiting].share = own / (1.0 + branch.node_stiffness * spring)
                waiting += 1


@helper
def shift_branch(s: State, p: Partitions, k: int, v: int, size: float) -> None:
    clock, branch = p.clocks[k], p.branches[k * p.model.size + v]
    if clock.kind < BROWNIAN:
        shift_rate(s, p, k, v, size / math.sqrt(branch.precision + 1.0 / clock.variance))
        return
    parent, spring = s.nodes[s.nodes[v].parent], _spring(p, clock, v)
    above = _spring(p, clock, parent.index)
    beside = _spring(p, clock, parent.left + parent.right - v)
    energy = branch.stiffness + 1.0 / (spring + above * beside / (above + beside))
    shift, share = size / math.sqrt(energy), 1.0 / (1.0 + branch.node_stiffness * spring)
    shift_rate(s, p, k, v, shift)
    _follow(s, p, k, v, shift * share, energy / (share * share))


@helper
def shift_node(s: State, p: Partitions, k: int, v: int, size: float) -> None:
    energy = p.branches[k * p.model.size + v].node_stiffness + 1.0 / _spring(p, p.clocks[k], v)
    _follow(s, p, k, v, size / math.sqrt(energy), energy)


@inline
def _log_sum(first: float, second: float) -> float:
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@helper
def _growth_of_sum(p: Partitions, k: int, a: int, b: int, size: float) -> float:
    """In the log of two branches' distances together, as the first's log rate shifts by `size`."""
    first = p.branches[k * p.model.size + a].log_rate + math.log(p.durations[a])
    second = p.branches[k * p.model.size + b].log_rate + math.log(p.durations[b])
    return _log_sum(first + size, second) - _log_sum(first, second)


@helper
def split_edge(s: State, p: Partitions, k: int, at: int, size: float) -> None:
    """Shift the log ratio of two distances on one edge, and keep their sum: a Jacobian of 1."""
    a, b = p.spanned[at], p.spanned[at + 1]
    growth = _growth_of_sum(p, k, a, b, size)
    shift_rate(s, p, k, a, size - growth)
    shift_rate(s, p, k, b, -growth)


@helper
def _mark_clock(s: State, p: Partitions, k: int) -> None:
    derive(p.clocks[k])
    for v in range(s.model.num_tips, s.model.root + 1):
        mark_family(p, k, v)


@helper
def _shift_mean(s: State, p: Partitions, k: int, shift: float, carried: bool) -> None:
    clock = p.clocks[k]
    clock.log_rate += shift
    _mark_clock(s, p, k)
    if carried and clock.kind >= BROWNIAN:
        plan_springs(s, p, k)
        root = s.model.root
        _follow(s, p, k, root, shift, p.branches[k * p.model.size + root].node_stiffness)
    elif carried:
        for v in range(s.model.root):
            carry = p.branches[k * p.model.size + v].carry
            if carry > 0.0:
                shift_rate(s, p, k, v, carry * shift)


@helper
def _scale_sigma(s: State, p: Partitions, k: int, size: float, carried: bool) -> float:
    """Carried, each log rate's distance from its centre is multiplied by exp(size * carry), or by
    exp(size) if rates are inherited. The Hastings ratio is the product of those factors."""
    clock, log_ratio = p.clocks[k], 0.0
    clock.sigma *= math.exp(size)
    _mark_clock(s, p, k)
    for v in range(s.model.root if carried else 0):
        branch = p.branches[k * p.model.size + v]
        power = size if clock.kind >= BROWNIAN else size * branch.carry
        if power != 0.0:
            shift_rate(s, p, k, v, (branch.log_rate - centre(p, clock, v)) * (exp(power) - 1.0))
            log_ratio += power
    return log_ratio if _SIGMA_RANGE[0] < clock.sigma < _SIGMA_RANGE[1] else -math.inf


@helper
def _scale_sigma_by_lineages(s: State, p: Partitions, k: int, size: float) -> float:
    """Scale a partition's noise by moving the lineage effect, while its own rates stay.

    On each branch that it measures, the log rate's distance from its centre is multiplied by
    exp(size), and so is the Hastings ratio. A partition with little noise needs this.
    """
    clock, log_ratio = p.clocks[k], _scale_sigma(s, p, k, size, False)
    for v in range(s.model.root):
        branch = p.branches[k * p.model.size + v]
        if branch.edge >= 0:
            shift = (centre(p, clock, v) - branch.log_rate) * math.expm1(size)
            shift_rate(s, p, clock.above, v, shift)
            shift_one(s, p, k, v, -branch.carry * shift)
            log_ratio += size
    return log_ratio


@helper
def move_clock(s: State, p: Partitions, slot: Record, size: float) -> bool:
    """With the index -1, one partition's rate changes against another's: the log of their ratio
    shifts and their weighted sum stays, as a fixed mean needs."""
    k, count = slot.clock, p.model.num_partitions
    moves_rate = slot.kind <= CARRIED_RATE
    paired = moves_rate and slot.index < 0
    other = (k + 1 + below(s.model, count - 1)) % count if paired else k
    clock, partner = p.clocks[k], p.clocks[other]
    rate, sigma, partner_rate = clock.log_rate, clock.sigma, partner.log_rate
    log_ratio = -parameters_score(p)
    if moves_rate:
        growth = 0.0
        if paired:
            first, second = rate + math.log(clock.weight), partner_rate + math.log(partner.weight)
            growth = _log_sum(first + size, second) - _log_sum(first, second)
            _shift_mean(s, p, other, -growth, slot.kind == CARRIED_RATE)
        _shift_mean(s, p, k, size - growth, slot.kind == CARRIED_RATE)
    elif slot.kind == LINEAGE_SIGMA:
        log_ratio += _scale_sigma_by_lineages(s, p, k, size)
    else:
        log_ratio += _scale_sigma(s, p, k, size, slot.kind == CARRIED_SIGMA)
    accepted = settle(s, p, log_ratio + parameters_score(p))
    if not accepted:
        clock.log_rate, clock.sigma, partner.log_rate = rate, sigma, partner_rate
        derive(clock)
        derive(partner)
    return accepted


@helper
def move_shared_mean(s: State, p: Partitions, which: int, size: float) -> bool:
    before, old = parameters_score(p), p.shared[which].log_mean
    p.shared[which].log_mean += size
    accepted = settle(s, p, parameters_score(p) - before)
    if not accepted:
        p.shared[which].log_mean = old
    return accepted


@helper
def move_against_lineages(s: State, p: Partitions, size: float) -> bool:
    """Raise the partitions' means and lower the lineage effect, so that no rate changes."""
    before = parameters_score(p)
    shift_mean_rates(p, size)
    for v in range(s.model.root):
        shift_one(s, p, p.model.num_partitions, v, -size)
    accepted = settle(s, p, parameters_score(p) - before)
    if not accepted:
        shift_mean_rates(p, -size)
    return accepted


@helper
def split_root_edge(s: State, p: Partitions, size: float) -> bool:
    """As `split_edge`, for the lineage effect. Every partition's rates shift with it, and then
    make up for what that does to their own lengths, as in a move of ages."""
    count, a, b = p.model.num_partitions, s.nodes[s.model.root].left, s.nodes[s.model.root].right
    growth = _growth_of_sum(p, count, a, b, size)
    for k in range(count + 1):
        shift_one(s, p, k, a, size - growth)
        shift_one(s, p, k, b, -growth)
    accepted = math.log(uniform(s.model)) < propose(s, p, True)
    conclude(p, accepted)
    return accepted


@helper
def settle(s: State, p: Partitions, log_ratio: float) -> bool:
    accepted = log_ratio > -math.inf and log(uniform(s.model)) < log_ratio + propose(s, p, False)
    conclude(p, accepted)
    return accepted
