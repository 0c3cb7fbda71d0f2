"""The summary of a run of a published scheme, or of sampled topologies."""

import dataclasses
from concurrent.futures import Executor
from typing import Any

import numpy as np

from fastdate._errors import Remarks
from fastdate._mcmc.clades import Clades
from fastdate._mcmc.published.chain import SchemeChain
from fastdate._mcmc.published.topologies import TopologyRun, TreeDraws
from fastdate._mcmc.run import Run
from fastdate._output.summary.calibrations import fits_on_clades
from fastdate._output.summary.clades import summarise_clades
from fastdate._output.summary.summarise import all_but_the_tree, last_verdict, summarise
from fastdate._records import Summary


def summarise_scheme(
    run: Run, settings: dict[str, Any], remarks: Remarks, pool: Executor
) -> Summary:
    """With the learned weights, averaged over the chains."""
    describe = summarise_topologies if isinstance(run, TopologyRun) else summarise
    summary = describe(run, settings, remarks, pool)
    learned = [chain.learned_weights() for chain in run.chains if isinstance(chain, SchemeChain)]
    weights = {name: float(np.mean([own[name] for own in learned])) for name in learned[0]}
    moves = [dataclasses.replace(move, weight=weights.get(move.name)) for move in summary.moves]
    return dataclasses.replace(summary, moves=moves)


def summarise_topologies(
    run: Run, settings: dict[str, Any], remarks: Remarks, pool: Executor
) -> Summary:
    """On the maximum clade credibility tree."""
    problem, draws = run.problem, run.draws
    assert isinstance(draws, TreeDraws)
    first, verdict = last_verdict(run, pool)
    ages, timeline = draws.pooled("node_ages", first), problem.timeline
    tips = problem.skeleton.num_tips
    # Ages count from the youngest tip, whose own date may have been sampled.
    tip_ages = ages[:, :tips].mean(axis=0).clip(timeline.low, timeline.high)
    shift = timeline.shift(float(tip_ages.min()))
    rest = all_but_the_tree(run, first, verdict, shift, settings, remarks)

    clades = Clades(draws.pooled("parents", first))
    rates, names = draws.pooled("rates", first), problem.skeleton.names
    found = summarise_clades(names, clades, ages - shift, rates, pool, len(run.chains))
    nodes = found.nodes
    nodes.age[:tips] = tip_ages - shift
    tree = dataclasses.replace(found.tree, length=nodes.age[found.tree.parent] - nodes.age)
    calibrated = draws.pooled("scalars", first)[:, draws.first_calibration : draws.first_extra : 2]
    fits = fits_on_clades(problem, calibrated, tree, nodes.support, remarks)
    return Summary(tree=tree, nodes=nodes, roots=found.roots, calibrations=fits, **rest)
