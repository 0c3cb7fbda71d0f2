"""What branch lengths alone reveal: whether some stand for zero, and the number of sites."""

import numpy as np

from fastdate._tree import Floats, Tree

_HIGHEST_FLOOR = 5e-6  # no program writes zero as more than this
_USUAL_FLOORS = np.array([1e-10, 1e-9, 5e-9, 1e-8, 1e-7, 1e-6, 2e-6])
_TEETH = 5  # of the comb; further up they blur into each other
_TOOTH_WIDTH = 0.05  # relative
_SHARE_ON_TEETH = 0.8
_COMB_EVIDENCE = 6.0  # log likelihood ratio against evenly spread lengths


def has_zero_branches(tree: Tree) -> bool:
    """Whether the unrooted tree has a polytomy, or a length that is zero or stands for zero."""
    return len(_positive_lengths(tree)) < 2 * tree.num_tips - 3


def estimate_sites(tree: Tree) -> int:
    """One over the length of a branch with one substitution."""
    lengths = _positive_lengths(tree)
    if len(lengths) == 0:
        return 1
    unit = _lattice_unit(lengths) or _comb_unit(lengths)
    if unit is None:
        # Among short branches, about as many carry one substitution as carry none.
        zeros = 2 * tree.num_tips - 3 - len(lengths)
        unit = lengths[min(max(zeros - 1, 0), len(lengths) // 2)]
    return round(np.clip(1 / unit, 1, 1e12))


def implied_sites(tree: Tree) -> int | None:
    """The estimate if zero-length branches show that lengths are counts, and otherwise None."""
    return estimate_sites(tree) if has_zero_branches(tree) else None


def _positive_lengths(tree: Tree) -> Floats:
    """The unrooted tree's lengths in rising order, without those that stand for zero."""
    lengths = tree.length[:-1]
    at_top = tree.parent[:-1] == tree.root
    if at_top.sum() == 2:
        lengths = np.append(lengths[~at_top], lengths[at_top].sum())
    lengths = np.sort(lengths)
    return lengths[lengths > _floor(lengths)]


def _floor(lengths: Floats) -> float:
    """The longest of these sorted lengths that stands for zero, or else 0.

    Honestly short branches are spread evenly down to zero. A floor shows as a pile or as a gap.
    """
    positive = lengths[lengths > 0]
    tiny = positive[:-1][positive[:-1] <= _HIGHEST_FLOOR]
    if len(tiny) == 0:
        return 0.0
    gap = positive[1 : len(tiny) + 1] / tiny
    # By chance, the gap after the k-th shortest exceeds a factor g with probability g ** -k.
    unlikely = np.arange(1, len(tiny) + 1) * np.log(gap) > np.log(1e4)
    usual = np.isin(np.round(np.log(tiny), 3), np.round(np.log(_USUAL_FLOORS), 3))
    iqtree = (tiny >= 1e-6) & (gap > 300)  # its search stops anywhere from 1e-6 to 3e-6
    floor = tiny[((gap >= 5) & unlikely) | ((gap >= 10) & usual) | iqtree].max(initial=0.0)
    # Beside true zeros, a pile is the branches with one substitution.
    if lengths[0] > 0 and len(tiny) >= 3 and tiny[2] <= tiny[0] * 1.0001:
        floor = max(floor, 3e-6 if abs(tiny[0] - 1e-6) < 1e-9 else tiny[0] * 1.01)
    return float(floor)


def _lattice_unit(lengths: Floats) -> float | None:
    """The step, if every length is a whole number of steps and rounding doesn't explain that."""
    steps = np.diff(lengths, prepend=0.0)
    sites = max(round(1 / steps[steps > 1e-3 * lengths[0]].min(initial=1.0)), 1)
    counts = lengths * sites
    rounding = sites > 10_000 and abs(np.log10(sites) - round(np.log10(sites))) < 1e-4
    if rounding or counts[0] < 0.5 or np.abs(counts - counts.round()).max() > 0.01:
        return None
    return 1 / sites


def _comb_unit(lengths: Floats) -> float | None:
    """The spacing at which short lengths cluster, if they do."""
    lengths = lengths[:: len(lengths) // 5_000 + 1]
    ranks = np.geomspace(1, 0.75 * len(lengths) + 0.5, 100).astype(int) - 1
    evidence, unit = max((_comb_evidence(lengths / u), u) for u in np.unique(lengths[ranks]))
    if evidence < _COMB_EVIDENCE:
        return None
    return float(np.median(lengths[np.abs(lengths / unit - 1) < 0.25]))


def _comb_evidence(counts: Floats) -> float:
    counts = counts[counts < _TEETH + 0.5]
    tooth = np.maximum(counts.round(), 1)
    width = _TOOTH_WIDTH * tooth
    density = np.exp(-(((counts - tooth) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
    return float(np.log(_SHARE_ON_TEETH * density + 1 - _SHARE_ON_TEETH).sum())
