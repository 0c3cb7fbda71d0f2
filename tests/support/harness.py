"""One known-target test for any set of dating moves."""

from dataclasses import dataclass
from io import StringIO

import numpy as np
from Bio import Phylo

from fastdate._errors import Remarks
from fastdate._mcmc.diagnostics import mean_ess
from fastdate._mcmc.moves.schedule import AT_FIXED_AGES, HAMILTONIAN, NAMES
from fastdate._mcmc.moves.sweep import sweep
from fastdate._mcmc.start.state import first_state
from fastdate._model.density import refresh
from fastdate._options import Options
from fastdate._read.trees.read import read_trees
from fastdate._run.prepare import prepare

TOLERANCE = 4.5  # Monte Carlo errors; one true comparison in 150,000 is further off


def bio_tree(newick):
    return Phylo.read(StringIO(newick), "newick")


def problem_for(tree, **options):
    """`tree` is a `Tree` or Newick text."""
    remarks = Remarks()
    if isinstance(tree, str):
        (tree,) = read_trees(bio_tree(tree), remarks)
    return prepare(
        tree, None, Options(**{"seed": 1, "outliers": "keep"} | options), remarks
    ).problem


def state_for(tree, moves=None, seed=1, **options):
    """A first state. `moves` maps names to repeats, in place of the default schedule."""
    problem = problem_for(tree, **options)
    state = first_state(problem, 0, np.random.default_rng(seed))
    if moves is not None:
        use_moves(state, moves)
    return state, problem


def use_moves(state, moves):
    state.moves["repeats"], state.tuning["paced"] = 0, False
    for name, repeats in moves.items():
        state.moves["repeats"][NAMES.index(name)] = repeats


@dataclass
class Sample:
    names: list
    nodes: np.ndarray  # draws by nodes
    parameters: np.ndarray
    log_births: np.ndarray
    watched: np.ndarray

    def __post_init__(self):
        count, size = self.nodes.shape
        self.tips_below = np.zeros((count, size), np.int64)
        rows = np.arange(count)
        self.tips_below[:, : len(self.names)] = 1 << np.arange(len(self.names))
        for node in np.argsort(self.nodes["age"], axis=1).T[:-1]:
            self.tips_below[rows, self.nodes["parent"][rows, node]] |= self.tips_below[rows, node]

    @property
    def root_age(self):
        return self.nodes["age"][:, -1]

    def mask(self, tips):
        return sum(1 << self.names.index(name) for name in tips)

    def has(self, clade):
        return (self.tips_below == self.mask(clade)).any(axis=1)

    def age(self, clade):
        """In the draws that have the clade."""
        return self.nodes["age"][self.tips_below == self.mask(clade)]

    def rooted_on(self, side):
        return self.has(side) & self.has(set(self.names) - set(side))


def sample(state, problem, draws=12_000, thinning=None, watch=None):
    """`watch` reads further numbers from the state. A Hamiltonian sweep needs little thinning."""
    if thinning is None:
        thinning = 1 if state.moves["repeats"][[HAMILTONIAN, AT_FIXED_AGES]].any() else 12
    refresh(state)
    state.model["adaptation_rate"] = 0.1
    sweep(state, 500)
    state.model["adaptation_rate"] = 0.0
    nodes = np.empty((draws, len(state.nodes)), state.nodes.dtype)
    parameters = np.empty((draws, len(state.parameters)))
    log_births = np.empty((draws, len(state.cells)))
    watched = []
    raw, source = nodes.view(np.uint8), state.nodes.view(np.uint8)
    for i in range(draws):
        sweep(state, thinning)
        raw[i], parameters[i] = source, state.parameters["value"]
        log_births[i] = state.cells["log_birth"]
        if watch:
            watched.append(np.hstack(watch(state)))
    return Sample(problem.skeleton.names, nodes, parameters, log_births, np.array(watched))


def standard_error(values):
    ess = mean_ess(np.asarray(values, float)[None])
    assert ess > 100, "the moves mix too slowly for the test to mean anything"
    return np.std(values) / np.sqrt(ess)


def errors_from(values, expected):
    """How many Monte Carlo errors the mean of `values` is from `expected`."""
    return abs(np.mean(values) - expected) / standard_error(values)


def errors_between(first, second):
    spread = np.hypot(standard_error(first), standard_error(second))
    return abs(np.mean(first) - np.mean(second)) / spread


def moment_errors(values, moments):
    mean, sd = moments
    return max(errors_from(values, mean), errors_from((values - mean) ** 2, sd**2))


def worst_error(drawn, exact):
    """Over the root's age and place, and the support and age of every common clade."""
    errors = {}
    if exact.root_age.sd > 1e-3 * exact.root_age.mean:
        errors["root age"] = moment_errors(drawn.root_age, exact.root_age)
    for side, probability in exact.roots.items():
        if 0.02 < probability < 0.98:
            errors["root", side] = errors_from(drawn.rooted_on(side), probability)
    for clade, support in exact.support.items():
        if 0.02 < support < 0.98:
            errors["support", clade] = errors_from(drawn.has(clade), support)
        if support > 0.2 and exact.ages[clade].sd > 1e-6:
            errors["age", clade] = moment_errors(drawn.age(clade), exact.ages[clade])
    worst = max(errors, key=errors.get)
    return errors[worst], worst
