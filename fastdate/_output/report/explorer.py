"""The tree that a reader can search and zoom: its controls, its data and its script.

It stays hidden where scripts don't run, and the page's figure is shown instead.
"""

import base64
import json
from pathlib import Path
from typing import Any

import numpy as np

from fastdate._output.formats.nodes import Nodes, internal_prefix
from fastdate._output.report import geology, time_tree, wording

_CONTROLS = """<div id="explorer" hidden="hidden">
<div class="controls">
<input id="find" type="search" placeholder="Find a tip, or the ancestor of tips: a, b"
 aria-label="Find a tip by name" autocomplete="off" spellcheck="false">
<button id="zoom-in" title="Zoom in (+)">Zoom in</button>
<button id="zoom-out" title="Zoom out (-)">Zoom out</button>
<button id="parent" title="Zoom to the clade that holds the chosen node">Parent clade</button>
<button id="whole">Whole tree</button></div>
<div id="matches" aria-live="polite"></div><p id="about" aria-live="polite"></p>
<div class="scrolls">{legend}<svg id="view" viewBox="0 0 1000 660" tabindex="0" role="img"
 aria-label="Time tree" font-family="Helvetica, Arial, sans-serif" font-size="12"></svg></div></div>
"""
_UNCERTAIN = 128  # added to a node's support, in percent, if its age has an interval
_RATE_STEPS, _RATE_ZERO = 512, 64  # a rate is stored as steps * (log2(rate) + zero), or 0 for none


def script() -> str:
    return Path(__file__).with_name("explorer.js").read_text(encoding="utf-8")


def explorer(nodes: Nodes) -> str:
    # With no "<" in it, no name can end the element.
    data = json.dumps(_data(nodes), separators=(",", ":")).replace("<", "\\u003c")
    return (
        _CONTROLS.format(legend=time_tree.legend(nodes))
        + f'<script type="application/json" id="tree-data">{data}</script>\n'
    )


def _data(nodes: Nodes) -> dict[str, Any]:
    """Columns are in preorder, and nodes go by their places in it."""
    summary, columns, order = nodes.summary, nodes.columns, nodes.walk.preorder
    place = nodes.walk.place
    tips = order[nodes.is_tip[order]]
    uncertain = columns["age_upper"] > columns["age_lower"]
    support = np.nan_to_num(columns["support"], nan=1.0)
    percent = np.where(support < 1, np.minimum(np.rint(100 * support), 99), 100)
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = np.nan_to_num(_RATE_STEPS * (np.log2(columns["rate"]) + _RATE_ZERO))
    outliers = {outlier.name for outlier in summary.outliers}
    names = nodes.names[tips].tolist()
    return {
        "tips": wording.all_printable(names),
        "innerPrefix": internal_prefix(len(order) - len(tips), nodes.tree.names),
        "innerNames": {int(place[v]): wording.printable(n) for v, n in summary.node_names.items()},
        "size": _packed(nodes.walk.size[order], "<u4"),
        "age": _packed(columns["age"][order], "<f4"),
        "flags": _packed((percent + _UNCERTAIN * uncertain)[order], "u1"),
        "lower": _packed(columns["age_lower"][order[uncertain[order]]], "<f4"),
        "upper": _packed(columns["age_upper"][order[uncertain[order]]], "<f4"),
        "rate": _packed(np.rint(rate.clip(0, 2**16 - 1))[order], "<u2"),
        "rateScale": [_RATE_STEPS, _RATE_ZERO],
        "rateRange": time_tree.rate_range(columns["rate"]),
        "rateColours": time_tree.RATE_COLOURS,
        "calibrated": [int(place[fit.node]) for fit in summary.calibrations],
        "outliers": [row for row, name in enumerate(names) if name in outliers] if outliers else [],
        "origin": summary.origin,
        "calendar": summary.on_calendar,
        "unit": wording.printable(summary.time_unit),
        "axisTitle": wording.printable(geology.axis_title(summary)),
        "periods": geology.intervals(summary, 0.0, 1.5 * float(columns["age"][-1])),
    }


def _packed(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()
