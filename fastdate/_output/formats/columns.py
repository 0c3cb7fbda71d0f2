"""Text a column at a time: a million nodes are too many to format one by one."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastdate._tree import Bools, Floats, Ints

Texts = NDArray[np.object_]  # a string for each node
Cells = NDArray[np.bytes_]  # short ASCII with "%" doubled; a zero byte stands for nothing
Piece = str | Texts | Cells

_ROWS_AT_ONCE = 2048
_NUMBERS_AT_ONCE = 32_768
_TINY = 1e-290  # written as 0
_POWERS = np.array([float(f"1e{power}") for power in range(-308, 309)])


def texts(strings: Iterable[str]) -> Texts:
    return np.array(list(strings), dtype=object)


def spelled(values: NDArray[Any], spell: Callable[[Any], str], dtype: Any = object) -> NDArray[Any]:
    """`spell` of each value, called once for each that is distinct."""
    distinct, index = np.unique(values, return_inverse=True)
    return np.array([spell(value) for value in distinct.tolist()], dtype)[index]


def numbers(values: Floats, digits: int) -> Cells:
    """Each value as `%g` spells it, to at most 12 digits. Empty where it isn't finite."""
    slots = np.empty((2 * digits + 11, len(values)), np.uint8)
    for start in range(0, len(values), _NUMBERS_AT_ONCE):
        some = slice(start, start + _NUMBERS_AT_ONCE)
        _fill_slots(values[some].astype(np.float64), digits, slots[:, some])
    used = np.flatnonzero(slots.any(axis=1)).tolist() or [0]
    return np.ascontiguousarray(slots[used].T).view(f"S{len(used)}")[:, 0]


def where(shown: Bools, *pieces: Piece) -> list[Piece]:
    """The pieces, emptied in the rows that are not `shown`."""
    if shown.all():
        return list(pieces)
    if not shown.any():
        return []
    kept: list[Piece] = []
    for piece in pieces:
        if isinstance(piece, str):
            kept.append(np.where(shown, piece.replace("%", "%%").encode(), b""))
        else:
            kept.append(np.where(shown, piece, "" if piece.dtype == object else b""))
    return kept


def join_rows(order: Ints, *pieces: Piece) -> Iterator[str]:
    """For each node in `order`, its pieces in turn. A plain string is the same for every node.

    The rows are laid out as a block of bytes, with `%s` where a piece of any length will go.
    """
    layout, cells, strings = b"", [], []
    for piece in pieces:
        if isinstance(piece, str):
            layout += piece.replace("%", "%%").encode()
        elif piece.dtype == object:
            layout += b"%s"
            strings.append(piece)
        else:
            cells.append((len(layout), piece))
            layout += bytes(piece.itemsize)
    block = np.tile(np.frombuffer(layout, np.uint8), (min(len(order), _ROWS_AT_ONCE), 1))
    for start in range(0, len(order), _ROWS_AT_ONCE):
        rows = order[start : start + _ROWS_AT_ONCE]
        for at, column in cells:
            block[: len(rows), at : at + column.itemsize].view(column.dtype)[:, 0] = column[rows]
        template = block[: len(rows)].tobytes().translate(None, b"\0").decode()
        yield template % (*np.array([column[rows] for column in strings]).T.ravel().tolist(),)


def _fill_slots(values: Floats, digits: int, slots: NDArray[np.uint8]) -> None:
    """The slots are: a sign, "0.000", each digit and a point after it, and "e+000"."""
    known = np.isfinite(values)
    size = np.where(known, np.abs(values), 0.0)
    size[size < _TINY] = 0.0
    power = np.floor(np.log10(np.where(size > 0, size, 1.0))).astype(np.int16)
    whole = np.rint(size * _POWERS[308 + digits - 1 - power]).astype(np.int64)
    carried = whole >= 10**digits
    whole[carried] //= 10
    power += carried
    scientific = (power < -4) | (power >= digits)
    units = np.where(scientific, 0, power)  # the digit that the point follows

    def put(slot: int, shown: Bools, character: Any) -> None:
        slots[slot] = shown * np.asarray(character, np.uint8)

    put(0, (values < 0) & (size > 0), ord("-"))
    for slot, (character, zeros) in enumerate(zip(b"0.000", (0, 0, 1, 2, 3), strict=True), 1):
        put(slot, units < -zeros, character)
    later = np.zeros(len(values), bool)  # whether a digit from here on is not 0
    for place in reversed(range(digits)):
        put(7 + 2 * place, later & (units == place), ord("."))
        rest = whole // 10
        digit, whole = (whole - 10 * rest).astype(np.uint8), rest
        later |= digit > 0
        put(6 + 2 * place, known & (later | (place <= units)), digit + ord("0"))
    exponent = np.abs(power)
    put(-5, scientific, ord("e"))
    put(-4, scientific, np.where(power < 0, ord("-"), ord("+")))
    put(-3, exponent > 99, exponent // 100 + ord("0"))
    put(-2, scientific, exponent // 10 % 10 + ord("0"))
    put(-1, scientific, exponent % 10 + ord("0"))
