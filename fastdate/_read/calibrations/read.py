"""Calibrations from options, mappings and files, whichever program they were written for."""

import dataclasses
import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._inputs import Calibration, TipDates
from fastdate._read.calibrations.specs import SpecReader
from fastdate._read.calibrations.statements import Clades, resolve
from fastdate._read.names import listing
from fastdate._read.text import Source, describe
from fastdate._tree import Tree

_SUPPORT = re.compile(r"[0-9./]+")


def read_calibrations(
    specs: Any,
    file: Source | None,
    tree: Tree,
    dates: TipDates | None,
    remarks: Remarks,
    time_unit: str | None = None,
) -> list[Calibration]:
    """From TIPS=PRIOR texts or a mapping, and from a file or else the tree's own labels.

    Some may be on a single tip: `move_tip_calibrations` turns those into tip dates.
    """
    reader = SpecReader(Clades(tree))
    if hasattr(specs, "items"):
        stated = [reader.pair(target, value, "--calibrate") for target, value in specs.items()]
    else:
        single = isinstance(specs, str) or not isinstance(specs, Iterable | None)
        stated = [reader.line(spec, "--calibrate") for spec in ([specs] if single else specs or ())]
    where = "--calibrate"
    if file is not None:
        from fastdate._read.calibrations.files import read_file

        where = describe(file) if isinstance(file, str | os.PathLike) else "--calibrations"
        kind, found = read_file(
            file, reader, dates, time_unit or (dates.unit if dates else None), remarks
        )
        if not found:
            raise InputError(f"{where} was read as {kind}, but holds no calibrations.")
        remarks.note(f"{where} was read as {kind}.")
        stated += found
    elif not all(map(_SUPPORT.fullmatch, set(tree.labels.values()))):
        from fastdate._read.calibrations import mcmctree

        if mcmctree.has_labels(tree):
            where = "the tree's labels"
            stated += mcmctree.label_statements(tree, where, remarks)
    return resolve(stated, tree, dates, where, remarks)


def move_tip_calibrations(
    calibrations: list[Calibration], tree: Tree, dates: TipDates | None, remarks: Remarks
) -> tuple[TipDates | None, list[Calibration]]:
    """The tip dates with the calibrations on single tips put in, and the other calibrations."""
    on_tips = [calibration for calibration in calibrations if len(calibration.tips) == 1]
    if not on_tips:
        return dates, calibrations
    if dates is None:
        dates = TipDates(np.zeros(tree.num_tips), np.zeros(tree.num_tips), calendar=False)
    earliest, latest = dates.earliest.copy(), dates.latest.copy()
    seen: dict[int, str] = {}
    for calibration in on_tips:
        (tip,), prior = calibration.tips, calibration.prior
        if prior.family not in ("fixed", "uniform", "min", "max"):
            raise InputError(
                f"{calibration.label} names one tip, whose own date can only be a number, "
                "uniform(), min() or max(). For an ancestor, name two or more tips."
            )
        if dates.dated and not calibration.is_date:
            raise InputError(f"{calibration.label}: the other tips have dates, so give a date too.")
        if not calibration.is_date and prior.high < 0:
            raise InputError(f"{calibration.label}: a tip's age can't be negative.")
        if tip in seen:
            raise InputError(f"{seen[tip]} and {calibration.label} date the same tip. Keep one.")
        seen[tip] = calibration.label
        ages = 0.0 - prior.high, 0.0 - max(prior.low, 0.0)
        earliest[tip], latest[tip] = (prior.low, prior.high) if calibration.is_date else ages
    changed = (earliest != dates.earliest) | (latest != dates.latest)
    if labels := [label for tip, label in seen.items() if changed[tip]]:
        remarks.warn(
            f"{len(labels):,} calibration(s) name a single tip, and so set when that tip was "
            f"sampled, not the age of an ancestor: {listing(labels, 3)}."
        )
    rest = [calibration for calibration in calibrations if len(calibration.tips) != 1]
    return dataclasses.replace(dates, earliest=earliest, latest=latest), rest
