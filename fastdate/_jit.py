"""The one place where numba's options and cache are set.

numba notices a change only in the file of the function that it loads, not in what that function
calls. So each module's cache folder is named by a hash of every source that its imports reach.
"""

import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^from fastdate((?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)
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
    home = _cache_home()
    before = numba.config.CACHE_DIR
    if home is not None:
        numba.config.CACHE_DIR = str(home / source_hash(Path(function.__code__.co_filename)))
    try:
        compiled = numba.njit(
            cache=home is not None, nogil=True, no_cfunc_wrapper=True, **{**_OPTIONS, **options}
        )(function)
    finally:
        numba.config.CACHE_DIR = before
    _load_without_compiler(getattr(compiled, "_cache", None))
    return compiled


def _load_without_compiler(cache: Any) -> None:
    """numba imports its whole compiler, and scipy, before it loads cached code: half a second.

    Loading needs only the runtime. Compiling imports the rest by itself.
    """
    from numba.core.runtime import rtsys

    if not (
        hasattr(cache, "_load_overload") and hasattr(cache, "_guard_against_spurious_io_errors")
    ):
        return

    def load_overload(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with cache._guard_against_spurious_io_errors():
            return cache._load_overload(signature, context)

    cache.load_overload = load_overload


@functools.cache
def _cache_home() -> Path | None:
    """The first writable folder for compiled code; with none, every process compiles anew."""
    import platformdirs

    stated = os.environ.get("FASTDATE_CACHE") or os.environ.get("NUMBA_CACHE_DIR")
    user = os.getuid() if hasattr(os, "getuid") else None
    shared = Path(tempfile.gettempdir()) / f"fastdate-{user}"
    for folder in (Path(stated) if stated else platformdirs.user_cache_path("fastdate"), shared):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so one in a public place must be this user's own.
            if folder == shared and user is not None and folder.lstat().st_uid != user:
                continue
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


@functools.cache
def source_hash(module: Path) -> str:
    """A digest of a module and of every module of this package that its imports reach."""
    reached, waiting = {module}, [module]
    while waiting:
        fresh = _scan(waiting.pop())[1] - reached
        reached |= fresh
        waiting += fresh
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(reached):
        digest.update(_scan(path)[0])
    return digest.hexdigest()[:16]


@functools.cache
def _scan(module: Path) -> tuple[bytes, frozenset[Path]]:
    source = module.read_bytes()
    candidates = []
    for dotted, names in _IMPORT.findall(source.decode()):
        base = _PACKAGE.joinpath(*dotted.split("."))
        candidates.append(base.with_suffix(".py"))
        if base.is_dir():
            candidates += [base / f"{name}.py" for name in re.findall(r"\w+", names)]
    return source, frozenset(path for path in candidates if path.is_file())
