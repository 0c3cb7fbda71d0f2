"""A chain's first state."""

import math
from typing import Any

import numpy as np

from fastdate._errors import InputError
from fastdate._mcmc.moves.schedule import NAMES, default_schedule
from fastdate._mcmc.start.tables import (
    coalescent_tables,
    fit_birth_rates,
    root_age_table,
    skyline_tables,
)
from fastdate._mcmc.start.tree import binary_nodes, set_ages
from fastdate._model import state
from fastdate._model.density import refresh
from fastdate._model.priors.compiled import pack
from fastdate._model.priors.prior import Prior
from fastdate._model.state import State
from fastdate._problem.problem import PARAMETERS, Problem, RootPlace
from fastdate._problem.scale import calibrated_nodes
from fastdate._tree import children_first

_DISTANCE_CLOCKS = {
    "lognormal": state.LOGNORMAL,
    "gamma": state.GAMMA,
    "additive": state.ADDITIVE,
    "brownian": state.BROWNIAN,
    "guindon": state.GUINDON,
}
_COUNT_CLOCKS = {
    "lognormal": state.LOGNORMAL_COUNTS,
    "gamma": state.GAMMA_COUNTS,
    "additive": state.ADDITIVE_COUNTS,
    "strict": state.STRICT_COUNTS,
}
_TREE_PRIORS = {
    "yule": state.YULE,
    "birth-death": state.BIRTH_DEATH,
    "skyline": state.SKYLINE,
    "uniform": state.UNIFORM,
    "coalescent": state.COALESCENT,
}
_RATE_RISES = 30
_LONG_REACH = 20
_AGE_RANGE = 1e8
_RESOLUTIONS = 20  # tried for each root, as one may nest two calibrations the wrong way


def first_state(problem: Problem, chain: int, rng: np.random.Generator) -> State:
    """A possible state, with a root, parameters and polytomies of this chain's own."""
    values = _first_parameters(problem, rng)
    # Where calibrations squeeze the ages, Guindon's bound on rates needs a higher mean rate.
    for _ in range(_RATE_RISES if problem.clock == "guindon" else 1):
        nodes, groups, calibrated = _first_tree(problem, chain, values["rate"], rng)
        s = _assemble(problem, nodes, groups, calibrated, values)
        if problem.clock != "guindon" or math.isfinite(refresh(s)):
            break
        values["rate"] = min(1.3 * values["rate"], problem.priors["rate"].high)
    s.model["random"] = rng.integers(2**63)
    s.moves[:] = default_schedule(s)
    if not math.isfinite(refresh(s)):
        raise InputError(
            f"No first tree was found that the {problem.clock} clock, the dates and the "
            "calibrations all allow. Widen the priors, or choose another --clock."
        )
    if problem.tree_prior == "skyline":
        fit_birth_rates(s.cells)
        refresh(s)
    return s


def _first_parameters(problem: Problem, rng: np.random.Generator) -> dict[str, float]:
    births = math.log(problem.skeleton.num_tips) / problem.age_guess
    guesses = {
        "rate": problem.rate_guess * math.exp(0.1 * rng.normal()),
        "sigma": rng.uniform(0.2, 0.6),
        "tree_scale": problem.age_guess / 2 if problem.tree_prior == "coalescent" else births,
        "turnover": rng.uniform(0.2, 0.8),
        "sampled_share": rng.uniform(0.2, 0.8),
    }
    return {name: _allowed(problem.priors[name], guesses[name]) for name in PARAMETERS}


def _allowed(prior: Prior, guess: float) -> float:
    """The guess, unless the prior all but rules it out."""
    if not prior.is_proper:
        return min(max(guess, 1.1 * prior.low), 0.9 * prior.high)
    centre = prior.centre if prior.centre > 0 else min(prior.spread, prior.high / 2)
    shortfall = float(np.diff(prior.log_density([guess, centre]))[0])
    shortfall += min(math.log(centre / guess), 0.0)  # a prior may be flat in the logarithm instead
    return guess if prior.fixed is None and shortfall < 6 else centre


def _first_tree(
    problem: Problem, chain: int, rate: float, rng: np.random.Generator
) -> tuple[Any, Any, list[int]]:
    """On this chain's root or, if the calibrations contradict each other there, on another."""
    rooting = problem.rooting
    places = [rooting.starts[chain % len(rooting.starts)], *rooting.starts]
    if any(c.tips and c.prior.fixed is not None for c in problem.calibrations):
        places = rooting.starts[:]  # a fixed age pins its node, which all chains must agree on
    if rooting.moves and rooting.given is not None:
        places.append(rooting.given)
    refusals = []
    for place in dict.fromkeys(places):
        try:
            return _tree_rooted_at(problem, place, rate, rng)
        except InputError as refusal:
            refusals.append(refusal)
    raise refusals[0]


def _tree_rooted_at(
    problem: Problem, place: RootPlace, rate: float, rng: np.random.Generator
) -> tuple[Any, Any, list[int]]:
    attempts = _RESOLUTIONS
    while True:
        by_date = problem.timeline.serial and attempts == _RESOLUTIONS
        nodes, groups = binary_nodes(problem, place, by_date, rng)
        order = children_first(nodes["parent"], problem.skeleton.num_tips)
        calibrated = calibrated_nodes(problem.calibrations, nodes["parent"], order)
        try:
            set_ages(problem, nodes, order, calibrated, rate)
        except InputError:
            attempts -= 1
            if not attempts or not len(groups):
                raise
        else:
            return nodes, groups, calibrated


def _assemble(
    problem: Problem, nodes: Any, groups: Any, calibrated: list[int], values: dict[str, float]
) -> State:
    timeline, num_tips = problem.timeline, problem.skeleton.num_tips
    model = np.zeros(1, state.MODEL)
    m = model[0]
    m["num_tips"], m["root"] = num_tips, len(nodes) - 1
    m["counts"], m["sites"] = problem.sites is not None, problem.sites or 1
    clocks = _COUNT_CLOCKS if m["counts"] else _DISTANCE_CLOCKS
    m["clock"] = state.NO_DATA if problem.prior_only else clocks[problem.clock]
    m["tree_prior"] = _TREE_PRIORS[problem.tree_prior]
    m["long_reach"] = _LONG_REACH
    stated = [timeline.age_limits(c)[1] for c in problem.calibrations]
    ages = [age for age in (problem.age_guess, *stated) if age > 0]
    m["least_root_age"], m["most_root_age"] = min(ages) / _AGE_RANGE, max(ages) * _AGE_RANGE
    m["serial"], m["mean_tip_age"] = timeline.serial, timeline.low.mean()
    m["root_moves"], m["root_group"] = problem.rooting.moves, problem.rooting.group
    m["root_sets_scale"] = problem.root_sets_scale and m["root_moves"] and not problem.prior_only
    mean_length = problem.skeleton.length.sum() / (len(nodes) - 1) * m["sites"]
    m["typical_length"] = mean_length if problem.clock == "additive" else problem.height

    # A calibration that no move can take from the root is a calibration of the root.
    on_root = [
        not c.tips or (v == m["root"] and not problem.rooting.moves)
        for c, v in zip(problem.calibrations, calibrated, strict=True)
    ]
    m["given_root_age"] = any(on_root) and not timeline.serial and not problem.scale_free

    tables: dict[str, Any] = {}
    if problem.tree_prior == "skyline":
        tables, m["time_scale"] = skyline_tables(problem)
        m["even_cells"] = tables["cells"]["sampled"].sum()
        m["level"], m["smoothness"] = tables["cells"]["log_birth"][0], 1.0
    elif problem.tree_prior == "coalescent":
        tables, m["fixed_pair_time"] = coalescent_tables(problem)
        m["time_scale"] = 0.1 * problem.age_guess / num_tips
        if m["given_root_age"]:
            tables["root_age_table"] = root_age_table(num_tips)

    parameters = np.zeros(len(PARAMETERS), state.PARAMETER)
    parameters["value"] = [values[name] for name in PARAMETERS]
    parameters["sampled"] = [problem.priors[name].fixed is None for name in PARAMETERS]
    priors, prior_table = pack(
        [problem.priors[name] for name in PARAMETERS] + [c.prior for c in problem.calibrations]
    )
    limits = np.zeros(num_tips, state.LIMITS)
    limits["low"], limits["high"] = timeline.low, timeline.high
    return State(
        model=model,
        nodes=nodes,
        limits=limits,
        groups=groups,
        tallies=_tallies(problem),
        parameters=parameters,
        priors=priors,
        prior_table=prior_table,
        calibrations=_link_calibrations(problem, nodes, calibrated, on_root),
        calibration_tips=np.array([tip for c in problem.calibrations for tip in c.tips]),
        moves=len(NAMES),
        paces=np.ones(2 * len(nodes)),
        **tables,
        **dict.fromkeys(State.SCRATCH, len(nodes)),
    )


def _tallies(problem: Problem) -> Any:
    counts = problem.skeleton.length * (0 if problem.prior_only else problem.sites or 0)
    # Nine decimals merge counts that differ only by rounding in the tree file.
    lengths, times = np.unique(counts[counts > 0].round(9), return_counts=True)
    tallies = np.zeros(len(lengths), state.TALLY)
    tallies["length"], tallies["times"] = lengths, times
    tallies["log_factorial"] = [math.lgamma(length + 1) for length in lengths.tolist()]
    return tallies


def _link_calibrations(
    problem: Problem, nodes: Any, calibrated: list[int], on_root: list[bool]
) -> Any:
    rows = np.zeros(len(calibrated), state.CALIBRATION)
    rows["end_tip"] = np.cumsum([len(c.tips) for c in problem.calibrations])
    rows["first_tip"][1:] = rows["end_tip"][:-1]
    for c, (calibration, v) in enumerate(zip(problem.calibrations, calibrated, strict=True)):
        row = rows[c]
        row["node"], row["next"] = v, nodes["calibration"][v]
        nodes["calibration"][v] = c
        row["origin"], row["sign"] = problem.timeline.scale_of(calibration)
        row["precision"] = calibration.prior.spread**-2 if calibration.prior.spread else 0.0
    if problem.scale_free and not problem.timeline.serial and calibrated:
        share = np.array(on_root if any(on_root) else [True] * len(rows))
        rows["tilt"] = share / share.sum()
    return rows
