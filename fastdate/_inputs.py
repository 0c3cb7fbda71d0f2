"""What the readers make of dates and calibrations."""

from dataclasses import dataclass

import numpy as np

from fastdate._model.priors.prior import Prior
from fastdate._tree import Bools, Floats


@dataclass(frozen=True, eq=False)
class TipDates:
    """A range of dates for each tip, in the tree's order.

    An exact date has `earliest == latest`; an open end is infinite, so a missing date is
    (-inf, inf). Dates are decimal years, or negated ages when `calendar` is false.
    """

    earliest: Floats
    latest: Floats
    calendar: bool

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
    is_date: bool = False  # the prior is on a decimal year, not on an age
