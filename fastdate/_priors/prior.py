"""A prior as the user states it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Prior:
    """`family` is `fixed`, `uniform`, `loguniform`, `lognormal`, `B`, ... with its `values`."""

    family: str
    values: tuple[float, ...]
    offset: float = 0.0
