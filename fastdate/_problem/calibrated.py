"""The node on which each calibration falls, under a given root."""

from collections.abc import Sequence

from fastdate._inputs import Calibration
from fastdate._tree import Ints


def calibrated_nodes(
    calibrations: list[Calibration], parents: Ints, order: Sequence[int]
) -> list[int]:
    """The common ancestor of each one's tips. `order` lists the internal nodes, children first."""
    if not calibrations:
        return []
    parent = parents.tolist()
    rank = [-1] * len(parent)
    for position, v in enumerate(order):
        rank[v] = position
    found = []
    for calibration in calibrations:
        ancestor = calibration.tips[0] if calibration.tips else order[-1]
        passed = set()  # so that a ladder is climbed once, not once for each tip
        for v in calibration.tips[1:]:
            while v != ancestor and v not in passed:
                if rank[v] < rank[ancestor]:
                    passed.add(v)
                    v = parent[v]
                else:
                    ancestor = parent[ancestor]
        found.append(ancestor)
    return found
