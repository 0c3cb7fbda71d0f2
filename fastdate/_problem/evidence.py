"""Reading what places a tree in time, and setting aside the dates that can't be right."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._inputs import Calibration, TipDates
from fastdate._options import Options
from fastdate._problem.agreement import against_dates, check_direction
from fastdate._problem.outliers import find_outliers
from fastdate._problem.statement import describe_times
from fastdate._read.calibrations.read import move_tip_calibrations, read_calibrations
from fastdate._read.dates.read import dates_from_names, read_dates
from fastdate._read.names import find_tips, listing
from fastdate._records import Outlier
from fastdate._tree import Tree, drop_tips

_OUTCOMES = {
    "redate": "dated from the tree instead",
    "keep": "kept as given, which may distort the rate and the root",
    "drop": "dropped from the tree",
}


@dataclass(frozen=True, eq=False)
class Evidence:
    tree: Tree
    dates: TipDates | None
    calibrations: list[Calibration]
    outgroup: tuple[int, ...]
    sites: int | None = None  # where the file of calibrations states them


def read_evidence(tree: Tree, options: Options, remarks: Remarks) -> Evidence:
    dates, among_dates = None, list[Calibration]()
    if options.dates is not None:
        dates, among_dates = read_dates(
            options.dates,
            tree,
            remarks,
            name_column=options.name_column,
            date_column=options.date_column,
            date_order=options.date_order,
            time_unit=options.time_unit,
            time_direction=options.time_direction,
        )
    elif options.dates_from_names:
        dates = dates_from_names(
            tree, remarks, options.date_order, options.time_unit, options.time_direction
        )
    if dates is not None and options.defaults_version == 1:  # what ran then is not refused now
        dates = dataclasses.replace(dates, assumed=False)
    stated = read_calibrations(
        options.calibrate, options.calibrations, tree, dates, remarks, options.time_unit
    )
    dates, calibrations = move_tip_calibrations(among_dates + stated, tree, dates, remarks)
    outgroup = (
        () if options.outgroup is None else find_tips(options.outgroup, tree, "--outgroup", remarks)
    )
    if len(outgroup) == tree.num_tips:
        raise InputError("--outgroup names every tip. Name those on one side of the root.")
    describe_times(tree, dates, calibrations, options, remarks)
    sites = None
    if options.calibrations is not None and not (options.sites or options.has_sequences):
        from fastdate._read.calibrations.r8s import stated_sites

        sites = stated_sites(options.calibrations)
    return Evidence(tree, dates, calibrations, outgroup, sites)


def handle_outliers(
    evidence: Evidence, sites: int | None, rate: float | None, action: str, remarks: Remarks
) -> tuple[Evidence, list[Outlier]]:
    tree, dates = evidence.tree, evidence.dates
    if dates is not None:  # read backwards, the best dates would look the worst
        check_direction(tree, dates, sites, remarks)
        if rate and against_dates(rate, rate, tree, dates, sites):  # the rate is to blame
            rate = None
    if dates is None or not (suspects := find_outliers(tree, dates, sites, rate)):
        return evidence, []
    tips = [suspect.tip for suspect in suspects]
    outliers = [Outlier(tree.names[s.tip], s.given, s.expected, s.z, action) for s in suspects]
    counted = "1 tip is" if len(tips) == 1 else f"{len(tips):,} tips are"
    remarks.warn(
        f"{counted} at odds with the clock, and {_OUTCOMES[action]}: "
        f"{listing([outlier.name for outlier in outliers])}. "
        "See outliers.tsv, and --outliers."
    )
    if action == "drop":
        return _without(evidence, dates, tips), outliers
    if action == "redate":
        earliest, latest = dates.earliest.copy(), dates.latest.copy()
        earliest[tips], latest[tips] = -np.inf, np.inf
        dates = dataclasses.replace(dates, earliest=earliest, latest=latest)
        evidence = dataclasses.replace(evidence, dates=dates)
    return evidence, outliers


def _without(evidence: Evidence, dates: TipDates, tips: list[int]) -> Evidence:
    named = {tip for c in evidence.calibrations for tip in c.tips} | set(evidence.outgroup)
    if needed := [evidence.tree.names[tip] for tip in tips if tip in named]:
        raise InputError(
            f"--outliers drop would remove {listing(needed)}, named in a calibration or the "
            "outgroup. Use --outliers redate, or name other tips."
        )
    tree, kept = drop_tips(evidence.tree, tips)
    renumbered = {old: new for new, old in enumerate(kept.tolist())}
    return Evidence(
        tree,
        dates.of(kept),
        [
            dataclasses.replace(c, tips=tuple(renumbered[tip] for tip in c.tips))
            for c in evidence.calibrations
        ],
        tuple(renumbered[tip] for tip in evidence.outgroup),
    )
