"""The functions that the decorators give, and how a kernel finds its machine code."""

import ctypes
import functools
import gc
import inspect
import pickle
import struct
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from fastdate._jit import arguments, machine, store
from fastdate._jit.fingerprint import Compiled, fingerprint, toolchain

SUCCESSES = 0, -2  # numba's statuses for a value and for None

_finding = threading.RLock()
_listeners: list[tuple[Callable[[], None], Callable[[], None]]] = []
_called: list[tuple["Kernel", tuple[Any, ...]]] = []
_spells: list[float] = []  # of compiling, in seconds


@contextmanager
def on_compile(
    begun: Callable[[], None], ended: Callable[[], None] = lambda: None
) -> Iterator[Callable[[], float]]:
    """Call these around each spell of compiling. Gives a function for its seconds so far."""
    earlier = len(_spells)
    _listeners.append((begun, ended))
    try:
        yield lambda: sum(_spells[earlier:], 0.0)
    finally:
        _listeners.remove((begun, ended))


@contextmanager
def _announced() -> Iterator[None]:
    listeners, started = list(_listeners), time.monotonic()
    for begun, _ in listeners:
        begun()
    try:
        yield
    finally:
        _spells.append(time.monotonic() - started)
        for _, ended in listeners:
            ended()


@contextmanager
def _collector_paused() -> Iterator[None]:
    """numba makes millions of objects that stay in use, and searching them only takes time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class Helper(Compiled):
    def __call__(self, *given: Any, **named: Any) -> Any:
        raise TypeError("only compiled code may call a helper")

    @functools.cached_property
    def _numba_type_(self) -> Any:
        """numba asks for this when it meets the function in code that it is compiling."""
        from fastdate._jit import frontend

        return frontend.function_type(self.frozen, self.options)


class Intrinsic(Helper):
    is_extension = True

    @functools.cached_property
    def _numba_type_(self) -> Any:
        from fastdate._jit import frontend

        return frontend.intrinsic_type(self.frozen)


class Kernel(Helper):
    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, options)
        self._is_foreseen = False
        self._count = function.__code__.co_argcount
        self._loaded: dict[tuple[Any, ...], _Loaded] = {}

    def __call__(self, *given: Any, **named: Any) -> Any:
        if named or len(given) != self._count:
            bound = inspect.signature(self.py_func).bind(*given, **named)
            bound.apply_defaults()
            given = bound.args
        words: list[Any] = []
        return self.loaded(arguments.flatten(given, words)).call(words)

    def loaded(self, kinds: tuple[Any, ...]) -> "_Loaded":
        if found := self._loaded.get(kinds):
            return found
        with _finding:
            if kinds not in self._loaded:
                self._loaded[kinds] = _Loaded(self.code(kinds, machine.targets()), kinds)
                _called.append((self, kinds))
            return self._loaded[kinds]

    def key(self, kinds: tuple[Any, ...], target: machine.Target) -> str:
        name = self.py_func.__name__.strip("<>")
        return f"{name}-{fingerprint(self, kinds, toolchain(), target)}"

    def code(self, kinds: tuple[Any, ...], targets: tuple[machine.Target, ...]) -> machine.Code:
        """From the cache for any of the targets, or else compiled for the first."""
        for target in targets:
            if found := store.read(self.key(kinds, target)):
                return machine.Code(*pickle.loads(found))
        with _announced(), store.locked(key := self.key(kinds, targets[0])):
            if found := store.read(key):
                return machine.Code(*pickle.loads(found))
            with _collector_paused():
                from fastdate._jit import frontend

                code = frontend.compile_kernel(self, kinds, targets[0])
            if not code.holds_addresses:
                store.write(key, pickle.dumps(tuple(code)))
            return code


def compile_ahead(*calls: tuple[Any, ...]) -> None:
    """Unless the first of these is in the cache, have another process compile them meanwhile.

    Each is a kernel and examples of its arguments. A bundle's class serves as its example.
    """
    wanted = {call[0]: arguments.flatten(call[1:], []) for call in calls}
    with _finding:
        first = calls[0][0]
        if first._is_foreseen or first._loaded:
            return
        first._is_foreseen = True
        if any(store.read(first.key(wanted[first], target)) for target in machine.targets()):
            return
    from fastdate._jit import workers

    def wait_for_worker() -> None:
        with suppress(Exception), workers.started(Kernel.code) as ask:
            for kernel, kinds in wanted.items():
                ask(kernel, kinds, machine.targets())

    if workers.spare_cores():
        with suppress(RuntimeError):  # no thread is to be had
            threading.Thread(target=wait_for_worker, daemon=True).start()


def store_called_kernels() -> int:
    """Leave every kernel so far called in the chosen cache, for every target, or raise OSError.

    Returns how many there are.
    """
    with _finding:
        for kernel, kinds in _called:
            for target in machine.targets():
                code = kernel.code(kinds, (target,))
                if not code.holds_addresses:
                    store.keep(kernel.key(kinds, target), pickle.dumps(tuple(code)))
        return len(_called)


class _Loaded:
    """One buffer carries a call: numba's own result, its exception, then a word for each value."""

    def __init__(self, code: machine.Code, kinds: tuple[Any, ...]) -> None:
        self.address = machine.load(code)
        self._enter = ctypes.CFUNCTYPE(ctypes.c_int32, *3 * [ctypes.c_void_p])(self.address)
        given = struct.Struct("=" + arguments.word_formats(kinds))
        taken = struct.Struct("=" + arguments.word_formats(code.result))
        self._pack, self._unpack, self.result = given.pack_into, taken.unpack_from, code.result
        self._buffer = ctypes.c_char * (16 + max(given.size, taken.size))

    def packed(self, words: list[Any]) -> Any:
        buffer = self._buffer()
        self._pack(buffer, 16, *words)
        return buffer

    def call(self, words: list[Any]) -> Any:
        buffer = self.packed(words)
        at = ctypes.addressof(buffer)
        if self._enter(at, at + 8, at + 16) not in SUCCESSES:
            raise exception_in(buffer)
        return self.result and arguments.rebuild(self.result, iter(self._unpack(buffer, 16)))


def exception_in(buffer: Any) -> BaseException:
    """numba leaves the address of the address and size of a pickle."""
    (address,) = struct.unpack_from("P", buffer, 8)
    if not address:
        return RuntimeError("compiled code failed")
    pickled = ctypes.string_at(*struct.unpack("Pi", ctypes.string_at(address, 12)))
    kind, given, *_ = pickle.loads(pickled)
    return kind(*given or ())
