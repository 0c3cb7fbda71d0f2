"""What a run with a clock for each partition samples, beyond its `Problem`."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fastdate._likelihood.fitting.result import Fit
from fastdate._likelihood.sequences import Sequences
from fastdate._likelihood.surrogate import Surrogate
from fastdate._model.priors.prior import Prior
from fastdate._tree import Floats, Ints, Tree

# The scale u(b) on which the likelihood of lengths is normal. The first four are MCMCTree's, by
# its numbers; the last is the deviate of `_likelihood/surrogate.py`.
IDENTITY, SQUARE_ROOT, LOGARITHM, ARCSINE, DEVIANCE = range(5)
_ZERO_LENGTH, _ZERO_OFFSET = 1e-5, 0.1  # under MCMCTree's logarithm


@dataclass(frozen=True, eq=False)
class Approximation:
    """log L = linear . z - z . links . z / 2, with z = u(b) - centre, over a tree's edges."""

    transform: int
    centre: Floats  # for DEVIANCE, the log of the curve's peak
    offset: Floats  # added to b by LOGARITHM and DEVIANCE
    linear: Floats
    # The links, by rows. They are dense if `columns` is empty.
    starts: Ints
    columns: Ints
    values: Floats
    saturation: float = 0.0  # for ARCSINE: the most that two sequences differ
    counts: Floats | None = None  # for DEVIANCE
    sites: Floats | None = None

    @classmethod
    def of_surrogate(cls, surrogate: Surrogate) -> "Approximation":
        curves, rows = surrogate.curves, (surrogate.starts, surrogate.columns, surrogate.values)
        own = curves.log_peaks, curves.background, surrogate.linear
        return cls(DEVIANCE, *own, *rows, counts=curves.counts, sites=curves.sites)

    @classmethod
    def of_mcmctree(cls, fit: Fit, transform: int, states: int) -> "Approximation":
        """The second-order expansion in u at the fitted lengths (dos Reis and Yang 2011).

        With b' and b'' the derivatives of b in u, the slope is g b', and the curvature is
        H b' b' plus g b'' on the diagonal.
        """
        b, edges = fit.lengths, len(fit.lengths)
        c, offset = (states - 1) / states, np.zeros(edges)
        if transform == IDENTITY:
            centre, first, second = b, np.ones(edges), np.zeros(edges)
        elif transform == SQUARE_ROOT:
            centre, first, second = np.sqrt(b), 2 * np.sqrt(b), np.full(edges, 2.0)
        elif transform == LOGARITHM:
            offset[b < _ZERO_LENGTH] = _ZERO_OFFSET
            centre, first, second = np.log(b + offset), b + offset, b + offset
        else:  # b = -c log(1 - p / c), where p = sin(u / 2)^2
            differing, growth = -c * np.expm1(-b / c), np.exp(b / c)
            centre = 2 * np.arcsin(np.sqrt(differing))
            first = np.sin(centre) / 2 * growth
            second = np.cos(centre) / 2 * growth + first**2 / c
        links = -fit.hessian * np.outer(first, first) - np.diag(fit.gradient * second)
        rows = np.arange(edges + 1) * edges, np.zeros(0, np.int32), links.astype("f4").ravel()
        return cls(transform, centre, offset, fit.gradient * first, *rows, saturation=c)


@dataclass(frozen=True, eq=False)
class Partition:
    name: str
    source: str  # for messages
    tree: Tree | None = None  # unrooted, over its own tips, with the likeliest lengths
    sites: int | None = None
    approximation: Approximation | None = None
    sequences: Sequences | None = None  # with the alignment, for the full likelihood
    # For each edge of the skeleton, the edge of `tree` that it is a part of, or -1.
    edges: Ints = field(default_factory=lambda: np.zeros(0, np.int64))


@dataclass(frozen=True)
class SharedPrior:
    """On the partitions' values x of one parameter (dos Reis, Zhu and Yang 2014).

    Their mean has the prior `mean`, and their shares of the sum are Dirichlet(concentration). With
    `independent`, `mean` is on a further parameter M, and each x is gamma with that shape and mean.
    """

    mean: Prior
    concentration: float = 1.0
    independent: bool = False


@dataclass(frozen=True, eq=False)
class PartitionModel:
    partitions: list[Partition]
    weights: Floats  # of the partitions in the mean rate; they sum to 1
    rates: SharedPrior
    variances: SharedPrior | None = None  # on sigma^2; else each sigma has the problem's prior
    per_time: bool = False  # Brownian variance is per unit of time, not over the tree's height
    # The kernel's (d, q), where it takes the place of the problem's tree prior.
    kernel: tuple[float, float] | None = None
    # The age at which each split's kernel begins. With none, the ages' density is not normalised.
    floors: tuple[float, ...] = ()
    shared_ages: tuple[tuple[tuple[int, ...], ...], ...] = ()  # sets of clades, each by its tips

    @cached_property
    def links(self) -> tuple[Floats, Ints]:
        """The values and columns of every partition's links in turn, which all chains read."""
        found = [part.approximation for part in self.partitions if part.approximation]
        values = np.concatenate([each.values for each in found], dtype=np.float32)
        return values, np.concatenate([each.columns for each in found], dtype=np.int32)

    def relative_lengths(self, lengths: Floats) -> Floats:
        """Each partition's tree over the same edges of the skeleton, which has these lengths."""
        return np.array(
            [
                max(part.tree.length.sum() / lengths[part.edges >= 0].sum(), 1e-9)
                if part.tree
                else 1.0
                for part in self.partitions
            ]
        )
