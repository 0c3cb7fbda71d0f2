"""From Python to LLVM's text, by numba: the quick way if it works, and else the public way."""

import functools
import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numba
from numba import extending, types

from fastdate._jit import backend, extensions, vector_access  # noqa: F401 (it teaches numba)
from fastdate._jit.backend import Unit
from fastdate._jit.machine import Code, Target, load, targets

_SIGNATURE = (types.CPointer(types.int64),)
_kept: list[Any] = []  # numba's types refer to their functions only weakly
_built: dict[Target, dict[str, backend.Object]] = defaultdict(dict)  # kernels share their units


def function_type(function: Any, options: dict[str, Any]) -> Any:
    _kept.append(compiled := _way().dispatcher(function, options))
    return numba.typeof(compiled)


def intrinsic_type(function: Any) -> Any:
    _kept.append(extending.intrinsic(function))
    return extensions.type_of_global(_kept[-1])


def compile_kernel(kernel: Any, kinds: tuple[Any, ...], target: Target) -> Code:
    return _compile(_way(), kernel, kinds, target)


# Python maps a block of memory whenever its frames outgrow the last one, and unmaps it on return.
# numba's deep calls would do that a million times. A huge frame leaves room behind it for them all.
compile_kernel.__code__ = compile_kernel.__code__.replace(co_stacksize=2**17)


def _compile(way: Any, function: Any, kinds: tuple[Any, ...], target: Target) -> Code:
    entry, results = extensions.entry(function, kinds)
    builder = backend.Builder(target, _built[target])
    try:
        units = way.lower(entry, _SIGNATURE, builder.offer)
        objects = builder.finish(units)
    finally:
        builder.close()
    needs = {name for made in objects for name in made.needs} - {unit.name for unit in units}
    contents = [made.content for made in objects]
    holds_addresses = any(made.holds_addresses for made in objects)
    return Code(contents, units[-1].name, results[-1], sorted(needs), holds_addresses)


class _PublicWay:
    """Several times slower to compile, as numba optimises every function with all that it calls."""

    @staticmethod
    def dispatcher(function: Any, options: dict[str, Any]) -> Any:
        return numba.njit(**options)(function)

    @staticmethod
    def lower(entry: Any, signature: Any, take: Callable[[Unit], None]) -> list[Unit]:
        compiled = numba.njit(signature)(entry)
        text = compiled.inspect_llvm(signature)
        (name,) = re.findall(r'^define [^@]*i32 @"?(_ZN8fastdate4_jit[^("]*)', text, re.MULTILINE)
        return [Unit(name, (text,))]


@functools.cache
def _way() -> Any:
    """The quick way rests on private parts of numba, so it is first tried on a small function."""
    try:
        from fastdate._jit import pipeline

        callee = pipeline.dispatcher(lambda x: max(x, 1), {})
        caller = pipeline.dispatcher(lambda: callee(2), {})
        load(_compile(pipeline, caller, (), targets()[0]))
    except Exception:
        return _PublicWay
    return pipeline
