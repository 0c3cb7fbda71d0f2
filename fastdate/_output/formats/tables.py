"""The tab-separated files: nodes, outliers, loci and Tracer logs."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, overload

import numpy as np

from fastdate._calendar import calendar_date
from fastdate._output.formats.columns import Piece, join_rows, texts
from fastdate._output.formats.nodes import CALENDAR_COLUMNS, Nodes, table_cell
from fastdate._records import ChainTrace, Locus, Summary


def nodes_table(nodes: Nodes) -> Iterator[str]:
    names = nodes.names.copy()
    names[nodes.is_tip] = texts(map(table_cell, nodes.tree.names))
    parents = names[nodes.tree.parent]
    parents[-1] = ""
    columns: dict[str, Piece] = {"node": names, "parent": parents}
    for name in [*nodes.columns, *(CALENDAR_COLUMNS if nodes.dated else ())]:
        columns[name] = nodes.text(name)
    if labels := nodes.tree.labels:
        columns["label"] = texts(table_cell(labels.get(node, "")) for node in range(len(names)))

    pieces: list[Piece] = []
    for column in columns.values():
        pieces += [column, "\t"]
    yield "\t".join(columns) + "\n"
    yield from join_rows(nodes.walk.preorder, *pieces[:-1], "\n")


def outliers_table(summary: Summary) -> Iterator[str]:
    dated = summary.origin is not None
    kind = "date" if dated else "age"
    calendar = "\tgiven_calendar\texpected_calendar" if dated else ""
    yield f"tip\tgiven_{kind}\texpected_{kind}\tz_score\taction{calendar}\n"
    for outlier in summary.outliers:
        dates = outlier.given, outlier.expected
        cells = [table_cell(outlier.name)]
        cells += [f"{date if dated else 0.0 - date:.10g}" for date in dates]
        cells += [f"{outlier.z_score:.4g}", outlier.action]
        if dated:
            cells += map(calendar_date, dates)
        yield "\t".join(cells) + "\n"


def loci_table(loci: list[Locus]) -> Iterator[str]:
    rows = [_locus_row(locus) for locus in loci]
    columns = list(dict.fromkeys(column for row in rows for column in row))
    yield "\t".join(columns) + "\n"
    for row in rows:
        yield "\t".join(_cell(row.get(column)) for column in columns) + "\n"


def _locus_row(locus: Locus) -> dict[str, int | float | str | None]:
    row = {"locus": locus.name, **locus.facts}
    for name, found in locus.estimates.items():
        row |= {name: found.mean, f"{name}_lower": found.lower, f"{name}_upper": found.upper}
    return row


def _cell(value: int | float | str | None) -> str:
    if isinstance(value, str):
        return table_cell(value)
    return "" if value is None or not math.isfinite(value) else f"{value:.10g}"


def tracer_log(chain: ChainTrace) -> Iterator[str]:
    yield "\t".join(["state", *map(table_cell, chain.columns)]) + "\n"
    values = np.column_stack([chain.states, *chain.columns.values()])
    row = "%d" + "\t%.10g" * len(chain.columns) + "\n"
    text = row * len(values) % (*values.ravel().tolist(),)
    yield text.replace("nan", "NaN").replace("inf", "Infinity")  # as Java spells them


class NodeRow(dict[str, Any]):
    """One node. Its columns are both keys and attributes, with None for an empty cell."""

    def __getattr__(self, column: str) -> Any:
        if column not in self:
            raise AttributeError(f"no column {column!r}; the columns are {', '.join(self)}")
        return self[column]


class NodeRows(Sequence[NodeRow]):
    def __init__(self, nodes: Nodes) -> None:
        self._nodes = nodes

    def __len__(self) -> int:
        return self._nodes.tree.num_nodes

    def __repr__(self) -> str:
        return f"<{len(self):,} nodes with columns {', '.join(self[0])}>"

    @overload
    def __getitem__(self, index: int) -> NodeRow: ...
    @overload
    def __getitem__(self, index: slice) -> list[NodeRow]: ...
    def __getitem__(self, index: int | slice) -> NodeRow | list[NodeRow]:
        order = self._nodes.walk.preorder
        if isinstance(index, slice):
            return [self._row(node) for node in order[index].tolist()]
        return self._row(int(order[index]))

    def _row(self, node: int) -> NodeRow:
        nodes = self._nodes
        parent = nodes.tree.parent[node]
        row = NodeRow(node=nodes.names[node], parent=nodes.names[parent] if parent >= 0 else None)
        for name, column in nodes.columns.items():
            value = column.item(node)
            row[name] = value if math.isfinite(value) else None
        if nodes.dated:
            row.update({name: nodes.text(name)[node].decode() or None for name in CALENDAR_COLUMNS})
        if nodes.tree.labels:
            row["label"] = nodes.tree.labels.get(node)
        return row
