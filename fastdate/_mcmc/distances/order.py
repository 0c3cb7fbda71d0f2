"""Where distances are sampled the tree is binary, even in splits that no substitution separates."""

from fastdate._errors import Remarks
from fastdate._likelihood.edges import rooted_like, unrooted_binary
from fastdate._problem.problem import Problem
from fastdate._tree import Tree

_MANY = 0.1  # of the inner branches


def resolved(tree: Tree) -> Tree:
    return rooted_like(unrooted_binary(tree), tree)


def remark_on_fixed_order(problem: Problem, remarks: Remarks) -> None:
    assert problem.measured is not None
    empty = problem.measured.empty[problem.skeleton.num_tips :]
    if not empty.any():
        return
    remedy = {"counts": "The default clock", "full": "--topology sample"}.get(
        problem.likelihood, "--likelihood counts"
    )
    (remarks.warn if empty.mean() > _MANY else remarks.note)(
        f"No substitution falls on {empty.sum():,} of the {len(empty):,} inner branches. The order "
        "of those splits is not sampled: it is kept as given, and is arbitrary in polytomies. That "
        f"may narrow intervals and, with tip dates, lower the rate. {remedy} samples it."
    )
