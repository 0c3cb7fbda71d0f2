"""Counts under a correlated clock, whose rates can't be integrated out."""

from fastdate._errors import Remarks
from fastdate._likelihood.edges import rooted_like, unrooted_binary
from fastdate._problem.skeleton import unroot
from fastdate._tree import Tree


def binary_tree(tree: Tree, clock: str | None, remarks: Remarks) -> Tree:
    binary = unrooted_binary(tree)
    if not binary.length[tree.num_tips : -1].all():
        unresolved = unroot(tree)[0].num_nodes < binary.num_nodes
        remarks.warn(
            f"Under the {clock} clock the order of splits that no substitution separates is not "
            f"sampled: it is {'arbitrary in polytomies' if unresolved else 'kept as given'}, so "
            "intervals may be too narrow. The default clock samples it."
        )
    return rooted_like(binary, tree)
