"""Small awkward trees, and slow, obvious answers about them."""

import numpy as np

from fastdate._tree import Tree


def awkward_tree(rng, tips):
    """Random arity, and a fifth of the branches of length zero."""
    loose, parent = list(range(tips)), [-1] * tips
    while len(loose) > 1:
        rng.shuffle(loose)
        for _ in range(min(len(loose), rng.integers(2, 5))):
            parent[loose.pop()] = len(parent)
        loose.append(len(parent))
        parent.append(-1)
    length = rng.exponential(0.02, len(parent)) * (rng.random(len(parent)) > 0.2)
    length[-1] = 0
    return Tree([f"t{i}" for i in range(tips)], np.array(parent, np.int32), length)


def ancestry(tree):
    """[u, v] is 1 where v is u or one of its ancestors."""
    table = np.eye(tree.num_nodes)
    for node in range(tree.root - 1, -1, -1):
        table[node] += table[tree.parent[node]]
    return table


def node_distances(tree):
    table = ancestry(tree)
    one_way = (table * tree.length) @ (1 - table).T
    return one_way + one_way.T


def tip_distances(tree):
    return node_distances(tree)[: tree.num_tips, : tree.num_tips]


def distances_from(tree, node, above):
    """From the point `above` over `node` to every node."""
    return node_distances(tree)[node] + np.where(ancestry(tree)[:, node], above, -above)
