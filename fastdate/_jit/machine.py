"""The processors that code is made for, and the loading of machine code into this process."""

import functools
import os
import sys
from typing import Any, NamedTuple

# What the level x86-64-v3 asks for: most Intel and AMD processors since 2015 have it.
_V2 = ("cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3")
_V3 = (*_V2, "avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave")
_LEVELS = {"x86-64-v3": _V3, "x86-64-v2": _V2, "x86-64": ()}


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str


class Code(NamedTuple):
    """A kernel, compiled for one tuple of kinds."""

    objects: list[bytes]
    entry: str
    result: Any  # its kind
    needs: list[str]  # symbols from outside, such as the C library's
    holds_addresses: bool  # of Python's objects, and so is of no use to another process


@functools.cache
def targets() -> tuple[Target, ...]:
    """Those whose code may run here, best first. New code is made for the first."""
    llvm = binding()
    triple = llvm.get_process_triple()
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:
        features = llvm.FeatureMap()
    family = "generic"
    if triple.startswith("x86_64"):
        family = next(name for name, needs in _LEVELS.items() if all(map(features.get, needs)))
    portable = Target(triple, family, "")
    if cpu := os.environ.get("NUMBA_CPU_NAME"):
        return (Target(triple, cpu, os.environ.get("NUMBA_CPU_FEATURES", "")),)
    return Target(triple, llvm.get_host_cpu_name(), features.flatten()), portable


def target_machine(target: Target) -> Any:
    """With the settings of numba's own compiler."""
    relocation = {"x86": "static", "ppc": "pic", "pow": "pic"}.get(target.triple[:3], "default")
    return (
        binding()
        .Target.from_triple(target.triple)
        .create_target_machine(
            target.cpu, target.features, 3, relocation, codemodel="jitdefault", jit=True
        )
    )


def load(code: Code) -> int:
    """The address of the entry, good until the process ends."""
    llvm = binding()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine(targets()[0]))
    # LLVM would end the process over a symbol that it can't find.
    if sys.platform == "win32" or not all(map(llvm.address_of_symbol, code.needs)):
        _add_numbas_symbols()
        if missing := [name for name in code.needs if not llvm.address_of_symbol(name)]:
            raise RuntimeError(f"compiled code needs {', '.join(missing)}, which is not here")
    for content in code.objects:
        engine.add_object_file(llvm.ObjectFileRef.from_data(content))
    engine.finalize_object()
    if not (address := engine.get_function_address(code.entry)):
        raise RuntimeError(f"compiled code lacks {code.entry}")
    engine.detach()  # a thread may still be in the code when Python exits
    return address


def _add_numbas_symbols() -> None:
    import numba

    numba.njit(lambda: None)()


@functools.cache
def binding() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm
