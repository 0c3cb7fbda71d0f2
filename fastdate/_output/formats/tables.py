"""The tab-separated files: nodes, outliers, loci, curves, ancestors and Tracer logs."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, overload

import numpy as np

from fastdate._calendar import calendar_date
from fastdate._output.formats.columns import Piece, join_rows, texts
from fastdate._output.formats.nodes import CALENDAR_COLUMNS, Nodes, table_cell
from fastdate._records import Ancestor, ChainTrace, Curve, Estimate, Locus, Summary


def nodes_table(nodes: Nodes) -> Iterator[str]:
    names = nodes.spelled_names(table_cell)
    parents = names[nodes.tree.parent]
    parents[-1] = ""
    columns: dict[str, Piece] = {"node": names, "parent": parents}
    for name in [*nodes.columns, *(CALENDAR_COLUMNS if nodes.summary.on_calendar else ())]:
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
    calendar = "\tgiven_calendar\texpected_calendar" if summary.on_calendar else ""
    yield f"tip\tgiven_{kind}\texpected_{kind}\tz_score\taction{calendar}\n"
    for outlier in summary.outliers:
        dates = outlier.given, outlier.expected
        cells = [table_cell(outlier.name)]
        cells += [f"{date if dated else 0.0 - date:.10g}" for date in dates]
        cells += [f"{outlier.z_score:.4g}", outlier.action]
        if summary.on_calendar:
            cells += map(calendar_date, dates)
        yield "\t".join(cells) + "\n"


Cell = int | float | str | None


def loci_table(loci: list[Locus]) -> Iterator[str]:
    return tsv([{"locus": each.name, **each.facts, **_ends(each.estimates)} for each in loci])


def curve_table(curve: Curve, summary: Summary, unit: str) -> Iterator[str]:
    columns: dict[str, Sequence[Cell]] = {"age": curve.age.tolist()}
    if summary.origin is not None:
        columns["date"] = dates = (summary.origin - curve.age).tolist()
        if summary.calendar:
            columns["calendar_date"] = [calendar_date(date) for date in dates]
    for name in ("median", "lower", "upper", "mean"):
        columns[name] = getattr(curve, name).tolist()
    labels = {"quantity": curve.quantity, "unit": unit} if unit else {}
    rows = zip(*columns.values(), strict=True)
    return tsv([dict(zip(columns, row, strict=True)) | labels for row in rows])


def ancestors_table(found: list[tuple[str, Ancestor]], summary: Summary) -> Iterator[str]:
    rows = []
    for tips, ancestor in found:
        row: dict[str, Cell] = {"tips": tips, "node": ancestor.node, **_ends({"age": ancestor.age})}
        if date := ancestor.date:
            row |= _ends({"date": date})
            days = map(calendar_date, (date.mean, date.lower, date.upper))
            row |= zip(CALENDAR_COLUMNS if summary.calendar else (), days, strict=False)
        rows.append(row | {"support": ancestor.support, "draws": ancestor.num_draws})
    return tsv(rows)


def _ends(estimates: dict[str, Estimate]) -> dict[str, Cell]:
    return {
        name + suffix: value
        for name, found in estimates.items()
        for suffix, value in (("", found.mean), ("_lower", found.lower), ("_upper", found.upper))
    }


def tsv(rows: list[dict[str, Cell]]) -> Iterator[str]:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    yield "\t".join(columns) + "\n"
    for row in rows:
        yield "\t".join(_cell(column, row.get(column)) for column in columns) + "\n"


def _cell(column: str, value: Cell) -> str:
    if isinstance(value, str):
        return value if column in CALENDAR_COLUMNS else table_cell(value)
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
        if nodes.summary.on_calendar:
            row.update({name: nodes.text(name)[node].decode() or None for name in CALENDAR_COLUMNS})
        if nodes.tree.labels:
            row["label"] = nodes.tree.labels.get(node)
        return row
