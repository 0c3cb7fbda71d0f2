"""Updates of the skyline's birth and sampling rates, which need only totals for each cell."""

import math

from fastdate._jit import helper
from fastdate._model.state import State
from fastdate._model.tree_priors import cell_at, derive_tree_prior
from fastdate._moves.draws import bactrian, gamma, normal, uniform

LEVEL_SD = 5.0
SMOOTHNESS_SHAPE, SMOOTHNESS_RATE = 1.0, 0.1
SAMPLING_SHAPE, SAMPLING_RATE = 0.5, 0.05  # the rate is in cell widths


@helper
def _total_cells(s: State, last: int) -> None:
    """Count each cell's splits, tips and lineage time, up to the root's cell."""
    m, cells = s.model, s.cells
    for j in range(len(cells)):
        cells[j].splits, cells[j].tips, cells[j].exposure = 0.0, 0.0, 0.0
    for v in range(m.root):
        cell = cells[cell_at(s, s.ages[v])]
        if v < m.num_tips:
            cell.tips += 1.0
            cell.exposure -= s.ages[v] - cell.start
        else:
            cell.splits += 1.0
            cell.exposure += s.ages[v] - cell.start
    # Given the root's age, its split and its two lineages drop out of the density.
    lineages = 0.0 if m.given_root_age else 2.0
    for j in range(last, -1, -1):
        cell = cells[j]
        cell.exposure += lineages * (min(cell.end, s.ages[m.root]) - cell.start)
        lineages += cell.splits - cell.tips
    cells[last].splits += 0.0 if m.given_root_age else 1.0


@helper
def _birth_score(s: State, j: int, last: int, log_birth: float) -> float:
    m, cells = s.model, s.cells
    score = cells[j].splits * log_birth - cells[j].exposure * math.exp(log_birth)
    if j == 0:
        score -= 0.5 * ((log_birth - m.level) / LEVEL_SD) ** 2
    else:
        score -= 0.5 * m.smoothness * (log_birth - cells[j - 1].log_birth) ** 2
    if j < last:
        score -= 0.5 * m.smoothness * (log_birth - cells[j + 1].log_birth) ** 2
    if m.given_root_age:
        hazard = 0.0
        for i in range(last + 1):
            width = min(cells[i].end, s.ages[m.root]) - cells[i].start
            hazard += width * math.exp(log_birth if i == j else cells[i].log_birth)
        score -= (m.num_tips - 2) * math.log(-math.expm1(-hazard))
    return score


@helper
def update_skyline(s: State) -> None:
    """Cells older than the root hold no data: they are integrated out, then drawn afresh."""
    m, cells = s.model, s.cells
    last = cell_at(s, s.ages[m.root])
    _total_cells(s, last)
    roughness = 0.0
    for j in range(last + 1):
        cell = cells[j]
        step = 2.2 / math.sqrt(cell.splits + 2.0 * m.smoothness)
        score = _birth_score(s, j, last, cell.log_birth)
        for _ in range(3):
            proposed = cell.log_birth + step * bactrian(m)
            new_score = _birth_score(s, j, last, proposed)
            if math.log(uniform(m)) < new_score - score:
                cell.log_birth, score = proposed, new_score
        if j > 0:
            roughness += (cell.log_birth - cells[j - 1].log_birth) ** 2
    m.smoothness = gamma(m, SMOOTHNESS_SHAPE + 0.5 * last) / (SMOOTHNESS_RATE + 0.5 * roughness)
    for j in range(len(cells)):
        cell = cells[j]
        if j > last:
            cell.log_birth = cells[j - 1].log_birth + normal(m) / math.sqrt(m.smoothness)
        if cell.sampled:
            exposure = cell.exposure + SAMPLING_RATE * (cell.end - cell.start)
            cell.log_sampling = math.log(gamma(m, SAMPLING_SHAPE + cell.tips) / exposure)
    derive_tree_prior(s)
