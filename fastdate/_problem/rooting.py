"""The skeleton, and where on it the root starts and may go."""

import numpy as np

from fastdate._errors import InputError, Remarks
from fastdate._inputs import TipDates
from fastdate._jit import kernel
from fastdate._problem.least_squares import RootScores, blended_roots, regression_roots, score_roots
from fastdate._problem.problem import Rooting, RootPlace
from fastdate._tree import Floats, Ints, Tree, contract, split_off, unroot


def midpoint(tree: Tree) -> tuple[int, float]:
    """The branch that holds the midpoint, and the midpoint's distance above that branch's node."""
    height = np.full(tree.num_nodes, -np.inf)
    height[: tree.num_tips] = 0.0
    return _midpoint(tree.parent, tree.length, height, np.zeros(tree.num_nodes, np.int32))


@kernel
def _midpoint(parent: Ints, length: Floats, height: Floats, tallest: Ints) -> tuple[int, float]:
    diameter, node = -1.0, 0
    for child in range(len(parent) - 1):
        above = parent[child]
        reach, rival = height[child] + length[child], height[above]
        if reach > rival:
            height[above], tallest[above] = reach, child
        if reach + rival > diameter:
            diameter, node = reach + rival, tallest[above]
    while height[node] > diameter / 2:
        node = tallest[node]
    return node, min(diameter / 2 - height[node], length[node])


_STARTS = 8


def root_skeleton(
    tree: Tree,
    root: str,
    outgroup: tuple[int, ...],
    collapse: bool,
    remarks: Remarks,
    top_is_root: bool = False,
) -> tuple[Tree, Rooting]:
    """With `collapse`, inner branches of length 0 go, unless the root is to stay on one.

    A root that is to be sampled starts at the midpoint. Three branches at the top mark an unrooted
    tree, unless `top_is_root`.
    """
    top_degree = np.count_nonzero(tree.parent == tree.root)
    tree, edge, above = unroot(tree)
    zero = (tree.length == 0) & collapse
    zero[: tree.num_tips] = zero[-1] = False
    if outgroup:
        tree, edge = split_off(contract(tree, zero)[0], outgroup)
        if edge < 0:
            names = ", ".join(tree.names[tip] for tip in outgroup[:5])
            raise InputError(
                f"No branch separates the outgroup ({names}{', ...' * (len(outgroup) > 5)}) from "
                "the other tips. Name a whole clade, or a single tip."
            )
        return tree, Rooting([RootPlace(edge, tree.length[edge] / 2)], moves=False)

    if root == "keep" and edge >= 0:
        zero[edge] = False
    given = edge >= 0 and not zero[edge]
    tree, renumbered = contract(tree, zero)
    given_place = RootPlace(int(renumbered[edge]), above) if given else None
    if root != "keep":
        return tree, Rooting([RootPlace(*midpoint(tree))], root == "sample", given=given_place)
    if given_place is not None:
        return tree, Rooting([given_place], moves=False, given=given_place)
    if (top_degree == 3 and not top_is_root) or not collapse:
        raise InputError(
            f"--root keep needs a rooted tree, and this one has {top_degree} branches at its top. "
            "Give --outgroup or --root midpoint, or let the root be sampled."
        )
    remarks.note(f"The root stays in the polytomy of {top_degree} branches at the tree's top.")
    child = int(np.argmax(tree.parent == tree.root))
    return tree, Rooting([RootPlace(child, tree.length[child])], moves=True, group=tree.root)


def likely_roots(
    skeleton: Tree,
    middle: RootPlace,
    dates: TipDates | None,
    sites: int | None,
    rate: float | None,
    rng: np.random.Generator,
) -> list[RootPlace]:
    """Different starts for the chains, all plausible under a least-squares clock.

    With tip dates the midpoint may be far from any likely root, so it is the last resort.
    """
    scores = (
        blended_roots(skeleton, dates, sites, rate) if dates else score_roots(skeleton, None, sites)
    )
    drawn = [_place(scores, edge) for edge in _draw_edges(scores, skeleton.num_tips, rng)]
    if dates is None:
        return [middle, *drawn]
    regression = regression_roots(skeleton, dates)
    return [_place(scores, scores.best), _place(regression, regression.best), *drawn, middle]


def _place(scores: RootScores, edge: int) -> RootPlace:
    return RootPlace(int(edge), float(scores.above[edge]))


def _draw_edges(scores: RootScores, num_tips: int, rng: np.random.Generator) -> list[int]:
    """Without replacement where the fit allows, and more evenly than its likelihood says."""
    best = scores.energy[scores.best]
    temperature = 2 * max(1.0, 2 * best / num_tips)
    excess = np.abs(scores.energy - best) / temperature
    near = np.flatnonzero(excess < 8)
    return near[np.argsort(excess[near] - rng.gumbel(size=len(near)))][:_STARTS].tolist()
