"""The skygrid's part of a trajectory, and the draw of its smoothness.

Its values are its level, the steps of all cells but the last, and the trends.
Their precision is the prior's, plus that of the splits seen in each cell during warm-up. It is
linear in the smoothness, so one set of directions is orthogonal for any: only their scales change.
`State.size_directions` holds a row for each, then each one's precision for a unit of smoothness.

Given the ages, the level is fixed far more closely than the data fix it. So `pop_size` *follows*
the ages and the steps: the level's coordinate is minus the log of the number of splits expected. In
a large tree each knot follows too: its coordinate is log N less log((E + c) / (S + c)), where S
counts the splits about it, E is what the usual sizes would give, and c damps it where they are few.
Both are shifts by a function of other coordinates, so their Jacobian is 1.
"""

import math

import numpy as np

from fastdate._jit import helper, inline, vector_helper
from fastdate._mcmc.hamiltonian.forces import expected_splits
from fastdate._mcmc.hamiltonian.workspace import Workspace
from fastdate._mcmc.random import gamma_above, normal
from fastdate._model.maths import log
from fastdate._model.skygrid import (
    LEAST_SMOOTHNESS,
    NUM_TRENDS,
    OWN_JUMP_SD,
    SIZE_SD,
    SMOOTHNESS_RATE,
    SMOOTHNESS_SHAPE,
    step_precision,
)
from fastdate._model.state import TREE_SCALE, Record, State
from fastdate._model.time_cells import cell_at

_LEAST_SPLITS = 0.3  # a cell below the root bounds the size even if it holds no split
_STIFFNESS = 3.0  # splits that a unit of smoothness is worth, against following


def find_directions(s: State) -> None:
    grid, knots = s.grid, len(s.grid)
    splits = grid["usual_splits"] + _LEAST_SPLITS * (grid["start"] < s.tuning["root_age"])
    by_knot = np.diag((splits + np.append(0, splits[:-1])) / 3)
    by_knot += np.diag(splits[:-1] / 6, 1) + np.diag(splits[:-1] / 6, -1)
    summed = np.tri(knots)  # from the level and the steps to the knots
    to_knots = np.hstack([summed, summed[:, 1:] @ s.loadings.reshape(-1, NUM_TRENDS)])
    to_knots[:, 1:] -= by_knot.sum(axis=0) @ to_knots[:, 1:] / by_knot.sum()
    by_knot[0, 0] += 1 / SIZE_SD**2
    jumps, smoothness = grid["jump"][:-1], s.model["smoothness"]
    smoothed = np.concatenate([[0.0], ~jumps, np.zeros(NUM_TRENDS)])
    stated = np.concatenate([[0.0], jumps / OWN_JUMP_SD**2, s.trends["precision"]])
    precision = to_knots.T @ by_knot @ to_knots + np.diag(stated + smoothness * smoothed)
    unit = precision.diagonal() ** -0.5  # the trends are in units of time
    white = np.linalg.inv(np.linalg.cholesky(precision * unit * unit[:, None])) * unit
    shares, rotation = np.linalg.eigh(white * smoothed @ white.T)
    s.size_directions[:] = np.append(rotation.T @ white, shares.clip(0, 1 / smoothness))
    s.tuning["smoothness"] = smoothness


@helper
def draw_smoothness(s: State) -> None:
    """From its gamma conditional. Steps beyond the root are integrated out, then drawn afresh."""
    m = s.model
    last = min(cell_at(s, s.grid, s.nodes[m.root].age), len(s.grid) - 2)
    steps = roughness = 0.0
    for j in range(last + 1):
        if not s.grid[j].jump:
            steps += 1.0
            roughness += s.grid[j].step ** 2
    shape, rate = SMOOTHNESS_SHAPE + 0.5 * steps, SMOOTHNESS_RATE + 0.5 * roughness
    m.smoothness = gamma_above(m, shape, LEAST_SMOOTHNESS * rate) / rate
    for j in range(last + 1, len(s.grid) - 1):
        s.grid[j].step = normal(m) / math.sqrt(step_precision(m, s.grid[j]))


@inline
def _followed(w: Workspace, knot: Record) -> float:
    return log((knot.expected + w.plan.damping) / (knot.splits + w.plan.damping))


@helper
def start_sizes(s: State, w: Workspace, speed: float) -> None:
    """After `tally_events`."""
    w.plan.expected = expected_splits(s, w)
    count, excess = len(w.size_scale), s.model.smoothness - s.tuning.smoothness
    for i in range(count):
        w.size_scale[i] = speed / math.sqrt(1.0 + excess * s.size_directions[count * count + i])
        w.size_momentum[i] = normal(s.model)
    w.plan.damping = 1.0 + _STIFFNESS * s.model.smoothness
    for j in range(len(s.grid) - 1):
        w.knots[j].followed = _followed(w, w.knots[j])


@helper
def follow_ages(s: State, w: Workspace) -> None:
    """After `tally_events`."""
    for j in range(len(s.grid) - 1):
        knot = w.knots[j]
        shift = _followed(w, knot) - knot.followed
        knot.followed += shift
        s.grid[j].step -= shift
        if j:
            s.grid[j - 1].step += shift


@helper
def follow_level(s: State, w: Workspace) -> None:
    """After `tally_events` and `derive_tree_prior`."""
    s.parameters[TREE_SCALE].value *= expected_splits(s, w) / w.plan.expected


@vector_helper
def kick_sizes(s: State, w: Workspace, time: float) -> None:
    """After `prior_forces`. A step moves every older knot."""
    force, count, knots = w.size_values, len(w.size_scale), len(s.grid)
    for i in range(NUM_TRENDS):
        force[knots + i] = -s.trends[i].precision * s.trends[i].value
    older = 0.0
    for j in range(knots - 2, -1, -1):
        older += w.knots[j + 1].force
        force[j + 1] = older - step_precision(s.model, s.grid[j]) * s.grid[j].step
        for i in range(NUM_TRENDS):
            force[knots + i] += older * s.loadings[NUM_TRENDS * j + i]
    force[0] = w.plan.scale_force
    for i in range(count):
        direction, along = s.size_directions[i * count : (i + 1) * count], 0.0
        for j in range(count):
            along += direction[j] * force[j]
        w.size_momentum[i] += time * w.size_scale[i] * along


@vector_helper
def drift_sizes(s: State, w: Workspace, time: float) -> None:
    change, count, knots = w.size_values, len(w.size_scale), len(s.grid)
    for j in range(count):
        change[j] = 0.0
    for i in range(count):
        direction = s.size_directions[i * count : (i + 1) * count]
        along = time * w.size_scale[i] * w.size_momentum[i]
        for j in range(count):
            change[j] += along * direction[j]
    w.plan.expected *= math.exp(-change[0])
    for j in range(knots - 1):
        s.grid[j].step += change[j + 1]
    for i in range(NUM_TRENDS):
        s.trends[i].value += change[knots + i]
