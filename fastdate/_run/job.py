"""A problem ready to be sampled, with all that was learned on the way to it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdate._errors import Remarks
from fastdate._problem.problem import Problem
from fastdate._records import Outlier, TemporalSignal

if TYPE_CHECKING:
    from fastdate._likelihood.sequences import Sequences

SCREENING, ROOTS, CHAINS = range(3)  # streams of random numbers; chain i has CHAINS + i


@dataclass(frozen=True, eq=False)
class Job:
    problem: Problem
    settings: dict[str, Any]  # every option, with the run's own choices filled in
    remarks: Remarks
    outliers: list[Outlier]
    signal: TemporalSignal | None
    sequences: "Sequences | None" = None  # for the normal and the full likelihood

    @property
    def lacks_signal(self) -> bool:
        """Whether the scale of time rests on dates that say nothing about it."""
        unsupported = self.signal is not None and not self.signal.present
        return unsupported and self.settings["rate"] is None and not self.problem.calibrations


def stream(seed: int, number: int) -> np.random.Generator:
    return np.random.default_rng([seed, number])
