"""A fit, whether made here or read from a file."""

from dataclasses import dataclass
from typing import Any

from fastdate._likelihood.models.model import Model
from fastdate._likelihood.models.parameters import RelativeRates
from fastdate._tree import Floats, Tree


@dataclass(frozen=True, eq=False)
class Fit:
    """The log-likelihood's expansion at its maximum, over the edges' lengths and then theta."""

    tree: Tree  # binary and unrooted, with the fitted lengths
    model: Model | RelativeRates  # the latter from MCMCTree's files: theta is empty for one block
    theta: Floats
    log_likelihood: float  # NaN if the file does not give it
    gradient: Floats
    hessian: Any  # a dense array; past `memory.DENSE_EDGES` edges, a scipy CSR array
    # What the surrogate needs beyond the peak (see `drift.py`). Other programs' files lack it.
    background: Floats | None = None
    drift: Floats | None = None
    sites: int | None = None  # with +ASC: the variable sites and the constant ones that they imply

    @property
    def lengths(self) -> Floats:
        return self.tree.length[:-1]
