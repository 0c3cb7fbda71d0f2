"""The binary unrooted tree on which likelihoods are computed.

It is a `Tree` whose root has three children and whose other internal nodes have two. *Edge* e is
the branch above node e, so n tips have 2n - 3 edges, with lengths `tree.length[:-1]`.
"""

from collections.abc import Sequence

import numpy as np

from fastdate._errors import InputError
from fastdate._tree import Floats, Ints, Tree, child_lists, hang_from, in_tree_order


def unrooted_binary(tree: Tree) -> Tree:
    """Drop a root with two children, and resolve polytomies with edges of length zero.

    Tips keep their order, and a tree that has the right form already keeps its numbering.
    """
    tips = tree.num_tips
    if tips < 3:
        raise InputError(f"A likelihood needs at least three sequences, and there are {tips}.")
    below = child_lists(tree.parent)
    length = tree.length.tolist()
    if len(below[-1]) == 2:
        kept, dissolved = below[-1]  # the later one is internal
        length[kept] += length[dissolved]
        below[-1], below[dissolved] = [kept, *below[dissolved]], []
    parent = np.full(2 * tips - 2, -1, np.int32)
    lengths = np.zeros(2 * tips - 2)
    lengths[:tips] = length[:tips]
    renumbered = list(range(tree.num_nodes))
    fresh = tips
    for node in range(tips, tree.num_nodes):
        group = [renumbered[child] for child in below[node]]
        if not group:
            continue
        at = 0
        while len(group) - at > (3 if node == tree.root else 2):
            parent[group[at : at + 2]] = fresh
            group.append(fresh)
            at, fresh = at + 2, fresh + 1
        parent[group[at:]] = renumbered[node] = fresh
        lengths[fresh] = length[node]
        fresh += 1
    return Tree(tree.names, parent, lengths)


def rooted_like(binary: Tree, original: Tree) -> Tree:
    """`binary`, which resolves `original`, with a root where that has one of two children."""
    halves = np.flatnonzero(original.parent == original.root)
    if len(halves) != 2:
        return binary
    edge = split_keys(binary).index(split_keys(original)[halves[0]])
    # The first half lies on the edge's lower side if their clades share a tip.
    tip = int(halves[0])
    below = child_lists(original.parent)
    while below[tip]:
        tip = below[tip][0]
    while tip < edge:
        tip = int(binary.parent[tip])
    parts = original.length[halves if tip == edge else halves[::-1]]
    share = parts[0] / parts.sum() if parts.sum() > 0 else 0.5
    parent, above = hang_from(binary, edge, on_edge=True)
    length = binary.length[above]
    length[[edge, binary.parent[edge], -1]] = binary.length[edge] * np.array([share, 1 - share, 0])
    return ordered_tree(binary.names, parent, length)


def with_lengths(tree: Tree, lengths: Floats) -> Tree:
    return Tree(tree.names, tree.parent, np.append(lengths, 0.0))


def ordered_tree(names: list[str], parent: Ints, length: Floats) -> Tree:
    """The `Tree` for parents whose internal nodes are in any order, the root last."""
    source, new_parent = in_tree_order(parent, len(names))
    return Tree(names, new_parent, length[source])


def split_keys(tree: Tree, numbers: Sequence[int] | None = None) -> list[int]:
    """For each branch, a 128-bit key that depends only on how it divides the tips' indices.

    `numbers` stand in for those indices, and tips numbered -1 are passed over. A branch with all
    the others on one side has the key 0.
    """
    noise = np.random.default_rng(0).bytes(16 * tree.num_tips)
    words = [int.from_bytes(noise[at : at + 16]) for at in range(0, len(noise), 16)]
    keys = words if numbers is None else [words[number] if number >= 0 else 0 for number in numbers]
    keys += [0] * (tree.num_nodes - tree.num_tips)
    for node, above in enumerate(tree.parent[:-1].tolist()):
        keys[above] ^= keys[node]
    return [min(key, key ^ keys[-1]) for key in keys[:-1]]
