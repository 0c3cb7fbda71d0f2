"""The operations on flat trees, against dense matrices."""

import numpy as np
import pytest

from fastdate._errors import InputError
from fastdate._tree import Tree, common_ancestors, drop_tips, tips_below
from tests.support.dense_trees import ancestry, awkward_tree, tip_distances


@pytest.mark.parametrize("seed", range(30))
def test_dropping_tips_keeps_the_other_distances(seed):
    rng = np.random.default_rng(seed)
    tree = awkward_tree(rng, 15)
    dropped = rng.choice(15, seed % 13, replace=False)
    pruned, kept = drop_tips(tree, dropped.tolist())
    assert set(kept) == set(range(15)) - set(dropped)
    assert pruned.names == [tree.names[tip] for tip in kept]
    assert (pruned.parent[:-1] > np.arange(pruned.root)).all() and pruned.length[-1] == 0
    assert (np.diff(pruned.children()[0])[pruned.num_tips :] >= 2).all()
    np.testing.assert_allclose(tip_distances(pruned), tip_distances(tree)[np.ix_(kept, kept)])


def test_three_tips_must_remain():
    with pytest.raises(InputError, match="at least 3"):
        drop_tips(Tree(list("abcd"), np.array([4, 4, 4, 4, -1]), np.ones(5)), [0, 1])


@pytest.mark.parametrize("seed", range(20))
def test_clades_and_common_ancestors(seed):
    rng = np.random.default_rng(seed)
    tree = awkward_tree(rng, 15)
    below = ancestry(tree)[:15].astype(bool)
    tips, start, end = tips_below(tree)
    for node in range(15, tree.root):
        assert sorted(tips[start[node] : end[node]]) == np.flatnonzero(below[:, node]).tolist()
    groups = [rng.choice(15, size, replace=False).tolist() for size in (2, 2, 3, 6)]
    shared = [np.append(below[group, : tree.root].all(axis=0), True) for group in groups]
    found = common_ancestors([*groups, []], tree.parent, range(15, tree.num_nodes))
    assert found == [*(int(np.argmax(nodes)) for nodes in shared), tree.root]
