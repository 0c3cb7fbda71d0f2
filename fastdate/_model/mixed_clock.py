"""The inherited part of rates under the mixed clock (after Lartillot, Phillips and Ronquist 2016).

Each node of the skeleton has a log rate z. Along an edge of distance d it changes by τ √(d /
height) times a Student t with three degrees of freedom. The walk runs on the unrooted tree's
distances, so its density depends on no age and on no root.

An edge's expected length is the mean rate times its duration times its *factor*, exp(the mean of z
at its ends). Inside a polytomy the factor is exp(z). An independent clock scores the length about
that. Steps alone have a prior, and the level of z is set by Σ d / factor = Σ d, which keeps the
mean rate close to the tree's total distance over its total duration.

The t is held as a normal whose precision has a weight ω ~ Gamma(3/2, rate 3/2) for each edge.
"""

from typing import Any

import numpy as np

from fastdate._jit import helper, inline
from fastdate._model.maths import exp, log
from fastdate._model.state import INNER, LINEAGE, TAU, Record, State
from fastdate._tree import Tree

DEGREES_OF_FREEDOM = 3.0


def first_lineages(skeleton: Tree, height: float) -> Any:
    """Rows for `State.lineages`, with every rate alike. The last node is its own parent."""
    lineages = np.zeros(skeleton.num_nodes, LINEAGE)
    lineages["parent"] = np.append(skeleton.parent[:-1], skeleton.root)
    lineages["variance"] = skeleton.length / height
    lineages["share"] = skeleton.length / skeleton.length.sum()
    lineages["weight"] = lineages["factor"] = 1.0
    return lineages


@inline
def inherited_factor(s: State, node: Record) -> float:
    """Of the branch above a node. The two branches at the root have their edge's."""
    if not s.model.inherited:
        return 1.0
    if node.edge == INNER:
        return s.inner_factors[node.group]
    return s.lineages[node.edge].factor


@helper
def derive_factors(s: State) -> float:
    """Shift z to its level, and compute the factors. Returns the log of what they were scaled
    by."""
    lineages, roots = s.lineages, s.inner_factors
    for v in range(len(lineages)):
        roots[v] = 0.5 * lineages[v].log_rate
    for v in range(len(lineages)):
        roots[v] = exp(roots[v])
    level = 0.0
    for v in range(len(lineages)):
        level += lineages[v].share / (roots[v] * roots[lineages[v].parent])
    shift = log(level)
    for v in range(len(lineages)):  # a parent comes after its children, or is the last
        lineage, scaled = lineages[v], level * roots[v]
        lineage.log_rate += shift
        lineage.factor = scaled * roots[lineage.parent]
        roots[v] *= scaled
    return shift


@inline
def squared_step(s: State, lineage: Record) -> float:
    """Of z along an edge, over d / height. An edge of no length has no step."""
    step = lineage.log_rate - s.lineages[lineage.parent].log_rate
    return step * step / lineage.variance if lineage.variance > 0.0 else 0.0


@helper
def steps_total(s: State) -> float:
    """-Σ ω e² / 2, over the standardised steps e = (change in z) / (τ √(d / height)).

    This is the density of the e, not of z: a move that changes τ must count that in its Jacobian.
    """
    total = 0.0
    for v in range(len(s.lineages)):
        total += s.lineages[v].weight * squared_step(s, s.lineages[v])
    return -0.5 * total / s.parameters[TAU].value ** 2


@helper
def inherited_variance(s: State) -> float:
    """Of the log factors, over the edges, each weighted by its distance."""
    mean = squares = 0.0
    for v in range(len(s.lineages)):
        lineage = s.lineages[v]
        middle = 0.5 * (lineage.log_rate + s.lineages[lineage.parent].log_rate)
        mean += lineage.share * middle
        squares += lineage.share * middle * middle
    return max(squares - mean * mean, 0.0)
