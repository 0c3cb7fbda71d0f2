"""Many arrays that compiled code receives as a single pointer.

numba spreads a tuple of arrays over seven arguments an array, which makes every call slow to run
and slower to compile. A `Bundle` is passed as the address of a table of (data, size) pairs.
"""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np


class Bundle:
    """Subclasses name their one-dimensional arrays in `FIELDS`.

    A field in `SINGLE` holds one record, and reads as that record. Arrays are changed in place and
    never replaced, and compiled code may not index them from the end. Pickling keeps the arrays and
    makes a new table.
    """

    FIELDS: ClassVar[dict[str, Any]] = {}
    SINGLE: ClassVar[frozenset[str]] = frozenset()
    DISJOINT: ClassVar[bool] = False  # a promise that no other array shares memory with one of its
    # How it differs from what released checkpoints hold: see `_run/checkpoint/objects.py`.
    RENAMED: ClassVar[dict[str, str]] = {}
    ADDED: ClassVar[dict[str, Any]] = {}

    def __init__(self, **arrays: Any) -> None:
        """A number stands for that many zeros; a field left out is empty."""
        if unknown := arrays.keys() - self.FIELDS.keys():
            raise TypeError(f"{type(self).__name__} has no field {sorted(unknown)}")
        self.arrays: dict[str, Any] = {}
        for name, dtype in self.FIELDS.items():
            given = arrays.get(name, int(name in self.SINGLE))
            array = np.zeros(given, dtype) if np.ndim(given) == 0 else given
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
