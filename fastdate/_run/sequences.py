"""From an alignment or a saved fit to the tree and the likelihood that a run uses."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._likelihood.edges import rooted_like, unrooted_binary
from fastdate._likelihood.fit_files.matching import matched
from fastdate._likelihood.fit_files.read import read_fit, read_fits, shared_tree
from fastdate._likelihood.fitting.build import build_tree
from fastdate._likelihood.fitting.fit import fit
from fastdate._likelihood.fitting.result import Fit
from fastdate._likelihood.models.model import Model, SiteModel
from fastdate._likelihood.models.spelling import model_for
from fastdate._likelihood.pruning.likelihood import Likelihood
from fastdate._likelihood.pruning.memory import Job, check_memory
from fastdate._likelihood.sequences import Sequences
from fastdate._likelihood.surrogate import fitted_surrogate, poisson_surrogate
from fastdate._mcmc.partitions.model import Approximation, Partition
from fastdate._options import Options, cores
from fastdate._problem.choices import choose_likelihood
from fastdate._read.alignments.alignment import Alignment, Patterns, compress
from fastdate._read.alignments.read import read_alignment
from fastdate._read.names import listing, match_names
from fastdate._read.text import describe
from fastdate._read.trees.counts import recognise_counts
from fastdate._tree import Tree, drop_tips

_SAME_LIKELIHOOD = 0.01  # a saved fit that the alignment reproduces this closely is its own
_EXACT_COUNT = 1e8  # substitutions on the shortest branch, where distances are exact


@dataclass(frozen=True, eq=False)
class AlignmentFit:
    tree: Tree  # with the lengths to screen and start from, and rooted where the user's tree was
    likelihood: str
    sites: int
    fit: Fit | None  # None if the user's own lengths are the data
    alignment: Alignment | None
    patterns: Patterns | None

    def settings(self) -> dict[str, Any]:
        model = self.fit.model if self.fit else None
        texts = {part.label for part in model.parts} if isinstance(model, Model) else set()
        return {"model": texts.pop()} if len(texts) == 1 else {}


def measure(tree: Tree | None, options: Options, remarks: Remarks) -> AlignmentFit:
    """With no `tree`, one is built. A job that won't fit in memory is refused before its fit."""
    likelihood = options.likelihood or ("normal" if options.alignment is None else "full")
    latent = likelihood in ("normal", "full")
    if options.alignment is None:
        assert tree is not None and options.hessian is not None
        saved = read_fit(options.hessian, remarks, tree)
        sites = options.sites or _sites_behind(saved)
        return AlignmentFit(rooted_like(saved.tree, tree), likelihood, sites, saved, None, None)

    names = tree.names if tree else None
    alignment = read_alignment(options.alignment, remarks, options.partitions, names)
    sites = alignment.num_sites if latent else options.sites or alignment.num_sites
    if latent and options.sites not in (None, sites):
        remarks.note(f"--sites is not used, as the alignment is: it has {sites:,} sites.")
    has_lengths = tree is not None and bool(tree.length.any()) and not np.isnan(tree.length).any()
    if not latent and has_lengths and options.model is None and options.partitions is None:
        assert tree is not None
        remarks.note("The tree's own lengths are used. Give --model to estimate them again.")
        return AlignmentFit(tree, likelihood, sites, None, None, None)

    patterns, found = compress(alignment), None
    if options.hessian is not None:
        found = _saved_fit(tree, alignment, options, remarks)
        tree = tree or found.tree
    if found is None or likelihood == "full":
        model = _choose_model(alignment, found, options, remarks)
        if likelihood == "full" and not options.prior_only:
            job: Job = "schemes" if options.uses_schemes else "full"
            check_memory(patterns, model, job, options.chains_for(len(alignment.names)))
        if found is not None and not _is_fit_of(found, patterns, model):
            remarks.note(
                f"{describe(options.hessian or '')} is not fastdate's fit of this alignment and "
                "model, so they were fitted again."
            )
            found = None
    if found is None:
        if tree is not None:
            remarks.note(
                "Branch lengths were estimated from the alignment, on the tree's topology."
            )
        tree = tree or build_tree(patterns, model, alignment.names, remarks, _threads(options))
        found = fit(patterns, model, tree, remarks, _threads(options))
    assert tree is not None
    if found.sites is not None and (latent or options.sites is None):
        sites = found.sites
    if found.lengths.sum() * sites < 0.5:
        raise InputError(f"The sequences of {alignment.source} don't differ: nothing to date.")
    return AlignmentFit(
        rooted_like(found.tree, tree), likelihood, sites, found, alignment, patterns
    )


def on_tips_of(
    tree: Tree, measured: AlignmentFit, options: Options, remarks: Remarks
) -> AlignmentFit:
    """Fitted again if the tree has lost some tips."""
    if tree.num_tips == measured.tree.num_tips:
        return measured
    alignment, old = measured.alignment, measured.fit
    if alignment is None or old is None or not isinstance(old.model, Model):
        raise InputError(
            "--outliers drop removes tips that the --hessian file has. Use --outliers redate, or "
            "give --alignment in its place."
        )
    row_of = {name: row for row, name in enumerate(alignment.names)}
    codes = alignment.codes[[row_of[name] for name in tree.names]]
    alignment = dataclasses.replace(alignment, names=tree.names, codes=codes)
    patterns = compress(alignment)
    new = fit(patterns, old.model, tree, remarks, _threads(options))
    return dataclasses.replace(
        measured, tree=rooted_like(new.tree, tree), fit=new, alignment=alignment, patterns=patterns
    )


def sequences_on(skeleton: Tree, measured: AlignmentFit) -> Sequences:
    assert measured.fit is not None
    found = matched(measured.fit, skeleton, "the fit", Remarks())
    sequences = Sequences(fitted_surrogate(found), found.theta)
    if measured.likelihood == "full":
        assert isinstance(found.model, Model)
        return dataclasses.replace(sequences, patterns=measured.patterns, model=found.model)
    return sequences


def _threads(options: Options) -> int:
    return options.threads or cores()


def _saved_fit(tree: Tree | None, alignment: Alignment, options: Options, remarks: Remarks) -> Fit:
    assert options.hessian is not None
    tips = len(alignment.names)
    star = Tree(alignment.names, np.append(np.full(tips, tips), -1), np.zeros(tips + 1))
    sites = [len(part.sites) for part in alignment.parts]
    return read_fit(options.hessian, remarks, tree or star, sites)


def _choose_model(
    alignment: Alignment, saved: Fit | None, options: Options, remarks: Remarks
) -> Model:
    """A saved fit's model stands in for --model."""
    if saved is not None and isinstance(saved.model, Model) and options.model is None:
        same_parts = saved.model.sites == [len(part.sites) for part in alignment.parts]
        if same_parts and saved.model.alphabet.name == alignment.alphabet.name:
            return saved.model
    return model_for(alignment, options.model, remarks)


def _is_fit_of(saved: Fit, patterns: Patterns, model: Model) -> bool:
    if not isinstance(saved.model, Model):
        return False
    if [part.text for part in saved.model.parts] != [part.text for part in model.parts]:
        return False
    value = Likelihood(patterns, model, saved.tree).log_likelihood(saved.lengths, saved.theta)
    return math.isclose(value, saved.log_likelihood, abs_tol=_SAME_LIKELIHOOD, rel_tol=0)


def _sites_behind(saved: Fit) -> int:
    """For a file that doesn't say: as many as would make Poisson counts this precise."""
    if isinstance(saved.model, Model):
        return saved.sites or sum(saved.model.sites)
    edges = len(saved.lengths)
    sites = -saved.hessian.diagonal()[:edges] * saved.lengths - saved.gradient[:edges]
    return max(round(float(np.quantile(sites, 0.75))), 1)


@dataclass(frozen=True, eq=False)
class PartitionFits:
    tree: Tree  # the user's, whose lengths are not used if there are data
    likelihood: str
    partitions: list[Partition]
    settings: dict[str, Any]

    @property
    def has_data(self) -> bool:
        return self.partitions[0].tree is not None


def measure_partitions(tree: Tree | None, options: Options, remarks: Remarks) -> PartitionFits:
    """Each partition's own lengths with --clocks separate, and else the one set that they share."""
    if options.clocks != "separate":
        return _as_one_partition(tree, options, remarks)
    likelihood = options.likelihood or ("normal" if options.alignment is None else "full")
    if likelihood == "distances":
        raise InputError(
            "A partition's own lengths are too uncertain for --likelihood distances. With "
            "--clocks separate, use counts, normal or full."
        )
    if options.sites is not None:
        remarks.note("--sites is not used with --clocks separate: each partition has its own.")
    if options.alignment is None:
        assert tree is not None and options.hessian is not None
        where, blocks = describe(options.hessian), read_fits(options.hessian, remarks, tree)
        if isinstance(blocks[0].model, Model) and len(blocks[0].model.parts) > 1:
            raise InputError(
                f"{where} has one set of lengths for all its partitions. For --clocks separate, "
                "give --alignment with --partitions, or a file with a block for each partition."
            )
        tree = rooted_like(shared_tree(blocks, tree, where, remarks), tree)
        names = [f"block{number + 1}" for number in range(len(blocks))]
        partitions = [
            partition_of(block, name, f"{where}, {name}", likelihood)
            for name, block in zip(names, blocks, strict=True)
        ]
        return PartitionFits(tree, likelihood, partitions, {})
    if options.hessian is not None:
        remarks.note(
            "--hessian is not used: with --clocks separate, each partition is fitted anew."
        )
    tips = tree.names if tree else None
    alignment = read_alignment(options.alignment, remarks, options.partitions, tips)
    if tree is None:
        model, threads = model_for(alignment, options.model, remarks), _threads(options)
        tree = build_tree(compress(alignment), model, alignment.names, remarks, threads)
    return fit_partitions(alignment, tree, likelihood, options, remarks)


def _as_one_partition(tree: Tree | None, options: Options, remarks: Remarks) -> PartitionFits:
    measured = measure(tree, options, remarks) if options.has_sequences else None
    if measured and measured.fit and measured.likelihood in ("normal", "full"):
        found = matched(measured.fit, measured.tree, "the fit", Remarks())
        partition = partition_of(found, "all", "the fit", measured.likelihood, measured.patterns)
        partition = dataclasses.replace(partition, sites=measured.sites)
        return PartitionFits(measured.tree, measured.likelihood, [partition], measured.settings())
    tree, sites = (measured.tree, measured.sites) if measured else (tree, options.sites)
    assert tree is not None
    tree, sites = recognise_counts(tree, sites, remarks)
    likelihood, sites = choose_likelihood(tree, options, sites, remarks)
    binary = unrooted_binary(tree)
    counted = sites or round(_EXACT_COUNT / binary.length[:-1].min())
    counts = Approximation.of_surrogate(poisson_surrogate(binary.length[:-1], counted))
    partition = Partition("all", "the tree", binary, counted, counts)
    return PartitionFits(tree, likelihood, [partition], {"sites": sites})


def partition_of(
    found: Fit,
    name: str,
    source: str,
    likelihood: str,
    patterns: Patterns | None = None,
    approximate: Callable[[Fit], Approximation] | None = None,
) -> Partition:
    """`approximate` takes the place of fastdate's own normal approximation."""
    sites, sequences = _sites_behind(found), None
    if likelihood == "counts":
        approximation = Approximation.of_surrogate(poisson_surrogate(found.lengths, sites))
    elif likelihood == "normal" and approximate:
        approximation = approximate(found)
    else:
        surrogate = fitted_surrogate(found)
        approximation = Approximation.of_surrogate(surrogate)
        if likelihood == "full":
            assert isinstance(found.model, Model)
            sequences = Sequences(surrogate, found.theta, patterns, found.model)
    return Partition(name, source, found.tree, sites, approximation, sequences)


def fit_partitions(
    alignment: Alignment,
    tree: Tree,
    likelihood: str,
    options: Options,
    remarks: Remarks,
    adjust: Callable[[SiteModel], SiteModel] = lambda model: model,
    approximate: Callable[[Fit], Approximation] | None = None,
) -> PartitionFits:
    """Each on the tree of the tips that it has data for, under its model as `adjust` leaves it."""
    rows = np.array(match_names(tree.names, alignment.names, alignment.source, remarks))
    if extra := sorted(set(range(len(alignment.names))) - set(rows.tolist())):
        names = listing([alignment.names[row] for row in extra])
        raise InputError(f"{alignment.source} has sequences that the tree lacks: {names}.")
    binary, partitions, labels = unrooted_binary(tree), [], set()
    informative = alignment.alphabet.allowed.min(axis=1) == 0  # by code
    for part in alignment.parts:
        source, codes = f"{alignment.source}, partition {part.name}", alignment.codes[:, part.sites]
        present = (rows >= 0) & informative[codes].any(axis=1)[rows]
        if present.sum() < 3:
            raise InputError(
                f"{source} has data for only {present.sum()} tips, and a clock of its own needs "
                "three. Join it to another partition."
            )
        own, kept = drop_tips(binary, np.flatnonzero(~present))
        whole = dataclasses.replace(part, sites=np.arange(len(part.sites)))
        piece = dataclasses.replace(
            alignment, names=own.names, codes=codes[rows[kept]], partitions=[whole], source=source
        )
        patterns, model = compress(piece), model_for(piece, options.model, remarks)
        model = Model([adjust(model.parts[0])], model.part_names, model.sites)
        if likelihood == "full" and not options.prior_only:
            check_memory(patterns, model, "full", options.chains_for(tree.num_tips))
        found = fit(patterns, model, own, remarks, _threads(options))
        if found.lengths.sum() * len(part.sites) < 0.5:
            raise InputError(
                f"The sequences of {source} don't differ, so it can't have a clock of its own. "
                "Join it to another partition."
            )
        partitions.append(partition_of(found, part.name, source, likelihood, patterns, approximate))
        labels.add(model.parts[0].label)
    remarks.note("Each partition's branch lengths were estimated from it, on the tree's topology.")
    settings = {"model": labels.pop()} if len(labels) == 1 else {}
    return PartitionFits(rooted_like(binary, tree), likelihood, partitions, settings)
