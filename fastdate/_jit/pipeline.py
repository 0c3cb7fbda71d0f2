"""A quicker way through numba, and all that rests on its private parts.

numba would optimise each function, with all that it calls, and make machine code that never runs.
Here it stops at LLVM's text, and leaves out the passes that a function has no use for.
"""

import operator
from collections.abc import Callable
from types import CodeType, SimpleNamespace
from typing import Any

import numba
from numba.core import cgutils, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock

from fastdate._jit.backend import Unit
from fastdate._jit.machine import binding
from fastdate._jit.vectors import Lanes, Vector

# Lines of text; LLVM may inline anything shorter. Not characters: names vary with the order of
# compiling, and what is inlined decides how sums are rounded.
_LEAST_UNIT = 200

_OPERATORS = (
    *("add", "sub", "mul", "truediv", "floordiv", "neg", "iadd", "isub", "imul", "itruediv"),
    *("lt", "le", "eq", "ne", "ge", "gt", "getitem", "setitem"),
)

_sizes: dict[str, int] = {}
_takers: list[Callable[[Unit], None]] = []


class _Text(JITCodeLibrary):
    codegen = SimpleNamespace(set_env=lambda *_: None)

    def __init__(self, codegen: Any, name: str, is_inline: bool) -> None:
        super().__init__(codegen, name)
        self.is_inline, self.symbol = is_inline, ""
        self.modules: dict[str, None] = {}  # its own, then those that it may inline
        self.units: dict[str, Unit] = {}  # that a caller needs

    def add_ir_module(self, module: Any) -> None:
        self.modules[cgutils.normalize_ir_text(str(module))] = None

    def finalize(self) -> None:
        self._own = list(self.modules)
        for library in dict.fromkeys(self._linking_libraries):
            if not isinstance(library, _Text):
                self.modules[library.get_llvm_str()] = None
                continue
            self.units |= library.units
            if library.symbol not in library.units:
                self.modules |= library.modules
        self._finalized = True

    def name_function(self, symbol: str) -> None:
        self._ensure_finalized()
        self.symbol = symbol
        if not self.is_inline and sum(text.count("\n") for text in self.modules) >= _LEAST_UNIT:
            self.units[symbol] = Unit(symbol, tuple(self.modules))
            for take in _takers:
                take(self.units[symbol])

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def _get_module_for_linking(self) -> Any:
        """For a caller that numba compiles in its own way."""
        if self._shared_module is None:
            for text in self._own:
                self._final_module.link_in(binding().parse_assembly(text))
            for library in dict.fromkeys(self._linking_libraries):
                self._final_module.link_in(library._get_module_for_linking(), preserve=True)
        return super()._get_module_for_linking()


class _ToText(Compiler):
    def __init__(self, typing: Any, target: Any, *given: Any) -> None:
        """numba would look through all its registries twice for each function. `lower` does so."""
        typing.refresh = target.refresh = lambda: None
        try:
            super().__init__(typing, target, *given)
        finally:
            del typing.refresh, target.refresh

    def compile_extra(self, function: Any) -> Any:
        codegen, is_inline = self.state.targetctx.codegen(), self.state.flags.forceinline
        self.state.library = library = _Text(codegen, function.__qualname__, is_inline)
        _remember_operators(self.state.typingctx)
        _remember_sizes(self.state.targetctx)
        self._constants = function.__code__.co_consts
        result = super().compile_extra(function)
        library.name_function(result.fndesc.llvm_func_name)
        return result

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        # They end the lives of variables, which matters only with reference counts.
        needless = {typed_passes.IRLegalization, typed_passes.AnnotateTypes}
        if not any(isinstance(constant, CodeType) for constant in self._constants):
            needless.add(untyped_passes.InlineClosureLikes)
        if not any(isinstance(constant, str) for constant in self._constants[1:]):
            needless.add(typed_passes.NopythonRewrites)  # of array expressions and record["field"]
        pipeline.passes = [step for step in pipeline.passes if step[0] not in needless]
        return [pipeline]


def _remember_sizes(context: Any) -> None:
    """numba would have LLVM parse a module to find the size of each variable."""
    measure = type(context).get_abi_sizeof
    context.get_abi_sizeof = lambda kind: (
        _sizes.get(name := str(kind)) or _sizes.setdefault(name, measure(context, kind))
    )


def _remember_operators(context: Any) -> None:
    """numba would try every overload of an operator at each use: a fifth of all its work."""
    for name in _OPERATORS:
        overloads = context.resolve_value_type(getattr(operator, name))
        if "get_call_type" not in vars(overloads):
            overloads.get_call_type = _remembering(overloads)


def _remembering(overloads: Any) -> Any:
    resolve = overloads.get_call_type
    known: dict[Any, Any] = {}
    plain = numba.types.Number | numba.types.Boolean | numba.types.Array | Vector | Lanes

    def remembered(context: Any, given: Any, named: Any) -> Any:
        if named or not all(isinstance(kind, plain) for kind in given):
            return resolve(context, given, named)
        if (signature := known.get(key := (context, *given))) is None:
            signature = resolve(context, given, named)
            # One that numba compiles from Python depends on the caller's options.
            if overloads.get_impl_key(signature) is overloads.typing_key:
                known[key] = signature
        return signature

    return remembered


def dispatcher(function: Any, options: dict[str, Any]) -> Any:
    bare = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    options = {"forceinline": False} | options  # or it would be inherited from the first caller
    compiled = numba.njit(pipeline_class=_ToText, **bare, **options)(function)
    # numba would compile it anew for each literal and each width of integer that it is given.
    template = compiled.get_call_template
    compiled.get_call_template = lambda given, named: template(tuple(map(_widened, given)), named)
    return compiled


def _widened(argument: Any) -> Any:
    argument = numba.types.unliteral(argument)
    is_signed = isinstance(argument, numba.types.Integer) and argument.signed
    return numba.types.int64 if is_signed else argument


def lower(entry: Any, signature: Any, take: Callable[[Unit], None]) -> list[Unit]:
    """The units of a function, its own last. Most are handed to `take` as soon as they are made."""
    compiled = dispatcher(entry, {"forceinline": True})
    with global_compiler_lock:
        compiled.targetctx.refresh()
        _takers.append(take)
        try:
            compiled.compile(signature)
        finally:
            _takers.pop()
    library = compiled.overloads[signature].library
    return [*library.units.values(), Unit(library.symbol, tuple(library.modules))]
