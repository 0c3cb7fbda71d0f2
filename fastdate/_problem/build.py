"""Putting a problem together from a tree, dates, calibrations and options."""

import dataclasses
import math

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._inputs import Calibration, TipDates
from fastdate._model.priors.prior import Prior
from fastdate._options import Options
from fastdate._problem.agreement import check_rate
from fastdate._problem.choices import (
    choose_clock,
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
_UNUSED = Prior("fixed", (0.5,))
_SHARE = Prior("uniform", (0.0, 1.0))
# The offset keeps the posterior proper for a tree that is exactly clock-like.
_SIGMA = Prior("exponential", (0.5,), offset=0.001)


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
    skeleton, rooting = root_skeleton(
        tree,
        options.root or "sample",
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
        timeline = Timeline(timeline.low, timeline.high, 0.0, calendar=False)

    tree_prior = choose_tree_prior(options, timeline.serial)
    age_guess = max(height / guess, timeline.span)
    stated_scale = positive_prior(options, "birth_rate") or positive_prior(options, "pop_size")
    default_scale = {"coalescent": flat_in_log(age_guess), "skyline": _ONE, "uniform": _ONE}.get(
        tree_prior, flat_in_log(math.log(tree.num_tips) / age_guess)
    )
    priors = {
        "rate": rate,
        "sigma": _UNUSED if clock == "strict" else positive_prior(options, "sigma") or _SIGMA,
        "tree_scale": stated_scale or default_scale,
        "turnover": _UNUSED,
        "sampled_share": _UNUSED,
    }
    if tree_prior == "birth-death":
        priors["turnover"] = Prior("lognormal", (0.0, 1.0)) if timeline.serial else _SHARE
        priors["sampled_share"] = _SHARE if timeline.serial else _UNUSED
    scale_free = stated_scale is None and tree_prior != "skyline"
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
    )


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
