"""What branch lengths alone reveal: whether some stand for zero, and the number of sites."""

import numpy as np

from fastdate._tree import Floats, Tree, contract, unroot

_HIGHEST_FLOOR = 5e-6  # no program writes zero as more than this
_USUAL_FLOORS = np.array([1e-10, 1e-9, 5e-9, 1e-8, 1e-7, 1e-6, 2e-6])
_TEETH = 5  # of the comb; further up they blur into each other
_TOOTH_WIDTH = 0.05  # relative
_SHARE_ON_TEETH = 0.8
_COMB_EVIDENCE = 6.0  # log likelihood ratio against evenly spread lengths
_MANY = 100  # substitutions: so many leave a branch with little sampling error


def has_zero_branches(tree: Tree) -> bool:
    """Whether the unrooted tree has a polytomy, or a length that is zero or stands for zero."""
    return len(_positive_lengths(tree)) < 2 * tree.num_tips - 3


def estimate_sites(tree: Tree) -> int:
    """One over the length of a branch with one substitution."""
    return _estimate(tree)[0]


def implied_sites(tree: Tree) -> int | None:
    """The estimate if zero-length branches show that lengths are counts, and otherwise None."""
    return estimate_sites(tree) if has_zero_branches(tree) else None


def assumed_sites(tree: Tree) -> tuple[int, bool]:
    """The sites for a run that was given none, and whether the lengths really show them.

    A mere guess is raised until it takes no real branch for an empty one.
    """
    sites, is_shown = _estimate(tree)
    if is_shown or not len(lengths := _positive_lengths(tree)):
        return sites, is_shown
    return max(sites, int(min(0.5 / lengths[0], 1e12)) + 1), False


def shown_sites(tree: Tree) -> int | None:
    """The sites, if many lengths are plainly one, two or more substitutions over them."""
    lengths = _positive_lengths(tree)
    if len(np.unique(lengths)) < 4:
        return None
    if (unit := _lattice_unit(lengths)) is None:
        unit = _comb_unit(lengths)
        # Lengths that are merely alike, as in a star, make one tooth and no comb.
        if (
            unit is None
            or _comb_evidence(lengths[lengths > 1.5 * unit] / unit) < _COMB_EVIDENCE / 3
        ):
            return None
    return round(np.clip(1 / unit, 1, 1e12))


def are_nearly_whole(lengths: Floats) -> bool:
    """Whether the short ones of these lengths cluster at 1, 2, 3 and so on."""
    return _comb_evidence(lengths[lengths > 1e-3]) >= _COMB_EVIDENCE


def empty_branches(tree: Tree) -> tuple[int, float]:
    """How many branches stand for zero, with identical tips counted as one; the shortest other.

    Duplicates of a sequence are identical at any number of sites, so they say nothing about it.
    """
    lengths = _positive_lengths(tree)
    if len(lengths) == 0:
        return 0, 0.0
    unrooted = unroot(tree)[0]
    empty = unrooted.length < lengths[0]
    empty[-1] = False
    inner = empty & (np.arange(len(empty)) >= tree.num_tips)
    parents = contract(unrooted, inner)[0].parent[: tree.num_tips][empty[: tree.num_tips]]
    distinct = tree.num_tips - (len(parents) - len(np.unique(parents)))
    return max(2 * distinct - 3 - len(lengths), 0), float(lengths[0])


def _estimate(tree: Tree) -> tuple[int, bool]:
    lengths = _positive_lengths(tree)
    if len(lengths) == 0:
        return 1, False
    zeros = empty_branches(tree)[0]
    only_duplicates = zeros == 0 and len(lengths) < 2 * tree.num_tips - 3
    unit = _lattice_unit(lengths) or _comb_unit(lengths)
    if unit is not None and not (only_duplicates and is_round(round(1 / unit))):
        return round(np.clip(1 / unit, 1, 1e12)), True
    if only_duplicates:  # the lengths are as good as exact, so long as the floor stays empty
        floor = tree.length[tree.length < lengths[0]].max()
        unit = min(max(lengths[0] / _MANY, 3 * floor), lengths[0])
    else:  # among short branches, about as many carry one substitution as carry none
        unit = lengths[min(max(zeros - 1, 0), len(lengths) // 2)]
    return round(np.clip(1 / unit, 1, 1e12)), False


def is_round(sites: int) -> bool:
    """Whether multiples of 1 / sites may come from writing lengths with a few decimals."""
    return sites < 1 or 10_000 % sites == 0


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
    unit = steps[steps > 1e-3 * lengths[0]].min(initial=1.0)
    for most in (8, 64, 512, 4096):  # short lengths sharpen the step before long ones are counted
        short = lengths[lengths < most * unit]
        if (counts := (short / unit).round()).any():
            unit = short @ counts / (counts @ counts)
    sites = max(round(1 / unit), 1)
    counts = lengths * sites
    rounding = sites > 10_000 and abs(np.log10(sites) - round(np.log10(sites))) < 1e-4
    slack = 0.01 + 5e-6 * np.minimum(counts, 10_000)  # for six significant digits
    if rounding or counts[0] < 0.5 or (np.abs(counts - counts.round()) > slack).any():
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
    """sum of log(s N(x; k, (w k)^2) + 1 - s), with k the whole number nearest each count x.

    That is the log likelihood ratio against an even spread, if a share s lies on teeth of width w.
    """
    counts = counts[counts < _TEETH + 0.5]
    tooth = np.maximum(counts.round(), 1)
    width = _TOOTH_WIDTH * tooth
    density = np.exp(-(((counts - tooth) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
    return float(np.log(_SHARE_ON_TEETH * density + 1 - _SHARE_ON_TEETH).sum())
