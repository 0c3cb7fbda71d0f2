"""What the run needs of a chain, and the chain for trees whose lengths are the data."""

from typing import Any, Protocol

from fastdate._mcmc.moves.schedule import HAMILTONIAN, NAMES
from fastdate._mcmc.moves.sweep import sweep
from fastdate._mcmc.start.state import upgraded
from fastdate._model.state import State
from fastdate._records import MoveReport

_LEAST_WORK = 600  # tips times sweeps between draws, so that Python's share stays small
_FIXED_WORK = 12  # what a sweep costs whatever its size, in tips; each skyline cell adds one


class Chain(Protocol):
    """Its future depends only on its attributes, never on how its sweeps are batched."""

    state: State
    extra_names: tuple[str, ...]  # further parameters to log
    least_thinning: int

    def advance(self, sweeps: int, adaptation_rate: float) -> None:
        """Steps are tuned at a speed of `adaptation_rate`, which is 0 after warm-up."""

    def extras(self) -> list[float]: ...

    def log_likelihood(self) -> float:
        """What the posterior has beyond the state's own density."""

    def move_counts(self) -> dict[str, tuple[int, int]]:
        """Times accepted and tried since warm-up, by move."""


class DatingChain:
    extra_names: tuple[str, ...] = ()

    def __init__(self, state: State) -> None:
        self.state = state
        work = int(state.model["num_tips"]) + _FIXED_WORK + len(state.cells)
        self.least_thinning = max(2, _LEAST_WORK // work)
        if state.moves["repeats"][HAMILTONIAN]:  # a sweep then does the work of several
            self.least_thinning = max(1, _LEAST_WORK // (6 * work))
            state.tuning["may_idle"] = True

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes, state=upgraded(attributes["state"]))

    def advance(self, sweeps: int, adaptation_rate: float) -> None:
        self.state.model["adaptation_rate"] = adaptation_rate
        sweep(self.state, sweeps)
        if adaptation_rate:
            self.state.moves["tried"] = self.state.moves["accepted"] = 0

    def extras(self) -> list[float]:
        return []

    def log_likelihood(self) -> float:
        return 0.0

    def move_counts(self) -> dict[str, tuple[int, int]]:
        counts = self.state.moves[["accepted", "tried"]].tolist()
        return dict(zip(NAMES, counts, strict=True))


def report_moves(chains: list[Chain]) -> list[MoveReport]:
    counts = [chain.move_counts() for chain in chains]
    totals = {name: [sum(c[name][i] for c in counts) for i in (0, 1)] for name in counts[0]}
    return [MoveReport(name, good / tried) for name, (good, tried) in totals.items() if tried]
