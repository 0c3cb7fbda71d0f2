"""Many arrays that compiled code receives as a single pointer.

numba spreads a tuple of arrays over seven arguments an array, which makes every call slow to run
and slower to compile. A `Bundle` is passed as the address of a table of (data, size) pairs.
"""

from typing import TYPE_CHECKING, Any, ClassVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)


class Bundle:
    """Subclasses name their one-dimensional arrays in `FIELDS`.

    A field in `SINGLE` holds one record, and reads as that record. Arrays are changed in place and
    never replaced. Pickling keeps the arrays and makes a new table.
    """

    FIELDS: ClassVar[dict[str, Any]] = {}
    SINGLE: ClassVar[frozenset[str]] = frozenset()
    # How it differs from what released checkpoints hold: see `_run/checkpoint/objects.py`.
    RENAMED: ClassVar[dict[str, str]] = {}
    ADDED: ClassVar[dict[str, Any]] = {}
    _numba_type_: ClassVar[Any]

    def __init_subclass__(cls) -> None:
        cls._numba_type_ = _BundleType(cls)

    def __init__(self, **arrays: Any) -> None:
        """A number stands for that many zeros; a field left out is empty."""
        if unknown := arrays.keys() - self.FIELDS.keys():
            raise TypeError(f"{type(self).__name__} has no field {sorted(unknown)}")
        self.arrays: dict[str, Any] = {}
        for name, dtype in self.FIELDS.items():
            given = arrays.get(name, int(name in self.SINGLE))
            array = np.zeros(given, dtype) if np.ndim(given) == 0 else given
            self.arrays[name] = array = np.require(array, dtype, ["C", "W"]).reshape(-1)
            setattr(self, name, array[0] if name in self.SINGLE else array)
        self._table = np.array([(a.ctypes.data, a.size) for a in self.arrays.values()], np.int64)
        self._address = self._table.ctypes.data

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __getstate__(self) -> dict[str, Any]:
        return self.arrays

    def __setstate__(self, arrays: dict[str, Any]) -> None:
        Bundle.__init__(self, **arrays)


class _BundleType(types.Type):
    def __init__(self, bundle: type[Bundle]) -> None:
        self.bundle = bundle
        super().__init__(name=f"{bundle.__module__}.{bundle.__name__}")

    def field_type(self, name: str) -> Any:
        item = numba.from_dtype(np.dtype(self.bundle.FIELDS[name]))
        return item if name in self.bundle.SINGLE else types.Array(item, 1, "C")


register_model(_BundleType)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _BundleType

    def generic_resolve(self, bundle: _BundleType, name: str) -> Any:
        return bundle.field_type(name) if name in bundle.bundle.FIELDS else None


@lower_getattr_generic(_BundleType)
def _get_field(context: Any, builder: Any, bundle: _BundleType, table: Any, name: str) -> Any:
    word = ir.IntType(64)
    words = builder.bitcast(table, word.as_pointer())
    row = 2 * list(bundle.bundle.FIELDS).index(name)
    address, size = (builder.load(builder.gep(words, [word(row + i)])) for i in (0, 1))
    for load in (address, size):
        load.set_metadata("invariant.load", builder.module.add_metadata([]))
    field = bundle.field_type(name)
    if name in bundle.bundle.SINGLE:
        return builder.inttoptr(address, context.get_value_type(field))
    array = context.make_array(field)(context, builder)
    stride = word(np.dtype(bundle.bundle.FIELDS[name]).itemsize)
    data = builder.inttoptr(address, array.data.type)
    context.populate_array(
        array, data=data, shape=[size], strides=[stride], itemsize=stride, meminfo=None
    )
    return array._getvalue()


@unbox(_BundleType)
def _unbox(_: _BundleType, bundle: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(bundle, "_address")
    table = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(table, is_error=c.pyapi.c_api_error())
