"""What warm-up learns: how far the data hold each rate, and in which directions ages move freely.

Both come from a normal approximation about warm-up's means. They only guide proposals.
"""

import heapq
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fastdate._mcmc.partitions.density import measure_precisions
from fastdate._mcmc.partitions.state import (
    ADDITIVE,
    BROWNIAN,
    DIRECTION,
    LOGNORMAL,
    PENDING,
    RATES,
    STRICT,
    Directions,
    Partitions,
)
from fastdate._model.state import State
from fastdate._tree import Floats, Ints

_LEAST_CARRY = 0.1  # below it a length is held outright, which spares the likelihood
_KEPT, _PASSED_ON = 0.02, 1e-3  # energy of an age's shift, as a share of its direction's
_CLADE_GROWTH = 1.15  # a clade is scaled if it is this much larger than any that is inside it
_PRESSED = 0.3  # of the precision seen in a calibrated age, what is put down to its calibration


@dataclass(eq=False)
class Means:
    """Sums over the states seen since the last plan."""

    count: int
    ages: Floats
    squared_ages: Floats
    precisions: Floats  # by edge
    variances: Floats  # by clock

    @classmethod
    def empty(cls, p: Partitions) -> "Means":
        size = int(p.model["size"])
        return cls(0, *map(np.zeros, (size, size, len(p.edges), len(p.clocks))))

    def add(self, s: State, p: Partitions) -> None:
        precisions = np.empty(len(p.edges))
        measure_precisions(p, precisions)
        self.count += 1
        self.ages += s.nodes["age"]
        self.squared_ages += s.nodes["age"] ** 2
        self.precisions += precisions
        self.variances += p.clocks["variance"]


def scaled_clades(s: State, p: Partitions) -> list[int]:
    """Not every step of a ladder, so that a sweep's time grows little faster than the tips.

    They repay their time where rates are inherited, or where nothing but order holds the ages.
    """
    if (p.clocks["kind"] < BROWNIAN).all() and (len(p.edges) or len(s.gaps)):
        return []
    size, parent = (p.clades["end"] - p.clades["first"]).tolist(), s.nodes["parent"].tolist()
    inside, chosen = [3] * len(size), []
    for v in p.preorder[:0:-1].tolist():
        if size[v] > _CLADE_GROWTH * inside[v]:
            inside[v] = size[v]
            chosen.append(v)
        inside[parent[v]] = max(inside[parent[v]], inside[v])
    return chosen


def make_plan(s: State, p: Partitions, variable: Ints, means: Means) -> Directions:
    """Set each branch's `carry` and `precision`, and give the directions.

    `variable` numbers the distinct ages that are sampled, and is -1 at a fixed age. The directions
    are: each age alone; each with others following; the scaled clades; and two for the whole tree.
    """
    count, ages = int(variable.max()) + 1, means.ages / means.count
    free = np.flatnonzero(variable >= 0)
    members: list[list[int]] = [[] for _ in range(count)]
    for v in free.tolist():
        members[variable[v]].append(v)
    energy, pull = _age_precision(s, p, variable, means)
    order = [*np.argsort([ages[nodes[0]] for nodes in members], kind="stable").tolist(), count]
    following = _cholesky_directions(energy, order)
    stiffness = energy.diagonal().tolist()

    root, moves_rate = len(ages) - 1, _moves_rate(p)
    found = [({i: stiffness[i] ** -0.5}, -1, 0.0) for i in range(count)]
    found += [(shares if len(shares) > 1 else {}, -1, 0.0) for shares in following[:count]]
    solve = splu(sparse.csc_array(energy[:count, :count])).solve if s.model["serial"] else None
    for top in [*scaled_clades(s, p), root]:
        first, end = p.clades[top].tolist()
        inside = variable[p.preorder[first:end]]
        share = (end - first) ** -0.5
        shares = dict.fromkeys(np.unique(inside[inside >= 0]).tolist(), share)
        if solve is not None:  # dated tips stay, so ages make up for the rates as best they can
            below = np.zeros(len(ages))
            below[p.preorder[first + 1 : end]] = share
            best = solve((pull @ below)[:count])
            kept = np.flatnonzero(best**2 * stiffness[:count] > _PASSED_ON)
            shares = dict(zip(kept.tolist(), best[kept].tolist(), strict=True))
        found.append((shares, top if top != root or moves_rate else -1, -share))
    rate_share = following[count].pop(count)
    found.append((following[count] if moves_rate else {}, root, rate_share))

    rows = np.zeros(len(found), DIRECTION)
    shifts: list[tuple[int, float]] = []
    for row, (shares, clade, rate_share) in enumerate(found):
        first = len(shifts)
        shifts += [(v, share) for i, share in shares.items() for v in members[i]]
        rows[row] = first, len(shifts), sum(shares.values()), clade, rate_share
    return Directions(rows=rows, shifts=np.array(shifts, PENDING))


def _moves_rate(p: Partitions) -> bool:
    return bool(len(p.edges) and p.shared["sampled"][RATES])


def _age_precision(s: State, p: Partitions, variable: Ints, means: Means) -> tuple[Any, Any]:
    """Over the log ages and then the log mean rate, for moves as `decide_ages` ends them.

    Also the energy's slope in the log ages, for a shift of each branch's log rate.
    """
    size, count = len(variable), int(variable.max()) + 1
    ages, parent = means.ages / means.count, s.nodes["parent"]
    durations = np.append(ages[parent[:-1]] - ages[:-1], 0.0)
    free = np.flatnonzero(variable >= 0)
    shifts = sparse.csr_array((ages[free], (free, variable[free])), (size, count + 1))
    branches = np.arange(size - 1)
    above = sparse.csr_array((np.ones(size - 1), (branches, parent[:-1])), (size, size))
    growth = _diagonal(np.append(1 / durations[:-1], 0.0)) @ (above @ shifts - shifts)
    rate = sparse.csr_array((np.ones(size - 1), (branches, np.full(size - 1, count))), growth.shape)

    # Where nothing else holds a duration, it is about exponential: its log has a variance of 1.
    energy = growth.T @ growth
    pull = (growth + rate).T @ _length_precision(s, p, durations, means)
    energy += pull @ (growth + rate)
    own = np.full(count + 1, 1.0)
    seen = np.maximum(means.squared_ages / means.count - ages**2, 0.0)
    for v, stated in s.calibrations[["node", "precision"]].tolist():
        if variable[v] >= 0:
            pressed = _PRESSED / seen[v] if means.count > 10 and seen[v] else 0.0
            own[variable[v]] += max(stated, pressed) * ages[v] ** 2
    tips = free[free < len(s.limits)]
    own[variable[tips]] += 12 * (ages[tips] / (s.limits["high"] - s.limits["low"])[tips]) ** 2
    return sparse.csr_array(energy + _diagonal(own)), pull


def _length_precision(s: State, p: Partitions, durations: Floats, means: Means) -> Any:
    """Of the log lengths that the branches would have at constant rates, once rates make up for
    what they may. It sets each branch's `carry` and `precision` on the way."""
    size, count = len(durations), int(p.model["num_partitions"])
    branches = p.branches.reshape(-1, size)
    variances = means.variances / means.count
    total, from_below = sparse.csr_array((size, size)), np.zeros(size)
    for k, clock in enumerate(p.clocks[:count]):
        first, end = clock["first_edge"], clock["end_edge"]
        spanned = np.flatnonzero(branches["edge"][k] >= 0)
        edge = branches["edge"][k, spanned] - first
        data = means.precisions[first:end] / means.count
        share = durations[spanned] / np.bincount(edge, durations[spanned])[edge]
        spans = sparse.csr_array((np.ones(len(edge)), (spanned, edge)), (size, len(data)))
        lengthening = sparse.csr_array((share, (edge, spanned)), (len(data), size))
        carry = np.ones(len(data))
        if clock["kind"] != STRICT:
            prior = _rate_precision(s, clock, variances[k], durations)
            held = (spans.T @ prior @ spans).diagonal()
            carry = held / (held + data)
            carry[carry < _LEAST_CARRY] = 0.0
            restoring = spans @ _diagonal(1 - carry) @ lengthening
            total += restoring.T @ prior @ restoring
        total += lengthening.T @ _diagonal(carry**2 * data) @ lengthening
        branches["carry"][k, spanned] = carry[edge]
        branches["precision"][k, spanned] = data[edge] * share**2
        from_below += branches["precision"][k] / (1 + variances[k] * branches["precision"][k])
    for k in range(count, len(p.clocks)):
        branches["precision"][k] = from_below
        branches["carry"][k] = carry = 1 / (1 + variances[k] * from_below)
        if p.clocks["kind"][k] == LOGNORMAL:
            total = _diagonal(carry) @ total @ _diagonal(carry)
            total += _diagonal((1 - carry) ** 2 / variances[k])
        from_below = from_below * carry
    return total


def _rate_precision(s: State, clock: Any, variance: float, durations: Floats) -> Any:
    """Of one partition's log rates under its clock."""
    size = len(durations)
    if clock["kind"] == ADDITIVE:
        expected = math.exp(clock["log_rate"]) * durations
        return _diagonal(np.minimum(expected / clock["typical_length"] / variance, 1e6) + 1e-3)
    if clock["kind"] != BROWNIAN:
        return _diagonal(np.full(size, 1 / variance))
    # The three middles that meet at a node are tied pairwise, as a star of springs is a triangle.
    top = np.flatnonzero(s.nodes["left"] >= 0)
    ends = np.array([top, s.nodes["left"][top], s.nodes["right"][top]])
    halves = variance * durations[ends] / 2
    opposite = halves / (halves * np.roll(halves, 1, axis=0)).sum(axis=0)
    a, b = np.roll(ends, 1, axis=0).ravel(), np.roll(ends, 2, axis=0).ravel()
    ties = sparse.csr_array((opposite.ravel(), (a, b)), (size, size))
    ties += ties.T
    return _diagonal(ties.sum(axis=1)) - ties


def _diagonal(values: Floats) -> Any:
    return sparse.diags_array(values, format="csr")


def _cholesky_directions(precision: Any, order: list[int]) -> list[dict[int, float]]:
    """For each variable, a shift of energy 1 in which those before it in `order` follow at best.

    They are the columns of L^-T, where precision = L L'. Under that normal law they are
    independent. Shares that matter little are left out.
    """
    starts, columns, values = (
        a.tolist() for a in (precision.indptr, precision.indices, precision.data)
    )
    rank = np.argsort(order).tolist()
    own = precision.diagonal().tolist()
    later = [
        {j: value for j, value in zip(columns[a:b], values[a:b], strict=True) if rank[j] > rank[i]}
        for i, (a, b) in enumerate(zip(starts, starts[1:], strict=False))
    ]
    pivots = own[:]
    followers: list[list[tuple[int, float]]] = [[] for _ in order]
    for i in order:
        pivots[i] = max(pivots[i], 1e-12 * own[i])
        for j, value in later[i].items():
            share = -value / pivots[i]
            followers[j].append((i, share))
            pivots[j] += share * value
            for other, across in later[i].items():
                if rank[other] > rank[j]:
                    later[j][other] = later[j].get(other, 0.0) + share * across

    directions = []
    for top in range(len(order)):
        shares, kept, waiting = {top: pivots[top] ** -0.5}, {}, [-rank[top]]
        while waiting:
            j = order[-heapq.heappop(waiting)]
            energy = shares[j] ** 2 * own[j]
            if energy > _KEPT:
                kept[j] = shares[j]
            for i, share in followers[j] if energy > _PASSED_ON else ():
                if i not in shares:
                    heapq.heappush(waiting, -rank[i])
                shares[i] = shares.get(i, 0.0) + share * shares[j]
        directions.append(kept)
    return directions
