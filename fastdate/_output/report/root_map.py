"""The unrooted tree, with the probability of the root at each of its likely places."""

import math

import numpy as np

from fastdate._output.formats.nodes import Nodes
from fastdate._output.report import svg, wording
from fastdate._output.report.outline import Part, outline

Point = complex

_WIDTH, _HEIGHT = 600, 500
_CLOSE_UP = 300  # its height
_LABEL = "Probabilities of the root"
_ROWS = 300
_MOST_NAMED_TIPS = 32
_MOST_PLACES = 8


def root_map(nodes: Nodes) -> str:
    """The whole tree, and below it a close-up if the places would hide one another."""
    places = _places(nodes)
    parts = outline(nodes, _ROWS, [node for _, node, _ in places])
    named = nodes.tree.num_tips <= _MOST_NAMED_TIPS
    at, heading = _equal_angles(nodes, parts)
    at, height = _fit(at, 100 + 90j if named else 30 + 30j)
    by_node = {part.node: part for part in parts}
    ends = [_ends(by_node[node], on_branch) for _, node, on_branch in places]

    def branches(at: dict[Part, Point], width: float) -> list[str]:
        lines = "".join(_segment(at[part.parent], at[part]) for part in parts if part.parent)
        likely = "".join(_segment(at[one], at[other]) for one, other in ends)
        return [
            svg.stroke(lines, "#7b8794", width, stroke_linecap="round"),
            svg.stroke(likely, svg.ORANGE, 2.5),
        ]

    def marks(at: dict[Part, Point], height: float) -> list[str]:
        middles = [(at[one] + at[other]) / 2 for one, other in ends]
        return _marks(middles, [probability for probability, _, _ in places], height)

    drawn = branches(at, 1.4 if named else 0.8)
    if named:
        tips = [part for part in parts if not part.children]
        drawn += [_name(nodes.tree.names[tip.node], at[tip], heading[tip]) for tip in tips]
    low, size = _bounds([(at[one] + at[other]) / 2 for one, other in ends] or [0j])
    if not 0 < abs(size) < 15 * len(places):
        return svg.document(_WIDTH, height, _LABEL, drawn + marks(at, height))

    zoom = 1 / max(size.real / (_WIDTH - 240), size.imag / (_CLOSE_UP - 130), 1 / 200)
    centre, window = low + size / 2, complex(_WIDTH, _CLOSE_UP)
    near = {part: window / 2 + (point - centre) * zoom for part, point in at.items()}
    seen = complex(max(_WIDTH / zoom, 16), max(_CLOSE_UP / zoom, 8))
    close_up = [*branches(near, 1.2), *marks(near, _CLOSE_UP), _frame(1 + 1j, window - 2 - 2j)]
    close_up.append(svg.box(2, 2, 156, 25, "white"))
    close_up.append(svg.text(10, 19, "Close-up of the box above", fill=svg.MUTED))
    drawn.append(_frame(centre - seen / 2, seen))
    drawn.append(svg.element("svg", "".join(close_up), y=height, width=_WIDTH, height=_CLOSE_UP))
    return svg.document(_WIDTH, height + _CLOSE_UP, _LABEL, drawn)


def _ends(part: Part, on_branch: bool) -> tuple[Part, Part]:
    """Of a place for the root: the unrooted branch above a node, or the node alone."""
    above = part.parent
    if not on_branch or not above:
        return part, part
    if not above.parent and len(above.children) == 2:  # the two halves of one branch
        return above.children[0], above.children[1]
    return part, above


def _places(nodes: Nodes) -> list[tuple[float, int, bool]]:
    """Probability, node, and whether the place is the node's branch; likeliest first."""
    table = nodes.summary.nodes
    places = [
        (float(column[node]), int(node), on_branch)
        for column, on_branch in ((table.root_on_branch, True), (table.root_in_polytomy, False))
        for node in np.flatnonzero(column >= 0.005)
    ]
    return sorted(places, reverse=True)[:_MOST_PLACES]


def _equal_angles(nodes: Nodes, parts: list[Part]) -> tuple[dict[Part, Point], dict[Part, Point]]:
    """Each part's position and heading, when every tip has the same share of the circle."""
    depth = nodes.tree.from_root(nodes.distance if nodes.distance.any() else nodes.length)
    root = parts[0]
    at, heading, used = {root: 0j}, {}, {root: 0}
    for part in parts[1:]:
        assert part.parent is not None
        used[part] = used[part.parent]
        used[part.parent] += part.tips
        turn = 2 * math.pi * (used[part] + part.tips / 2) / root.tips
        heading[part] = complex(math.cos(turn), math.sin(turn))
        reach = depth[part.node]
        if not part.children:
            reach = depth[nodes.walk.clades(part.node, part.last)].max()
        at[part] = at[part.parent] + heading[part] * float(reach - depth[part.parent.node])
    # Lay the longest direction across the page.
    points = np.array(list(at.values()))
    level = complex(np.exp(-0.5j * np.angle(np.sum((points - points.mean()) ** 2))))
    return {k: v * level for k, v in at.items()}, {k: v * level for k, v in heading.items()}


def _bounds(points: list[Point]) -> tuple[Point, Point]:
    """The corner and the size of the box around them."""
    array = np.array(points)
    low = complex(array.real.min(), array.imag.min())
    return low, complex(array.real.max(), array.imag.max()) - low


def _fit(at: dict[Part, Point], margin: Point) -> tuple[dict[Part, Point], float]:
    """Positions in pixels, and the height that they need."""
    low, size = _bounds(list(at.values()))
    room = complex(_WIDTH, _HEIGHT) - 2 * margin
    shrink = max(size.real / room.real, size.imag / room.imag) or 1
    height = size.imag / shrink + 2 * margin.imag
    centre = complex(_WIDTH, height) / 2
    return {part: centre + (point - low - size / 2) / shrink for part, point in at.items()}, height


def _frame(corner: Point, size: Point) -> str:
    path = f"M{corner.real:.1f},{corner.imag:.1f}h{size.real:.1f}v{size.imag:.1f}h{-size.real:.1f}z"
    return svg.stroke(path, svg.INK, 0.8)


def _segment(start: Point, end: Point) -> str:
    return f"M{start.real:.1f},{start.imag:.1f}L{end.real:.1f},{end.imag:.1f}"


def _name(name: str, point: Point, heading: Point) -> str:
    leftwards = heading.real < 0
    upright = -heading if leftwards else heading
    degrees = math.degrees(math.atan2(upright.imag, upright.real))
    return svg.text(
        -4 if leftwards else 4,
        3.5,
        wording.shortened(name, 14),
        "end" if leftwards else "start",
        font_size=10.5,
        transform=f"translate({point.real:.1f},{point.imag:.1f}) rotate({degrees:.0f})",
    )


def _marks(points: list[Point], probabilities: list[float], height: float) -> list[str]:
    """A disc for each place, and its probability in the nearest spot that is free."""
    marks = list(zip(points, probabilities, strict=True))
    taken = [(point, 3 + 10 * math.sqrt(probability)) for point, probability in marks]
    leaders, discs, labels = [], [], []
    for (point, probability), (_, radius) in zip(marks, list(taken), strict=True):
        spots = [
            point + (radius + gap) * complex(math.sin(turn), -math.cos(turn))
            for gap in (19, 34, 52, 72)
            for turn in np.arange(12) * math.pi / 6
        ]
        inside = [s for s in spots if 18 < s.real < _WIDTH - 18 and 10 < s.imag < height - 10]
        free = (s for s in inside if all(abs(s - other) > size + 17 for other, size in taken))
        spot = next(free, point)
        taken.append((spot, 15))
        leaders.append(svg.stroke(_segment(point, spot), svg.ORANGE))
        circle = {"cx": point.real, "cy": point.imag, "r": radius}
        discs.append(svg.element("circle", "", "", fill=svg.ORANGE, stroke="white", **circle))
        labels.append(svg.box(spot.real - 18, spot.imag - 8, 36, 16, "#fff4e6", rx=8))
        share = wording.percent(probability)
        labels.append(svg.text(spot.real, spot.imag + 4, share, "middle", font_weight="bold"))
    return leaders + discs + labels
