"""The arrays of a checkpoint: their descriptions as JSON, and their memory.

Memory is stored once, so arrays that shared it still do when they are read back.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np


class Blocks:
    """A table of blocks of memory, and views into them."""

    def __init__(self, table: list[Any] | None = None) -> None:
        self.table = table or []  # of [dtype, shape, rows that are stored]
        self._arrays = [np.zeros(shape, _dtype(dtype)) for dtype, shape, _ in self.table]
        self._numbers: dict[int, int] = {}

    def describe(self, array: np.ndarray | np.void, rows: int | None = None) -> list[Any]:
        """With `rows`, only so many along the second axis are stored; the rest read as zeros."""
        owner = array
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        if not isinstance(owner, np.ndarray) or not owner.flags.forc:
            owner = array = np.array(array, order="C")
        if id(owner) not in self._numbers:
            self._numbers[id(owner)] = len(self.table)
            block = owner if owner.flags.c_contiguous else owner.T
            whole = block.shape == array.shape or (rows == 0 and block.size == array.size)
            self.table.append([_spelled(block.dtype), block.shape, rows if whole else None])
            self._arrays.append(block)
        number = self._numbers[id(owner)]
        if array is self._arrays[number] and array.flags.writeable:
            return [number]
        start = _address(array) - _address(owner) if array.size else 0
        layout = [_spelled(array.dtype), array.shape, array.strides, start]
        return [number, *layout, array.flags.writeable]

    def view(self, number: int, *layout: Any) -> np.ndarray:
        if not layout:
            return self._arrays[number]
        dtype, shape, strides, start, writeable = layout
        array = np.ndarray(shape, _dtype(dtype), self._arrays[number], start, strides)
        array.flags.writeable = writeable
        return array

    def stored(self) -> Iterator[memoryview]:
        """The bytes that a file holds, in order: to write out, or to read into."""
        for array, (_, _, rows) in zip(self._arrays, self.table, strict=True):
            parts = [array] if rows is None else [part[:rows] for part in array] if rows else []
            for part in parts:
                if part.size:
                    yield part.reshape(-1).view(np.uint8).data


def _address(array: Any) -> int:
    return np.asarray(array).__array_interface__["data"][0]


def _spelled(dtype: np.dtype[Any]) -> Any:
    if dtype.hasobject:
        raise TypeError("a checkpoint can't hold an array of Python objects")
    if dtype.subdtype:
        return [_spelled(dtype.base), dtype.shape]
    if not dtype.fields:
        return dtype.str
    fields = [[name, _spelled(field[0]), field[1]] for name, field in dtype.fields.items()]
    return {"fields": fields, "itemsize": dtype.itemsize, "aligned": dtype.isalignedstruct}


def _dtype(spelled: Any) -> np.dtype[Any]:
    if isinstance(spelled, list):
        return np.dtype((_dtype(spelled[0]), tuple(spelled[1])))
    if isinstance(spelled, dict):
        names, formats, offsets = zip(*spelled["fields"], strict=True)
        layout: Any = {"names": names, "offsets": offsets, "itemsize": spelled["itemsize"]}
        return np.dtype(layout | {"formats": list(map(_dtype, formats))}, spelled["aligned"])
    if np.dtype(spelled).hasobject:
        raise ValueError("an array of Python objects")
    return np.dtype(spelled)
