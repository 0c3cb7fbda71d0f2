"""All that a run needs of this package: its tree, its remark, and the chain that suits it."""

from typing import TYPE_CHECKING

import numpy as np

from fastdate._errors import Remarks
from fastdate._likelihood.edges import rooted_like, unrooted_binary
from fastdate._likelihood.surrogate import poisson_surrogate
from fastdate._mcmc.chain import Chain, DatingChain
from fastdate._mcmc.distances.brownian.move import suits
from fastdate._mcmc.distances.chain import BrownianChain, SurrogateChain, first_latent_state
from fastdate._mcmc.start.state import first_state
from fastdate._problem.problem import Problem
from fastdate._tree import Tree

if TYPE_CHECKING:
    from fastdate._likelihood.sequences import Sequences

_MANY = 0.1  # of the inner branches


def resolved(tree: Tree) -> Tree:
    """Sampled distances need a binary tree, even in splits that no substitution separates."""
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


def latent_chain(
    problem: Problem,
    sequences: "Sequences | None",
    gibbs: bool,
    index: int,
    rng: np.random.Generator,
) -> Chain:
    if problem.measured is None:
        state = first_state(problem, index, rng)
        return BrownianChain(state) if suits(state) else DatingChain(state)
    state, strict = first_latent_state(problem, index, rng), problem.clock == "strict"
    if sequences is None:
        counts = poisson_surrogate(problem.measured.lengths, problem.measured.sites)
        return SurrogateChain(state, counts, strict)
    if problem.likelihood == "normal":
        return SurrogateChain(state, sequences.surrogate, strict, gibbs)
    from fastdate._mcmc.distances.exact import ExactChain

    return ExactChain(state, sequences, problem.skeleton, strict)
