"""What a run tells whoever is watching it."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    phase: str  # as shown: "reading", "warming up", "sampling" and so on
    slowest: str = ""  # the quantity furthest from the ESS target
    ess: float | None = None
    target: float | None = None
    rhat: float | None = None
    seconds_left: float | None = None
    detail: str = ""


Watcher = Callable[[Progress], None]


def unwatched(_: Progress) -> None:
    """The library's default: progress goes nowhere."""
