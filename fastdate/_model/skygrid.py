"""The skygrid: how the coalescent's size changes through time (after Gill et al. 2013).

log N is linear between knots. Across a cell it changes by a step of its own plus its share of three
*trends*, all normal about 0:

- growth, in step with the cell's width, with an sd of 20 over the sampling period;
- a jump that all batches of samples share, with an sd of 3, in a sliver just after each batch;
- further growth before the oldest sample, with an sd of 5 over the sampling period.

The steps have a precision, the smoothness, whose prior is Gamma(1, rate 0.1) above 3. With rougher
steps a burst of splits makes its own cell steep, and is then held there. A jump's own step has an
sd of 1. Knots go by the sampling times and the first guess at the rate, so no unit of time matters.
"""

import math
from typing import Any

import numpy as np

from fastdate._jit import helper, inline
from fastdate._model.coalescent import BINS_A_SEGMENT, intensity, root_age_table
from fastdate._model.maths import exp
from fastdate._model.setting import Setting
from fastdate._model.state import BIN, EVENT, GRID_CELL, TREE_SCALE, TREND, Record, State
from fastdate._model.time_cells import cell_lookup
from fastdate._tree import Floats

SMOOTHNESS_SHAPE, SMOOTHNESS_RATE = 1.0, 0.1
LEAST_SMOOTHNESS = 3.0
SIZE_SD = 10.0  # of the prior on the log of the present size
GROWTH, JUMP, EARLY_GROWTH = range(NUM_TRENDS := 3)
_GROWTH_SD, _JUMP_SD, OWN_JUMP_SD, _EARLY_SD = 20.0, 3.0, 1.0, 5.0
_UNDATED_SD = 1.4  # of each growth, over the guessed age of the root, when tips are of one age
_MOST_LOG_SIZE = 200.0  # far beyond the root a trend would overflow
_WIDENING, _FAR_WIDENING = 1.2, 2.5  # of cells beyond the samples, and far beyond the root
_RESOLUTION = 2.0  # substitutions: counts say little of changes within a shorter time
_FAR, _REACH = 3.0, 1e4  # in guessed ages of the root
_CELLS_BETWEEN_BATCHES, _MOST_BATCH_CELLS = 5, 60
_JUMP_SHARE = 0.002  # of the gap after a batch
_LEAST_GAP = 1 / 40  # of the sampling period
_SURPRISE = 30.0  # tips that a gap would hold, were they as dense as around it


def find_batches(low: Floats, high: Floats) -> list[tuple[float, float]]:
    """For each batch of samples, the ages of the empty gap that follows it in time.

    A batch is a group of tips that is short beside that gap. The gap must be too long for chance,
    and a range of dates counts as filling the time that it covers.
    """
    dated = np.isfinite(high)
    span = high[dated].max()
    dated &= high - low <= span / 4
    order = np.argsort(low[dated], kind="stable")
    young, old = low[dated][order], np.maximum.accumulate(high[dated][order])
    firsts = np.flatnonzero(young[1:] - old[:-1] > _LEAST_GAP * span) + 1
    gaps = []
    for first, end in zip(firsts, [*firsts[1:], len(young)], strict=False):
        gap, width = young[first] - old[first - 1], old[end - 1] - young[first]
        if end - first >= 4 and gap > 2 * width and (end - first) * gap >= _SURPRISE * width:
            gaps.append((float(old[first - 1]), float(young[first])))
    return gaps


def place_knots(setting: Setting) -> tuple[Floats, Floats]:
    """The cells' starts, and the ages of the batches, at each of which a jump's cell ends."""
    span, tips = setting.span, len(setting.low)
    width = span / max(12, round(15 * (tips / 300) ** (1 / 3))) if span else setting.age_guess
    if span:
        width = max(width, min(_RESOLUTION * setting.substitution_time, span / 4))
    knots, batches = [0.0], []
    # Where many tips are of the latest date, their splits may lie far within the first cell.
    if np.mean(setting.low < width) > 0.25:
        fine = max(setting.tip_duration, setting.substitution_time, width / 300)
        while fine < (0.7 if span else 0.1) * width:
            knots.append(knots[-1] + fine)
            fine *= 1.5
        width = width if span else fine
    gaps = find_batches(setting.low, setting.high) if span else []
    least = min(_CELLS_BETWEEN_BATCHES, _MOST_BATCH_CELLS // max(len(gaps), 1))
    for young, batch in gaps:
        if (jump := batch - _JUMP_SHARE * (batch - young)) > knots[-1]:
            cells = max(least, round((jump - knots[-1]) / width))
            knots += [*np.linspace(knots[-1], jump, cells + 1)[1:], batch]
            batches.append(batch)
    if (cells := round((span - knots[-1]) / width)) > 0:
        knots += [*np.linspace(knots[-1], span, cells + 1)[1:]]
    while knots[-1] < _REACH * setting.age_guess:
        width *= _WIDENING if knots[-1] < _FAR * setting.age_guess else _FAR_WIDENING
        knots.append(knots[-1] + width)
    return np.array(knots), np.array(batches)


def cut_segments(grid: Any, splits: Floats, root_age: float) -> None:
    """Share the grid's segments among its cells. No density changes.

    Forces take the number of lineages to be constant within a segment. In a cell with g segments
    and the intensity Λ, that errs by a variance of about (Λ × splits)² / g³. So cells
    earn segments by their splits and by √(Λ × splits), which is large where a few old samples meet.
    """
    near = grid["start"] < 1.5 * root_age
    beside = np.convolve(splits, [0.15, 0.7, 0.15], "same")
    intensity = (grid["end"] - grid["start"]) * np.exp(-grid["usual_log_size"])
    coarseness = np.sqrt(np.minimum(intensity, beside) * beside)
    shares = 0.5 * beside / beside.sum() + 0.7 * coarseness / coarseness.sum()
    shares = np.cumsum((shares + 0.2 * near / near.sum())[:-1])
    spare = grid["segments"].sum() - len(grid)
    grid["segments"][:-1] = 1 + np.diff(np.round(spare * shares / shares[-1]), prepend=0)
    grid["segments"][-1] = 1
    grid["first_segment"] = np.cumsum(grid["segments"]) - grid["segments"]
    grid["segments_per_time"] = grid["segments"] / (grid["end"] - grid["start"])


def constant_tables(setting: Setting, m: Record) -> dict[str, Any]:
    """What the coalescent reads."""
    starts, tips = place_knots(setting)[0], len(setting.low)
    grid = np.zeros(len(starts), GRID_CELL)
    grid["start"], grid["end"] = starts, np.append(starts[1:], np.inf)
    held = np.bincount(np.searchsorted(grid["end"], setting.ages[tips:]), minlength=len(grid))
    grid["segments"][0] = len(grid) + max(4 * tips ** (2 / 3), min(5 * tips, 200))
    cut_segments(grid, held.astype(float), setting.ages[-1])
    m["time_scale"] = starts[1]

    events = np.zeros(2 * tips - 1, EVENT)
    fixed = np.flatnonzero(setting.low == setting.high)
    _, first, times = np.unique(setting.low[fixed], return_index=True, return_counts=True)
    events["lineages"][:tips], events["lineages"][tips:] = setting.low < setting.high, -1
    events["lineages"][fixed[first]] = times
    return {
        "grid": grid,
        "cell_lookup": cell_lookup(grid["end"], starts[1]),
        "events": events,
        "bins": np.zeros(2 + BINS_A_SEGMENT * int(grid["segments"].sum()), BIN),
        "root_age_table": root_age_table(tips) if m["given_root_age"] else 0,
    }


def tables(setting: Setting, m: Record) -> dict[str, Any]:
    found = constant_tables(setting, m)
    grid, period = found["grid"][:-1], setting.span or setting.age_guess
    widths, jumps = grid["end"] - grid["start"], np.isin(grid["end"], place_knots(setting)[1])
    loadings = np.zeros((len(grid), NUM_TRENDS))
    loadings[:, GROWTH], loadings[:, JUMP] = -widths, jumps
    loadings[:, EARLY_GROWTH] = -widths * (grid["start"] >= setting.span * (1 - 1e-9))
    grid["jump"] = jumps
    edges = np.sort(np.concatenate([[0.0, np.inf], grid["start"][jumps], grid["end"][jumps]]))
    after = np.searchsorted(edges, found["grid"]["start"], "right")
    found["grid"]["last_jump"], found["grid"]["next_jump"] = edges[after - 1], edges[after]
    trends = np.zeros(NUM_TRENDS, TREND)
    growth, early = (_GROWTH_SD, _EARLY_SD) if setting.span else (_UNDATED_SD, _UNDATED_SD)
    trends["precision"] = np.array([growth / period, _JUMP_SD, early / period]) ** -2
    m["smoothness"], m["has_jumps"] = 4.0, jumps.any()
    return found | {"trends": trends, "loadings": loadings}


@helper
def derive(s: State) -> None:
    """y and Λ at the knots. A constant size has no trends, and its steps stay 0."""
    s.model.log_birth = -math.log(s.parameters[TREE_SCALE].value)
    for j in range(len(s.grid) - 1):
        cell, older = s.grid[j], s.grid[j + 1]
        reached = cell.log_size + cell.step
        for i in range(len(s.trends)):
            reached += s.loadings[NUM_TRENDS * j + i] * s.trends[i].value
        older.log_size = min(max(reached, -_MOST_LOG_SIZE), _MOST_LOG_SIZE)
        cell.slope = (older.log_size - cell.log_size) / (cell.end - cell.start)
        cell.inverse_size = exp(-cell.log_size)
        older.intensity, older.inverse_size = intensity(cell, cell.end), exp(-older.log_size)


@inline
def step_precision(m: Record, cell: Record) -> float:
    return 1.0 / OWN_JUMP_SD**2 if cell.jump else m.smoothness


@helper
def sizes_total(s: State) -> float:
    """-Σ precision × step² / 2, and the same for the trends: their prior, given the smoothness."""
    total = 0.0
    for j in range(len(s.grid)):
        total += step_precision(s.model, s.grid[j]) * s.grid[j].step ** 2
    for i in range(len(s.trends)):
        total += s.trends[i].precision * s.trends[i].value ** 2
    return -0.5 * total
