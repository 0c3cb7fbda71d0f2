"""All that a run needs of this package: which options are refused, and the start of a scheme."""

from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._likelihood.sequences import Sequences
from fastdate._mcmc.distances.chain import first_latent_state
from fastdate._mcmc.published import scheme
from fastdate._mcmc.published.chain import SchemeChain, without_polytomies
from fastdate._mcmc.published.evolution import Evolution
from fastdate._mcmc.published.schedules import Plan
from fastdate._mcmc.published.topologies import TopologyRun
from fastdate._mcmc.run import Goal, Run
from fastdate._mcmc.start.state import first_state
from fastdate._options import Choices, Options
from fastdate._problem.problem import Problem

_RATES = {"real": scheme.REAL, "quantile": scheme.QUANTILE, "category": scheme.CATEGORY}
_KERNELS = {"bactrian": scheme.BACTRIAN, "uniform": scheme.UNIFORM, "beta": scheme.BETA}
_PUBLISHED = "Give --moves cons, nocons or adapt."


def check_scheme(options: Options, remarks: Remarks) -> None:
    """All that the options alone can tell, so that no fit is waited for in vain."""
    if options.quick:
        raise InputError(
            "--quick has moves of its own, and keeps the topology. Drop it, or drop --moves, "
            "--rates, --kernel and --topology."
        )
    if options.moves in ("tuned", "gibbs"):
        _check_unpublished(options)
    else:
        _check_published(options)
    if options.clock == "mixed":
        asked = "--topology sample" if options.topology == "sample" else f"--moves {options.moves}"
        raise InputError(
            "--clock mixed passes rates along one fixed tree, by moves of its own, so it can't be "
            f"used with {asked}. Drop {asked}, or drop --clock to use the lognormal clock."
        )
    if not options.prior_only:
        _check_likelihood(options)
    elif options.moves != "tuned":
        remarks.note(
            f"With no data the branches' rates are integrated out, so --moves {options.moves} "
            "uses only its operators on the tree."
        )


def _check_unpublished(options: Options) -> None:
    if options.rates != "real":
        raise InputError(
            f"--rates {options.rates} belongs to the published schemes; --moves {options.moves} "
            f"holds distances, not rates. {_PUBLISHED}"
        )
    if options.kernel != "bactrian":
        raise InputError(
            f"--kernel {options.kernel} belongs to the published schemes; --moves {options.moves} "
            f"has steps of its own. {_PUBLISHED}"
        )
    if options.moves == "gibbs":
        raise InputError(
            "--moves gibbs needs the normal approximation, which holds for one topology only. "
            "Drop it or --topology sample."
        )


def _check_published(options: Options) -> None:
    moves, rates = options.moves, options.rates
    if options.clock == "strict":
        raise InputError(
            f"--moves {moves} samples the branches' rates, and a strict clock has only one. "
            "Use --moves tuned, or a relaxed clock."
        )
    if rates != "real" and options.clock not in (None, "lognormal"):
        raise InputError(
            f"--rates {rates} is defined by the quantiles of the lognormal clock. Use --rates real "
            f"with --clock {options.clock}."
        )
    if rates == "category" and moves == "cons":
        raise InputError(
            "--moves cons holds distances constant, which takes continuous rates, and categories "
            "are discrete. Use --rates real or quantile, or --moves nocons or adapt."
        )
    if options.kernel == "beta" and (rates == "category" or moves == "nocons"):
        lacking = "--rates category" if rates == "category" else "--moves nocons"
        raise InputError(
            f"--kernel beta is for the constant-distance operators, which {lacking} lacks. "
            "Use --kernel bactrian or uniform."
        )


def _check_likelihood(options: Options) -> None:
    if options.alignment is not None and options.likelihood in (None, "full"):
        return
    remedy = "Use --likelihood full" if options.alignment else "Give --alignment"
    if options.topology == "sample":
        raise InputError(
            "--topology sample needs the full likelihood: branch lengths and their normal "
            f"approximation say nothing of other topologies. {remedy}."
        )
    if options.likelihood == "normal" or options.hessian is not None:
        raise InputError(
            f"--moves {options.moves} is published for the full likelihood and for exact "
            f"distances, not for the normal approximation. {remedy}, or use --moves tuned."
        )
    if options.rates == "category":
        raise InputError(
            "--rates category can't fit given branch lengths: a few discrete rates all but never "
            f"give an exact distance. {remedy}, or use --rates real or quantile."
        )
    if options.moves == "nocons":
        raise InputError(
            "--moves nocons can't move when the branch lengths are the data: its operators on "
            f"ages and rates all change a distance. {remedy}, or use --moves cons or adapt."
        )


def start_scheme(
    problem: Problem,
    sequences: Sequences | None,
    choices: Choices,
    rngs: list[np.random.Generator],
    goal: Goal,
) -> Run:
    plan = _plan(problem, choices)
    if plan.no_data or plan.exact:
        sequences = None
    chains: list[Any] = []
    for index, rng in enumerate(rngs):
        state = (first_latent_state if sequences else first_state)(problem, index, rng)
        if problem.sites is not None:
            state = without_polytomies(state)
        evolution = Evolution(sequences, problem.skeleton, rng) if sequences else None
        shaken = plan.topology and index > 0
        chains.append(
            SchemeChain(state, plan, problem.priors.get("sigma"), evolution, shaken=shaken)
        )
    return (TopologyRun if plan.topology else Run)(problem, chains, goal)


def _plan(problem: Problem, choices: Choices) -> Plan:
    topology, no_data = choices.topology == "sample", problem.prior_only
    if problem.likelihood == "counts" and not topology:
        raise InputError(
            f"--moves {choices.moves} samples the branches' rates, but this tree's lengths are "
            "read as counts, which leave no rates to sample. Use --moves tuned, give --alignment, "
            "or take the lengths as exact with --likelihood distances."
        )
    if problem.rooting.group >= 0:
        raise InputError(
            "--root keep holds the root in a polytomy, which means nothing once the topology is "
            "sampled. Give --outgroup, or let the root be sampled."
        )
    return Plan(
        moves=choices.moves,
        rates=scheme.REAL if no_data else _RATES[choices.rates],
        kernel=_KERNELS[choices.kernel],
        topology=topology,
        exact=problem.likelihood == "distances" and not no_data,
        strict=problem.clock == "strict",
        no_data=no_data,
    )
