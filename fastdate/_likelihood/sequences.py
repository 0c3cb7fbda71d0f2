"""What a job keeps of an alignment or a saved fit."""

from dataclasses import dataclass

from fastdate._likelihood.models.model import Model
from fastdate._likelihood.surrogate import Surrogate
from fastdate._read.alignments.alignment import Patterns
from fastdate._tree import Floats


@dataclass(frozen=True, eq=False)
class Sequences:
    """Edges and rows are numbered as the problem's skeleton. Only `full` keeps the alignment."""

    surrogate: Surrogate
    theta: Floats  # as fitted
    patterns: Patterns | None = None
    model: Model | None = None
