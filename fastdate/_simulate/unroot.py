"""Turn a rooted tree into what a tree-building program would report."""

import numpy as np

from fastdate._simulate.genealogies import pop_at_random
from fastdate._tree import Tree


def disguise(rooted: Tree, rng: np.random.Generator) -> Tree:
    """The same distances between tips, with no trace of the root or of unobservable splits.

    The result is binary with three children at the top, which lies beside a random tip. Groups
    of zero-length branches are resolved at random, and nodes are numbered in a random postorder.
    """
    tips = rooted.num_tips
    parent, length = rooted.parent.tolist(), rooted.length.tolist()
    top = _move_top(parent, length, int(rng.integers(tips)))
    children = _collapse(parent, length, tips, top, rng)
    picks = rng.random(2 * tips).tolist()
    for node in range(tips, rooted.num_nodes):
        group = children[node]
        while len(group) > (3 if node == top else 2):
            children.append([pop_at_random(group, picks.pop()) for _ in range(2)])
            length.append(0.0)
            group.append(len(children) - 1)

    size = 2 * tips - 2
    new_parent, new_length = [-1] * size, [0.0] * size
    number, waiting = size, [(top, -1)]
    while waiting:
        node, above = waiting.pop()
        if node >= tips:
            number -= 1
            waiting += [(child, number) for child in children[node]]
        index = node if node < tips else number
        new_parent[index], new_length[index] = above, length[node]
    return Tree(rooted.names, np.array(new_parent, np.int32), np.array(new_length))


def _move_top(parent: list[int], length: list[float], tip: int) -> int:
    """Hang the tree from the tip's neighbour, and cut out the old two-child root."""
    root = len(parent) - 1
    first, second = (node for node, above in enumerate(parent) if above == root)
    parent[first], length[first] = second, length[first] + length[second]
    parent[second] = -1  # the later child is never a tip
    top = parent[tip]
    node, below, carried = top, -1, 0.0
    while node >= 0:
        above, distance = parent[node], length[node]
        parent[node], length[node] = below, carried
        node, below, carried = above, node, distance
    return top


def _collapse(
    parent: list[int], length: list[float], tips: int, top: int, rng: np.random.Generator
) -> list[list[int]]:
    """Each node's children in random order, once zero-length internal branches are contracted."""
    nodes = np.arange(len(parent))
    merged = (np.array(length) == 0) & (nodes >= tips) & (np.array(parent) >= 0)
    head = np.where(merged, parent, nodes)
    while merged[head].any():
        head = head[head]
    owner = head[parent].tolist()
    children: list[list[int]] = [[] for _ in parent]
    for node in rng.permutation(np.flatnonzero(~merged[:-1])).tolist():
        if node != top:
            children[owner[node]].append(node)
    return children
