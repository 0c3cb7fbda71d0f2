"""The chain that suits a problem with uncertain distances."""

from typing import TYPE_CHECKING

import numpy as np

from fastdate._likelihood.surrogate import poisson_surrogate
from fastdate._mcmc.chain import Chain
from fastdate._mcmc.distances.chain import SurrogateChain, first_latent_state
from fastdate._problem.problem import Problem

if TYPE_CHECKING:
    from fastdate._likelihood.sequences import Sequences


def latent_chain(
    problem: Problem,
    sequences: "Sequences | None",
    gibbs: bool,
    index: int,
    rng: np.random.Generator,
) -> Chain:
    assert problem.measured is not None
    state, strict = first_latent_state(problem, index, rng), problem.clock == "strict"
    if sequences is None:
        counts = poisson_surrogate(problem.measured.lengths, problem.measured.sites)
        return SurrogateChain(state, counts, strict)
    if problem.likelihood == "normal":
        return SurrogateChain(state, sequences.surrogate, strict, gibbs)
    from fastdate._mcmc.distances.exact import ExactChain

    return ExactChain(state, sequences, problem.skeleton, strict)
