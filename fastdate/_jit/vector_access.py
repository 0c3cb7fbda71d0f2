"""What numba is taught for `lanes.py`: to read and write a bundle's arrays in vectors."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

from fastdate._jit.backend import KEPT
from fastdate._jit.extensions import FieldArray, check_index, data_and_size, owned
from fastdate._jit.vectors import (
    REAL,
    WHOLE,
    Lanes,
    Vector,
    any_true,
    before_end,
    converted,
    resized,
)

_INDEX, _WORD = ir.IntType(32), ir.IntType(64)


class Rows(types.Type):
    """Records of an array, one for each lane. A field of them is a vector."""

    def __init__(self, record: Any, count: int) -> None:
        self.record, self.count = record, count
        super().__init__(name=f"rows({record}, {count})")


@register_model(Rows)
class _RowsModel(models.StructModel):
    def __init__(self, manager: Any, rows: Rows) -> None:
        members = [("data", types.voidptr), ("indices", Vector(WHOLE, rows.count))]
        super().__init__(manager, rows, members)


def _vector_of(item: Any, count: int) -> Vector:
    return Vector(REAL if isinstance(item, types.Float) else WHOLE, count)


def _takes_lanes(array: Any, index: Any) -> bool:
    return isinstance(array, FieldArray) and bool(array.owner) and isinstance(index, Lanes)


@type_callable(operator.getitem)
def _type_read(_: Any) -> Any:
    def typed(array: Any, index: Any) -> Any:
        looks_up = isinstance(index, Vector) and index.kind == WHOLE
        if not (_takes_lanes(array, index) or (looks_up and isinstance(array, FieldArray))):
            return None
        is_record = isinstance(array.dtype, types.Record)
        return (Rows if is_record else _vector_of)(array.dtype, index.count)

    return typed


@type_callable(operator.setitem)
def _type_write(_: Any) -> Any:
    return lambda array, index, value: types.none if _takes_lanes(array, index) else None


def _run(
    context: Any, builder: Any, signature: Any, values: Any, name: str = ""
) -> tuple[Any, Any]:
    """The address of the lanes' items, and those items."""
    kind, count = signature.args[0], signature.args[1].count
    data, size = data_and_size(context, builder, kind, values[0])
    first, end = (builder.extract_value(values[1], part) for part in (0, 1))
    if context.enable_boundscheck:
        early = builder.icmp_signed("<", first, _WORD(0))
        check_index(context, builder, builder.or_(early, builder.icmp_signed(">", end, size)))
    items = ir.VectorType(context.get_data_type(kind.dtype), count)
    place = builder.bitcast(builder.gep(data, [first], inbounds=True), items.as_pointer())
    return place, owned(builder, builder.load(place, name, align=1), kind.owner)


def _widened(builder: Any, items: Any, item: Any, count: int) -> Any:
    return resized(builder, items, _vector_of(item, count).item, getattr(item, "signed", False))


@lower_builtin(operator.getitem, FieldArray, Lanes)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, lanes = signature.args
    return _widened(builder, _run(context, builder, signature, values)[1], array.dtype, lanes.count)


@lower_builtin(operator.setitem, FieldArray, Lanes, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Lanes beyond the end are written as they were. Not every processor can mask a store."""
    array, lanes, given = signature.args
    place, old = _run(context, builder, signature, values, KEPT)
    new = converted(builder, values[2], given, _vector_of(array.dtype, lanes.count))
    covered = before_end(builder, values[1], lanes.count)
    merged = builder.select(covered, resized(builder, new, old.type.element), old)
    owned(builder, builder.store(merged, place, align=1), array.owner)
    return context.get_dummy_value()


def _gather(context: Any, builder: Any, start: Any, indices: Any, stride: int, item: Any) -> Any:
    """The items at `start` + index × `stride`, in bytes. They are loaded one by one, which is as
    quick as an instruction to gather where there is one."""
    stored, count = context.get_data_type(item), indices.type.count
    start = builder.bitcast(start, stored.as_pointer())
    stride //= context.get_abi_sizeof(stored)
    items = cgutils.alloca_once(builder, ir.VectorType(stored, count))
    with cgutils.for_range(builder, _INDEX(count), intp=_INDEX) as lanes:  # LLVM unrolls it
        index = resized(builder, builder.extract_element(indices, lanes.index), _WORD)
        place = builder.gep(start, [builder.mul(index, _WORD(stride))], inbounds=True)
        builder.store(
            builder.insert_element(builder.load(items), builder.load(place), lanes.index), items
        )
    return _widened(builder, builder.load(items), item, count)


@lower_builtin(operator.getitem, FieldArray, Vector)
def _look_up(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, indices = signature.args[0], values[1]
    data, size = data_and_size(context, builder, kind, values[0])
    if context.enable_boundscheck:
        size = converted(builder, size, types.int64, signature.args[1])
        check_index(context, builder, any_true(builder, builder.icmp_unsigned(">=", indices, size)))
    if isinstance(kind.dtype, types.Record):
        data = builder.bitcast(data, cgutils.voidptr_t)
        return cgutils.make_anonymous_struct(builder, [data, indices])
    size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    return _gather(context, builder, data, indices, size, kind.dtype)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Rows

    def generic_resolve(self, rows: Rows, name: str) -> Any:
        return _vector_of(rows.record.typeof(name), rows.count)


@lower_getattr_generic(Rows)
def _field(context: Any, builder: Any, rows: Rows, value: Any, name: str) -> Any:
    data, indices = (builder.extract_value(value, part) for part in (0, 1))
    start = builder.gep(data, [_WORD(rows.record.offset(name))], inbounds=True)
    return _gather(context, builder, start, indices, rows.record.size, rows.record.typeof(name))
