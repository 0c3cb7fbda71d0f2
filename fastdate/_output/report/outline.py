"""A tree of any size and shape, cut down to as many rows as a picture can show."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fastdate._output.formats.nodes import Nodes


@dataclass(eq=False)
class Part:
    """A split, a tip, or a bundle: neighbouring small clades that are drawn as one wedge."""

    node: int  # of a bundle, its first clade
    parent: "Part | None"
    tips: int
    last: int  # of a bundle, its last clade
    children: list["Part"] = field(default_factory=list)


def outline(nodes: Nodes, rows: int, keep: Sequence[int] = ()) -> list[Part]:
    """The parts in preorder. Each node in `keep` is a part of its own, with its own branch.

    Collapsing clades is not enough for ladders and wide polytomies, in which most clades are
    single tips. So small clades that leave one lineage in a row are bundled together.
    """
    parent, tips = nodes.tree.parent, nodes.tips_below
    most = -(-nodes.tree.num_tips // rows)  # tips in a bundle
    opened = tips > most
    opened[-1] = True
    pinned = np.zeros(len(parent), bool)
    for node in keep:
        pinned[node] = pinned[parent[node]] = True
        while not opened[node := parent[node]]:
            opened[node] = pinned[parent[node]] = True
    pinned |= np.bincount(parent[:-1][opened[:-1]], minlength=len(parent)) > 1
    pinned[-1] = True

    parts: list[Part] = []
    part_above: dict[int, Part | None] = {-1: None}  # a node's own part, or its nearest ancestor's

    def add(node: int, above: Part | None) -> Part:
        parts.append(part := Part(node, above, int(tips[node]), node))
        if above:
            above.children.append(part)
        return part

    bundle = None
    order = nodes.walk.preorder[opened[parent[nodes.walk.preorder]]]
    columns = (column[order].tolist() for column in (parent, tips, opened, pinned))
    for node, up, size, is_open, is_pinned in zip(order.tolist(), *columns, strict=True):
        above = part_above[up]
        if is_open:
            part_above[node] = add(node, above) if is_pinned else above
        elif (
            bundle is not None
            and bundle is parts[-1]
            and bundle.parent is above
            and bundle.tips + size <= most
            and not is_pinned
        ):
            bundle.tips += size
            bundle.last = node
        else:
            if above is None or above.node != up:
                above = part_above[up] = add(up, above)
            added = add(node, above)
            bundle = None if is_pinned else added
    return parts
