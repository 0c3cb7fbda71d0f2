"""Showing as polytomies the groups of a binary tree that no substitution separates."""

import dataclasses

import numpy as np

from fastdate._problem.skeleton import contract
from fastdate._records import NodeTable, Summary
from fastdate._tree import Bools, Tree


def merge_empty_branches(summary: Summary, empty: Bools) -> Summary:
    """`empty` marks nodes by the branch above. A group keeps the age of its oldest split.

    A calibrated node stays, and so does one that may not be a clade as the root moves.
    """
    tree, nodes = summary.tree, summary.nodes
    dropped = empty & (nodes.support == 1) & (nodes.root_on_branch == 0)
    dropped[: tree.num_tips] = dropped[tree.parent == tree.root] = dropped[-1] = False
    dropped[[fit.node for fit in summary.calibrations]] = False
    if not dropped.any():
        return summary
    merged, renumbered = contract(tree, dropped)
    table = NodeTable(**{name: column[~dropped] for name, column in vars(nodes).items()})
    duration = np.append(table.age[merged.parent[:-1]] - table.age[:-1], 0.0)
    return dataclasses.replace(
        summary,
        tree=Tree(tree.names, merged.parent, duration),
        nodes=table,
        calibrations=[
            dataclasses.replace(fit, node=int(renumbered[fit.node])) for fit in summary.calibrations
        ],
    )
