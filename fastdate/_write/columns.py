"""Text a column at a time: a million nodes are too many to format one by one."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastdate._tree import Bools, Floats, Ints

Texts = NDArray[np.object_]  # one string for each node
Piece = str | Texts

_ROWS_AT_ONCE = 8192


def texts(strings: Iterable[str]) -> Texts:
    return np.array(list(strings), dtype=object)


def numbers(values: Floats, digits: int) -> Texts:
    """Each value to so many significant digits, or "" where it isn't finite."""
    known = np.isfinite(values)
    distinct, index = np.unique(values[known] + 0.0, return_inverse=True)  # -0.0 + 0.0 is 0.0
    result = np.full(len(values), "", dtype=object)
    result[known] = texts((f"%.{digits}g " * len(distinct) % (*distinct.tolist(),)).split())[index]
    return result


def spelled(values: NDArray[Any], spell: Callable[[Any], str]) -> Texts:
    """`spell` of each value, called once for each that is distinct."""
    distinct, index = np.unique(values, return_inverse=True)
    return texts(map(spell, distinct.tolist()))[index]


def where(shown: Bools, *pieces: Piece) -> list[Piece]:
    """The pieces, emptied in the rows that are not `shown`."""
    if shown.all():
        return list(pieces)
    if not shown.any():
        return []
    return [np.where(shown, np.asarray(piece, dtype=object), "") for piece in pieces]


def join_rows(order: Ints, *pieces: Piece) -> Iterator[str]:
    """For each node in `order`, its pieces in turn. A plain string is the same for every node."""
    for start in range(0, len(order), _ROWS_AT_ONCE):
        rows = order[start : start + _ROWS_AT_ONCE]
        cells = [""] * (len(rows) * len(pieces))
        for column, piece in enumerate(pieces):
            filling = [piece] * len(rows) if isinstance(piece, str) else piece[rows].tolist()
            cells[column :: len(pieces)] = filling
        yield "".join(cells)
