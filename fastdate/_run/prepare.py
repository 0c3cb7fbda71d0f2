"""From a tree and options to a job."""

from collections.abc import Callable
from dataclasses import replace
from types import ModuleType

from fastdate._errors import InputError, Remarks
from fastdate._options import Options, new_seed
from fastdate._problem.build import build_problem
from fastdate._problem.choices import (
    check_sequence_options,
    choose_likelihood,
    has_latent_distances,
    positive_prior,
    zero_short_branches,
)
from fastdate._problem.evidence import Evidence, handle_outliers, read_evidence
from fastdate._problem.problem import Problem
from fastdate._problem.signal import temporal_signal
from fastdate._read.calibrations.mcmctree import shared_clades
from fastdate._read.text import FileContents
from fastdate._read.trees.counts import recognise_counts
from fastdate._run.job import ROOTS, SCREENING, Job, choose, stream
from fastdate._tree import Tree


def prepare(
    given: Tree | FileContents,
    source: str | None,
    options: Options,
    remarks: Remarks,
    read: Callable[[Tree, Options, Remarks], Evidence] = read_evidence,
) -> Job:
    """`given` is a tree, or an alignment in its place. `source` is its file, for the record."""
    tree = None if isinstance(given, FileContents) else given
    options = options.with_alignment(given) if isinstance(given, FileContents) else options
    seed = new_seed() if options.seed is None else options.seed
    options = replace(options, seed=seed)
    if options.mcmctree is not None:
        from fastdate._run.mcmctree import prepare_mcmctree

        assert tree is not None
        return prepare_mcmctree(tree, options, remarks, read)
    separate = options.clocks == "separate" and options.loci is None
    # The first release left PAML's marks for shared ages unused.
    if separate or (options.defaults_version > 1 and shared_clades(options.calibrations, tree)):
        from fastdate._run.partitions import prepare_partitions

        return prepare_partitions(tree, source, options, remarks, read)
    lengths = _source_of_lengths(options)
    if options.uses_schemes:
        from fastdate._mcmc.published.run import check_scheme

        check_scheme(options, remarks)
    rate = positive_prior(options, "rate")
    evidence = None if tree is None else read(tree, options, remarks)
    measured, sites = None, options.sites or (evidence.sites if evidence else None)
    if lengths is not None:
        measured = lengths.measure(tree, options, remarks)
        tree, likelihood, sites = measured.tree, measured.likelihood, measured.sites
    assert tree is not None
    if not tree.length.any():
        raise InputError("Every branch of the tree has length 0, so there is nothing to date.")
    if measured is None or measured.fit is None:
        released = options.defaults_version == 1
        tree, sites = recognise_counts(tree, sites, remarks, only_whole=released)
    if measured is None or likelihood in ("distances", "counts"):
        likelihood, sites = choose_likelihood(tree, options, sites, remarks)
    if likelihood == "counts" and sites is not None:
        tree = zero_short_branches(tree, sites, remarks)

    evidence = replace(evidence or read(tree, options, remarks), tree=tree)
    evidence, outliers = handle_outliers(
        evidence, sites, rate.fixed if rate else None, options.outliers, remarks
    )
    tree, fitted = evidence.tree, None
    if lengths and measured and likelihood in ("normal", "full"):
        fitted = lengths.on_tips_of(tree, measured, options, remarks)
        tree = fitted.tree
    elif has_latent_distances(likelihood, options.clock):
        from fastdate._mcmc.distances.choose import resolved

        tree = resolved(tree)
    problem = build_problem(
        tree,
        likelihood,
        sites,
        evidence.dates,
        evidence.calibrations,
        evidence.outgroup,
        options,
        stream(seed, ROOTS),
        remarks,
    )
    if problem.measured is not None and options.topology != "sample" and options.loci is None:
        from fastdate._mcmc.distances.choose import remark_on_fixed_order

        remark_on_fixed_order(problem, remarks)
    signal = None
    if evidence.dates is not None and problem.timeline.span > 0:
        scaled, rng = rate is not None or bool(problem.calibrations), stream(seed, SCREENING)
        signal = temporal_signal(evidence.tree, evidence.dates, sites, rng, scaled)

    choices = choose(problem, options, signal)
    if signal is not None and not options.prior_only:
        (remarks.warn if choices.lacks_signal else remarks.note)(signal.verdict)
    settings = {"tree": source} | options.as_settings() | _chosen(problem, options)
    settings |= measured.settings() if measured else {}
    kept = lengths.sequences_on(problem.skeleton, fitted) if lengths and fitted else None
    labelled = given if isinstance(given, Tree) and given.labels else None
    rows = fitted.loci() if fitted and options.loci is not None else None
    return Job(problem, choices, settings, remarks, outliers, signal, kept, labelled, rows)


def _source_of_lengths(options: Options) -> ModuleType | None:
    """None for the tree itself. Each module has `measure`, `on_tips_of` and `sequences_on`."""
    if options.loci is not None:
        from fastdate._run import loci

        loci.check_options(options)
        return loci
    check_sequence_options(options)
    if options.has_sequences:
        from fastdate._run import sequences

        return sequences
    return None


def _chosen(problem: Problem, options: Options) -> dict[str, object]:
    """What the run chose. Default priors are also spelled out, apart from the options."""
    sites = problem.measured.sites if problem.measured else problem.sites
    chosen: dict[str, object] = {}
    if isinstance(options.model, str):
        from fastdate._likelihood.models.terms import without_matrix

        chosen["model"] = without_matrix(options.model)
    return chosen | {
        "likelihood": problem.likelihood,
        "clock": problem.clock,
        "tree_prior": problem.tree_prior,
        "sites": sites or options.sites,
        "root": problem.root,
        "chains": options.chains_for(problem.skeleton.num_tips),
        "priors": {name: str(prior) for name, prior in problem.priors_in_use().items()},
    }
