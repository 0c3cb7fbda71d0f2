"""Geological intervals, for the axis of a tree that is millions of years deep."""

import itertools
import re

from fastdate._records import Summary

Interval = tuple[str, float, float, str]  # name, the ages of its end and start, colour

# Each interval's start in millions of years ago, youngest first.
_EPOCHS = [
    ("Holocene", 0.0117, "#fdf1e6"),
    ("Pleistocene", 2.58, "#fdf0bf"),
    ("Pliocene", 5.333, "#fbf9b4"),
    ("Miocene", 23.03, "#f9ef86"),
    ("Oligocene", 33.9, "#fbd5a6"),
    ("Eocene", 56.0, "#fac793"),
    ("Paleocene", 66.0, "#f8b87f"),
]
_CENOZOIC = [("Quaternary", 2.58, "#f9f7b0"), ("Neogene", 23.03, "#f9e97c")]
_CENOZOIC += [("Paleogene", 66.0, "#fabd8c")]
_EARLIER = [
    ("Cretaceous", 145.0, "#aed98f"),
    ("Jurassic", 201.4, "#8ccfdd"),
    ("Triassic", 251.9, "#c39bcc"),
    ("Permian", 298.9, "#f29a8c"),
    ("Carboniferous", 358.9, "#a1c7bf"),
    ("Devonian", 419.2, "#dfb983"),
    ("Silurian", 443.8, "#c8e8ca"),
    ("Ordovician", 485.4, "#7fc4b1"),
    ("Cambrian", 538.8, "#b0c497"),
    ("Proterozoic", 2500.0, "#f59fb4"),
    ("Archean", 4031.0, "#ee8fbf"),
]


_UNNAMED = "calibration units"  # taken for millions of years, as fossil calibrations mostly are
_MILLIONS = (  # of years in a unit
    (r"ma|mya?|myrs?|millions? (of )?years( ago)?", 1.0),
    (r"100 ?(ma|mya?|myrs?|million years)", 100.0),
    (r"ka|kya?|kyrs?", 1e-3),
    (r"ga|gya?|gyrs?|bya", 1e3),
    (r"years?|yrs?", 1e-6),
)


def intervals(summary: Summary, youngest: float, oldest: float) -> list[Interval]:
    """The periods between two ages, in the result's unit, with epochs if there is room for them.

    There are none unless the tree is millions of years deep.
    """
    unit, root = summary.time_unit.casefold(), summary.nodes.age[-1]
    found = (size for pattern, size in _MILLIONS if re.fullmatch(pattern, unit))
    millions, least = (1.0, 5) if unit == _UNNAMED else (next(found, 0.0), 1)
    if summary.origin is not None or not least <= root * millions <= 4600:
        return []
    named = (_EPOCHS if oldest * millions < 150 else _CENOZOIC) + _EARLIER
    edges = [0.0] + [start / millions for _, start, _ in named]
    return [
        (name, max(end, youngest), min(start, oldest), colour)
        for (name, _, colour), (end, start) in zip(named, itertools.pairwise(edges), strict=True)
        if end < oldest and start > youngest
    ]


def axis_title(summary: Summary) -> str:
    if summary.time_unit == _UNNAMED and intervals(summary, 0.0, summary.nodes.age[-1]):
        return f"Age ({_UNNAMED}, taken as millions of years for the periods)"
    return summary.time_title
