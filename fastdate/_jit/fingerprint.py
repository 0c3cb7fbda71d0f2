"""A digest of all that a kernel can reach: its bytecode, its helpers, their constants and layouts.

Paths, line numbers, comments, docstrings and the plain Python around it are no part of it.
"""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def fingerprint(*values: Any) -> str:
    walk = _Walk()
    walk.add(values)
    while walk.waiting:
        walk.add_function(walk.waiting.pop())
    return hashlib.sha256("\0".join(walk.words).encode()).hexdigest()[:32]


class _Walk:
    def __init__(self) -> None:
        self.words: list[str] = []
        self.waiting: list[FunctionType] = []
        self.numbers: dict[Any, int] = {}

    def add(self, value: Any) -> None:
        say = self.words.append
        if value is None or isinstance(value, int | float | str | bytes | np.generic | np.dtype):
            say(repr(value))
        elif isinstance(value, tuple | list):
            say(f"{len(value)}{getattr(value, '_fields', '')}")
            for item in value:
                self.add(item)
        elif isinstance(value, set | frozenset):
            self.add(sorted(map(repr, value)))
        elif isinstance(value, dict):
            self.add(list(value.items()))
        elif isinstance(value, np.ndarray):
            self.add((value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()))
        elif isinstance(value, CodeType):
            self.add((value.co_code, value.co_names, value.co_argcount, value.co_consts))
        elif isinstance(value, ModuleType):
            say(value.__name__)
        elif hasattr(value, "py_func"):
            self.add(value.targetoptions)
            self._queue(value.py_func)
        elif isinstance(value, type) and hasattr(value, "FIELDS"):
            self.add((value.__name__, value.FIELDS, value.SINGLE))  # type: ignore[attr-defined]
        elif isinstance(value, type) and hasattr(value, "_fields"):
            self.add((value.__name__, value._fields))
        elif hasattr(value, "_defn"):
            self.add(value._defn)
        elif isinstance(value, FunctionType | type) and _is_ours(value.__module__):
            # An extension of numba also acts through what its module registers.
            say(value.__qualname__)
            say(_source(value.__module__))
            if isinstance(value, FunctionType):
                self._queue(value)
        else:
            say(getattr(value, "__name__", None) or _without_address(value))

    def _queue(self, function: FunctionType) -> None:
        if function not in self.numbers:
            self.numbers[function] = len(self.numbers)
            self.waiting.append(function)
        self.words.append(f"#{self.numbers[function]}")

    def add_function(self, function: FunctionType) -> None:
        code = function.__code__
        constants = [None if c is function.__doc__ else c for c in code.co_consts]
        self.add((function.__qualname__, code.co_code, code.co_names, constants))
        self.add((code.co_varnames[: code.co_argcount], function.__defaults__))
        names = list(dict.fromkeys(_names(code)))
        reached = [function.__globals__[name] for name in names if name in function.__globals__]
        for cell in function.__closure__ or ():
            with suppress(ValueError):
                reached.append(cell.cell_contents)
        opened = set()
        for value in reached:
            self.add(value)
            if isinstance(value, ModuleType) and _is_ours(value.__name__) and value not in opened:
                opened.add(value)
                reached += [vars(value)[name] for name in names if name in vars(value)]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_ours(module: str) -> bool:
    library = module.partition(".")[0]
    return library not in sys.stdlib_module_names | {"numpy", "numba", "llvmlite"}


def _source(module: str) -> str:
    path = getattr(sys.modules.get(module), "__file__", None)
    return hashlib.sha256(Path(path).read_bytes()).hexdigest() if path else ""


def _without_address(value: Any) -> str:
    text = repr(value)
    return type(value).__name__ if " at 0x" in text else text
