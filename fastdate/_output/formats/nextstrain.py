"""Files for Nextstrain: a tree that Auspice shows, and node data that augur exports."""

import json
from collections.abc import Iterator
from datetime import date
from json.encoder import encode_basestring_ascii as json_string
from typing import Any

import numpy as np

from fastdate._output.formats.columns import Piece, Texts, join_rows, numbers, spelled, texts, where
from fastdate._output.formats.nodes import Nodes, without
from fastdate._records import Summary
from fastdate._version import __version__


def auspice(nodes: Nodes, made: date) -> Iterator[str]:
    def attribute(key: str, column: str) -> list[Piece]:
        known = nodes.known(column)
        pieces = where(known, f',"{key}":{{"value":', nodes.text(column))
        if f"{column}_lower" in nodes.columns:
            pieces += _interval(nodes, "confidence", column)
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
    summary = nodes.summary
    head: dict[str, Any] = {"generated_by": {"program": "fastdate", "version": __version__}}
    length = nodes.text("length")
    pieces: list[Piece] = [_strings(nodes.names), ':{"branch_length":', length]
    pieces += [',"clock_length":', length, ',"mutation_length":', numbers(nodes.distance, 8)]
    if nodes.dated:
        pieces += [',"numdate":', nodes.text("date"), *_interval(nodes, "num_date_confidence")]
        pieces += [',"date":"', nodes.text("calendar_date"), '","date_inferred":']
        inferred = (nodes.columns["age_lower"] != nodes.columns["age_upper"]) | ~nodes.is_tip
        pieces.append(np.where(inferred, b"true", b"false"))
        rate, root = summary.parameters.get("rate"), float(nodes.columns["date"][-1])
        if rate is not None and np.isfinite([rate.mean, rate.sd]).all():
            mean, sd = float(rate.mean), float(rate.sd)
            head["clock"] = {
                "rate": mean,
                "rate_std": sd,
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


def _interval(nodes: Nodes, key: str, column: str = "date") -> list[Piece]:
    ends = f"{column}_lower", f"{column}_upper"
    lower, upper = map(nodes.text, ends)
    return where(nodes.known(column, *ends), f',"{key}":[', lower, ",", upper, "]")


def _strings(names: Texts) -> Texts:
    return texts(map(json_string, names.tolist()))


def _meta(summary: Summary, made: date) -> dict[str, Any]:
    dated = summary.origin is not None
    time = ("num_date", "Date") if dated else ("age", f"Age ({summary.time_unit})")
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
