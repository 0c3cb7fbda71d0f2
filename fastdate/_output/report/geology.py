"""Geological intervals, for the axis of a tree that is millions of years deep."""

from fastdate._records import Summary

Interval = tuple[str, float, float, str]  # name, end and start in millions of years ago, colour

# Each interval's start, youngest first.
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


def applies(summary: Summary) -> bool:
    """Whether the ages could be in millions of years, as fossil calibrations mostly are."""
    return summary.time_unit == "calibration units" and 5 <= summary.nodes.age[-1] <= 4600


def intervals(oldest: float) -> list[Interval]:
    """The periods back to `oldest` million years, with epochs if there is room for them."""
    starts = (_EPOCHS if oldest < 150 else _CENOZOIC) + _EARLIER
    ends = [0.0] + [start for _, start, _ in starts]
    return [
        (name, end, min(start, oldest), colour)
        for end, (name, start, colour) in zip(ends, starts, strict=False)
        if end < oldest
    ]
