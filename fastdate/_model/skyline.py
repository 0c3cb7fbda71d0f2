"""The skyline: births and sampling at rates λ and ψ that are constant within cells of time.

A split scores λ, a tip ψ, and a branch exp(-∫ (λ + ψ)), so the density is a product over nodes. Log
birth rates take a random walk from cell to cell, with a precision that is learned. Sampling rates
have independent gamma priors.
"""

import math
from typing import Any

import numpy as np

from fastdate._jit import helper, inline
from fastdate._model.setting import Setting
from fastdate._model.state import CELL, Record, State
from fastdate._model.time_cells import cell_at, cell_lookup

LEVEL_SD = 5.0
SMOOTHNESS_SHAPE, SMOOTHNESS_RATE = 1.0, 0.1
SAMPLING_SHAPE, SAMPLING_RATE = 0.5, 0.05  # the rate is in cell widths
_GROWTH = 1.3  # of the cells beyond the sampling period
_REACH = 1e4  # they go on to this many times the guessed age of the root
_STRAY_TIPS = 0.01  # sampled for each lineage and cell before the sampling period


def tables(setting: Setting, m: Record) -> dict[str, Any]:
    num_tips, span = len(setting.low), setting.span
    # With tips of one age most splits are recent, so the cells grow from the first on.
    even = max(10, round(10 * (num_tips / 300) ** (1 / 3))) if span else 1
    width = span / even if span else 0.3 * setting.age_guess / math.sqrt(num_tips)
    growing = math.ceil(math.log(_REACH * setting.age_guess / width) / math.log(_GROWTH))
    widths = width * _GROWTH ** np.maximum(np.arange(even + growing) - even + 1, 0)
    cells = np.zeros(len(widths), CELL)
    cells["end"] = np.cumsum(widths) * (1 + 1e-9)  # so that the oldest tip is inside the period
    cells["start"][1:] = cells["end"][:-1]
    cells["end"][-1] = np.inf
    cells["sampled"][:even] = span > 0
    cells["log_birth"] = math.log(math.log(num_tips) / setting.age_guess)
    cells["log_sampling"] = np.log(_STRAY_TIPS / widths)
    if span:
        cells["unsampled_time"][even:] = (widths[even - 1 : -1] + widths[even:]) / 2
        cells["unsampled_time"][even] = widths[even] / 2
    cells["step"] = 2 / math.sqrt(num_tips)
    m["time_scale"], m["even_cells"] = width, cells["sampled"].sum()
    m["level"], m["smoothness"] = cells["log_birth"][0], 1.0
    return {"cells": cells, "cell_lookup": cell_lookup(cells["end"], width)}


def fit_birth_rates(cells: Any) -> None:
    """To the first tree. Rates that start far off, and all alike, hold each other there."""
    busy = (cells["splits"] > 0) & (cells["exposure"] > 0)
    prior_time = np.exp(-cells["log_birth"][busy])
    rates = (cells["splits"][busy] + 1) / (cells["exposure"][busy] + prior_time)
    cells["log_birth"][busy] = np.log(rates)


@helper
def derive(s: State) -> None:
    cumulative = 0.0
    for j in range(len(s.cells)):
        cell = s.cells[j]
        cell.hazard = math.exp(cell.log_birth)
        cell.hazard += math.exp(cell.log_sampling) if s.model.serial else 0.0
        cell.cumulative = cumulative
        cumulative += cell.hazard * (cell.end - cell.start)


@inline
def node_score(s: State, age: float, is_tip: bool) -> float:
    """A split: log λ - G(age). A tip: log ψ + G(age). G is ∫ (λ + ψ) from the present."""
    cell = s.cells[cell_at(s, s.cells, age)]
    hazard = cell.cumulative + cell.hazard * (age - cell.start)
    return cell.log_sampling + hazard if is_tip else cell.log_birth - hazard


@helper
def root_score(s: State, age: float) -> float:
    """log λ - 2 G(age). Given its age, it normalises the other splits: -(n - 2) log(1 - e^-G)."""
    cell = s.cells[cell_at(s, s.cells, age)]
    hazard = cell.cumulative + cell.hazard * (age - cell.start)
    if s.model.given_root_age:
        return -(s.model.num_tips - 2) * math.log(-math.expm1(-hazard))
    return cell.log_birth - 2.0 * hazard


@helper
def total_cells(s: State) -> None:
    """Each cell's splits, tips and lineage time, from the flat ages, without the root's share.

    The root's split and two lineages are left out, as they are in `node_score`.
    """
    m, cells, ages = s.model, s.cells, s.ages
    for j in range(len(cells)):
        cells[j].splits, cells[j].tips, cells[j].exposure = 0.0, 0.0, 0.0
    for v in range(m.num_tips):
        cell = cells[cell_at(s, cells, ages[v])]
        cell.tips += 1.0
        cell.exposure -= ages[v] - cell.start
    for v in range(m.num_tips, m.root):
        cell = cells[cell_at(s, cells, ages[v])]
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
def total(s: State) -> float:
    """The sum of `node_score`, after `total_cells`."""
    score = 0.0
    for j in range(len(s.cells)):
        cell = s.cells[j]
        score += cell.splits * cell.log_birth - cell.hazard * cell.exposure
        score += cell.tips * cell.log_sampling if s.model.serial else 0.0
    return score


@inline
def expected_log_birth(cell: Record, before: float) -> float:
    """Given that of the cell before. Older than the samples, lineages grow fewer and meet less.

    In a population of steady size, the inverse of their rate grows by the time that passes.
    Without this, roots come out too young.
    """
    return before - math.log1p(cell.unsampled_time * math.exp(before))


@inline
def walk_step(cell: Record, log_birth: float, before: float) -> float:
    """The random part of a cell's log birth rate, given that of the cell before."""
    return log_birth - expected_log_birth(cell, before)


@helper
def cell_rates_total(s: State) -> float:
    """The prior of the log rates, given the smoothness: a normal level and normal steps for log λ,
    and a log ψ - b width ψ for each log ψ."""
    m, cells = s.model, s.cells
    score = 0.0
    for j in range(len(cells)):
        cell = cells[j]
        if j == 0:
            score -= 0.5 * ((cell.log_birth - m.level) / LEVEL_SD) ** 2
        else:
            step = walk_step(cell, cell.log_birth, cells[j - 1].log_birth)
            score -= 0.5 * m.smoothness * step**2
        if cell.sampled:
            expected = SAMPLING_RATE * (cell.end - cell.start) * math.exp(cell.log_sampling)
            score += SAMPLING_SHAPE * cell.log_sampling - expected
    return score
