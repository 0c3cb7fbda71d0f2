"""The few SVG elements that the figures use. Every text is escaped here."""

from collections.abc import Iterable

import numpy as np

from fastdate._output.report.wording import printable
from fastdate._tree import Floats

INK = "#1f2933"
MUTED = "#616e7c"
GRID = "#e4e7eb"
BLUE = "#2b6cb0"
ORANGE = "#d9730d"
RED = "#c53030"

_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&#x27;"})


def escape(text: str) -> str:
    return printable(text).translate(_ENTITIES)


def document(width: float, height: float, label: str, parts: Iterable[str]) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height:.0f}" '
        f'viewBox="0 0 {width:.0f} {height:.0f}" role="img" aria-label="{escape(label)}" '
        f'font-family="Helvetica, Arial, sans-serif" font-size="12" fill="{INK}">\n'
        + "\n".join(parts)
        + "\n</svg>\n"
    )


def _spelled(value: str | float) -> str:
    if isinstance(value, float):  # numpy's own floats are slow to round
        return str(round(float(value), 2))
    return value if isinstance(value, str) else str(round(value, 2))


def element(tag: str, content: str = "", tooltip: str = "", **attributes: str | float) -> str:
    """`content` is markup. Underscores in the attributes' names become hyphens."""
    settings = "".join(
        [f' {name.replace("_", "-")}="{_spelled(value)}"' for name, value in attributes.items()]
    )
    if tooltip:
        content += f"<title>{escape(tooltip)}</title>"
    return f"<{tag}{settings}>{content}</{tag}>" if content else f"<{tag}{settings}/>"


def text(x: float, y: float, words: str, anchor: str = "start", **attributes: str | float) -> str:
    if anchor != "start":
        attributes["text_anchor"] = anchor
    return element("text", escape(words), "", x=x, y=y, **attributes)


def stroke(path: str, colour: str, width: float = 1, **attributes: str | float) -> str:
    return element(
        "path", "", "", d=path, fill="none", stroke=colour, stroke_width=width, **attributes
    )


def box(
    x: float, y: float, width: float, height: float, fill: str, tooltip: str = "", **more: float
) -> str:
    return element("rect", "", tooltip, x=x, y=y, width=width, height=height, fill=fill, **more)


def polyline(xs: Floats, ys: Floats) -> str:
    return "M" + " ".join(["%.1f,%.1f"] * len(xs)) % (*np.column_stack([xs, ys]).ravel().tolist(),)


def text_width(words: str, size: float = 12) -> float:
    """An estimate on the generous side, as no font is at hand to measure."""
    wide = sum(
        2 if letter > "\u2e7f" or letter in "MW@%m" else letter.isupper() for letter in words
    )
    return size * (0.55 * len(words) + 0.2 * wide)
