"""A small time tree in box-drawing characters."""

from fastdate._output.formats.nodes import Nodes
from fastdate._output.report.plot import Scale, time_ticks
from fastdate._output.report.wording import shortened

_UP, _DOWN, _LEFT, _RIGHT = 1, 2, 4, 8
_BOXES = " │││─┘┐┤─└┌├─┴┬┼"  # by the sum of the sides that a line leaves from
_PLAIN = str.maketrans("│─┘┐┤└┌├┴┬┼", "|-+++++++++")


def draw_tree(nodes: Nodes, width: int, ascii_only: bool = False) -> list[str]:
    """A line for each tip, then the axis. Splits too close to tell apart are a column apart."""
    tree, age = nodes.tree, nodes.columns["age"]
    names = [shortened(name, width // 3) for name in tree.names]
    last = max(width - max(map(len, names)) - 2, 10)
    scale = Scale(float(age[-1]) + (age[-1] == nodes.youngest), nodes.youngest, 0, last)
    order, parent = nodes.walk.preorder.tolist(), tree.parent.tolist()

    # Each node stays far enough left for the splits below it to have a column each.
    levels = [0] * tree.num_nodes
    children: list[list[int]] = [[] for _ in parent]
    for node in reversed(order[1:]):
        levels[parent[node]] = max(levels[parent[node]], levels[node] + 1)
        children[parent[node]].append(node)
    column = [0] * tree.num_nodes
    for node in order[1:]:
        wanted = min(round(scale(age[node])), last - levels[node])
        column[node] = max(wanted, column[parent[node]] + 1)

    tips = [node for node in order if node < tree.num_tips]
    row = {tip: index for index, tip in enumerate(tips)}
    grid = [[0] * (max(column) + 1) for _ in tips]
    for node in range(tree.num_tips, tree.num_nodes):
        rows = [row[child] for child in children[node]]
        row[node] = (min(rows) + max(rows)) // 2
        for y in range(min(rows), max(rows)):
            grid[y][column[node]] |= _DOWN
            grid[y + 1][column[node]] |= _UP
        for child in children[node]:
            for x in range(column[node], column[child]):
                grid[row[child]][x] |= _RIGHT
                grid[row[child]][x + 1] |= _LEFT

    def drawn(line: str) -> str:
        return line.translate(_PLAIN) if ascii_only else line

    lines = [
        drawn("".join(_BOXES[sides] for sides in cells[: column[tip] + 1])) + " " + names[tip]
        for tip, cells in zip(tips, grid, strict=True)
    ]
    rule, labels = _axis(nodes, scale)
    return [*lines, drawn(rule), labels]


def _axis(nodes: Nodes, scale: Scale) -> tuple[str, str]:
    ticks = time_ticks(nodes.summary, scale.high, scale.low, max(2, int(scale.stop) // 11))
    rule, labels = ["─"] * (int(scale.stop) + 1), ""
    for age, label in ticks:
        x = round(scale(age))
        start = max(0, x - len(label) // 2)
        if not labels or start > len(labels):
            rule[x] = "┬"
            labels = labels.ljust(start) + label
    return "".join(rule), labels
