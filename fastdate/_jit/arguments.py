"""Python's values as words of eight bytes, and their kinds, for which a kernel is compiled.

A kind is None, the name of a number's type, or a tuple whose first item says what it describes:
(ARRAY, dtype, dimensions, flags), (RECORD, dtype), (BUNDLE, class) or (TUPLE, class, kinds).
An array's word is the address of numpy's own object, in which compiled code finds its data.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

ARRAY, RECORD, BUNDLE, TUPLE = range(4)
C_ORDER, FORTRAN_ORDER, ALIGNED, WRITABLE = 0x1, 0x2, 0x100, 0x400  # numpy's flags

_FLAGS = C_ORDER | FORTRAN_ORDER | ALIGNED | WRITABLE
_NUMBERS: dict[type, str] = {bool: "bool", int: "int64", float: "float64"}
_FORMATS = {"b": "?7x", "i": "q", "u": "Q", "f": "d"}


def flatten(values: tuple[Any, ...], words: list[Any]) -> tuple[Any, ...]:
    """Add the values' words, and return their kinds. The values must outlive the words."""
    kinds: list[Any] = []
    for value in values:
        if isinstance(value, np.ndarray):
            flags = value.flags.num & _FLAGS
            kinds.append((ARRAY, value.dtype, value.ndim, flags & ~((flags & C_ORDER) << 1)))
            words.append(id(value))
        elif number := _NUMBERS.get(type(value)):
            kinds.append(number)
            words.append(value)
        elif isinstance(value, type) and hasattr(value, "FIELDS"):  # only its kind is wanted
            kinds.append((BUNDLE, value))
        elif hasattr(value, "FIELDS"):
            kinds.append((BUNDLE, type(value)))
            words.append(value._address)
        elif isinstance(value, tuple):
            kinds.append((TUPLE, type(value), flatten(value, words)))
        elif value is None:
            kinds.append(None)
        elif isinstance(value, np.void):
            kinds.append((RECORD, value.dtype))
            words.append(np.frombuffer(value.data, np.uint8).ctypes.data)
        elif isinstance(value, int | float | np.bool_ | np.integer | np.floating):
            dtype = np.asarray(value).dtype
            kinds.append("int64" if dtype.kind == "i" else dtype.name)
            words.append(value)
        else:
            raise TypeError(f"a kernel can't take a {type(value).__name__}")
    return tuple(kinds)


def word_formats(kind: Any) -> str:
    """For `struct`, of one kind or of a kernel's tuple of them."""
    if kind is None:
        return ""
    if isinstance(kind, str):
        return _FORMATS[kind[0]]
    if not kind or not isinstance(kind[0], int):
        return "".join(map(word_formats, kind))
    return word_formats(kind[2]) if kind[0] == TUPLE else "Q"


def rebuild(kind: Any, words: Iterator[Any]) -> Any:
    """The result of this kind that a kernel left in the words."""
    if not isinstance(kind, tuple):
        return kind and next(words)
    items = [rebuild(item, words) for item in kind[2]]
    return tuple(items) if kind[1] is tuple else kind[1](*items)
