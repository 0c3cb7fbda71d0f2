"""What a tree prior may go by when it lays out its cells of time."""

from dataclasses import dataclass

from fastdate._tree import Floats


@dataclass(frozen=True, eq=False)
class Setting:
    low: Floats  # each tip's least age
    high: Floats  # and its greatest, which may be infinite
    span: float  # of the sampling period
    age_guess: float  # for the root
    tip_duration: float  # a guess, for the median tip's branch
    substitution_time: float  # a guess; 0 for exact distances
    ages: Floats  # of one chain's first tree: for speed alone, as the chains must share one model
