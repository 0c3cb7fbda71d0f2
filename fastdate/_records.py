"""Everything that a finished run knows, as plain data for the writers."""

from dataclasses import dataclass, field
from typing import Any

from fastdate._model.priors.prior import Prior
from fastdate._tree import Floats, Ints, Tree


@dataclass(frozen=True)
class Estimate:
    """The posterior of one number. `lower` and `upper` bound its 95% highest-density interval.

    `ess` and `rhat` are None for a number that was fixed.
    """

    mean: float
    sd: float
    median: float
    lower: float
    upper: float
    ess: float | None
    rhat: float | None


@dataclass(frozen=True)
class Root:
    """A place for the root: the branch that splits off `size` tips, the first 1,000 named.

    With `polytomy`, the root lies among zero-length branches, and the tips are those outside
    the largest clade that meets there.
    """

    tips: tuple[str, ...]
    size: int
    probability: float
    polytomy: bool = False


@dataclass(frozen=True, eq=False)
class Ancestor:
    """The most recent common ancestor of some tips."""

    age: Estimate
    date: Estimate | None  # if the tips have dates
    support: float  # the probability that these tips, and no others, form a clade
    draws: Floats = field(repr=False)  # of the age, chain after chain
    num_draws: int  # behind the mean and the interval; `draws` may be a thinned share of them
    node: str  # where the tips meet in the summary tree
    num_tips: int  # below that node
    node_support: float  # the probability that all of those form a clade
    notes: list[str]


@dataclass(frozen=True, eq=False)
class NodeTable:
    """Estimates for each node of the summary tree, in its order. NaN where there is none."""

    age: Floats  # posterior mean; never below a child's
    age_lower: Floats
    age_upper: Floats
    ess: Floats
    support: Floats  # probability that the node's tips form a clade
    rate: Floats  # of the branch above
    distance: Floats  # of the branch above
    # Probability that the root lies on the unrooted branch above. Below a two-child root, that
    # branch is shared and the first child holds it all.
    root_on_branch: Floats
    root_in_polytomy: Floats


@dataclass(frozen=True, eq=False)
class SampledTree:
    """A binary time tree. Tips and root are numbered as in `Tree`, other nodes in any order."""

    state: int
    parent: Ints
    age: Floats
    rate: Floats


@dataclass(frozen=True, eq=False)
class ChainTrace:
    """The draws that one chain kept, after warm-up."""

    states: Ints  # rising by a constant step
    columns: dict[str, Floats]  # `posterior`, `root_age`, and each sampled parameter
    trees: list[SampledTree]


@dataclass(frozen=True, eq=False)
class CalibrationFit:
    label: str
    node: int  # in the summary tree
    prior: Prior
    is_date: bool
    draws: Floats  # on the prior's own scale: dates if `is_date`, else ages


@dataclass(frozen=True)
class Outlier:
    """A tip whose date disagrees with the clock. Dates are as in `TipDates`."""

    name: str
    given: float
    expected: float
    z_score: float
    action: str  # redate, keep or drop


@dataclass(frozen=True, eq=False)
class TemporalSignal:
    """Root-to-tip regression on the tips with bounded dates, and a date-permutation test."""

    tip_names: list[str]
    date: Floats  # the middle of each given range
    distance: Floats  # from the best-fitting root
    slope: float
    intercept: float  # distance at date 0
    r_squared: float
    p_value: float
    present: bool
    verdict: str


@dataclass(frozen=True)
class MoveReport:
    name: str
    acceptance: float
    weight: float | None = None  # learned, under `--moves adapt`


@dataclass(frozen=True)
class Locus:
    """A locus or partition with a clock of its own: a row of loci.tsv."""

    name: str
    facts: dict[str, int | float | str | None]  # a column each, such as `tips` and `sites`
    estimates: dict[str, Estimate]  # each a column of means, and of `_lower` and `_upper`


@dataclass(frozen=True, eq=False)
class Curve:
    """A quantity at rising ages, with its central 95% interval."""

    quantity: str  # `pop_size` (times the generation time), `birth_rate` or `lineages`
    age: Floats
    mean: Floats
    median: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class NodeDraws:
    """Evenly thinned draws of the summary tree's ages, as many from each chain in turn.

    A polytomy's age is that of its oldest split. In a draw with another root, a node is the same
    meeting of branches in the unrooted tree, whichever tips then lie below it.
    """

    nodes: Ints  # those whose age varies, rising
    low: Floats  # for each of those, so that an age is low + step * level
    step: Floats
    levels: Ints  # uint16, [draw, i]
    root_age: Floats
    root_place: Ints  # v on the branch above node v; the number of nodes plus v inside polytomy v


@dataclass(frozen=True, eq=False)
class Check:
    """A test of the model against the run's own draws."""

    name: str  # inheritance, trend, spread, splits or sampling
    status: str  # passed, failed or "not made"
    verdict: str  # in plain words: what was found, or why the check was not made
    size: float | None = None  # of the departure
    p_value: float | None = None
    # Rows for a figure: x, what was found there, and the ends of what the model allows.
    profile: Floats | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Summary:
    tree: Tree  # at the most probable root, lengths in time, polytomies kept
    nodes: NodeTable
    origin: float | None  # the date of age 0, if the tips have dates
    time_unit: str  # the user's, or else "calibration units", "time units" or a distance
    parameters: dict[str, Estimate]  # root_age, root_date (with `origin`), rate, sigma, ...
    roots: list[Root]  # likeliest first
    chains: list[ChainTrace]  # none under `--quick`
    converged: bool
    approximate: bool
    seed: int
    settings: dict[str, Any]  # JSON values under the options' Python names
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    calibrations: list[CalibrationFit] = field(default_factory=list)
    outliers: list[Outlier] = field(default_factory=list)
    signal: TemporalSignal | None = None
    moves: list[MoveReport] = field(default_factory=list)
    loci: list[Locus] = field(default_factory=list)
    curve: Curve | None = None
    node_draws: NodeDraws | None = None
    node_names: dict[int, str] = field(default_factory=dict)  # from the input, on inner nodes
    raw_dates: dict[str, str] = field(default_factory=dict)  # by tip's name, as the user wrote them
    calendar: bool = True  # whether dates, if there are any, are decimal years
    checks: list[Check] = field(default_factory=list)

    @property
    def on_calendar(self) -> bool:
        return self.origin is not None and self.calendar

    @property
    def time_title(self) -> str:
        """For an axis of dates if there are any, and else of ages."""
        if self.on_calendar:
            return "Date"
        return f"{'Age' if self.origin is None else 'Time'} ({self.time_unit})"
