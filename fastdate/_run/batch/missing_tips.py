"""Calibrations and outgroups for a tree that has only some of the tips, as gene trees do."""

import dataclasses

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._inputs import Calibration
from fastdate._options import Options
from fastdate._problem.evidence import Evidence, read_evidence
from fastdate._read.names import listing
from fastdate._tree import Tree


def read_evidence_among(
    everyone: list[str], tree: Tree, options: Options, remarks: Remarks
) -> Evidence:
    """As `read_evidence`, but a name may be a tip of another tree. One in no tree is an error."""
    own = set(tree.names)
    absent = [name for name in everyone if name not in own]
    trial = Remarks()
    try:
        evidence = read_evidence(tree, options, trial)
    except InputError:
        if not absent:
            raise
        trial = Remarks()
        trial.note(
            f"This tree lacks {len(absent):,} of the {len(everyone):,} tips of all the trees: "
            f"{listing(absent)}. Dates and calibrations were read, and counted, for them all."
        )
        evidence = _restricted(read_evidence(_padded(tree, absent), options, trial), tree, trial)
        if evidence.dates is None and not evidence.calibrations and options.rate is None:
            _refuse_if_meant_to_be_absolute(options)
    for note in trial.notes:
        remarks.note(note)
    for warning in trial.warnings:
        remarks.warn(warning)
    return evidence


def _refuse_if_meant_to_be_absolute(options: Options) -> None:
    """Ages in substitutions must not slip into a table of ages in years."""
    if options.calibrate or options.calibrations or options.dates is not None:
        raise InputError(
            "The tree lacks the tips of every date and calibration, so nothing sets its scale of "
            "time. Calibrate a clade that it has, or the root."
        ) from None


def _padded(tree: Tree, absent: list[str]) -> Tree:
    """The absent tips come after the tree's own, and hang from its root."""
    tips, extra = tree.num_tips, len(absent)
    parent = np.insert(tree.parent + extra, tips, np.full(extra, tree.root + extra))
    parent[-1] = -1
    length = np.insert(tree.length, tips, np.zeros(extra))
    labels = {node + extra: text for node, text in tree.labels.items()}
    return Tree(tree.names + absent, parent, length, labels)


def _restricted(evidence: Evidence, tree: Tree, remarks: Remarks) -> Evidence:
    size, dates = tree.num_tips, evidence.dates
    if dates is not None:
        dates = dates.of(np.arange(size))
        if not dates.bounded.any():
            raise InputError("None of the tree's tips has a date. Add theirs to --dates.")
        if not dates.dated and not (dates.earliest.any() or dates.latest.any()):
            dates = None
    calibrations: list[Calibration] = []
    for calibration in evidence.calibrations:
        tips = tuple(tip for tip in calibration.tips if tip < size)
        if lacking := [evidence.tree.names[tip] for tip in calibration.tips if tip >= size]:
            why = f"the tree lacks {listing(lacking)}"
            if len(tips) < 2:
                remarks.warn(f"{calibration.label} was left out: {why}.")
                continue
            remarks.warn(
                f"{calibration.label} was put on the ancestor of its other tips, which may be a "
                f"younger node: {why}."
            )
        calibrations.append(dataclasses.replace(calibration, tips=tips if len(tips) < size else ()))
    outgroup = tuple(tip for tip in evidence.outgroup if tip < size)
    if evidence.outgroup and len(outgroup) in (0, size):
        share = "only tips" if outgroup else "no tip"
        remarks.warn(f"The tree has {share} of the outgroup, so its root was sampled.")
        outgroup = ()
    return dataclasses.replace(
        evidence, tree=tree, dates=dates, calibrations=calibrations, outgroup=outgroup
    )
