"""Telling branch lengths that count mutations from lengths per site."""

import math
from dataclasses import replace

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._tree import Floats, Tree

_FEW_BRANCHES = 20  # so few whole numbers may be a hand-written example
_TIME_TREE = "All tips are equally far from the root, so this looks like a time tree already."
_SATURATED = 5.0  # substitutions per site: no alignment can measure a branch so long


def recognise_counts(tree: Tree, sites: int | None, remarks: Remarks) -> tuple[Tree, int | None]:
    """The tree with lengths per site, and the number of sites behind them if that is known.

    Counts with no `sites` stay as they are, as lengths per genome, with one site.
    """
    length = tree.length[:-1]
    if np.isnan(length).any() or not length.any():
        return tree, sites
    longest, is_small = float(length.max()), len(length) < _FEW_BRANCHES
    if not is_small and length.min() == longest:
        remarks.warn(f"Every branch has length {longest:g}, which looks like a placeholder.")
    counts = _whole_lengths(tree)
    if counts is None or (sites is None and _is_ultrametric(tree)):
        _warn_if_saturated(tree, sites, remarks)
        return tree, sites
    if sites is None and is_small and counts[:-1].all():
        remarks.note(
            "Branch lengths are all whole numbers, but too few to be sure that they count "
            "mutations, so they were taken as they are. If they are counts, give --sites."
        )
        return tree, None
    if sites is None:
        remarks.note(
            "Branch lengths are all whole numbers, so they were read as mutation counts. Rates "
            "are per genome, not per site; give --sites for rates per site."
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


def _warn_if_saturated(tree: Tree, sites: int | None, remarks: Remarks) -> None:
    length = tree.length[:-1]
    typical = float(np.median(length[length > 1e-6 * length.max()]))
    if sites == 1 or not (typical > 1 or length.mean() > 1):
        return
    if _is_ultrametric(tree):
        cause = _TIME_TREE
    else:
        cause = (
            "If they are times, use the tree from before dating; if they are mutations per "
            "genome, rates are per genome too" + (", and --sites should be 1." if sites else ".")
        )
    remarks.warn(
        f"Branch lengths average {length.mean():.3g}, which is too long for substitutions per "
        f"site, but were used as they are. {cause}"
    )


def _is_ultrametric(tree: Tree) -> bool:
    tips = tree.from_root(tree.length)[: tree.num_tips]
    return bool(np.ptp(tips) < 1e-3 * tips.max())
