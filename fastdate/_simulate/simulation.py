"""A time tree, its branch rates, and the data that a user would have of it."""

from dataclasses import dataclass

import numpy as np

from fastdate._errors import InputError
from fastdate._inputs import TipDates
from fastdate._simulate import genealogies, species
from fastdate._simulate.shapes import Parameters, choose_parameters
from fastdate._simulate.unroot import disguise
from fastdate._tree import Floats, Ints, Tree

LATEST_DATE = 2020.0


@dataclass(frozen=True, eq=False)
class Simulation:
    """Both trees number their tips alike."""

    shape: str
    seed: int
    parameters: Parameters
    true_tree: Tree  # rooted and binary, lengths in time
    ages: Floats  # of the true tree's nodes
    rates: Floats  # of the true tree's branches
    tree: Tree  # lengths in substitutions per site; rooted only if there are fossils
    dates: TipDates | None  # None when all tips are of one age
    fossils: tuple[species.Fossil, ...] = ()  # the first is the root's

    @property
    def sites(self) -> int | None:
        """None when the lengths are exact."""
        return self.parameters.sites

    @property
    def root_age(self) -> float:
        return float(self.ages[-1])

    @property
    def root_date(self) -> float | None:
        return None if self.dates is None else LATEST_DATE - self.root_age


def simulate(shape: str, tips: int, seed: int, **changes: float | None) -> Simulation:
    """Simulate one of `SHAPES`; keywords replace its `Parameters`."""
    parameters = choose_parameters(shape, tips, changes)
    if seed < 0:
        raise InputError(f"--seed must be 0 or more, not {seed}.")
    rng = np.random.default_rng(seed)
    parent, ages = _genealogy(shape, tips, parameters, rng)
    order = np.concatenate([rng.permutation(tips), np.arange(tips, len(parent))])
    parent, ages = parent[order], ages[order]
    duration = ages[parent] - ages  # the root's -1 indexes the root itself
    names = [f"t{tip + 1}" for tip in range(tips)]
    timed = Tree(names, parent, duration)

    sigma = parameters.sigma
    rates = parameters.rate * rng.lognormal(-(sigma**2) / 2, sigma, len(parent))
    if parameters.tau:
        rates *= species.walk_factors(timed, ages[-1], parameters.tau, rng)
    if parameters.fast_clades:
        rates *= species.fast_factors(timed, parameters.fast_clades, rng)
    distance = rates * duration
    if parameters.sites is not None:
        if distance.max() * parameters.sites > 1e15:
            raise InputError("A branch would carry over 1e15 substitutions. Lower --rate.")
        distance = rng.poisson(distance * parameters.sites) / parameters.sites

    tree, fossils = Tree(names, parent, distance), []
    if parameters.fossils is None:
        tree = disguise(tree, rng)
    else:
        fossils = species.find_fossils(timed, ages, parameters.fossils, rng)
    date = LATEST_DATE - ages[:tips]
    return Simulation(
        shape,
        seed,
        parameters,
        timed,
        ages,
        rates,
        tree,
        TipDates(date, date.copy(), calendar=True) if parameters.span else None,
        tuple(fossils),
    )


def _genealogy(
    shape: str, tips: int, given: Parameters, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    span = given.span or 0.0
    if given.pop_size is not None:
        return genealogies.coalescent(tips, given.pop_size, given.growth or 0.0, span, rng)
    assert given.root_age is not None
    if shape == "ladder":
        return genealogies.ladder(tips, given.root_age, span, rng)
    turnover, sampled = given.turnover or 0.0, given.sampled_fraction or 1.0
    return genealogies.birth_death(tips, given.root_age, turnover, rng, sampled)
