"""Starting a run of a scheme."""

from typing import Any

import numpy as np

from fastdate._errors import InputError
from fastdate._likelihood.sequences import Sequences
from fastdate._mcmc.distances.chain import first_latent_state
from fastdate._mcmc.published import scheme
from fastdate._mcmc.published.chain import SchemeChain, without_polytomies
from fastdate._mcmc.published.choices import refuse_counts
from fastdate._mcmc.published.evolution import Evolution
from fastdate._mcmc.published.schedules import Plan
from fastdate._mcmc.published.topologies import TopologyRun
from fastdate._mcmc.run import Goal, Run
from fastdate._mcmc.start.state import first_state
from fastdate._problem.problem import Problem

_RATES = {"real": scheme.REAL, "quantile": scheme.QUANTILE, "category": scheme.CATEGORY}
_KERNELS = {"bactrian": scheme.BACTRIAN, "uniform": scheme.UNIFORM, "beta": scheme.BETA}


def start_scheme(
    problem: Problem,
    sequences: Sequences | None,
    settings: dict[str, Any],
    rngs: list[np.random.Generator],
    goal: Goal,
) -> Run:
    plan = _plan(problem, settings)
    if plan.no_data or plan.exact:
        sequences = None
    chains: list[Any] = []
    for index, rng in enumerate(rngs):
        state = (first_latent_state if sequences else first_state)(problem, index, rng)
        if problem.sites is not None:
            state = without_polytomies(state)
        evolution = Evolution(sequences, problem.skeleton, rng) if sequences else None
        shaken = plan.topology and index > 0
        chains.append(SchemeChain(state, plan, problem.priors["sigma"], evolution, shaken=shaken))
    return (TopologyRun if plan.topology else Run)(problem, chains, goal)


def _plan(problem: Problem, settings: dict[str, Any]) -> Plan:
    topology, no_data = settings["topology"] == "sample", problem.prior_only
    if problem.likelihood == "counts" and not topology:
        raise refuse_counts(settings["moves"])
    if problem.rooting.group >= 0:
        raise InputError(
            "--root keep holds the root in a polytomy, which means nothing once the topology is "
            "sampled. Give --outgroup, or let the root be sampled."
        )
    return Plan(
        moves=settings["moves"],
        rates=scheme.REAL if no_data else _RATES[settings["rates"]],
        kernel=_KERNELS[settings["kernel"]],
        topology=topology,
        exact=problem.likelihood == "distances" and not no_data,
        strict=problem.clock == "strict",
        no_data=no_data,
    )
