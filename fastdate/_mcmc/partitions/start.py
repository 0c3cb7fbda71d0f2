"""A chain's first ages and rates, and the moves of its sweep."""

import collections
import dataclasses
import graphlib
import math
from typing import Any

import numpy as np

from fastdate._errors import InputError
from fastdate._mcmc.partitions import state
from fastdate._mcmc.partitions.model import PartitionModel, SharedPrior
from fastdate._mcmc.partitions.schedule import NAMES, first_slots
from fastdate._mcmc.partitions.state import RATES, VARIANCES, Partitions
from fastdate._mcmc.start.state import first_state
from fastdate._model.density import refresh
from fastdate._model.priors.compiled import pack
from fastdate._model.priors.prior import Prior
from fastdate._model.state import FLOOR, PINNED, State
from fastdate._problem.problem import Problem
from fastdate._read.names import listing
from fastdate._tree import Ints, children_first, common_ancestors

CLOCKS = {
    "strict": state.STRICT,
    "lognormal": state.LOGNORMAL,
    "gamma": state.GAMMA,
    "additive": state.ADDITIVE,
    "brownian": state.BROWNIAN,
    "mixed": state.LOGNORMAL,  # about what the partitions share
}
_LINEAGE_SIGMA = Prior("exponential", (0.5,), offset=0.001)
_ONE = Prior("fixed", (1.0,))
_FIXED_RATE_SD = 0.003
_FIRST_COUNT = 0.3  # substitutions that an edge starts with, at least


def first_ages(
    problem: Problem, model: PartitionModel, chain: int, rng: np.random.Generator
) -> tuple[State, Ints]:
    """A state that scores the ages' prior alone, and the distinct age that each node has, or -1."""
    held = {"rate": Prior("fixed", (problem.rate_guess,)), "sigma": _ONE, "tau": _ONE}
    bare = dataclasses.replace(
        problem, prior_only=True, clock="lognormal", priors=problem.priors | held
    )
    s = first_state(bare, chain, rng)
    if model.kernel is not None:
        floors = np.array([*collections.Counter(model.floors).items()], FLOOR)
        s = State(**s.arrays | {"floors": floors})
        s.kernel["decay"], s.kernel["level"] = model.kernel
    nodes, num_tips = s.nodes, problem.skeleton.num_tips
    leader = np.arange(len(nodes))
    order = children_first(nodes["parent"], num_tips)
    for clades in model.shared_ages:
        members = common_ancestors(clades, nodes["parent"], order)
        leader[np.isin(leader, leader[members])] = members[0]
    if model.shared_ages:
        _join_ages(problem, s, leader)
    unborn = np.flatnonzero((nodes["age"] == 0) & (nodes["freedom"] != PINNED))  # of log ages
    room = np.minimum(s.limits["high"][unborn], nodes["age"][nodes["parent"][unborn]])
    nodes["age"][unborn] = room / 2
    if not math.isfinite(refresh(s)):
        raise InputError("No first ages were found that the calibrations allow. Widen them.")
    free = ~np.isin(leader, leader[nodes["freedom"] == PINNED])
    variable = np.full(len(nodes), -1)
    variable[free] = np.unique(leader[free], return_inverse=True)[1]
    return s, variable


def _join_ages(problem: Problem, s: State, leader: Ints) -> None:
    """Give the nodes with one leader one age, as near their own as order and bounds allow."""
    nodes, num_tips = s.nodes, problem.skeleton.num_tips
    age = np.bincount(leader, nodes["age"], len(nodes)) / np.bincount(leader).clip(1)
    least, most = np.zeros(len(nodes)), np.full(len(nodes), np.inf)
    least[:num_tips] = most[:num_tips] = age[:num_tips]
    for calibration, v in zip(problem.calibrations, leader[s.calibrations["node"]], strict=True):
        low, _, high = problem.timeline.age_limits(calibration)
        least[v], most[v] = max(least[v], low), min(most[v], high)
    below: dict[int, set[int]] = {v: set() for v in leader.tolist()}
    for child, parent in zip(leader[:-1], leader[nodes["parent"][:-1]], strict=True):
        below[parent].add(child)
    try:
        order = list(graphlib.TopologicalSorter(below).static_order())
    except graphlib.CycleError as cycle:
        raise _unshareable(problem, s, cycle.args[1], "each be older than another") from None
    levels = np.ones(len(nodes))
    for v in order:
        for child in below[v]:
            least[v], levels[v] = max(least[v], least[child]), max(levels[v], levels[child] + 1)
    for v in order[::-1]:
        if least[v] > most[v]:
            raise _unshareable(problem, s, [v], "break a hard bound")
        if not least[v] < age[v] < most[v]:
            ceiling = min(most[v], 2 * max(least[v], age[v]))
            age[v] = least[v] + (ceiling - least[v]) * levels[v] / (levels[v] + 1)
        for child in below[v]:
            most[child] = min(most[child], np.nextafter(age[v], 0))
    nodes["age"] = age[leader]


def _unshareable(problem: Problem, s: State, nodes: list[int], reason: str) -> InputError:
    clades = []
    for node in dict.fromkeys(nodes):
        ends = [node, node]
        for i, side in enumerate(("left", "right")):
            while s.nodes[side][ends[i]] >= 0:
                ends[i] = s.nodes[side][ends[i]]
        clades.append(",".join(problem.skeleton.names[tip] for tip in ends))
    return InputError(
        f"The nodes marked with one #number can't share an age: the ancestors of {listing(clades)} "
        f"would have to {reason}. Check the marks and the calibrations."
    )


def first_rates(
    problem: Problem, model: PartitionModel, s: State, variable: Ints, rng: np.random.Generator
) -> Partitions:
    """Rates that give each edge about its likeliest length."""
    nodes, count = s.nodes, len(model.partitions)
    size, durations = len(nodes), nodes["age"][nodes["parent"]] - nodes["age"]
    kinds = [CLOCKS[problem.clock]] * count
    if problem.clock == "mixed":  # with one partition, its own part is the lineage's
        kinds += [state.LOGNORMAL, state.WALK][count == 1 :]
    clocks = np.zeros(len(kinds), state.CLOCK)
    clocks["kind"] = state.STRICT if problem.prior_only else kinds
    clocks["above"] = np.maximum(np.arange(1, len(kinds) + 1), count)
    clocks["above"][clocks["above"] == len(kinds)] = -1
    clocks["weight"][:count], clocks["plan_scale"] = model.weights, 1.0
    branches = np.zeros((len(kinds), size), state.BRANCH)
    branches["edge"], branches["carry"] = -1, 1.0
    tables = _likelihood_tables(problem, model, s, clocks, branches)
    _set_rates(problem, model, s, clocks[:count], branches)
    priors = _set_sigmas(problem, model, s, clocks, rng)

    rates = model.rates
    if rates.mean.fixed is not None and clocks["kind"][-1] == state.WALK:
        # Every move of the walk changes the mean rate, so a fixed one is held by a narrow prior.
        narrow = Prior("lognormal", (math.log(rates.mean.fixed), _FIXED_RATE_SD))
        rates = dataclasses.replace(rates, mean=narrow)
    shared = np.zeros(2, state.SHARED)
    values = np.exp(clocks["log_rate"][:count]), clocks["sigma"][:count] ** 2
    for which, prior in ((RATES, rates), (VARIANCES, _variances(problem, model))):
        if prior is not None:
            mean = math.log(values[which] @ model.weights)
            shared[which] = prior.mean.fixed is None, prior.independent, prior.concentration, mean
    variances = _variances(problem, model)
    packed = pack([rates.mean, variances.mean if variances else _ONE, *priors])
    preorder, clades = _preorder(nodes)
    least = 0.5 / sum(part.sites or math.inf for part in model.partitions)
    rows = len(kinds) * size
    p = Partitions(
        shared=shared,
        priors=packed[0],
        prior_table=packed[1],
        clocks=clocks,
        branches=branches,
        durations=np.append(durations[:-1], 0.0),
        walked=np.append((nodes["length"][:-1] + least) / problem.height, 0.0),
        preorder=preorder,
        clades=clades,
        counts=len(NAMES),
        pending=size,
        **dict.fromkeys(("changed", "stale"), rows),
        **dict.fromkeys(("pull", "staged", "touched", "moved"), len(tables["edges"])),
        **tables,
    )
    p.model["size"], p.model["num_partitions"] = size, count
    p.model["total_walked"] = p.walked.sum()
    return Partitions(**p.arrays | {"slots": first_slots(s, p, variable)})


def _variances(problem: Problem, model: PartitionModel) -> SharedPrior | None:
    return None if problem.clock == "strict" else model.variances


def _likelihood_tables(
    problem: Problem, model: PartitionModel, s: State, clocks: Any, branches: Any
) -> dict[str, Any]:
    """Every partition's edges, one after another. It fills in where each clock's are."""
    parts, spanned = [np.zeros(0, state.EDGE)], [np.zeros(0, int)]
    first_edge = first_branch = first_link = first_column = 0
    for k, partition in enumerate(() if problem.prior_only else model.partitions):
        found, clock = partition.approximation, clocks[k]
        assert found is not None
        edges, dense = np.zeros(len(found.linear), state.EDGE), not len(found.columns)
        edges["centre"], edges["offset"], edges["linear"] = found.centre, found.offset, found.linear
        if found.counts is not None:
            edges["count"], edges["sites"] = found.counts, found.sites
        edges["diagonal"] = found.values[:: len(edges) + 1] if dense else 1.0
        edges["first_link"], edges["end_link"] = (
            first_link + found.starts[:-1],
            first_link + found.starts[1:],
        )
        edges["first_column"], edges["clock"] = first_column + found.starts[:-1], k

        edge = partition.edges[s.nodes["edge"][:-1]]
        seen = np.flatnonzero(edge >= 0)
        branches["edge"][k, seen] = first_edge + edge[seen]
        spans = np.bincount(edge[seen], minlength=len(edges))
        edges["end_branch"] = first_branch + np.cumsum(spans)
        edges["first_branch"] = edges["end_branch"] - spans
        clock["transform"], clock["saturation"] = found.transform, found.saturation
        clock["first_edge"], clock["end_edge"] = first_edge, first_edge + len(edges)
        clock["dense"] = dense
        first_edge, first_branch = first_edge + len(edges), first_branch + len(seen)
        first_link, first_column = first_link + len(found.values), first_column + len(found.columns)
        parts.append(edges)
        spanned.append(seen[np.argsort(edge[seen], kind="stable")])
    links, columns = model.links if first_edge else (0, 0)
    edges = np.concatenate(parts, dtype=state.EDGE)
    return {"edges": edges, "spanned": np.concatenate(spanned), "links": links, "columns": columns}


def _set_rates(
    problem: Problem, model: PartitionModel, s: State, clocks: Any, branches: Any
) -> None:
    durations = s.nodes["age"][s.nodes["parent"]] - s.nodes["age"]
    rates, own = np.full(len(clocks), _typical(model.rates.mean, problem.rate_guess)), {}
    for k, partition in enumerate(() if problem.prior_only else model.partitions):
        assert partition.tree is not None and partition.sites is not None
        seen = np.flatnonzero(branches["edge"][k] >= 0)
        edge = branches["edge"][k, seen] - clocks["first_edge"][k]
        lengths = np.maximum(partition.tree.length[:-1], _FIRST_COUNT / partition.sites)
        rates[k] = lengths.sum() / durations[seen].sum()
        own[k] = seen, (lengths / np.bincount(edge, durations[seen]))[edge]
    relative = rates / (rates @ model.weights)
    # These follow from the data alone, as they are constants of the model.
    lengths = problem.skeleton.length[:-1]
    typical = lengths.sum() / (len(lengths) + 1) if problem.clock == "additive" else problem.height
    if not (model.per_time and problem.clock == "brownian"):
        clocks["typical_length"] = typical * model.relative_lengths(lengths)
    rates = relative * _typical(model.rates.mean, float(rates @ model.weights))
    if problem.clock == "brownian" and not model.per_time:
        clocks["plan_scale"] = rates / clocks["typical_length"]
    clocks["log_rate"] = np.log(rates)
    branches["log_rate"][: len(clocks)] = clocks["log_rate"][:, None]
    for k, (seen, values) in own.items() if problem.clock != "strict" else ():
        branches["log_rate"][k, seen] = np.log(values)


def _set_sigmas(
    problem: Problem, model: PartitionModel, s: State, clocks: Any, rng: np.random.Generator
) -> list[Prior]:
    """Gives each clock's own prior, which is fixed where it has none."""
    count, variances = len(model.partitions), _variances(problem, model)
    stated = _ONE if variances or problem.clock == "strict" else problem.priors["sigma"]
    priors = [stated] * count
    if len(clocks) > count:
        priors += [_LINEAGE_SIGMA, problem.priors["tau"]][count - len(clocks) :]
    guesses = rng.uniform(0.2, 0.6, len(clocks))
    if model.per_time and problem.clock == "brownian":
        guesses /= math.sqrt(s.nodes["age"][-1])
    clocks["sigma"] = [_typical(prior, guess) for prior, guess in zip(priors, guesses, strict=True)]
    if variances:
        clocks["sigma"][:count] = np.sqrt([_typical(variances.mean, x**2) for x in guesses[:count]])
    clocks["own_prior"] = [prior.fixed is None for prior in priors]
    return priors


def _typical(prior: Prior, guess: float) -> float:
    """The guess, unless the prior all but rules it out."""
    if not prior.is_proper:
        return min(max(guess, 1.1 * prior.low), 0.9 * prior.high)
    centre = prior.centre if prior.centre > 0 else min(prior.spread, prior.high / 2)
    here, there = prior.log_density([guess, centre]) + np.log([guess, centre])
    return guess if prior.fixed is None and here > there - 20 else centre


def _preorder(nodes: Any) -> tuple[Ints, Any]:
    left, right = nodes["left"].tolist(), nodes["right"].tolist()
    order, waiting = [], [len(nodes) - 1]
    while waiting:
        order.append(v := waiting.pop())
        waiting += (right[v], left[v]) if left[v] >= 0 else ()
    size = [1] * len(nodes)
    for v in order[::-1]:
        size[v] += size[left[v]] + size[right[v]] if left[v] >= 0 else 0
    clades = np.zeros(len(nodes), state.CLADE)
    clades["first"] = np.argsort(order)
    clades["end"] = clades["first"] + size
    return np.array(order), clades
