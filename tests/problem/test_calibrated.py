"""Where calibrations fall."""

import numpy as np
import pytest

from fastdate._inputs import Calibration
from fastdate._model.priors.prior import Prior
from fastdate._problem.problem import RootPlace
from fastdate._problem.scale import calibrated_nodes, clade_heights
from fastdate._tree import Tree, children_first, hang_from

PRIOR = Prior("uniform", (1.0, 2.0))


def random_tree(rng, num_tips):
    parent, waiting = [-1] * num_tips, list(range(num_tips))
    while len(waiting) > 1:
        rng.shuffle(waiting)
        for _ in range(min(len(waiting), rng.integers(2, 4))):
            parent[waiting.pop()] = len(parent)
        waiting.append(len(parent))
        parent.append(-1)
    return Tree(list(map(str, range(num_tips))), np.array(parent, np.int32), np.ones(len(parent)))


def lineage(parent, v):
    return [v, *lineage(parent, parent[v])] if v >= 0 else []


@pytest.mark.parametrize("seed", range(20))
def test_a_calibration_falls_on_the_first_node_of_all_its_lineages(seed):
    rng = np.random.default_rng(seed)
    tree = random_tree(rng, 14)
    parent, _ = hang_from(tree, int(rng.integers(tree.root)), on_edge=True)
    groups = [tuple(rng.permutation(14)[:size].tolist()) for size in (2, 2, 3, 3, 5, 14)]
    calibrations = [Calibration("", tips, PRIOR) for tips in [*groups, ()]]
    expected = [
        next(v for v in lineage(parent, tips[0]) if all(v in lineage(parent, t) for t in tips))
        for tips in groups
    ]
    found = calibrated_nodes(calibrations, parent, children_first(parent, 14))
    assert found == [*expected, len(parent) - 1]


def test_the_height_of_a_calibration_takes_in_all_its_tips():
    # (A, C, (B, D)) rooted half-way along D's branch: A and C meet below where B joins them.
    tree = Tree(list("ABCD"), np.array([5, 4, 5, 4, 5, -1], np.int32), np.array([1.0] * 5 + [0]))
    calibrations = [Calibration("", tips, PRIOR) for tips in [(0, 2), (0, 1, 2)]]
    assert clade_heights(tree, RootPlace(3, 0.5), calibrations)[1] == pytest.approx([1, 5 / 3])
