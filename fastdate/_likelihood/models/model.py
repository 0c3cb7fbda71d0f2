"""Substitution models, whose free parameters are one unconstrained vector, theta."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastdate._likelihood.models.parameters import FreeRates, Group, RelativeRates, fill_gamma_rates
from fastdate._likelihood.models.terms import without_matrix
from fastdate._read.alignments.alignment import Alphabet
from fastdate._tree import Floats, Ints

_SHAPE_RANGE = (1e-3, 1e3)  # past these, the categories' rates barely change


class Process(NamedTuple):
    """A reversible process with its parameters set. Over all sites, its mean rate is 1."""

    frequencies: Floats
    eigenvalues: Floats
    projection: Floats  # V, where Q = diag(1 / frequencies) V' diag(eigenvalues) V
    rates: Floats  # of the categories of sites that can change
    weights: Floats  # of those categories; with `invariant` they sum to 1
    invariant: float  # the share of sites that never change

    def transition(self, distance: float) -> Floats:
        """`[i, j]`: the probability of state j, this far from state i.

        exp(Q d) = I + diag(1 / frequencies) V' diag(expm1(eigenvalues d)) V
        """
        change = (self.projection.T * np.expm1(self.eigenvalues * distance)) @ self.projection
        return np.eye(len(change)) + change / self.frequencies[:, None]


@dataclass(frozen=True, eq=False)
class SiteModel:
    """The model of one partition. `spelling.parse_site_model` makes one."""

    text: str  # spelled in full, so that it means the same without the alignment
    alphabet: Alphabet
    rate_class: Ints  # [i, j]: an index into the exchangeabilities; -1 for a rate of 1
    categories: int
    exchangeabilities: Group
    frequencies: Group
    shape: Group
    invariant: Group
    free_rates: Group | None = None  # +R: the categories' weights, then their rates
    variable_only: bool = False  # +ASC: the likelihood is conditional on each site's varying

    @property
    def label(self) -> str:
        return without_matrix(self.text)

    @property
    def groups(self) -> tuple[Group, ...]:
        always = self.exchangeabilities, self.frequencies, self.shape, self.invariant
        return always if self.free_rates is None else (*always, self.free_rates)

    @cached_property
    def size(self) -> int:
        return sum(group.size for group in self.groups)

    def process(self, theta: Floats) -> Process:
        """Q[i, j] = exchange[i, j] frequencies[j] off the diagonal, scaled to a mean rate of 1.

        With D = diag(sqrt(frequencies)), D Q / D is symmetric, so its eigenvectors U are
        orthogonal, and V = U' D.
        """
        values, at = [], 0
        for group in self.groups:
            values.append(group.values(theta[at : at + group.size]))
            at += group.size
        exchange, frequencies, shape, invariant = values[:4]
        symmetric = np.concatenate((exchange, (1.0,)))[self.rate_class]
        leaving = symmetric @ frequencies  # the diagonal cancels out of Q, whatever it holds
        mean_rate = frequencies @ (leaving - symmetric.diagonal() * frequencies)
        root = np.sqrt(frequencies)
        symmetric *= root[:, None] * root
        symmetric.flat[:: len(root) + 1] -= leaving
        eigenvalues, vectors = np.linalg.eigh(symmetric)
        eigenvalues[-1] = 0.0
        pinv = float(invariant[0])
        if self.free_rates is None:
            rates: Floats = np.empty(self.categories)
            weights: Floats = np.full(self.categories, (1 - pinv) / self.categories)
            fill_gamma_rates(min(max(float(shape[0]), _SHAPE_RANGE[0]), _SHAPE_RANGE[1]), rates)
        else:
            weights, rates = values[4][: self.categories] * (1 - pinv), values[4][self.categories :]
        return Process(
            frequencies,
            eigenvalues / mean_rate,
            vectors.T * root,
            rates / (1 - pinv),
            weights,
            pinv,
        )


class Model:
    """A `SiteModel` and a relative rate for each partition.

    theta holds each partition's free parameters in turn, then the relative rates' coordinates.
    Every real vector of length `size` is valid. The rates' mean over sites is 1.
    """

    def __init__(self, parts: list[SiteModel], part_names: list[str], sites: list[int]) -> None:
        self.parts, self.part_names, self.sites = parts, part_names, sites
        self.alphabet = parts[0].alphabet
        several = len(parts) > 1
        self.relative_rates = RelativeRates(
            tuple(f"{name}.relative_rate" for name in part_names if several),
            np.array(sites) / sum(sites),
        )
        ends = np.cumsum([0, *(part.size for part in parts)]).tolist()
        self.spans = [slice(a, b) for a, b in zip(ends, ends[1:], strict=False)]
        self.size: int = ends[-1] + self.relative_rates.size
        self.rate_span = slice(ends[-1], self.size)
        self.names = [
            f"{part_name}.{name}" if several else name
            for part_name, part in zip(part_names, parts, strict=True)
            for group in part.groups
            for name in group.names
        ] + list(self.relative_rates.names)  # of `values`, which outnumber theta
        self._free: list[tuple[Group, slice]] = []
        at = 0
        for group in [*(group for part in parts for group in part.groups), self.relative_rates]:
            if group.size:
                self._free.append((group, slice(at, at + group.size)))
                at += group.size

    @property
    def variable_only(self) -> bool:
        """Whether every partition has +ASC."""
        return all(part.variable_only for part in self.parts)

    @property
    def has_free_rates(self) -> bool:
        """Whether any partition has a +R whose values are not stated."""
        return any(isinstance(part.free_rates, FreeRates) for part in self.parts)

    def values(self, theta: Floats) -> Floats:
        """The free parameters on their natural scales, in the order of `names`."""
        found = [group.values(theta[span])[: len(group.names)] for group, span in self._free]
        return np.concatenate([np.empty(0), *found])

    def rates(self, theta: Floats) -> Floats:
        """Each partition's relative rate."""
        return self.relative_rates.values(theta[self.rate_span])

    def start(self) -> Floats:
        """A reasonable theta to start from."""
        return np.concatenate([np.empty(0), *(group.start() for group, _ in self._free)])

    def log_prior(self, theta: Floats) -> float:
        """The default prior's normalised log density at theta, Jacobians included."""
        return sum((group.log_prior(theta[span]) for group, span in self._free), 0.0)

    def expansion(self, theta: Floats) -> tuple[Floats, Floats]:
        """The gradient and Hessian of `log_prior`."""
        first, second = np.zeros(self.size), np.zeros((self.size, self.size))
        for group, span in self._free:
            first[span], second[span, span] = group.expansion(theta[span])
        return first, second

    def draw(self, rng: np.random.Generator) -> Floats:
        """A theta from the default prior."""
        return np.concatenate([np.empty(0), *(group.draw(rng) for group, _ in self._free)])
