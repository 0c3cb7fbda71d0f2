"""The job of a run whose partitions each have a clock, or whose nodes share ages."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._likelihood.edges import rooted_like, unrooted_binary, with_lengths
from fastdate._likelihood.fit_files.matching import UNSEEN
from fastdate._likelihood.fit_files.read import mean_lengths, pairing_with
from fastdate._mcmc.chain import Chain
from fastdate._mcmc.partitions.model import Partition, PartitionModel, SharedPrior
from fastdate._options import Options, flag
from fastdate._problem.build import build_problem
from fastdate._problem.choices import check_sequence_options, positive_prior
from fastdate._problem.evidence import Evidence, handle_outliers
from fastdate._problem.problem import Problem
from fastdate._problem.signal import temporal_signal
from fastdate._read.calibrations.mcmctree import shared_clades
from fastdate._read.names import listing, match_names
from fastdate._records import Outlier
from fastdate._run.job import ROOTS, SCREENING, Job, choose, stream
from fastdate._run.sequences import PartitionFits, measure_partitions
from fastdate._tree import Tree

Reader = Callable[[Tree, Options, Remarks], Evidence]
SharedAges = tuple[tuple[tuple[int, ...], ...], ...]


@dataclass(frozen=True, eq=False)
class Draft:
    """A problem on the partitions' mean lengths, with the partitions tied to its skeleton."""

    problem: Problem
    partitions: list[Partition]
    evidence: Evidence
    outliers: list[Outlier]
    sites: int


def prepare_partitions(
    tree: Tree | None, source: str | None, options: Options, remarks: Remarks, read: Reader
) -> Job:
    """With no `tree`, one is built from the alignment. `options` has a seed."""
    separate = options.clocks == "separate"
    what = "--clocks separate" if separate else "A run in which nodes share an age"
    check_options(options, what)
    check_sequence_options(options)
    if separate and not options.has_sequences:
        raise InputError(
            "--clocks separate needs each partition's own lengths. Give --alignment with "
            "--partitions, a --hessian file of several blocks, or gene trees as --loci."
        )
    evidence = None if tree is None else read(tree, options, remarks)
    fits = measure_partitions(tree, options, remarks)
    evidence = evidence or read(fits.tree, options, remarks)
    marked = shared_clades(options.calibrations, tree or fits.tree)
    shared = shared_ages(marked, fits.tree, remarks)
    options = _with_root(options, fits.tree, what, remarks)
    if shared:
        options = _with_uniform_ages(options, remarks)
    draft = draft_problem(fits, evidence, options, remarks)

    problem, sites = draft.problem, np.array([part.sites for part in draft.partitions], float)
    model = PartitionModel(
        draft.partitions, sites / sites.sum(), SharedPrior(problem.priors["rate"])
    )
    if shared:  # the uniform prior's normaliser, with each shared age counted once
        repeated = sum(len(clades) - 1 for clades in shared)
        floors = (float(problem.timeline.low.mean()),) * (fits.tree.num_tips - 1 - repeated)
        model = replace(model, kernel=(0.0, 0.0), floors=floors, shared_ages=shared)
    if separate:
        remarks.note(
            f"Each of the {len(sites):,} partitions has its own mean rate, sigma and branch rates"
            + ", about a lineage effect that they share" * (problem.clock == "mixed")
            + ". `rate` is the mean over sites, and loci.tsv has each partition's."
            if len(sites) > 1
            else "There is one partition, so --clocks separate gives one clock."
        )
    return job_of(draft, model, options, {"tree": source} | fits.settings, tree, remarks)


def check_options(options: Options, what: str) -> None:
    """Refuse what this chain can't honour."""
    usual = {"moves": "tuned", "rates": "real", "kernel": "bactrian", "topology": "fixed"}
    refused = [name for name, value in usual.items() if getattr(options, name) != value]
    refused += ["loci"] * (options.loci is not None) + ["clock"] * (options.clock == "guindon")
    refused += ["root"] * (options.root == "sample") + ["outliers"] * (options.outliers == "drop")
    for name in refused[:1]:
        raise InputError(
            f"{what} has a sampler of its own, on one rooted tree, which can't honour "
            f"{flag(name)} {getattr(options, name)}. Leave that out."
        )


def _with_root(options: Options, tree: Tree, what: str, remarks: Remarks) -> Options:
    if options.root is not None or options.outgroup is not None:
        return options
    if np.count_nonzero(tree.parent == tree.root) == 2:
        remarks.note(f"{what} does not sample the root, so the tree keeps its own.")
        return replace(options, root="keep")
    remarks.warn(
        f"{what} does not sample the root, and the tree has none, so it is held on the branch of "
        "the midpoint. If you know the root, give --outgroup or a rooted tree."
    )
    return replace(options, root="midpoint")


def _with_uniform_ages(options: Options, remarks: Remarks) -> Options:
    stated = [options.birth_rate, options.pop_size, options.sampled_fraction]
    if (
        options.tree_prior not in (None, "uniform")
        or options.calibration_prior == "condition"
        or any(value is not None for value in stated)
    ):
        raise InputError(
            "Nodes that share an age don't come from a branching process, so only --tree-prior "
            "uniform with --calibration-prior multiply fits them. Drop the options of the tree "
            "prior, or the #number marks."
        )
    remarks.note("As nodes share ages, the tree prior is uniform on the distinct ages.")
    return replace(options, tree_prior="uniform")


def shared_ages(marked: list[list[list[str]]], tree: Tree, remarks: Remarks) -> SharedAges:
    """From the names of each clade's tips to their indices."""
    names = sorted({name for clades in marked for clade in clades for name in clade})
    tip_of = dict(zip(names, match_names(names, tree.names, "the marks", remarks), strict=True))
    if unknown := [name for name in names if tip_of[name] < 0]:
        raise InputError(
            f"The clades marked #number have tips that the tree lacks: {listing(unknown)}."
        )
    return tuple(
        tuple(tuple(tip_of[name] for name in clade) for clade in clades) for clades in marked
    )


def draft_problem(
    fits: PartitionFits, evidence: Evidence, options: Options, remarks: Remarks
) -> Draft:
    assert options.seed is not None
    tree, sites = fits.tree, sum(part.sites or 0 for part in fits.partitions) or 10**6
    if fits.has_data:
        binary = unrooted_binary(tree)
        tied = _tied(fits.partitions, binary, remarks)
        trees = [part.tree for part in tied if part.tree]
        weights = np.array([part.sites for part in tied], float) / sites
        pairings = [part.edges for part in tied]
        tree = rooted_like(with_lengths(binary, mean_lengths(trees, pairings, weights)[0]), tree)
        unseen = np.flatnonzero((np.array(pairings)[:, : tree.num_tips] == UNSEEN).all(axis=0))
        if len(unseen):
            remarks.warn(
                f"No partition has {listing([tree.names[tip] for tip in unseen])}, so the ages "
                "at which they branch off come from the priors alone."
            )
    evidence, outliers = replace(evidence, tree=tree), list[Outlier]()
    if fits.has_data:
        rate = positive_prior(options, "rate")
        known = rate.fixed if rate else None
        evidence, outliers = handle_outliers(evidence, sites, known, options.outliers, remarks)
    problem = build_problem(
        tree,
        "normal",  # as for any likelihood whose distances are sampled
        sites,
        evidence.dates,
        evidence.calibrations,
        evidence.outgroup,
        options,
        stream(options.seed, ROOTS),
        remarks,
    )
    problem = replace(problem, likelihood=fits.likelihood)
    partitions = _tied(fits.partitions, problem.skeleton, Remarks())
    return Draft(problem, partitions, evidence, outliers, sites)


def _tied(partitions: list[Partition], skeleton: Tree, remarks: Remarks) -> list[Partition]:
    return [
        replace(part, edges=pairing_with(part.tree, skeleton, part.source, remarks))
        if part.tree
        else part
        for part in partitions
    ]


def job_of(
    draft: Draft,
    model: PartitionModel,
    options: Options,
    settings: dict[str, Any],
    given: Tree | None,
    remarks: Remarks,
) -> Job:
    """`settings` are those that only the caller knows."""
    assert options.seed is not None
    problem, evidence, signal = draft.problem, draft.evidence, None
    if problem.measured and (empty := problem.measured.empty[problem.skeleton.num_tips :].sum()):
        remarks.note(
            f"No substitution falls on {empty:,} inner branches. The order of those splits is kept "
            "as given, and is arbitrary in polytomies, which may narrow their intervals."
        )
    if evidence.dates is not None and problem.timeline.span > 0 and not options.prior_only:
        scaled = options.rate is not None or bool(problem.calibrations)
        rng = stream(options.seed, SCREENING)
        signal = temporal_signal(evidence.tree, evidence.dates, draft.sites, rng, scaled)
    choices = dataclasses.replace(choose(problem, options, signal), kind="partitions")
    if signal is not None:
        (remarks.warn if choices.lacks_signal else remarks.note)(signal.verdict)
    chosen = {
        "likelihood": problem.likelihood,
        "clock": problem.clock,
        "tree_prior": problem.tree_prior,
        "chains": choices.chains,
        "priors": {name: str(prior) for name, prior in problem.priors_in_use().items()},
        "num_clocks": len(model.partitions),
        "shared_ages": len(model.shared_ages),
    }
    settings = {"tree": None} | options.as_settings() | chosen | settings
    if model.kernel is not None:  # until now the uniform prior has stood in for it
        problem = replace(problem, tree_prior="kernel")
    labelled = given if given is not None and given.labels else None
    return Job(
        problem,
        choices,
        settings,
        remarks,
        draft.outliers,
        signal,
        given=labelled,
        partitions=model,
    )


def first_chains(job: Job, rngs: list[np.random.Generator]) -> list[Chain]:
    from fastdate._mcmc.partitions.chain import PartitionChain

    assert job.partitions is not None
    kind = PartitionChain
    if job.problem.likelihood == "full" and not job.problem.prior_only:
        from fastdate._mcmc.partitions.exact import ExactPartitionChain

        kind = ExactPartitionChain
    return [kind(job.problem, job.partitions, index, rng) for index, rng in enumerate(rngs)]
