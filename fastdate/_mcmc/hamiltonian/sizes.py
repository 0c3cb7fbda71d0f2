"""The skygrid's part of a trajectory, and the draw of its smoothness.

Its values are the log of the present size, the steps of all cells but the last, and the trends.
Their precision is the prior's, plus that of the splits seen in each cell during warm-up. It is
linear in the smoothness, so one set of directions is orthogonal for any: only their scales change.
`State.size_directions` holds a row for each, then each one's precision for a unit of smoothness.
"""

import math

import numpy as np

from fastdate._jit import helper, vector_helper
from fastdate._mcmc.hamiltonian.workspace import Workspace
from fastdate._mcmc.random import gamma, normal
from fastdate._model.skygrid import (
    NUM_TRENDS,
    OWN_JUMP_SD,
    SMOOTHNESS_RATE,
    SMOOTHNESS_SHAPE,
    step_precision,
)
from fastdate._model.state import TREE_SCALE, State
from fastdate._model.time_cells import cell_at

_LEAST_SPLITS = 0.3  # a cell below the root bounds the size even if it holds no split


def find_directions(s: State) -> None:
    grid, knots = s.grid, len(s.grid)
    splits = grid["usual_splits"] + _LEAST_SPLITS * (grid["start"] < s.tuning["root_age"])
    by_knot = np.diag((splits + np.append(0, splits[:-1])) / 3)
    by_knot += np.diag(splits[:-1] / 6, 1) + np.diag(splits[:-1] / 6, -1)
    summed = np.tri(knots)  # from the level and the steps to the knots
    to_knots = np.hstack([summed, summed[:, 1:] @ s.loadings.reshape(-1, NUM_TRENDS)])
    jumps, smoothness = grid["jump"][:-1], s.model["smoothness"]
    smoothed = np.concatenate([[0.0], ~jumps, np.zeros(NUM_TRENDS)])
    stated = np.concatenate([[0.1], jumps / OWN_JUMP_SD**2, s.trends["precision"]])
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
    m.smoothness = gamma(m, SMOOTHNESS_SHAPE + 0.5 * steps) / (SMOOTHNESS_RATE + 0.5 * roughness)
    for j in range(last + 1, len(s.grid) - 1):
        s.grid[j].step = normal(m) / math.sqrt(step_precision(m, s.grid[j]))


@helper
def start_sizes(s: State, w: Workspace) -> None:
    count, excess = len(w.size_scale), s.model.smoothness - s.tuning.smoothness
    for i in range(count):
        w.size_scale[i] = 1.0 / math.sqrt(1.0 + excess * s.size_directions[count * count + i])
        w.size_momentum[i] = normal(s.model)


@vector_helper
def kick_sizes(s: State, w: Workspace, time: float) -> None:
    """After `prior_forces`. A step moves every older knot."""
    force, count, knots = w.size_values, len(w.size_scale), len(s.grid)
    for i in range(NUM_TRENDS):
        force[knots + i] = -s.trends[i].precision * s.trends[i].value
    older = 0.0
    for j in range(knots - 2, -1, -1):
        older += w.size_force[j + 1]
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
    s.parameters[TREE_SCALE].value *= math.exp(change[0])
    for j in range(knots - 1):
        s.grid[j].step += change[j + 1]
    for i in range(NUM_TRENDS):
        s.trends[i].value += change[knots + i]
