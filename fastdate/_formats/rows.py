"""The rows of nodes.tsv as Python objects, made when they are asked for."""

import math
from collections.abc import Sequence
from typing import Any, overload

from fastdate._formats.nodes import CALENDAR_COLUMNS, Nodes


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
