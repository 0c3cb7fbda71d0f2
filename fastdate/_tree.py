"""The flat tree that every package shares, and the operations on it.

Conventions, used throughout the package:

- With n tips, nodes 0 to n - 1 are the tips. The root is the last node, with parent -1.
- A branch goes by the index of the node below it.
- A *distance* is in substitutions per site, a *duration* in the user's time unit.
- An *age* counts back in time from the latest sampling date; a *date* counts forward.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastdate._errors import InputError
from fastdate._jit import kernel

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Tree:
    """A tree in which every internal node has two or more children.

    Every node's index is below its parent's, so counting up visits children first.
    """

    names: list[str]  # of the tips
    parent: Ints  # int32
    length: Floats  # float64, 0 at the root
    labels: dict[int, str] = field(default_factory=dict)  # text on internal nodes

    @property
    def num_tips(self) -> int:
        return len(self.names)

    @property
    def num_nodes(self) -> int:
        return len(self.parent)

    @property
    def root(self) -> int:
        return len(self.parent) - 1

    def from_root(self, length: Floats) -> Floats:
        """The sum of `length` over the branches between the root and each node."""
        total, parent = length.tolist(), self.parent.tolist()
        for node in range(self.root - 1, -1, -1):
            total[node] += total[parent[node]]
        return np.array(total)

    def children(self) -> tuple[Ints, Ints]:
        """`(start, child)`: the children of node v are `child[start[v] : start[v + 1]]`."""
        above = self.parent[:-1]
        start = np.zeros(self.num_nodes + 1, np.int32)
        np.cumsum(np.bincount(above, minlength=self.num_nodes), out=start[1:])
        return start, np.argsort(above, kind="stable").astype(np.int32)


def contract(tree: Tree, dropped: Bools) -> tuple[Tree, Ints]:
    """Merge the `dropped` internal nodes into their parents. Also gives each node's new index."""
    keeper = list(range(tree.num_nodes))
    parent = tree.parent.tolist()
    for v in np.flatnonzero(dropped)[::-1].tolist():
        keeper[v] = keeper[parent[v]]
    renumbered = (np.cumsum(~dropped, dtype=np.int32) - 1)[keeper]
    new_parent = renumbered[tree.parent[~dropped]]
    new_parent[-1] = -1
    return Tree(tree.names, new_parent, tree.length[~dropped]), renumbered


def unroot(tree: Tree) -> tuple[Tree, int, float]:
    """Drop a two-child root. Also gives its edge, or -1, and its height on that edge."""
    children = np.flatnonzero(tree.parent == tree.root)
    if len(children) > 2:
        return tree, -1, 0.0
    kept, merged = children  # the later one is internal, as there are three tips or more
    length = tree.length.copy()
    length[kept] += length[merged]
    unrooted, renumbered = contract(
        Tree(tree.names, tree.parent, length), np.arange(tree.num_nodes) == merged
    )
    return unrooted, int(renumbered[kept]), float(tree.length[kept])


def sum_below(tree: Tree, tip_values: Floats | Ints | Bools) -> Floats:
    """For each node, the sum of the values of the tips below it."""
    total = tip_values.astype(np.float64).tolist() + [0.0] * (tree.num_nodes - tree.num_tips)
    for v, above in enumerate(tree.parent[:-1].tolist()):
        total[above] += total[v]
    return np.array(total)


@dataclass(frozen=True, eq=False)
class Walk:
    """A depth-first walk. The nodes below v follow it in preorder, `size[v] - 1` of them."""

    preorder: Ints
    postorder: Ints
    depth: Ints  # branches from the root
    size: Ints  # nodes in the clade

    @cached_property
    def place(self) -> Ints:
        """Of each node in preorder."""
        place = np.empty_like(self.preorder)
        place[self.preorder] = np.arange(len(place))
        return place

    def clades(self, first: int, last: int) -> Ints:
        """The nodes from `first` to the end of the clade of `last`, in preorder."""
        return self.preorder[self.place[first] : self.place[last] + self.size[last]]


def walk(parent: Ints, rank: Ints | None = None, trees: int = 1) -> Walk:
    """Walk a tree whose root is its last node, taking siblings by `rank`, then by index.

    `parent` may hold several `trees` of one size, end to end. They are walked one after another,
    and the result numbers their nodes end to end too.
    """
    total = len(parent)
    each = total // trees
    offset = np.repeat(np.arange(trees) * each, each)
    below = np.flatnonzero(parent >= 0)
    above = parent[below] + offset[below]
    order = np.argsort(above, kind="stable") if rank is None else np.lexsort((rank[below], above))
    below, above = below[order], above[order]
    eldest = np.append(True, above[1:] != above[:-1])

    # Step v enters node v and step total + v leaves it. Link each step to the next one.
    following = np.tile(np.arange(total, 2 * total), 2)
    following[above[eldest]] = below[eldest]
    following[total + below] = np.where(np.roll(eldest, -1), total + above, np.roll(below, -1))
    # Doubling the links counts the steps left after each one, in log(n) passes.
    left = (following != np.arange(2 * total)).astype(np.int32)
    for _ in range((2 * each).bit_length()):
        left += left.take(following)
        following = following.take(following)

    steps = np.empty(2 * total, np.intp)
    position = 2 * (np.tile(offset, 2) + each) - 1 - left
    steps[position] = np.arange(2 * total)
    entering = steps < total
    return Walk(
        preorder=steps[entering],
        postorder=steps[~entering] - total,
        depth=np.cumsum(2 * entering - 1)[position[:total]] - 1,
        size=(left[:total] - left[total:] + 1) // 2,
    )


def tips_below(tree: Tree) -> tuple[Ints, Ints, Ints]:
    """`(tips, start, end)`: the tips below node v are `tips[start[v] : end[v]]`."""
    route = walk(tree.parent)
    is_tip = route.preorder < tree.num_tips
    passed = np.append(0, np.cumsum(is_tip))
    return route.preorder[is_tip], passed[route.place], passed[route.place + route.size]


def common_ancestors(
    groups: Sequence[Sequence[int]], parents: Ints, order: Sequence[int]
) -> list[int]:
    """Of each group of tips, and the root for an empty one, in any parent array.

    `order` lists the internal nodes, children first.
    """
    if not groups:
        return []
    parent = parents.tolist()
    rank = [-1] * len(parent)
    for position, v in enumerate(order):
        rank[v] = position
    found = []
    for tips in groups:
        ancestor = tips[0] if len(tips) else order[-1]
        passed = set()  # so that a ladder is climbed once, not once for each tip
        for v in tips[1:]:
            while v != ancestor and v not in passed:
                if rank[v] < rank[ancestor]:
                    passed.add(v)
                    v = parent[v]
                else:
                    ancestor = parent[ancestor]
        found.append(ancestor)
    return found


def split_off(tree: Tree, tips: tuple[int, ...]) -> tuple[Tree, int]:
    """The edge between these tips and the rest, or -1.

    Where they are some of the branches of a polytomy, a zero-length edge is made for them.
    """
    chosen = np.zeros(tree.num_tips, bool)
    chosen[list(tips)] = True
    sizes = sum_below(tree, np.ones(tree.num_tips))
    for side in (chosen, ~chosen):
        inside = sum_below(tree, side)
        if (exact := np.flatnonzero((inside == side.sum()) & (sizes == inside))).size:
            return tree, int(exact[0])
    for side in (chosen, ~chosen):
        inside = sum_below(tree, side)
        hub = int(np.argmax(inside == side.sum()))
        children = np.flatnonzero((tree.parent == hub) & (inside > 0))
        if np.all(inside[children] == sizes[children]):
            parent = tree.parent + (tree.parent >= hub)
            parent[children] = hub
            parent = np.insert(parent, hub, hub + 1).astype(np.int32)
            return Tree(tree.names, parent, np.insert(tree.length, hub, 0.0)), hub
    return tree, -1


def hang_from(tree: Tree, node: int, on_edge: bool) -> tuple[Ints, Ints]:
    """Each node's parent, and the edge above it, when the tree hangs from `node`.

    With `on_edge` it hangs from a new last node on the edge above `node`. Indices are kept, so
    children no longer come before their parents.
    """
    parent = tree.parent.copy()
    edge = np.arange(tree.num_nodes, dtype=np.int32)
    previous, previous_edge, v = -1, -1, node
    if on_edge:
        parent, edge = np.append(parent, np.int32(-1)), np.append(edge, np.int32(-1))
        parent[node] = tree.num_nodes
        previous, previous_edge, v = tree.num_nodes, node, int(tree.parent[node])
    while v >= 0:
        parent[v], edge[v] = previous, previous_edge
        previous, previous_edge, v = v, v, int(tree.parent[v])
    return parent, edge


def child_lists(parent: Ints) -> list[list[int]]:
    below: list[list[int]] = [[] for _ in parent]
    for node, above in enumerate(parent[:-1].tolist()):
        below[above].append(node)
    return below


def preorder(below: list[list[int]]) -> list[int]:
    """Nodes from the root (the last node) down, each followed by its whole clade."""
    order, waiting = [], [len(below) - 1]
    while waiting:
        order.append(waiting.pop())
        waiting += reversed(below[order[-1]])
    return order


def children_first(parent: Ints, num_tips: int) -> list[int]:
    """The internal nodes of any parent array, each after its descendants."""
    internal = np.arange(num_tips, len(parent))
    by_parent = internal[np.argsort(parent[num_tips:], kind="stable")]
    start = np.searchsorted(parent[by_parent], np.arange(len(parent) + 1)).tolist()
    children = by_parent.tolist()
    order, waiting = [], children[:1]
    while waiting:
        v = waiting.pop()
        order.append(v)
        waiting += children[start[v] : start[v + 1]]
    return order[::-1]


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


def in_tree_order(parent: Ints, num_tips: int) -> tuple[Ints, Ints]:
    """The nodes of any parent array in the order of a `Tree`, and their parents in that order."""
    source = np.array([*range(num_tips), *children_first(parent, num_tips)])
    new_parent = np.argsort(source).astype(np.int32)[parent[source]]
    new_parent[-1] = -1
    return source, new_parent
