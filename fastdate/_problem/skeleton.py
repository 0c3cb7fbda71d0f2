"""The unrooted tree that is the data: no root, and no inner branch of zero length."""

import numpy as np

from fastdate._tree import Bools, Floats, Ints, Tree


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
