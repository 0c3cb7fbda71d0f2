"""From LLVM's text to machine code, in other processes while numba goes on to the next function.

A *unit* is one function with all that is inlined into it. Units call each other by name.
"""

import re
import threading
from collections import deque
from contextlib import suppress
from typing import Any, NamedTuple

from fastdate._jit import workers
from fastdate._jit.machine import Target, binding, target_machine

_MOST_WORKERS = 3  # more would wait for numba
_BACKLOG = 3  # units that repay the start of a worker
KEPT = "kept_lanes"  # names a load of lanes that are then written back as they were


class Unit(NamedTuple):
    name: str  # of the one function that others may call
    modules: tuple[str, ...]


class Object(NamedTuple):
    content: bytes
    needs: list[str]
    holds_addresses: bool


def build(unit: Unit, target: Target) -> Object:
    llvm, machine = binding(), target_machine(target)
    first, *others = (_without_masks(text, target) for text in unit.modules)
    module = llvm.parse_assembly(first)
    for text in others:
        other = llvm.parse_assembly(text)
        for function in other.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "weak_odr"  # numba's own may come in several modules
        module.link_in(other)
    module.data_layout = str(machine.target_data)
    for value in (*module.functions, *module.global_variables):
        if not (value.is_declaration or value.name == unit.name or _is_address(value)):
            value.linkage = "internal"
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    values = [*module.functions, *module.global_variables]
    needs = [v.name for v in values if v.is_declaration and not v.name.startswith("llvm.")]
    return Object(machine.emit_object(module), needs, any(map(_is_address, values)))


def _without_masks(text: str, target: Target) -> str:
    """LLVM would store a part of a vector through a mask. Before AVX-512, that takes AMD's
    processors ten times as long as a load and a whole store. A volatile load can't be left out."""
    if "+avx512f" in target.features:
        return text
    return re.sub(rf'(%"{KEPT}[.\d]*" = load)', r"\1 volatile", text)


def _is_address(value: Any) -> bool:
    return value.name.startswith("numba.dynamic.globals")


class Builder:
    """Builds units as they come. Whatever a worker fails at or has not begun is built here."""

    def __init__(self, target: Target, built: dict[str, Object]) -> None:
        self._target, self._built = target, built
        self._waiting: deque[Unit] = deque()
        self._names: set[str] = set()
        self._offered = threading.Semaphore(0)
        self._threads: list[threading.Thread] = []
        self._workers = min(workers.spare_cores(), _MOST_WORKERS)

    def offer(self, unit: Unit) -> None:
        if len(self._threads) < min(self._workers, len(self._waiting) // _BACKLOG):
            with suppress(RuntimeError):  # no thread is to be had
                thread = threading.Thread(target=self._feed, daemon=True)
                thread.start()
                self._threads.append(thread)
        self._names.add(unit.name)
        self._waiting.append(unit)
        self._offered.release()

    def finish(self, units: list[Unit]) -> list[Object]:
        for unit in units[:-1]:
            if unit.name not in self._built and unit.name not in self._names:
                self.offer(unit)
        self._built[units[-1].name] = build(units[-1], self._target)
        with suppress(IndexError):
            while unit := self._waiting.pop():
                self._built[unit.name] = build(unit, self._target)
        self.close()
        for unit in units:
            if unit.name not in self._built:
                self._built[unit.name] = build(unit, self._target)
        return [self._built[unit.name] for unit in units]

    def close(self) -> None:
        self._waiting.clear()
        self._offered.release(_MOST_WORKERS)
        for thread in self._threads:
            thread.join()

    def _feed(self) -> None:
        with suppress(Exception), workers.started(build) as ask:
            while self._offered.acquire():
                unit = self._waiting.popleft()  # with none left, IndexError ends the worker
                self._built[unit.name] = ask(unit, self._target)
