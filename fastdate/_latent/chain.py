"""The chain whose likelihood is the surrogate: the normal approximation, or Poisson counts."""

from fastdate._latent.schedule import GIBBS_RATE, NAMES
from fastdate._latent.scoring import observe
from fastdate._latent.start import first_work
from fastdate._latent.sweep import run_slots
from fastdate._latent.work import Links
from fastdate._likelihood.surrogate import Surrogate
from fastdate._model.density import refresh
from fastdate._model.state import State
from fastdate._moves.sweep import sweep
from fastdate._sampler.chain import DatingChain

_LEAST_WORK = 400  # tips times sweeps between draws, so that Python's share stays small


class SurrogateChain(DatingChain):
    def __init__(
        self, state: State, surrogate: Surrogate, strict: bool, gibbs: bool = False
    ) -> None:
        self.state = state
        self.links = Links(
            starts=surrogate.starts, columns=surrogate.columns, values=surrogate.values
        )
        self.work = first_work(state, surrogate, strict, gibbs)
        self.first_gibbs = int((self.work.slots["kind"] < GIBBS_RATE).sum())
        self.least_thinning = max(2, _LEAST_WORK // int(state.model["num_tips"]))
        observe(state, self.work, self.links, True)
        refresh(state)

    def advance(self, sweeps: int, gain: float) -> None:
        self.state.model["gain"] = gain
        for _ in range(sweeps):
            self.sweep()
        if gain:
            self.forget_counts()

    def sweep(self) -> None:
        s, w = self.state, self.work
        sweep(s, 1)
        observe(s, w, self.links, False)
        run_slots(s, w, self.links, 0, self.first_gibbs, 1)
        if self.first_gibbs < len(w.slots):
            from fastdate._latent.gibbs import gibbs_sweep

            gibbs_sweep(s, w, self.links, self.first_gibbs)

    def forget_counts(self) -> None:
        for moves in self.state.moves, self.work.moves:
            moves["tried"] = moves["accepted"] = 0

    def log_likelihood(self) -> float:
        return float(self.work.walk["value"]) + self._strict_excess()

    def _strict_excess(self) -> float:
        """See `scoring.strict_excess`."""
        return -float(self.state.nodes["branch_score"][-1]) if self.work.walk["strict"] else 0.0

    def move_counts(self) -> dict[str, tuple[int, int]]:
        own = self.work.moves[["accepted", "tried"]].tolist()
        return super().move_counts() | dict(zip(NAMES, own, strict=True))
