"""From a tree and options to a job."""

import secrets
from collections.abc import Callable

from fastdate._errors import InputError, Remarks
from fastdate._options import Options
from fastdate._pipeline.evidence import Evidence, handle_outliers, read_evidence
from fastdate._pipeline.job import ROOTS, SCREENING, Job, stream
from fastdate._problem.build import build_problem
from fastdate._problem.choices import choose_likelihood, positive_prior, zero_short_branches
from fastdate._problem.problem import Problem
from fastdate._read.counts import recognise_counts
from fastdate._screen.signal import temporal_signal
from fastdate._tree import Tree

_MANY_TIPS = 2000  # from here on two chains, not four: warm-up is then much of the cost


def prepare(
    tree: Tree,
    source: str | None,
    options: Options,
    remarks: Remarks,
    read: Callable[[Tree, Options, Remarks], Evidence] = read_evidence,
) -> Job:
    """`source` is the tree's file, for the record."""
    seed = secrets.randbelow(2**31) if options.seed is None else options.seed
    if not tree.length.any():
        raise InputError("Every branch of the tree has length 0, so there is nothing to date.")
    tree, sites = recognise_counts(tree, options.sites, remarks)
    likelihood, sites = choose_likelihood(tree, options, sites, remarks)
    if sites is not None:
        tree = zero_short_branches(tree, sites, remarks)

    rate = positive_prior(options, "rate")
    evidence, outliers = handle_outliers(
        read(tree, options, remarks),
        sites,
        rate.fixed if rate else None,
        options.outliers,
        remarks,
    )
    problem = build_problem(
        evidence.tree,
        likelihood,
        sites,
        evidence.dates,
        evidence.calibrations,
        evidence.outgroup,
        options,
        stream(seed, ROOTS),
        remarks,
    )
    signal = None
    if evidence.dates is not None and problem.timeline.span > 0:
        signal = temporal_signal(evidence.tree, evidence.dates, sites, stream(seed, SCREENING))

    settings = (
        {"tree": source} | options.as_settings() | _choices(problem, options) | {"seed": seed}
    )
    job = Job(problem, settings, remarks, outliers, signal)
    if signal is not None and not options.prior_only:
        (remarks.warn if job.lacks_signal else remarks.note)(signal.verdict)
    return job


def _choices(problem: Problem, options: Options) -> dict[str, object]:
    """What the run chose. Default priors are also spelled out, apart from the options."""
    few = problem.skeleton.num_tips < _MANY_TIPS and not options.quick
    return {
        "likelihood": problem.likelihood,
        "clock": problem.clock,
        "tree_prior": problem.tree_prior,
        "sites": problem.sites or options.sites,
        "root": None if options.outgroup is not None else options.root or "sample",
        "chains": options.chains or (4 if few else 2),
        "priors": {name: str(prior) for name, prior in problem.priors_in_use().items()},
    }
