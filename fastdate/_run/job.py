"""A problem ready to be sampled, with all that was learned on the way to it."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdate._errors import Remarks
from fastdate._options import ChainKind, Choices, Options
from fastdate._problem.problem import Problem
from fastdate._records import Locus, Outlier, TemporalSignal
from fastdate._tree import Tree

if TYPE_CHECKING:
    from fastdate._likelihood.sequences import Sequences
    from fastdate._mcmc.partitions.model import PartitionModel

SCREENING, ROOTS, CHAINS = range(3)  # streams of random numbers; chain i has CHAINS + i


@dataclass(frozen=True, eq=False)
class Job:
    problem: Problem
    choices: Choices
    settings: dict[str, Any]  # only for the result's record: every option, and what was chosen
    remarks: Remarks
    outliers: list[Outlier]
    signal: TemporalSignal | None
    sequences: "Sequences | None" = None  # for the normal and the full likelihood
    given: Tree | None = None  # the input as it was read, if it has labels on inner nodes
    loci: list[Locus] | None = None  # of --loci, with rates relative to the mean
    partitions: "PartitionModel | None" = None  # where each has a clock, or nodes share ages

    def changed(self, changes: dict[str, Any]) -> "Job":
        """With another `ess`, `max_time` or `threads`."""
        choices = dataclasses.replace(self.choices, **changes)
        return dataclasses.replace(self, choices=choices, settings=self.settings | changes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "choices" not in state:  # the first release kept them among the settings
            names = {field.name for field in dataclasses.fields(Choices)} | {"rate"}
            options = Options(**{name: self.settings[name] for name in names & {*self.settings}})
            vars(self)["choices"] = choose(self.problem, options, self.signal)


def choose(problem: Problem, options: Options, signal: TemporalSignal | None) -> Choices:
    """`options` has a seed."""
    assert options.seed is not None
    unsupported = signal is not None and not signal.present
    return Choices(
        kind=_chain_kind(problem, options),
        seed=options.seed,
        chains=options.chains_for(problem.skeleton.num_tips),
        ess=options.ess,
        quick=options.quick,
        max_time=options.max_time,
        threads=options.threads,
        lacks_signal=unsupported and options.rate is None and not problem.calibrations,
        moves=options.moves,
        rates=options.rates,
        kernel=options.kernel,
        topology=options.topology,
    )


def _chain_kind(problem: Problem, options: Options) -> ChainKind:
    if options.uses_schemes:
        return "scheme"
    # The Brownian clock's own moves are with the sampled distances, and serve exact ones too.
    sampled = problem.measured is not None or problem.clock == "brownian"
    return "distances" if sampled and not problem.prior_only else "ages"


def stream(seed: int, number: int) -> np.random.Generator:
    return np.random.default_rng([seed, number])
