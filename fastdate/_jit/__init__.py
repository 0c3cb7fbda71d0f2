"""The one place where numba's options and cache are set."""

import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps

from fastdate._jit import store
from fastdate._jit.fingerprint import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

# Infinities are meaningful here (impossible states), so only these liberties are taken.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "nsz", "arcp"}}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: cached on disk, and run without the GIL.

    It may not allocate. Without reference counts, passing arrays around is free, and compiling
    takes about half as long.
    """
    return _cached(function, _nrt=False)


def vector_kernel(function: Function) -> Function:
    """As `kernel`, but sums may be reordered so that loops over them use vector instructions."""
    return _cached(function, _nrt=False, fastmath={"contract", "nsz", "arcp", "reassoc"})


def helper(function: Function) -> Function:
    """Compile a function that only compiled code may call. It may not allocate."""
    return _internal(function)


def inline(function: Function) -> Function:
    """As `helper`, for a small function in a hot loop."""
    return _internal(function, forceinline=True)


def vector_helper(function: Function) -> Function:
    """As `helper`, with the liberty of `vector_kernel`."""
    return _internal(function, fastmath={"contract", "nsz", "arcp", "reassoc"})


@contextmanager
def on_compile(
    begun: Callable[[], None], ended: Callable[[], None] = lambda: None
) -> Iterator[Callable[[], float]]:
    """Call these around each spell of compiling. Gives a function for its seconds so far."""

    class Listener(event.TimingListener):
        depth = 0  # a function's helpers are compiled within it

        def on_start(self, started: event.Event) -> None:
            begun()
            self.depth += 1
            super().on_start(started)

        def on_end(self, finished: event.Event) -> None:
            super().on_end(finished)
            self.depth -= 1
            if not self.depth:
                ended()

    listener = Listener()
    with event.install_listener("numba:compile", listener):
        yield lambda: listener.duration if listener.done else 0.0


class _Unloaded(JITCodeLibrary):
    """Code that is only ever linked into a kernel, which then optimises all of it once.

    numba would optimise each helper, with all that it calls, and make machine code that never
    runs. That would more than double the time of compiling.
    """

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _ForLinking(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Unloaded(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def _internal(function: Function, **options: Any) -> Function:
    bare = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(pipeline_class=_ForLinking, **bare, **{**_OPTIONS, **options})(function)
    # numba would compile it anew for each literal and each width of integer that it is given.
    template = compiled.get_call_template
    compiled.get_call_template = lambda given, named: template(tuple(map(_widened, given)), named)
    # With no wrapper, a call from Python would crash the process instead of raising.
    compiled._compile_for_args = _refuse_python_call
    return compiled


def _widened(argument: Any) -> Any:
    argument = numba.types.unliteral(argument)
    is_signed = isinstance(argument, numba.types.Integer) and argument.signed
    return numba.types.int64 if is_signed else argument


def _refuse_python_call(*_: Any) -> None:
    raise TypeError("only compiled code may call a helper")


def _cached(function: Function, **options: Any) -> Function:
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **{**_OPTIONS, **options})(function)
    compile_, held = compiled.compile, ExitStack()

    def key(signature: Any) -> str:
        machine = compiled.targetctx.codegen().magic_tuple(), numba.__version__, sys.version
        parts = compiled, function.__module__, _described(signature), machine
        return f"{function.__name__}-{fingerprint(*parts)}"

    def load(signature: Any, context: Any) -> Any:
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        if (found := store.read(name := key(signature))) is None:
            held.enter_context(store.locked(name))
            found = store.read(name)
        return found and CompileResult._rebuild(context, *pickle.loads(found))

    def save(signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            store.write(key(signature), dumps(result._reduce()))

    def compile_once(signature: Any) -> Any:
        with global_compiler_lock, held:
            return compile_(signature)

    compiled._cache = SimpleNamespace(load_overload=load, save_overload=save, cache_path=None)
    compiled.compile = compile_once
    return compiled


def _described(kind: Any) -> Any:
    if isinstance(kind, tuple | numba.types.BaseTuple):
        return getattr(kind, "instance_class", None), [_described(item) for item in kind]
    return str(kind), getattr(kind, "bundle", None)
