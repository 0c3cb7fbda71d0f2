"""The unit of branch lengths: mutations, or substitutions per site, and of which sites."""

import math
from dataclasses import replace

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._read.trees.sites import are_nearly_whole, empty_branches, is_round, shown_sites
from fastdate._tree import Floats, Tree

_FEW_BRANCHES = 20  # so few whole numbers may be a hand-written example
_TIME_TREE = "All tips are equally far from the root, so this looks like a time tree already."
_PER_GENOME = ". Rates are per genome, not per site; give --sites for rates per site."
_SATURATED = 5.0  # substitutions per site: no alignment can measure a branch so long
_FEW_VARIABLE = 10  # a genome has at least this many sites for each column of SNPs


def recognise_counts(
    tree: Tree, sites: int | None, remarks: Remarks, only_whole: bool = False
) -> tuple[Tree, int | None]:
    """The tree with lengths per site, and the number of sites behind them if that is known.

    Counts with no `sites` stay as they are, as lengths per genome, with one site. With
    `only_whole`, as in runs that the first release began, no other lengths are rescaled.
    """
    length = tree.length[:-1]
    if np.isnan(length).any() or not length.any():
        return tree, sites
    longest, is_small = float(length.max()), len(length) < _FEW_BRANCHES
    if not is_small and length.min() == longest:
        remarks.warn(f"Every branch has length {longest:g}, which looks like a placeholder.")
    counts = _whole_lengths(tree)
    if counts is None or (sites is None and _is_ultrametric(tree)):
        return (tree, sites) if only_whole else _not_whole(tree, sites, remarks)
    if sites is None and is_small and counts[:-1].all():
        remarks.note(
            "Branch lengths are all whole numbers, but too few to be sure that they count "
            "mutations, so they were taken as they are. If they are counts, give --sites."
        )
        return tree, None
    if sites is None:
        remarks.note(
            "Branch lengths are all whole numbers, so they were read as mutation counts"
            + _PER_GENOME
        )
        return replace(tree, length=counts), 1
    if sites > 1 and longest > _SATURATED * sites:
        raise InputError(
            f"Branch lengths are whole numbers up to {longest:,.0f}: too many to be mutations at "
            f"{sites:,} sites. Check --sites, and that the tree is not already in units of time."
        )
    remarks.note(
        "Branch lengths are all whole numbers, so they were read as mutation counts and divided "
        f"by the {sites:,} sites."
    )
    if not is_small and _is_ultrametric(tree):
        remarks.warn(_TIME_TREE)
    return replace(tree, length=counts / sites), sites


def _whole_lengths(tree: Tree) -> Floats | None:
    """The lengths as whole numbers, if they are. A root may have cut one branch anywhere."""
    counts = np.round(tree.length)
    error = tree.length - counts
    halves = np.flatnonzero(tree.parent == tree.root)
    if len(halves) == 2 and tree.num_nodes > _FEW_BRANCHES:
        counts[halves] = tree.length[halves]
        error[halves] = math.remainder(tree.length[halves].sum(), 1)
    # Some programs write a zero as 1e-6 or less.
    return counts if np.abs(error).max() < 1e-5 and counts.max() >= 1 else None


def _not_whole(tree: Tree, sites: int | None, remarks: Remarks) -> tuple[Tree, int | None]:
    """Gubbins, and trees multiplied by their number of sites, have counts with fractions."""
    length = tree.length[:-1]
    longest = float(length.max())
    typical = float(np.median(length[length > 1e-6 * longest]))
    if sites == 1:
        return tree, sites
    may_be_counts = typical > 0.8 and longest <= (sites or math.inf) and not _is_ultrametric(tree)
    if may_be_counts and are_nearly_whole(length):
        scale = f" and divided by the {sites:,} sites." if sites else _PER_GENOME
        remarks.note(
            f"Branch lengths cluster at whole numbers, so they were read as mutation counts{scale}"
        )
        return replace(tree, length=tree.length / (sites or 1)), sites or 1
    if may_be_counts and sites is not None and typical > 2 and longest > _SATURATED:
        remarks.warn(
            f"Branch lengths average {length.mean():.3g}, which is too long for substitutions per "
            f"site, so they were read as mutation counts and divided by the {sites:,} sites. If "
            "they are times, use the tree from before dating."
        )
        return replace(tree, length=tree.length / sites), sites
    if typical > 1 or length.mean() > 1:
        counts = "if they are mutation counts, give --sites" + (" 1." if sites else ".")
        cause = f"If they are times, use the tree from before dating; {counts}"
        remarks.warn(
            f"Branch lengths average {length.mean():.3g}, which is too long for substitutions per "
            f"site, but were used as they are. {_TIME_TREE if _is_ultrametric(tree) else cause}"
        )
    elif sites is not None and len(length) >= _FEW_BRANCHES:
        return _check_sites(tree, sites, remarks), sites
    return tree, sites


def _check_sites(tree: Tree, sites: int, remarks: Remarks) -> Tree:
    """One substitution has length 1 / sites. A tree from SNP columns alone shows far fewer."""
    shown = shown_sites(tree)
    snps = "A tree from SNP columns alone needs their number as --sites, and has rates per SNP."
    if shown is None:
        empty, shortest = empty_branches(tree)
        # Polytomies may have been made by collapsing weak clades, but tips were measured.
        twigs = int(np.count_nonzero(tree.length[: tree.num_tips] < shortest))
        if min(empty, twigs) >= 5 and shortest * sites > 10:
            remarks.warn(
                f"{empty:,} branches are empty, yet over {sites:,} sites the next shortest would "
                f"carry {shortest * sites:,.0f} substitutions. Check --sites. {snps}"
            )
        return tree
    if shown / 2 <= sites <= 2 * shown or (is_round(shown) and (shown > sites or shown < 500)):
        return tree
    found = f"Branch lengths are multiples of about 1/{float(f'{shown:.2g}'):,.0f}"
    if sites < _FEW_VARIABLE * shown or is_round(shown):
        remarks.warn(
            f"{found}, as from {shown:,} sites and not from {sites:,}. Check --sites."
            + (f" {snps}" if shown < sites else "")
        )
        return tree
    remarks.warn(
        f"{found}, as in a tree built from {shown:,} SNP columns alone. So they were multiplied "
        f"by {shown:,} / {sites:,}, and rates are per site of the whole genome. To keep the "
        f"lengths as they are, give --sites {shown}."
    )
    return replace(tree, length=tree.length * (shown / sites))


def _is_ultrametric(tree: Tree) -> bool:
    tips = tree.from_root(tree.length)[: tree.num_tips]
    return bool(np.ptp(tips) < 1e-3 * tips.max())
