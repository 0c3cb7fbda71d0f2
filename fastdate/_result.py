"""What `fastdate.date` returns and `fastdate.load` reopens."""

import os
from collections.abc import Iterable, Sequence
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdate._errors import InputError
from fastdate._output.files import write_result
from fastdate._output.formats.nodes import Nodes
from fastdate._output.formats.tables import NodeRow, NodeRows
from fastdate._output.report.page import overview
from fastdate._output.store import read_store
from fastdate._output.summary.ancestors import find_ancestor
from fastdate._records import Ancestor, Check, Estimate, Root, Summary
from fastdate._run.folder import claim
from fastdate._tree import Floats

if TYPE_CHECKING:
    from Bio.Phylo.BaseTree import Tree

_NO_DRAWS = "A run with quick=True keeps no draws. Date the tree without it."


class _Draws(dict[str, Floats]):
    """Says why a parameter has none."""

    def __init__(self, draws: dict[str, Floats], summary: Summary) -> None:
        super().__init__(draws)
        self._parameters = summary.parameters

    def __missing__(self, name: str) -> Floats:
        if not self:
            raise KeyError(_NO_DRAWS)
        why = "was fixed" if name in self._parameters else "is no parameter of this model"
        raise KeyError(f"{name!r} {why}. There are draws of {', '.join(self)}.")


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

    def _repr_html_(self) -> str:
        """For notebooks."""
        return overview(self._nodes)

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

    @cached_property
    def draws(self) -> dict[str, Floats]:
        """For each sampled parameter, an array of chains by draws, from after warm-up."""
        chains = self._summary.chains
        names = [name for name in self.parameters if chains and name in chains[0].columns]
        found = {name: np.array([chain.columns[name] for chain in chains]) for name in names}
        return _Draws(found, self._summary)

    def ancestor(self, tips: str | Iterable[str]) -> Ancestor:
        """The most recent common ancestor of some tips: a list of names, or names and commas.

        It has `age` and, with dates, `date`, as estimates like those in `parameters`; `draws` of
        the age; `num_draws` behind the estimates; `support`, the probability that just these tips
        form a clade; `node`, `num_tips` and `node_support`, for where they meet in `nodes`; and
        `notes`.
        """
        return find_ancestor(self._nodes, tips)

    def to_arviz(self) -> Any:
        """The draws as ArviZ's `InferenceData`, with the log posterior as `sample_stats.lp`."""
        try:
            import arviz
        except ImportError as error:
            raise ImportError("to_arviz() needs ArviZ: pip install 'fastdate[arviz]'") from error
        if not (chains := self._summary.chains):
            raise InputError(_NO_DRAWS)
        groups: dict[str, Any] = {"posterior": dict(self.draws)}
        if "posterior" in chains[0].columns:
            groups["sample_stats"] = {"lp": np.array([c.columns["posterior"] for c in chains])}
        released_before_1 = arviz.__version__.startswith("0.")
        return arviz.from_dict(**groups) if released_before_1 else arviz.from_dict(groups)

    @property
    def converged(self) -> bool:
        return bool(self._summary.converged)

    @property
    def checks(self) -> list[Check]:
        """Tests of the model, each with name, status, verdict, size and p_value."""
        return self._summary.checks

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
