"""Choosing among compiled functions by number, so that a table can list the models."""

from collections.abc import Callable, Sequence
from typing import Any

from fastdate._jit import inline


def switch(functions: Sequence[Callable[..., Any]]) -> Callable[..., Any]:
    """A compiled `choose(i, *arguments)` that gives `functions[i](*arguments)`."""
    choose = None
    for function in dict.fromkeys(reversed(functions)):
        cases = sum(1 << i for i, other in enumerate(functions) if other is function)
        choose = _only(function) if choose is None else _either(cases, function, choose)
    assert choose is not None
    return choose


def _only(function: Callable[..., Any]) -> Callable[..., Any]:
    @inline
    def choose(_: int, *arguments: Any) -> Any:
        return function(*arguments)

    return choose


def _either(
    cases: int, function: Callable[..., Any], otherwise: Callable[..., Any]
) -> Callable[..., Any]:
    @inline
    def choose(i: int, *arguments: Any) -> Any:
        return function(*arguments) if cases >> i & 1 else otherwise(i, *arguments)

    return choose
