"""Finding the cell of time that holds an age, in a step or two however many cells there are."""

import numpy as np

from fastdate._jit import inline
from fastdate._model.maths import to_bits
from fastdate._model.state import Record, State
from fastdate._tree import Floats, Ints

_SHIFT = 47  # cells are looked up by a float's exponent and five bits of its mantissa
_FIRST_ROW = 1023 << (52 - _SHIFT)


def cell_lookup(ends: Floats, time_scale: float) -> Ints:
    """For `State.cell_lookup`: the cell at each step of log(1 + age / time_scale)."""
    rows = np.arange(64 << (52 - _SHIFT)) + _FIRST_ROW
    starts = ((rows << _SHIFT).view(np.float64) * (1 - 1e-12) - 1) * time_scale
    return np.searchsorted(ends, starts)


@inline
def cell_at(s: State, cells: Record, age: float) -> int:
    """`cells` are the skyline's or the skygrid's. The age is finite, and not below 0."""
    row = (to_bits(1.0 + age / s.model.time_scale) >> _SHIFT) - _FIRST_ROW
    j = s.cell_lookup[min(max(row, 0), len(s.cell_lookup) - 1)]
    j += age >= cells[j].end  # seldom enough to foil branch prediction, so without a branch
    while age >= cells[j].end:
        j += 1
    return j
