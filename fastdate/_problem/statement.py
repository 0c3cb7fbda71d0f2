"""The lines that open a run: how its times and its calibrated clades were understood."""

import numpy as np

from fastdate._calendar import calendar_date
from fastdate._errors import Remarks
from fastdate._inputs import Calibration, TipDates
from fastdate._options import Options
from fastdate._problem.problem import Rooting
from fastdate._read.names import listing
from fastdate._tree import Tree, common_ancestors, hang_from, in_tree_order, tips_below

_MOST_CLADES = 12


def describe_times(
    tree: Tree,
    dates: TipDates | None,
    calibrations: list[Calibration],
    options: Options,
    remarks: Remarks,
) -> None:
    unit = options.time_unit or (dates.unit if dates else None)
    unit = unit or next((c.unit for c in calibrations if c.unit), None)
    in_unit = f"in {unit}" if unit else "in a unit that --time-unit can name"
    if dates is None or not (dates.dated or dates.earliest.any() or dates.latest.any()):
        if calibrations or options.rate is not None:
            remarks.note(f"All tips are taken to be living, at age 0. Ages are {in_unit}.")
        return
    if dates.calendar:
        scale = "Times are calendar dates, and ages and rates are in years."
    elif dates.forward:
        scale = f"Times count forward, {in_unit}, with no calendar."
    else:
        scale = f"Times are ages before the present, {in_unit}."
    if not (tips := np.flatnonzero(dates.bounded)).size:
        remarks.note(scale)
        return

    def shown(tip: int) -> str:
        ends = dict.fromkeys([float(dates.earliest[tip]), float(dates.latest[tip])])
        on_calendar = dates.calendar and dates.earliest[tip] >= 1
        texts = [
            calendar_date(x) if on_calendar else f"{x if dates.dated else 0 - x:,.8g}" for x in ends
        ]
        return f"{tree.names[tip][:200]!r} ({' to '.join(texts)})"

    middle = dates.earliest[tips] + dates.latest[tips]
    oldest, youngest = shown(tips[middle.argmin()]), shown(tips[middle.argmax()])
    if oldest == youngest:
        remarks.note(f"{scale} No dated tip is older or younger than {oldest}.")
    else:
        remarks.note(f"{scale} The oldest tip is {oldest}, and the youngest {youngest}.")


def describe_clades(
    skeleton: Tree, rooting: Rooting, calibrations: list[Calibration], remarks: Remarks
) -> None:
    """Which clade two tips define depends on the root, so a sampled one is taken at its start."""
    on_clades = [calibration for calibration in calibrations if calibration.tips]
    if not on_clades:
        return
    place = (rooting.given if rooting.moves else None) or rooting.starts[0]
    parent = in_tree_order(hang_from(skeleton, place.edge, on_edge=True)[0], skeleton.num_tips)[1]
    rooted = Tree(skeleton.names, parent, np.zeros(len(parent)))
    shown = on_clades[:_MOST_CLADES]
    nodes = common_ancestors([c.tips for c in shown], parent, range(rooted.num_tips, len(parent)))
    tips, start, end = tips_below(rooted)
    clades = []
    for calibration, node in zip(shown, nodes, strict=True):
        names = [skeleton.names[tip] for tip in np.sort(tips[start[node] : end[node]]).tolist()]
        clade = "the root" if node == rooted.root else f"{len(names):,} tips: {listing(names, 3)}"
        clades.append(f"{calibration.label} is on {clade}")
    if more := len(on_clades) - len(shown):
        clades.append(f"the other {more:,} will be in summary.json")
    is_sampled = rooting.moves and rooting.group < 0
    root = "the input's root" if rooting.given else "a first guess at the root"
    remarks.note(
        f"Calibrated clades{f', under {root}' if is_sampled else ''}: {'; '.join(clades)}."
    )
