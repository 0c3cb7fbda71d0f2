"""A tree without some of its tips."""

import numpy as np
from numpy.typing import ArrayLike

from fastdate._errors import InputError
from fastdate._jit import kernel
from fastdate._tree import Floats, Ints, Tree


def drop_tips(tree: Tree, tips: ArrayLike) -> tuple[Tree, Ints]:
    """The tree that joins the other tips at the same distances, and those tips' old indices."""
    wanted = np.ones(tree.num_tips, bool)
    wanted[np.asarray(tips, dtype=np.intp)] = False
    kept = np.flatnonzero(wanted)
    if len(kept) < 3:
        raise InputError(f"Only {len(kept)} tips would be left, and a tree needs at least 3.")
    branches = np.zeros(tree.num_nodes, np.int32)
    branches[kept] = 2
    parent, length = tree.parent.copy(), tree.length.copy()
    _splice(parent, length, branches)

    nodes = np.flatnonzero(branches >= 2)
    index = (np.cumsum(branches >= 2) - 1).astype(np.int32)
    parent, length = index[parent[nodes]], length[nodes]
    parent[-1], length[-1] = -1, 0.0
    labels = {int(index[v]): text for v, text in tree.labels.items() if branches[v] >= 2}
    return Tree([tree.names[tip] for tip in kept], parent, length, labels), kept


@kernel
def _splice(parent: Ints, length: Floats, branches: Ints) -> None:
    """Count each node's surviving children, and lead branches past nodes left with one."""
    for node in range(len(parent) - 1):
        if branches[node] > 0:
            branches[parent[node]] += 1
    for node in range(len(parent) - 2, -1, -1):
        above = parent[node]
        if branches[above] == 1:
            length[node] += length[above]
            parent[node] = parent[above]
