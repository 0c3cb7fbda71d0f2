"""What `fastdate.date` returns and `fastdate.load` reopens."""

import os
from collections.abc import Sequence
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastdate._output.files import write_result
from fastdate._output.formats.nodes import Nodes
from fastdate._output.formats.tables import NodeRow, NodeRows
from fastdate._output.store import read_store
from fastdate._records import Estimate, Root, Summary
from fastdate._run.folder import claim

if TYPE_CHECKING:
    from Bio.Phylo.BaseTree import Tree


class Result:
    """A dated, rooted tree and its posterior."""

    __module__ = "fastdate"

    def __init__(self, summary: Summary) -> None:
        self._summary = summary
        self._made = date.today()

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        if self._summary.approximate:
            state = "approximate"
        age = self._summary.nodes.age[-1]
        return f"<fastdate.Result: {self._summary.tree.num_tips:,} tips, root age {age:g}, {state}>"

    @property
    def parameters(self) -> dict[str, Estimate]:
        """`root_age`, `rate` and the rest, each with mean, sd, median, lower, upper, ess, rhat."""
        return self._summary.parameters

    @property
    def nodes(self) -> Sequence[NodeRow]:
        """The rows of nodes.tsv, root first. Columns are attributes and also keys."""
        return NodeRows(self._nodes)

    @property
    def roots(self) -> list[Root]:
        """Places for the root, likeliest first, each with tips, size and probability."""
        return self._summary.roots

    @cached_property
    def tree(self) -> "Tree":
        """The time tree as a `Bio.Phylo` tree, with the names that `nodes` uses."""
        from Bio.Phylo import Newick

        nodes = self._nodes
        lengths, parent = nodes.length.tolist(), nodes.tree.parent.tolist()
        clades = [
            Newick.Clade(branch_length=length, name=name)
            for length, name in zip(lengths, nodes.names, strict=True)
        ]
        for node in nodes.walk.preorder[1:].tolist():
            clades[parent[node]].clades.append(clades[node])
        return Newick.Tree(root=clades[-1], rooted=True)

    @property
    def converged(self) -> bool:
        return bool(self._summary.converged)

    @property
    def warnings(self) -> list[str]:
        """What may make the result wrong."""
        return self._summary.warnings

    @property
    def notes(self) -> list[str]:
        """How the input was read, and what was assumed."""
        return self._summary.notes

    @property
    def settings(self) -> dict[str, Any]:
        """Every choice that the run made."""
        return self._summary.settings

    @property
    def seed(self) -> int:
        return self._summary.seed

    def write(self, folder: str | os.PathLike[str], force: bool = False) -> None:
        """Write the result folder. An earlier result in it is replaced only with `force`."""
        with claim(folder, force) as path:
            write_result(self._summary, path, self._made)

    @cached_property
    def _nodes(self) -> Nodes:
        return Nodes(self._summary)


def load(folder: str | os.PathLike[str]) -> Result:
    """Reopen the result in a folder that fastdate wrote."""
    summary, made = read_store(Path(folder))
    result = Result(summary)
    result._made = made
    return result
