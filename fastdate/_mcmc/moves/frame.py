"""Letting the root's moves change its age when that age is all that sets the scale of time.

The tree's shape is then independent of the root's age, and has the posterior that it would have
with no calibration and the rate fixed. So the root is set free, and time is rescaled afterwards.
A root held to its age would travel slowly, as each place for it suits another rate.
"""

from fastdate._jit import helper
from fastdate._mcmc.moves.springs import mend_plan
from fastdate._model.clocks import derive_clock
from fastdate._model.density import age_score, flatten, rescore_nodes
from fastdate._model.state import FREE, RATE, TREE_SCALE, State
from fastdate._model.tree_priors import derive_tree_prior, is_coalescent


@helper
def free_root(s: State) -> tuple[float, int, int]:
    """Gives what `restore_root` needs."""
    root = s.nodes[s.model.root]
    kept = root.age, root.freedom, root.calibration
    root.freedom, root.calibration = FREE, -1
    root.age_score = age_score(s, root)
    mend_plan(s, 0)
    return kept


@helper
def restore_root(s: State, kept: tuple[float, int, int]) -> None:
    m, root = s.model, s.nodes[s.model.root]
    factor = kept[0] / root.age
    for v in range(m.num_tips, m.root):
        s.nodes[v].age *= factor
    root.age, root.freedom, root.calibration = kept
    s.parameters[RATE].value /= factor
    if s.parameters[TREE_SCALE].sampled:
        s.parameters[TREE_SCALE].value *= factor if is_coalescent(m) else 1.0 / factor
    derive_clock(s)
    derive_tree_prior(s)
    flatten(s)
    rescore_nodes(s)
