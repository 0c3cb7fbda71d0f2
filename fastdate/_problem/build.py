"""Putting a problem together from a tree, dates, calibrations and options."""

import dataclasses
import math

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._inputs import Calibration, TipDates
from fastdate._model.priors.prior import Prior
from fastdate._model.skygrid import SIZE_SD
from fastdate._options import Options
from fastdate._problem.agreement import check_ranges, check_rate
from fastdate._problem.choices import (
    choose_clock,
    choose_root,
    choose_tree_prior,
    has_latent_distances,
    is_conditioned,
    positive_prior,
)
from fastdate._problem.problem import ObservedDistances, Problem, Timeline
from fastdate._problem.rooting import likely_roots, root_skeleton
from fastdate._problem.scale import (
    clade_heights,
    flat_in_log,
    guess_rate,
    make_timeline,
    vague_rate_for_dates,
)
from fastdate._problem.statement import describe_clades
from fastdate._tree import Tree

_FIRST_COUNT = 0.2  # substitutions that a sampled distance starts with, at least
_ONE = Prior("fixed", (1.0,))
_SHARE = Prior("uniform", (0.0, 1.0))
# The offset keeps the posterior proper for a tree that is exactly clock-like.
_SIGMA = Prior("exponential", (0.5,), offset=0.001)
# The same mean, with more weight near 0: many trees have no inherited part, and pay for one.
_TAU = Prior("gamma", (0.5, 1.0), offset=0.001)
_SAMPLED_FRACTION = Prior("loguniform", (0.001, 1.0))


def build_problem(
    tree: Tree,
    likelihood: str,
    sites: int | None,
    dates: TipDates | None,
    calibrations: list[Calibration],
    outgroup: tuple[int, ...],
    options: Options,
    rng: np.random.Generator,
    remarks: Remarks,
) -> Problem:
    """`sites` is None for exact distances. With counts, short lengths have been set to 0.

    Where distances are sampled, the tree is binary.
    """
    if outgroup and options.root is not None:
        raise InputError(f"--outgroup and --root {options.root} both place the root; give one.")
    clock = choose_clock(options, likelihood)
    latent = has_latent_distances(likelihood, clock)
    root = choose_root(tree, calibrations, options, remarks)
    skeleton, rooting = root_skeleton(
        tree,
        root,
        outgroup,
        sites is not None and not latent,
        remarks,
        options.top_is_root,
    )
    measured = None
    if latent and sites is not None:
        measured = ObservedDistances(skeleton.length[:-1], sites)
        positive = np.append(np.maximum(measured.lengths, _FIRST_COUNT / sites), 0.0)
        skeleton = Tree(skeleton.names, skeleton.parent, positive)
    timeline = make_timeline(tree.num_tips, dates, calibrations, options)
    rate = positive_prior(options, "rate")
    if rooting.moves and rooting.group < 0:
        dated = dates if timeline.span > 0 else None
        known = rate.fixed if rate and dated else None
        starts = likely_roots(skeleton, rooting.starts[0], dated, sites, known, rng)
        rooting = dataclasses.replace(rooting, starts=starts)

    describe_clades(skeleton, rooting, calibrations, remarks)
    heights = clade_heights(skeleton, rooting.starts[0], calibrations)
    height = heights[0]
    guess = guess_rate(skeleton, timeline, dates, sites, calibrations, heights)
    _check_time_is_bounded(timeline, calibrations, rate)
    if rate is not None and not options.prior_only:
        check_rate(rate, skeleton, timeline, dates, sites, calibrations, heights, remarks)
    if rate is None:
        rate = _default_rate(timeline, calibrations, height, guess, remarks)
    if guess is None or not rate.low < guess < rate.high or rate.spread < 0.4 * rate.centre:
        guess = rate.centre if rate.centre > 0 else rate.spread
    if options.rate is None and not calibrations and not timeline.serial:
        timeline = Timeline(timeline.low, timeline.high, 0.0, False, written=timeline.written)

    tree_prior = choose_tree_prior(options, timeline.serial)
    check_ranges(tree_prior, timeline, remarks)
    age_guess = max(height / guess, timeline.span)
    stated_scale = positive_prior(options, "birth_rate") or positive_prior(options, "pop_size")
    priors = {"rate": rate} | _clock_priors(clock, options)
    if tree_prior in ("yule", "birth-death"):
        priors["tree_scale"] = stated_scale or flat_in_log(math.log(tree.num_tips) / age_guess)
    elif tree_prior == "coalescent":
        priors["tree_scale"] = stated_scale or flat_in_log(age_guess)
    elif tree_prior == "skygrid":
        priors["tree_scale"] = Prior("lognormal", (round(math.log(age_guess), 6), SIZE_SD))
    if tree_prior == "birth-death":
        priors |= _birth_death_priors(timeline.serial, options)
    scale_free = stated_scale is None and tree_prior not in ("skyline", "skygrid")
    on_root = bool(calibrations) and not any(c.tips for c in calibrations)
    return Problem(
        skeleton=skeleton,
        likelihood=likelihood,
        clock=clock,
        tree_prior=tree_prior,
        prior_only=options.prior_only,
        sites=None if latent else sites,
        timeline=timeline,
        calibrations=calibrations,
        priors=priors,
        scale_free=scale_free,
        root_sets_scale=scale_free and on_root and options.rate is None and not timeline.serial,
        rooting=rooting,
        height=height,
        rate_guess=guess,
        measured=measured,
        conditioned=is_conditioned(options, tree_prior, timeline.serial, calibrations, remarks),
        root=None if outgroup else root,
    )


def _clock_priors(clock: str, options: Options) -> dict[str, Prior]:
    priors = {} if clock == "strict" else {"sigma": positive_prior(options, "sigma") or _SIGMA}
    return priors | ({"tau": _TAU} if clock == "mixed" else {})


def _birth_death_priors(serial: bool, options: Options) -> dict[str, Prior]:
    """A stated birth rate is that of a complete tree, unless a fraction is stated too."""
    fraction = positive_prior(options, "sampled_fraction")
    if fraction is not None and serial:
        raise InputError(
            "--sampled-fraction is the share of living species in a tree whose tips are of one "
            "age. With tip dates, leave it out: the share of lineages sampled is learned."
        )
    if fraction is not None and (fraction.fixed or fraction.low + 1e-12) > 1:
        raise InputError(f"--sampled-fraction {fraction} is a share, so it can't be above 1.")
    if serial:
        return {"turnover": Prior("lognormal", (0.0, 1.0)), "sampled_share": _SHARE}
    if fraction is None and options.birth_rate is None and options.defaults_version > 1:
        fraction = _SAMPLED_FRACTION
    return {"turnover": _SHARE} | ({"sampled_fraction": fraction} if fraction else {})


def _check_time_is_bounded(
    timeline: Timeline, calibrations: list[Calibration], rate: Prior | None
) -> None:
    """Refuse a problem in which the ages could all grow, or all shrink, without limit."""
    if timeline.span > 0 or (rate is not None and rate.is_proper):
        return
    if timeline.serial and not calibrations and rate is None:
        raise InputError("The dated tips all share one date, which gives no rate. Give --rate.")
    limits = [(c.prior.is_proper, *timeline.age_limits(c)) for c in calibrations]
    capped = any(proper or high < math.inf for proper, _, _, high in limits)
    floored = any(proper or low > 0 for proper, low, _, _ in limits)
    if rate is not None:
        capped, floored = capped or rate.family == "min", floored or rate.family == "max"
    if (calibrations or rate is not None) and not (capped and floored):
        raise InputError(
            f"Nothing bounds the ages from {'below' if capped else 'above'}, so they have no "
            f"posterior. Add a {'minimum' if capped else 'maximum'} age, for instance with "
            "--calibrate 'root=uniform(low,high)', or give --rate."
        )


def _default_rate(
    timeline: Timeline,
    calibrations: list[Calibration],
    height: float,
    guess: float | None,
    remarks: Remarks,
) -> Prior:
    if timeline.span > 0 and not any(c.prior.is_proper for c in calibrations):
        return vague_rate_for_dates(height, timeline.span)
    if calibrations:
        return flat_in_log(guess or 1.0)
    if timeline.dated:
        remarks.warn("All tips have the same date, which gives no rate. Give --rate to get dates.")
    remarks.note(
        "Nothing sets the scale of time, so the mean rate is 1 and ages are in substitutions per "
        "site. Give --dates, --calibrate or --rate for absolute ages."
    )
    return _ONE
