"""A loop over kernels that stays out of Python, though each is compiled on its own."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastdate._jit import arguments
from fastdate._jit.functions import SUCCESSES, Intrinsic, Kernel, exception_in


class Turns:
    """Calls to be made in turn. Each is a kernel that returns None, and its arguments.

    A call from Python takes microseconds and the GIL, which is much of a small tree's sweep.
    The caller keeps the arguments alive, so that one of them may hold this without a cycle.
    """

    def __init__(self, *calls: tuple[Any, ...]) -> None:
        self._buffers, table = [], []
        for call in calls:
            words: list[Any] = []
            loaded = call[0].loaded(arguments.flatten(call[1:], words))
            if loaded.result is not None:
                raise TypeError("its result would take the place of its arguments")
            self._buffers.append(loaded.packed(words))
            table.append((loaded.address, ctypes.addressof(self._buffers[-1])))
        self._table = np.array(table, np.int64)

    def make(self, count: int) -> None:
        """All of them, `count` times over."""
        if (failed := _in_turn(count, self._table)) >= 0:
            raise exception_in(self._buffers[failed])


def _type_entry(_: Any, address: Any, buffer: Any) -> Any:
    from llvmlite import ir
    from numba import types

    def generate(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        entry = builder.inttoptr(
            values[0], ir.FunctionType(ir.IntType(32), 3 * [pointer]).as_pointer()
        )
        start = builder.inttoptr(values[1], pointer)
        return builder.call(entry, [builder.gep(start, [ir.IntType(64)(at)]) for at in (0, 8, 16)])

    return types.int32(types.int64, types.int64), generate


def _loop(count: int, table: NDArray[np.int64]) -> int:
    """The call that failed, or -1."""
    for _ in range(count):
        for row in range(len(table)):
            status = _enter(table[row, 0], table[row, 1])
            if status != SUCCESSES[0] and status != SUCCESSES[1]:
                return row
    return -1


_enter, _in_turn = Intrinsic(_type_entry, {}), Kernel(_loop, {})
