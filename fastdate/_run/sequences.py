"""From an alignment or a saved fit to the tree and the likelihood that a run uses."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._likelihood.edges import rooted_like
from fastdate._likelihood.fit_files.matching import matched
from fastdate._likelihood.fit_files.read import read_fit
from fastdate._likelihood.fitting.build import build_tree
from fastdate._likelihood.fitting.fit import fit
from fastdate._likelihood.fitting.result import Fit
from fastdate._likelihood.models.model import Model
from fastdate._likelihood.models.spelling import model_for
from fastdate._likelihood.pruning.likelihood import Likelihood
from fastdate._likelihood.pruning.memory import Job, check_memory
from fastdate._likelihood.sequences import Sequences
from fastdate._likelihood.surrogate import fitted_surrogate
from fastdate._options import Options, cores
from fastdate._read.alignments.alignment import Alignment, Patterns, compress
from fastdate._read.alignments.read import read_alignment
from fastdate._read.text import describe
from fastdate._tree import Tree

_SAME_LIKELIHOOD = 0.01  # a saved fit that the alignment reproduces this closely is its own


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
