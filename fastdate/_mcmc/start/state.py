"""A chain's first state."""

import math
from typing import Any

import numpy as np

from fastdate._errors import InputError
from fastdate._mcmc.moves.schedule import (
    FIRST_RELEASE,
    NAMES,
    default_repeats,
    first_moves,
    has_forces,
)
from fastdate._mcmc.start.tree import binary_nodes, set_ages
from fastdate._model import state
from fastdate._model.clocks import CLOCKS, DENSITIES
from fastdate._model.density import refresh
from fastdate._model.mixed_clock import first_lineages
from fastdate._model.priors.compiled import pack
from fastdate._model.priors.prior import Prior
from fastdate._model.setting import Setting
from fastdate._model.skygrid import constant_tables
from fastdate._model.skyline import fit_birth_rates
from fastdate._model.state import PARAMETERS, State
from fastdate._model.tree_priors import TREE_PRIORS
from fastdate._model.undated import age_table
from fastdate._problem.problem import Problem, RootPlace
from fastdate._problem.scale import calibrated_nodes
from fastdate._tree import children_first

# A parameter that a model lacks keeps this value.
_UNUSED = Prior("fixed", (0.5,))
_UNUSED_PRIORS = dict.fromkeys(PARAMETERS, _UNUSED) | {
    name: Prior("fixed", (1.0,)) for name in ("tree_scale", "sampled_fraction")
}
_FOLLOWING_TIPS = 150  # with fewer, knots that followed the ages would follow mostly noise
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
    s.moves[:] = first_moves(s)
    if not math.isfinite(refresh(s)):
        raise InputError(
            f"No first tree was found that the {problem.clock} clock, the dates and the "
            "calibrations all allow. Widen the priors, or choose another --clock."
        )
    s.moves["repeats"] = default_repeats(s, has_forces(s))
    if problem.tree_prior == "skyline":
        fit_birth_rates(s.cells)
    elif problem.tree_prior == "skygrid":
        s.parameters["value"][state.TREE_SCALE] = s.model["pair_time"] / (s.model["num_tips"] - 1)
    refresh(s)
    return s


def _first_parameters(problem: Problem, rng: np.random.Generator) -> dict[str, float]:
    births = math.log(problem.skeleton.num_tips) / problem.age_guess
    guesses = {
        "rate": problem.rate_guess * math.exp(0.1 * rng.normal()),
        "sigma": rng.uniform(0.2, 0.6),
        "tree_scale": problem.age_guess / 2 if "pop_size" in problem.priors_in_use() else births,
        "turnover": rng.uniform(0.2, 0.8),
        "sampled_share": rng.uniform(0.2, 0.8),
        "tau": rng.uniform(0.1, 0.4),
        "sampled_fraction": rng.uniform(0.3, 0.9),
    }
    priors = _UNUSED_PRIORS | problem.priors
    values = {name: _allowed(priors[name], guesses[name]) for name in PARAMETERS}
    return values | {"sampled_fraction": min(values["sampled_fraction"], 1.0)}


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
    clock = CLOCKS[problem.clock]
    if not problem.prior_only:
        m["clock"] = DENSITIES.index(clock.of_counts if m["counts"] else clock.of_distances)
        m["inherited"] = clock.inherited
    m["tree_prior"] = list(TREE_PRIORS).index(problem.tree_prior)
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

    tip_duration = float(np.median(problem.skeleton.length[:num_tips])) / problem.rate_guess
    sites = problem.measured.sites if problem.measured else problem.sites
    resolution = 1 / (problem.rate_guess * sites) if sites else 0.0
    setting = Setting(
        timeline.low,
        timeline.high,
        timeline.span,
        problem.age_guess,
        tip_duration,
        resolution,
        nodes["age"],
    )
    tables = TREE_PRIORS[problem.tree_prior].tables(setting, m)
    if problem.conditioned:
        tables["gaps"] = 2 * (len(calibrated) + 1)
    if m["inherited"]:
        tables["lineages"] = first_lineages(problem.skeleton, problem.height)
        tables["inner_factors"] = problem.skeleton.num_nodes
    if "trends" in tables:
        sizes = len(tables["grid"]) + len(tables["trends"])
        tables["size_directions"] = sizes * (sizes + 1)

    stated_priors = [(_UNUSED_PRIORS | problem.priors)[name] for name in PARAMETERS]
    parameters = np.zeros(len(PARAMETERS), state.PARAMETER)
    parameters["value"] = [values[name] for name in PARAMETERS]
    parameters["sampled"] = [prior.fixed is None for prior in stated_priors]
    priors, prior_table = pack(stated_priors + [c.prior for c in problem.calibrations])
    tuning = np.zeros(1, state.TUNING)
    tuning["rate_precision"] = _log_precision(problem.priors["rate"])
    tuning["knots_follow"] = num_tips >= _FOLLOWING_TIPS
    tuning["paced"], tuning["longest_time"] = True, state.FIRST_LONGEST_TIME
    tuning["scale_precision"] = 0.1 * num_tips + 1.0
    limits = np.zeros(num_tips, state.LIMITS)
    limits["low"], limits["high"] = timeline.low, timeline.high
    return State(
        model=model,
        nodes=nodes,
        limits=limits,
        undated=np.flatnonzero(np.isinf(timeline.high)),
        undated_prior=age_table(setting, m),
        groups=groups,
        tallies=_tallies(problem),
        parameters=parameters,
        priors=priors,
        prior_table=prior_table,
        calibrations=_link_calibrations(problem, nodes, calibrated, on_root),
        calibration_tips=np.array([tip for c in problem.calibrations for tip in c.tips]),
        parameter_names=np.array(PARAMETERS, bytes),
        move_names=np.array(NAMES, bytes),
        moves=len(NAMES),
        earned=len(NAMES),
        tuning=tuning,
        usual=len(nodes),
        paces=np.ones(2 * len(nodes)),
        **tables,
        **dict.fromkeys(State.SCRATCH, len(nodes)),
    )


def _log_precision(prior: Prior) -> float:
    """Roughly, of the logarithm of a number with this prior."""
    if prior.fixed is not None:
        return math.inf
    return min(prior.centre / prior.spread, 1e6) ** 2 if prior.is_proper and prior.spread else 0.0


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
    # A conditioned prior says nothing of any calibrated age but the root's.
    tilted = any(on_root) if problem.conditioned else bool(calibrated)
    if problem.scale_free and not problem.timeline.serial and tilted:
        share = np.array(on_root if any(on_root) else [True] * len(rows))
        rows["tilt"] = share / share.sum()
    return rows


def upgraded(s: State) -> State:
    """A stored state with today's rows of parameters and moves. Those that it lacks stay idle."""
    parameters = s.parameter_names.astype(str).tolist() or list(PARAMETERS[:5])
    moves = s.move_names.astype(str).tolist() or [NAMES[kind] for kind in FIRST_RELEASE]
    if parameters == list(PARAMETERS) and moves == NAMES:
        return s
    arrays: dict[str, Any] = dict(
        s.arrays, move_names=np.array(NAMES, bytes), moves=first_moves(s), earned=len(NAMES)
    )
    kept = [i for i, name in enumerate(moves) if name in NAMES]
    arrays["moves"][[NAMES.index(moves[i]) for i in kept]] = s.moves[kept]

    rows, unused = [PARAMETERS.index(name) for name in parameters], _UNUSED_PRIORS.values()
    arrays["parameter_names"] = np.array(PARAMETERS, bytes)
    arrays["parameters"] = np.array([(p.fixed, 0.0, False) for p in unused], state.PARAMETER)
    arrays["parameters"][rows] = s.parameters
    arrays["priors"] = np.append(pack([*unused])[0], s.priors[len(rows) :])
    arrays["priors"][rows] = s.priors[: len(rows)]

    if s.model["tree_prior"] == state.COALESCENT and not len(s.grid):
        low, high, ages = s.limits["low"], s.limits["high"], s.nodes["age"]
        setting = Setting(low, high, float(low.max()), float(ages[-1]), 0.0, 0.0, ages)
        arrays |= constant_tables(setting, s.model)
    new = State(**arrays | dict.fromkeys(State.SCRATCH, len(s.nodes)))
    refresh(new)
    return new
