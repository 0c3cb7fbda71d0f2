"""Many arrays that compiled code receives as a single pointer.

numba spreads a tuple of arrays over seven arguments an array, which makes every call slow to run
and slower to compile. A `Bundle` is passed as the address of a table of (data, size) pairs.
"""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

_LINE, _PAGE = 64, 4096  # bytes
MOST_LANES = 16  # of `_jit.lanes`


def _in_one_block(arrays: dict[str, Any], dtypes: dict[str, Any]) -> dict[str, Any]:
    """Copies, or that many zeros, each with room for a vector beyond its end.

    One block can have the system's huge pages. Each array starts on another line of a small page,
    or those that are read side by side would evict each other from the cache.
    """
    spans, end = {}, 0
    for place, (name, given) in enumerate(arrays.items()):
        size, width = len(given) if np.ndim(given) else int(given), np.dtype(dtypes[name]).itemsize
        start = end + (5 * place * _LINE - end) % _PAGE
        spans[name], end = slice(start, start + size * width), start + (size + MOST_LANES) * width
    memory = np.zeros(end + _LINE, np.uint8)
    memory = memory[-memory.ctypes.data % _LINE :]
    made = {name: memory[span].view(dtypes[name]) for name, span in spans.items()}
    for name, given in arrays.items():
        if np.ndim(given):
            made[name][:] = given
    return made


class Bundle:
    """Subclasses name their one-dimensional arrays in `FIELDS`.

    A field in `SINGLE` holds one record, and reads as that record. Arrays are changed in place and
    never replaced, and compiled code may not index them from the end. Pickling keeps the arrays and
    makes a new table.
    """

    FIELDS: ClassVar[dict[str, Any]] = {}
    SINGLE: ClassVar[frozenset[str]] = frozenset()
    DISJOINT: ClassVar[bool] = False  # its arrays share no memory, and are padded for `_jit.lanes`
    # How it differs from what released checkpoints hold: see `_run/checkpoint/objects.py`.
    RENAMED: ClassVar[dict[str, str]] = {}
    ADDED: ClassVar[dict[str, Any]] = {}

    def __init__(self, **arrays: Any) -> None:
        """A number stands for that many zeros; a field left out is empty."""
        if unknown := arrays.keys() - self.FIELDS.keys():
            raise TypeError(f"{type(self).__name__} has no field {sorted(unknown)}")
        self.arrays: dict[str, Any] = {}
        arrays = {name: arrays.get(name, int(name in self.SINGLE)) for name in self.FIELDS}
        if self.DISJOINT:
            arrays = _in_one_block(arrays, self.FIELDS)
        for name, dtype in self.FIELDS.items():
            array = np.zeros(arrays[name], dtype) if np.ndim(arrays[name]) == 0 else arrays[name]
            self.arrays[name] = array = np.require(array, dtype, ["C", "W"]).reshape(-1)
            setattr(self, name, array[0] if name in self.SINGLE else array)
        self._table = np.array([(a.ctypes.data, a.size) for a in self.arrays.values()], np.int64)
        self._address = self._table.ctypes.data

    @property
    def _numba_type_(self) -> Any:
        from fastdate._jit.extensions import BundleType

        return BundleType(type(self))

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __getstate__(self) -> dict[str, Any]:
        return self.arrays

    def __setstate__(self, arrays: dict[str, Any]) -> None:
        Bundle.__init__(self, **arrays)
