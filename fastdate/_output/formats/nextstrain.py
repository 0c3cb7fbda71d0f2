"""Files for Nextstrain: a tree that Auspice shows, and node data that augur exports."""

import json
from collections.abc import Iterator
from datetime import date
from json.encoder import encode_basestring_ascii as json_string
from typing import Any

import numpy as np

from fastdate._output.formats.columns import (
    Cells,
    Piece,
    Texts,
    join_rows,
    numbers,
    spelled,
    texts,
    where,
)
from fastdate._output.formats.nodes import Nodes, without
from fastdate._records import Summary
from fastdate._tree import Bools
from fastdate._version import __version__


def auspice(nodes: Nodes, made: date) -> Iterator[str]:
    def attribute(key: str, column: str) -> list[Piece]:
        known = nodes.known(column)
        pieces = where(known, f',"{key}":{{"value":', nodes.text(column))
        if f"{column}_lower" in nodes.columns:
            pieces += _interval(nodes, "confidence", column)
        if column == "date":
            guessed = known & nodes.is_tip & (_inferred(nodes) == b"true")
            pieces += where(guessed, ',"inferred":true') + _raw_dates(nodes, "raw_value", guessed)
        return pieces + where(known, "}")

    names = texts(without(r"\s", nodes.names.tolist()))  # as the schema asks
    renamed = names != nodes.names
    # Auspice's only time axis is the calendar, so other time trees go on its divergence axis.
    divergence = nodes.tree.from_root(nodes.distance if nodes.dated else nodes.length)
    pieces: list[Piece] = ['{"name":', _strings(names), ',"node_attrs":{"div":']
    pieces.append(numbers(divergence, 8))
    pieces += attribute("num_date", "date") if nodes.dated else attribute("age", "age")
    pieces += attribute("rate", "rate") + attribute("support", "support")
    if renamed.any():
        pieces += where(renamed, ',"original_name":{"value":', _strings(nodes.names), "}")
    if outliers := {outlier.name for outlier in nodes.summary.outliers}:
        flagged = np.zeros(len(names), bool)
        flagged[nodes.is_tip] = [name in outliers for name in nodes.tree.names]
        pieces += where(flagged, ',"outlier":{"value":"yes"}')

    # A tip closes as many clades as the walk climbs before its next node.
    order = nodes.walk.preorder
    climb = np.empty(len(order), np.intp)
    climb[order] = -np.diff(nodes.walk.depth[order], append=0)
    ending = spelled(climb, lambda up: '},"children":[' if up < 0 else "}}" + "]}" * up + ",\n")
    ending[order[-1]] = ending[order[-1]].removesuffix(",\n")
    yield f'{{"version":"v2","meta":{json.dumps(_meta(nodes.summary, made))},\n"tree":'
    yield from join_rows(order, *pieces, ending)
    yield "}\n"


def node_data(nodes: Nodes) -> Iterator[str]:
    """Lengths are in substitutions per site, and `branch_length` is that of divergence.nwk."""
    summary, distance = nodes.summary, nodes.distance_text
    head: dict[str, Any] = {"generated_by": {"program": "fastdate", "version": __version__}}
    pieces: list[Piece] = [_strings(nodes.names), ':{"branch_length":', distance]
    pieces += [',"mutation_length":', distance]
    rate = summary.parameters["rate"]
    if known_rate := np.isfinite([rate.mean, rate.sd]).all():
        pieces += [',"clock_length":', clock_lengths(nodes)]
    if nodes.dated:
        pieces += [',"numdate":', nodes.text("date"), *_interval(nodes, "num_date_confidence")]
        if summary.on_calendar:
            pieces += [',"date":"', nodes.text("calendar_date"), '"']
        pieces += [',"date_inferred":', _inferred(nodes), *_raw_dates(nodes, "raw_date")]
        if known_rate:
            mean, root = float(rate.mean), float(nodes.columns["date"][-1])
            head["clock"] = {
                "rate": mean,
                "rate_std": float(rate.sd),
                "intercept": -mean * root,
                "rtt_Tmrca": root,
            }
    else:
        pieces += [',"age":', nodes.text("age"), *_interval(nodes, "age_confidence", "age")]
    order = nodes.walk.preorder
    ending = np.full(len(order), b"},\n")
    ending[order[-1]] = b"}\n"
    yield json.dumps(head).removesuffix("}") + ',\n"nodes":{\n'
    yield from join_rows(order, *pieces, ending)
    yield "}}\n"


def clock_lengths(nodes: Nodes) -> Cells:
    """Each branch's duration times the clock's rate."""
    return numbers(nodes.length * nodes.summary.parameters["rate"].mean, 8)


def _inferred(nodes: Nodes) -> Cells:
    inferred = (nodes.columns["age_lower"] != nodes.columns["age_upper"]) | ~nodes.is_tip
    return np.where(inferred, b"true", b"false")


def _raw_dates(nodes: Nodes, key: str, only: Bools | None = None) -> list[Piece]:
    if not (written := nodes.summary.raw_dates):
        return []
    raw = np.full(len(nodes.is_tip), "", object)
    raw[nodes.is_tip] = texts(written.get(name, "") for name in nodes.tree.names)
    shown = raw != "" if only is None else (raw != "") & only
    raw[shown] = _strings(raw[shown])
    return where(shown, f',"{key}":', raw)


def _interval(nodes: Nodes, key: str, column: str = "date") -> list[Piece]:
    ends = f"{column}_lower", f"{column}_upper"
    lower, upper = map(nodes.text, ends)
    return where(nodes.known(column, *ends), f',"{key}":[', lower, ",", upper, "]")


def _strings(names: Texts) -> Texts:
    return texts(map(json_string, names.tolist()))


def _meta(summary: Summary, made: date) -> dict[str, Any]:
    dated = summary.origin is not None
    time = ("num_date" if dated else "age", summary.time_title)
    colorings = [
        {"key": key, "title": title, "type": "continuous"}
        for key, title in (time, ("rate", "Branch rate"), ("support", "Clade probability"))
    ]
    if summary.outliers:
        colorings.append({"key": "outlier", "title": "Date outlier", "type": "categorical"})
    description = f"Dated with fastdate {__version__}. Intervals hold 95% of the posterior."
    if not dated:
        description += f" The divergence axis shows time since the root, in {summary.time_unit}."
    meta = {
        "title": f"Time tree of {summary.tree.num_tips:,} tips",
        "updated": made.isoformat(),
        "description": description,
        "panels": ["tree"],
        "colorings": colorings,
        "display_defaults": {
            "distance_measure": "num_date" if dated else "div",
            "color_by": time[0],
        },
    }
    if summary.approximate:
        meta["warning"] = "These dates and their intervals are approximate."
    elif not summary.converged:
        meta["warning"] = "This run had not converged."
    return meta
