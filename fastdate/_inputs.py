"""What the readers make of dates and calibrations."""

from dataclasses import dataclass, replace

import numpy as np

from fastdate._model.priors.prior import Prior
from fastdate._tree import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class TipDates:
    """A range of dates for each tip, in the tree's order.

    An exact date has `earliest == latest`; an open end is infinite, so a missing date is
    (-inf, inf). Dates are decimal years with `calendar`, the user's own times with `forward`,
    and otherwise negated ages.
    """

    earliest: Floats
    latest: Floats
    calendar: bool
    forward: bool = False  # times that count forward from an origin of their own, as day 0
    unit: str | None = None  # where the input or an option names it
    assumed: bool = False  # nothing said in which direction the numbers count
    written: list[str] | None = None  # each tip's date in the user's own words; "" for none

    @property
    def dated(self) -> bool:
        """Whether the user's numbers increase towards the present."""
        return self.calendar or self.forward

    def of(self, tips: Ints) -> "TipDates":
        written = None if self.written is None else [self.written[tip] for tip in tips.tolist()]
        earliest, latest = self.earliest[tips], self.latest[tips]
        return replace(self, earliest=earliest, latest=latest, written=written)

    @property
    def exact(self) -> Bools:
        return self.earliest == self.latest

    @property
    def bounded(self) -> Bools:
        return np.isfinite(self.earliest) & np.isfinite(self.latest)


@dataclass(frozen=True)
class Calibration:
    """A prior on the common ancestor of two or more tips, or on the root (no tips)."""

    label: str  # how messages name it: the user's own words, and the file and line
    tips: tuple[int, ...]
    prior: Prior
    is_date: bool = False  # the prior is on a date, not on an age
    unit: str | None = None  # of the prior, where its file names one
