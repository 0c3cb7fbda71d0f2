"""How well a model predicts each branch's length from all the others.

For any θ, 1 / p(d | the others) = E(1 / p(d | the others, θ)) over the whole posterior (Gelfand and
Dey 1994). A branch all but fixes its own duration, which would leave that mean to a few rare draws.
So the age a of one of its ends is left out of θ and integrated (Li et al. 2016):

    1 / p(d | the others, θ) = ∫ g(a) da / ∫ g(a) f(d | a) da

Here f is the clock's density, in which the branch's own rate is integrated too, and g is the tree
prior, the calibrations and the node's other two branches. Under the mixed clock the inherited log
rate z at the branch's lower end is integrated along with a, for the same reason.

An inner branch without substitutions would be no edge of the tree, so the count of an inner edge is
scored given that it is not 0.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from fastdate._jit import helper, inline, kernel
from fastdate._mcmc.run import Run
from fastdate._model.clocks import branch_score
from fastdate._model.coalescent import move_event
from fastdate._model.density import age_score, refresh
from fastdate._model.independent_clocks import count_constant
from fastdate._model.maths import exp
from fastdate._model.state import INNER, TAU, TREE_SCALE, Record, State
from fastdate._model.tree_priors import is_coalescent
from fastdate._tree import Bools, Floats

# The trapezoid rule in the logit of the way from the node's age to each of its bounds. Its points
# crowd at both ends, which is where the integrands have their peaks.
_STEP = 0.8
_SHARES = 1 / (1 + np.exp(-_STEP * np.arange(-15, 16)))
_LOG_WEIGHTS = np.log(_STEP * _SHARES * (1 - _SHARES))
# Likewise for the change in z, in standard deviations of its prior: they crowd about 0.
_CHANGES = 0.25 * np.sinh(0.6 * np.arange(-6, 7))
_LOG_SPACINGS = np.log(np.hypot(0.25, _CHANGES))
_MOST_EDGES = 1000  # too few draws would bias the score, and too few edges only blur it
_LEAST_DRAWS, _MOST_DRAWS, _EDGES_BUDGET = 100, 200, 40_000
_MOST_AT_ROOT = 0.05  # of the draws


def branch_scores(run: Run, pool: Executor, stop_wanted: Callable[[], bool]) -> Floats:
    """log p(length | the others) for each edge of the skeleton, from further draws of the chains.

    It is NaN for an edge that may hold the root, as its length is then that of two branches, for
    that of a tip with no date, and in a large tree for all but one fixed, random set.
    """
    skeleton = run.problem.skeleton
    wanted = np.random.default_rng(0).permutation(skeleton.num_nodes) < _MOST_EDGES
    wanted[: skeleton.num_tips] &= np.isfinite(run.problem.timeline.high)
    draws = np.clip(_EDGES_BUDGET // skeleton.num_nodes, _LEAST_DRAWS, _MOST_DRAWS)
    each = -(-draws // len(run.chains))

    def follow(index: int) -> tuple[Floats, Floats]:
        chain = run.chains[index]
        total, times = np.full(skeleton.num_nodes, -np.inf), np.zeros(skeleton.num_nodes)
        for _ in range(each):
            if stop_wanted():
                break
            chain.advance(run.draws.thinning, 0.0)
            found = inverse_densities(chain.state, wanted)
            scored = np.isfinite(found)
            total[scored] = np.logaddexp(total[scored], found[scored])
            times += scored
        return total, times

    totals, counts = zip(*pool.map(follow, range(len(run.chains))), strict=True)
    times = np.sum(counts, axis=0)
    scored = times >= (1 - _MOST_AT_ROOT) * each * len(run.chains)
    scores = np.full(skeleton.num_nodes, np.nan)
    scores[scored] = np.log(times[scored]) - np.logaddexp.reduce(totals, axis=0)[scored]
    return scores


def inverse_densities(state: State, wanted: Bools) -> Floats:
    """-log p(length | the others, θ) by edge, at a chain's state; NaN beside the root."""
    found = np.full(len(wanted), np.nan)
    refresh(state)
    _score_edges(
        state, wanted, np.empty((2, 2 * len(_SHARES))), np.empty((2, len(_CHANGES))), found
    )
    return found


@kernel
def _score_edges(s: State, wanted: Bools, ages: Floats, factors: Floats, found: Floats) -> None:
    """An inner edge goes with the age of its lower end, and a tip's with that of its upper end."""
    m = s.model
    for v in range(m.num_tips, m.root):
        node, ready = s.nodes[v], False
        for u in (np.int64(v), np.int64(node.left), np.int64(node.right)):
            branch = s.nodes[u]
            inner_edge = branch.edge != INNER and branch.parent != m.root and branch.length > 0.0
            if (inner_edge if u == v else branch.left < 0) and wanted[branch.edge]:
                if not ready:
                    _age_rule(s, node, ages)
                    ready = True
                size = _factor_rule(s, branch, factors)
                found[branch.edge] = _inverse_density(s, node, branch, ages, factors, size)


@helper
def _age_rule(s: State, node: Record, ages: Floats) -> None:
    """Two rows: ages for a node, and the logs of their weights times their prior."""
    now, size, pair_time = node.age, len(_SHARES), 0.0
    low, high = max(s.nodes[node.left].age, s.nodes[node.right].age, 0.0), s.nodes[node.parent].age
    for k in range(2 * size):
        way = (low if k < size else high) - now
        age = ages[0, k] = node.age = now + way * _SHARES[k % size]
        ages[1, k] = -math.inf
        if low < age < high:
            ages[1, k] = math.log(abs(way)) + _LOG_WEIGHTS[k % size] + age_score(s, node)
            if is_coalescent(s.model):
                pair_time += move_event(s, node.index, age)
                ages[1, k] -= pair_time / s.parameters[TREE_SCALE].value
    node.age = now
    if is_coalescent(s.model):
        move_event(s, node.index, now)


@helper
def _factor_rule(s: State, node: Record, factors: Floats) -> int:
    """As `_age_rule`, for exp(the change in the node's z / 2), by which its branches' rates change.

    Returns the number of points. In a polytomy, or beside an edge of no length, z stays as it is.
    """
    factors[0, 0], factors[1, 0] = 1.0, 0.0
    if not s.model.inherited:
        return 1
    precision = pull = 0.0
    for u in (node.index, node.left, node.right):
        if u < 0:
            continue
        edge = s.nodes[u].edge
        if edge == INNER or s.lineages[edge].variance == 0.0:
            return 1
        lineage = s.lineages[edge]
        weight = lineage.weight / (lineage.variance * s.parameters[TAU].value ** 2)
        step = lineage.log_rate - s.lineages[lineage.parent].log_rate
        precision += weight
        pull += weight * (-step if edge == node.group else step)
    sd = 1.0 / math.sqrt(precision)
    for j in range(len(_CHANGES)):
        factors[0, j] = math.exp(0.5 * sd * _CHANGES[j])
        factors[1, j] = _LOG_SPACINGS[j] - 0.5 * (_CHANGES[j] - pull * sd) ** 2
    return len(_CHANGES)


@helper
def _inverse_density(
    s: State, node: Record, branch: Record, ages: Floats, factors: Floats, size: int
) -> float:
    """log ∫ g - log ∫ g f, for a branch that is the node's own or that of a tip below it."""
    m, is_inner, length = s.model, branch.index == node.index, branch.length
    one = s.nodes[node.left] if is_inner else node
    other = s.nodes[node.left if branch.index == node.right else node.right]
    without = whole = (-math.inf, 0.0)
    for k in range(ages.shape[1]):
        if not ages[1, k] > -math.inf:
            continue
        age, rest = ages[0, k], 0.0
        for j in range(size):
            factor = factors[0, j]
            if is_inner or j == 0:  # a tip's z has no bearing on the other two
                theirs = factor if is_inner else 1.0
                rest = branch_score(s, one, theirs * _duration(s, one, node, age))
                rest += branch_score(s, other, theirs * _duration(s, other, node, age))
            g, duration = (
                ages[1, k] + factors[1, j] + rest,
                factor * _duration(s, branch, node, age),
            )
            whole = _added(whole, g + branch_score(s, branch, duration), 1.0)
            share = 1.0
            if is_inner and m.counts:
                branch.length = 0.0
                share = -math.expm1(branch_score(s, branch, duration))
                branch.length = length
            without = _added(without, g, share)
    constant = count_constant(m, length) if m.counts else 0.0
    return without[0] - whole[0] + math.log(without[1] / whole[1]) - constant


@inline
def _duration(s: State, branch: Record, node: Record, age: float) -> float:
    """Of one of a node's three branches, were the node of this age."""
    return s.nodes[node.parent].age - age if branch.index == node.index else age - branch.age


@inline
def _added(total: tuple[float, float], log_term: float, share: float) -> tuple[float, float]:
    """Adds share × exp(log_term) to a sum that is held as (log of a unit, that many units)."""
    unit, units = total
    if log_term > unit:
        return log_term, share + units * math.exp(unit - log_term)
    return unit, units + (share * exp(log_term - unit) if log_term > unit - 40.0 else 0.0)
