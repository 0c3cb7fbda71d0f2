"""Updates of the skyline's birth and sampling rates, which need only totals for each cell."""

import math

from fastdate._jit import helper
from fastdate._mcmc.random import BEST_STEP, bactrian, gamma, normal, uniform
from fastdate._model.skyline import (
    LEVEL_SD,
    SAMPLING_RATE,
    SAMPLING_SHAPE,
    SMOOTHNESS_RATE,
    SMOOTHNESS_SHAPE,
    expected_log_birth,
    root_exposure,
    walk_step,
)
from fastdate._model.state import State
from fastdate._model.time_cells import cell_at
from fastdate._model.tree_priors import derive_tree_prior


@helper
def _birth_score(s: State, j: int, last: int, log_birth: float) -> float:
    """The terms of the density that hold cell j's birth rate. The root is in cell `last`."""
    m, cells = s.model, s.cells
    score = cells[j].splits * log_birth - cells[j].exposure * math.exp(log_birth)
    if j == 0:
        score -= 0.5 * ((log_birth - m.level) / LEVEL_SD) ** 2
    else:
        step = walk_step(cells[j], log_birth, cells[j - 1].log_birth)
        score -= 0.5 * m.smoothness * step**2
    if j < last:
        step = walk_step(cells[j + 1], cells[j + 1].log_birth, log_birth)
        score -= 0.5 * m.smoothness * step**2
    if m.given_root_age:
        hazard = 0.0
        for i in range(last + 1):
            birth = math.exp(log_birth if i == j else cells[i].log_birth)
            hazard += 0.5 * root_exposure(s, i) * birth
        return score - (m.num_tips - 2) * math.log(-math.expm1(-hazard))
    return score + (j == last) * log_birth - root_exposure(s, j) * math.exp(log_birth)


@helper
def update_skyline(s: State) -> None:
    """Each log λ has an independence proposal, Gamma(splits + 1, rate exposure), and two symmetric
    steps. The smoothness and each ψ are conjugate, and drawn from their gamma conditionals.

    Cells older than the root hold no data: they are integrated out, then drawn afresh.
    """
    m, cells = s.model, s.cells
    last = cell_at(s, cells, s.ages[m.root])
    roughness = 0.0
    for j in range(last + 1):
        cell = cells[j]
        step = BEST_STEP / math.sqrt(cell.splits + 2.0 * m.smoothness)
        score = _birth_score(s, j, last, cell.log_birth)
        exposure = cell.exposure + root_exposure(s, j)
        for turn in range(3):
            proposed, log_ratio = cell.log_birth + step * bactrian(m), 0.0
            if turn == 0:  # from the cell's own counts, which is all but exact if they are many
                proposed = math.log(gamma(m, cell.splits + 1.0) / exposure)
                log_ratio = (cell.splits + 1.0) * (cell.log_birth - proposed)
                log_ratio -= exposure * (math.exp(cell.log_birth) - math.exp(proposed))
            new_score = _birth_score(s, j, last, proposed)
            if math.log(uniform(m)) < new_score - score + log_ratio:
                cell.log_birth, score = proposed, new_score
        if j > 0:
            roughness += walk_step(cell, cell.log_birth, cells[j - 1].log_birth) ** 2
    m.smoothness = gamma(m, SMOOTHNESS_SHAPE + 0.5 * last) / (SMOOTHNESS_RATE + 0.5 * roughness)
    for j in range(len(cells)):
        cell = cells[j]
        if j > last:
            step = normal(m) / math.sqrt(m.smoothness)
            cell.log_birth = expected_log_birth(cell, cells[j - 1].log_birth) + step
        if cell.sampled:
            exposure = cell.exposure + root_exposure(s, j) + SAMPLING_RATE * (cell.end - cell.start)
            cell.log_sampling = math.log(gamma(m, SAMPLING_SHAPE + cell.tips) / exposure)
    derive_tree_prior(s)
