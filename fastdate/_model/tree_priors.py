"""The table of tree priors, and the density of the ages.

A tree prior is a product of factors for single nodes, and may have one term that spans them all.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from fastdate._jit import helper, inline
from fastdate._model import birth_death, coalescent, kernel, skygrid, skyline, uniform
from fastdate._model.conditioned import conditioned_change, conditioned_total, undo_conditioned
from fastdate._model.setting import Setting
from fastdate._model.state import COALESCENT, SKYGRID, TREE_SCALE, Record, State
from fastdate._model.switch import switch


def _no_tables(setting: Setting, m: Record) -> dict[str, Any]:
    return {}


class TreePrior(NamedTuple):
    densities: Any  # a module with `node_score`, `root_score` and `total`
    derive: Callable[[State], None]  # whatever follows from its parameters
    tally: Callable[[State], None] = uniform.nothing  # whatever `total` needs of the flat ages
    tables: Callable[[Setting, Record], dict[str, Any]] = _no_tables  # its arrays in the state


# A state names its tree prior by its place here, so a new one goes last.
TREE_PRIORS = {
    "yule": TreePrior(birth_death, birth_death.derive),
    "birth-death": TreePrior(birth_death, birth_death.derive),
    "skyline": TreePrior(skyline, skyline.derive, skyline.total_cells, skyline.tables),
    "uniform": TreePrior(uniform, uniform.nothing),
    "coalescent": TreePrior(
        coalescent, skygrid.derive, coalescent.enter_all_events, skygrid.constant_tables
    ),
    "skygrid": TreePrior(coalescent, skygrid.derive, coalescent.enter_all_events, skygrid.tables),
    "kernel": TreePrior(kernel, uniform.nothing),  # MCMCTree's, which no option names
}
_derive = switch([prior.derive for prior in TREE_PRIORS.values()])
_tally = switch([prior.tally for prior in TREE_PRIORS.values()])
_node_score = switch([prior.densities.node_score for prior in TREE_PRIORS.values()])
_root_score = switch([prior.densities.root_score for prior in TREE_PRIORS.values()])
_total = switch([prior.densities.total for prior in TREE_PRIORS.values()])


@inline
def is_coalescent(m: Record) -> bool:
    """Whether the tree prior's scale is a population size, which is a time, and not a rate."""
    return (m.tree_prior == COALESCENT) | (m.tree_prior == SKYGRID)


@helper
def derive_tree_prior(s: State) -> None:
    _derive(s.model.tree_prior, s)


@helper
def tally_ages(s: State) -> None:
    _tally(s.model.tree_prior, s)


@inline
def node_score(s: State, age: float, is_tip: bool) -> float:
    """The tree prior's factor for any node but the root."""
    return _node_score(s.model.tree_prior, s, age, is_tip)


@helper
def root_score(s: State, age: float) -> float:
    if not s.model.least_root_age < age < s.model.most_root_age:
        return -math.inf
    return _root_score(s.model.tree_prior, s, age)


@inline
def has_joint_term(s: State) -> bool:
    return is_coalescent(s.model) | (len(s.gaps) > 0)


@helper
def move_joint_term(s: State, forwards: bool) -> float:
    """The change in the term that spans nodes, as the journal's nodes go to their new ages.

    It keeps its own tallies, so a refused move calls it again to go back.
    """
    if len(s.gaps):
        return conditioned_change(s) if forwards else undo_conditioned(s)
    change = 0.0
    for k in range(s.model.num_touched):
        before = s.journal[k]
        age = s.nodes[before.index].age
        if age != before.age:
            change += coalescent.move_event(s, before.index, age if forwards else before.age)
    return -change / s.parameters[TREE_SCALE].value


@helper
def tree_prior_total(s: State) -> float:
    """After `tally_ages`."""
    total = root_score(s, s.ages[s.model.root]) + _total(s.model.tree_prior, s)
    return total + conditioned_total(s)
