"""Compiled code: how a function asks for it, and the one place where numba's options are set.

numba is imported only to compile. A kernel that is in the cache needs llvmlite alone.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from fastdate._jit.functions import (
    Helper,
    Intrinsic,
    Kernel,
    compile_ahead,
    on_compile,
    store_called_kernels,
)
from fastdate._jit.store import chosen_home
from fastdate._jit.turns import Turns

__all__ = [
    "Turns",
    "chosen_home",
    "compile_ahead",
    "helper",
    "inline",
    "intrinsic",
    "kernel",
    "on_compile",
    "store_called_kernels",
    "vector_helper",
    "vector_kernel",
]

Function = TypeVar("Function", bound=Callable[..., Any])

# Infinities are meaningful here (impossible states), so only these liberties are taken.
_SCALAR = {"error_model": "numpy", "fastmath": {"contract", "nsz", "arcp"}}
_VECTOR = {"error_model": "numpy", "fastmath": {"contract", "nsz", "arcp", "reassoc"}}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: cached on disk, and run without the GIL.

    It takes arrays, bundles, records, numbers, None and tuples of these, and returns None, numbers
    or tuples of them. It may not allocate: without reference counts, passing arrays is free.
    """
    return cast(Function, Kernel(function, _SCALAR))


def vector_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered so that loops over them use vector instructions."""
    return cast(Function, Kernel(function, _VECTOR))


def helper(function: Function) -> Function:
    """Compile a function that only compiled code may call. It may not allocate."""
    return cast(Function, Helper(function, _SCALAR))


def inline(function: Function) -> Function:
    """As `helper`, for a small function in a hot loop. Each call of it is compiled anew."""
    return cast(Function, Helper(function, _SCALAR | {"forceinline": True}))


def vector_helper(function: Function) -> Function:
    """As `helper`, with the liberty of `vector_kernel`."""
    return cast(Function, Helper(function, _VECTOR))


def intrinsic(function: Callable[..., Any]) -> Any:
    """numba's `intrinsic`, for a function that imports what it needs of numba in its own body."""
    return Intrinsic(function, {})
