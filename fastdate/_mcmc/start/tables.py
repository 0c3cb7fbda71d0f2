"""The tables that the skyline and the coalescent read."""

import decimal
import math
from typing import Any

import numpy as np

from fastdate._model.skyline import LOOKUP_SHIFT
from fastdate._model.state import BIN, CELL, EVENT, PREFIX
from fastdate._model.tree_priors import ROOT_TABLE_START, ROOT_TABLE_STEP
from fastdate._problem.problem import Problem
from fastdate._tree import Floats

_GROWTH = 1.3  # of the cells beyond the sampling period
_REACH = 1e4  # they go on to this many times the guessed age of the root
_STRAY_TIPS = 0.01  # sampled for each lineage and cell before the sampling period


def skyline_tables(problem: Problem) -> tuple[dict[str, Any], float]:
    """Cells and their index, and the width of the first cell."""
    num_tips, span = problem.skeleton.num_tips, problem.timeline.span
    # With tips of one age most splits are recent, so the cells grow from the first on.
    even = max(10, round(10 * (num_tips / 300) ** (1 / 3))) if span else 1
    width = span / even if span else 0.3 * problem.age_guess / math.sqrt(num_tips)
    growing = math.ceil(math.log(_REACH * problem.age_guess / width) / math.log(_GROWTH))
    widths = width * _GROWTH ** np.maximum(np.arange(even + growing) - even + 1, 0)
    cells = np.zeros(len(widths), CELL)
    cells["end"] = np.cumsum(widths) * (1 + 1e-9)  # so that the oldest tip is inside the period
    cells["start"][1:] = cells["end"][:-1]
    cells["end"][-1] = np.inf
    cells["sampled"][:even] = span > 0
    cells["log_birth"] = math.log(math.log(num_tips) / problem.age_guess)
    cells["log_sampling"] = np.log(_STRAY_TIPS / widths)
    if span:
        cells["unsampled_time"][even:] = (widths[even - 1 : -1] + widths[even:]) / 2
        cells["unsampled_time"][even] = widths[even] / 2
    cells["step"] = 2 / math.sqrt(num_tips)
    rows = np.arange(64 << (52 - LOOKUP_SHIFT)) + (1023 << (52 - LOOKUP_SHIFT))
    row_starts = ((rows << LOOKUP_SHIFT).view(np.float64) * (1 - 1e-12) - 1) * width
    return {"cells": cells, "cell_lookup": np.searchsorted(cells["end"], row_starts)}, width


def fit_birth_rates(cells: Any) -> None:
    """To the first tree. Rates that start far off, and all alike, hold each other there."""
    busy = (cells["splits"] > 0) & (cells["exposure"] > 0)
    prior_time = np.exp(-cells["log_birth"][busy])
    rates = (cells["splits"][busy] + 1) / (cells["exposure"][busy] + prior_time)
    cells["log_birth"][busy] = np.log(rates)


def coalescent_tables(problem: Problem) -> tuple[dict[str, Any], float]:
    """Empty bins and the fixed tips' table, and the pair time up to the oldest of those tips."""
    timeline, num_tips = problem.timeline, problem.skeleton.num_tips
    ages = np.sort(timeline.low[timeline.low == timeline.high])
    fixed_tips = np.zeros(len(ages) + 1, PREFIX)
    fixed_tips["age"] = np.append(ages, np.inf)
    fixed_tips["total"][1:] = np.cumsum(ages)
    lineages = np.arange(1.0, len(ages))
    pair_time = float(np.sum(lineages * (lineages - 1) / 2 * np.diff(ages)))
    bins, events = np.zeros(8 * num_tips, BIN), np.zeros(2 * num_tips - 1, EVENT)
    return {"fixed_tips": fixed_tips, "bins": bins, "events": events}, pair_time


def root_age_table(num_tips: int) -> Floats:
    """The log density of the coalescent's root age in units of the population size.

    The series alternates with terms up to 10^110 times its sum, hence the long decimals.
    """
    coarse = np.arange(ROOT_TABLE_START, 3.0, ROOT_TABLE_STEP)
    logs = np.empty(len(coarse))
    with decimal.localcontext(prec=160):
        weights, share = [], decimal.Decimal(num_tips - 1) / (num_tips + 1)
        for k in range(2, min(num_tips, 220) + 1):
            weights.append((-1) ** k * (2 * k - 1) * (k * (k - 1) // 2) * share)
            share *= decimal.Decimal(num_tips - k) / (num_tips + k)
        for i, log_age in enumerate(coarse):
            decay = decimal.Decimal(-math.exp(log_age)).exp()
            total, power, factor = decimal.Decimal(0), decay, decay
            for weight in weights:
                total += weight * power
                factor *= decay
                power *= factor
            exponent = total.adjusted()
            logs[i] = math.log(total.scaleb(-exponent)) + exponent * math.log(10)
    return logs
