"""The skyline: birth and sampling rates that are constant within cells of time.

Log birth rates take a random walk from cell to cell, with a precision that is learned. Sampling
rates have independent gamma priors.
"""

import math

from fastdate._jit import helper, inline
from fastdate._model.maths import to_bits
from fastdate._model.state import Record, State

LOOKUP_SHIFT = 47  # cells are looked up by a float's exponent and five bits of its mantissa
LEVEL_SD = 5.0
SMOOTHNESS_SHAPE, SMOOTHNESS_RATE = 1.0, 0.1
SAMPLING_SHAPE, SAMPLING_RATE = 0.5, 0.05  # the rate is in cell widths


@inline
def cell_at(s: State, age: float) -> int:
    row = (to_bits(1.0 + age / s.model.time_scale) >> LOOKUP_SHIFT) - (1023 << (52 - LOOKUP_SHIFT))
    j = s.cell_lookup[min(row, len(s.cell_lookup) - 1)]
    j += age >= s.cells[j].end  # seldom enough to foil branch prediction, so without a branch
    while age >= s.cells[j].end:
        j += 1
    return j


@helper
def total_cells(s: State) -> None:
    """Each cell's splits, tips and lineage time, from the flat ages, without the root's share.

    The root's split and two lineages are left out, as they are in `node_score`.
    """
    m, cells, ages = s.model, s.cells, s.ages
    for j in range(len(cells)):
        cells[j].splits, cells[j].tips, cells[j].exposure = 0.0, 0.0, 0.0
    for v in range(m.num_tips):
        cell = cells[cell_at(s, ages[v])]
        cell.tips += 1.0
        cell.exposure -= ages[v] - cell.start
    for v in range(m.num_tips, m.root):
        cell = cells[cell_at(s, ages[v])]
        cell.splits += 1.0
        cell.exposure += ages[v] - cell.start
    lineages = 0.0
    for j in range(len(cells) - 2, -1, -1):
        lineages += cells[j + 1].splits - cells[j + 1].tips
        cells[j].exposure += lineages * (cells[j].end - cells[j].start)


@inline
def root_exposure(s: State, j: int) -> float:
    """The time that the root's two lineages spend in cell j."""
    return 2.0 * max(min(s.cells[j].end, s.ages[s.model.root]) - s.cells[j].start, 0.0)


@helper
def cells_total(s: State) -> float:
    """The sum of `node_score`, after `total_cells`."""
    total = 0.0
    for j in range(len(s.cells)):
        cell = s.cells[j]
        total += cell.splits * cell.log_birth - cell.hazard * cell.exposure
        total += cell.tips * cell.log_sampling if s.model.serial else 0.0
    return total


@inline
def expected_log_birth(cell: Record, before: float) -> float:
    """Given that of the cell before. Older than the samples, lineages grow fewer and meet less.

    In a population of steady size, the inverse of their rate grows by the time that passes.
    Without this, roots come out too young.
    """
    return before - math.log1p(cell.unsampled_time * math.exp(before))


@helper
def cell_rates_total(s: State) -> float:
    """The prior of the log rates, given the smoothness."""
    m, cells = s.model, s.cells
    total = 0.0
    for j in range(len(cells)):
        cell = cells[j]
        if j == 0:
            total -= 0.5 * ((cell.log_birth - m.level) / LEVEL_SD) ** 2
        else:
            step = cell.log_birth - expected_log_birth(cell, cells[j - 1].log_birth)
            total -= 0.5 * m.smoothness * step**2
        if cell.sampled:
            expected = SAMPLING_RATE * (cell.end - cell.start) * math.exp(cell.log_sampling)
            total += SAMPLING_SHAPE * cell.log_sampling - expected
    return total
