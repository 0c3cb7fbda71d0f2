"""A dating problem with nothing left to choose."""

from dataclasses import dataclass

import numpy as np

from fastdate._inputs import Calibration
from fastdate._model.priors.prior import Prior
from fastdate._tree import Bools, Floats, Tree


@dataclass(frozen=True, eq=False)
class Timeline:
    """The tips' ages, and how ages map to the user's dates."""

    low: Floats
    high: Floats  # infinite for a tip that may be of any age
    origin: float  # the date of age 0, as in `TipDates`
    calendar: bool  # dates are decimal years
    forward: bool = False  # dates are times from an origin of the user's, with no calendar
    from_present: bool = False  # the tips were given ages, and results stay on that scale
    unit: str | None = None  # of all times, where it is known
    written: list[str] | None = None  # each tip's date in the user's own words; "" for none

    @property
    def dated(self) -> bool:
        """Whether results have dates as well as ages."""
        return self.calendar or self.forward

    def shift(self, youngest: float) -> float:
        """The age that results call 0, given the youngest tip's estimated age."""
        return self.origin if self.from_present else youngest

    @property
    def serial(self) -> bool:
        return bool(self.high.max() > 0)

    @property
    def span(self) -> float:
        """The length of the sampling period."""
        return float(np.where(np.isfinite(self.high), self.high, self.low).max())

    def scale_of(self, calibration: Calibration) -> tuple[float, float]:
        """`(origin, sign)` such that the calibration's prior is on origin + sign * age."""
        if calibration.is_date:
            return self.origin, -1.0
        return (0.0 if self.dated else -self.origin), 1.0

    def age_limits(self, calibration: Calibration) -> tuple[float, float, float]:
        """The least, a typical and the greatest age that a calibration allows."""
        origin, sign = self.scale_of(calibration)
        prior = calibration.prior
        low, centre, high = sorted(
            sign * (x - origin) for x in (prior.low, prior.centre, prior.high)
        )
        return low, centre, high


@dataclass(frozen=True)
class RootPlace:
    edge: int
    above: float  # distance from the edge's lower node


@dataclass(frozen=True, eq=False)
class Rooting:
    starts: list[RootPlace]  # chain i tries the i-th first
    moves: bool  # to other edges
    group: int = -1  # a polytomy that the root must stay in
    given: RootPlace | None = None  # where the input was rooted


@dataclass(frozen=True, eq=False)
class ObservedDistances:
    """What the data say of distances that are sampled."""

    lengths: Floats  # the likeliest, by edge; the skeleton has none as short as 0
    sites: int

    @property
    def empty(self) -> Bools:
        """The edges that carry no substitution."""
        return self.lengths * self.sites < 0.1


@dataclass(frozen=True, eq=False)
class Problem:
    skeleton: Tree  # unrooted: its last node has three or more children
    likelihood: str
    clock: str
    tree_prior: str
    prior_only: bool
    sites: int | None  # set when lengths are read as counts
    timeline: Timeline
    calibrations: list[Calibration]
    priors: dict[str, Prior]  # of the parameters that its model has: see `_model/state.py`
    scale_free: bool  # the tree prior says nothing about the scale of time
    root_sets_scale: bool  # nor does anything else, but for calibrations of the root
    rooting: Rooting
    height: float  # a typical distance from root to tip
    rate_guess: float
    # Set when distances are sampled; the skeleton is then binary.
    measured: ObservedDistances | None = None
    conditioned: bool = False  # the tree prior is conditioned on the calibrated ages
    root: str | None = None  # `sample`, `keep` or `midpoint`; None with an outgroup

    @property
    def age_guess(self) -> float:
        return max(self.height / self.rate_guess, self.timeline.span)

    def parameter_names(self) -> dict[str, str]:
        """For each parameter that this model has, the name that users see."""
        names = {name: name for name in self.priors if name not in self._unused()}
        if "tree_scale" in names:
            coalescent = self.tree_prior in ("coalescent", "skygrid")
            names["tree_scale"] = "pop_size" if coalescent else "birth_rate"
        return names

    def _unused(self) -> set[str]:
        """The first release gave every problem five priors, and fixed those that it lacked."""
        shares = {"turnover", "sampled_share"} & self.priors.keys()
        unused = {name for name in shares if self.priors[name].fixed is not None}
        unused |= {"tree_scale"} if self.tree_prior in ("skyline", "uniform") else set()
        return unused | ({"sigma"} if self.clock == "strict" else set())

    def priors_in_use(self) -> dict[str, Prior]:
        return {shown: self.priors[name] for name, shown in self.parameter_names().items()}
