"""Vector arithmetic for compiled code, since numba does not reliably vectorise pruning by itself.

A value is a few *rows* held in registers. Each row has one *lane* for each of `WIDTH` site
patterns. Operators work lane by lane, and spread a float or a single row over all rows.
Arrays are addressed by flat offsets, whatever their shape, and nothing checks bounds.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from fastdate._read.alignments.alignment import PADDING

WIDTH = PADDING
_ROW = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_AT_ONCE = 4  # rows of a matrix product in each turn of its loop; it divides 20
_FLAGS = ("contract", "nsz")


class Rows(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Rows({count})")


@register_model(Rows)
class _RowsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Rows) -> None:
        super().__init__(manager, kind, ir.ArrayType(_ROW, kind.count))


class _Emitter:
    """The few LLVM instructions that the operations below are made of."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def argument(self, kind: Any, value: Any) -> Any:
        """Rows become a list of vectors, and an array a pointer to its data."""
        if isinstance(kind, Rows):
            return [self.builder.extract_value(value, row) for row in range(kind.count)]
        if isinstance(kind, types.Array):
            return self.context.make_array(kind)(self.context, self.builder, value).data
        return value

    def address(self, data: Any, at: Any, further: int, kind: Any) -> Any:
        pointer = self.builder.gep(self.builder.gep(data, [at]), [ir.IntType(64)(further)])
        return self.builder.bitcast(pointer, kind.as_pointer())

    def read(self, data: Any, at: Any, further: int, kind: Any) -> Any:
        return self.builder.load(self.address(data, at, further, kind), align=1)

    def shuffle(self, first: Any, second: Any, lanes: Any) -> Any:
        mask = ir.VectorType(ir.IntType(32), len(lanes))(list(lanes))
        return self.builder.shuffle_vector(first, second, mask)

    def spread(self, number: Any) -> Any:
        row = self.builder.insert_element(_ROW(ir.Undefined), number, ir.IntType(32)(0))
        return self.shuffle(row, row, [0] * WIDTH)

    def join(self, pieces: list[Any]) -> Any:
        while len(pieces) > 1:
            pairs = zip(pieces[::2], pieces[1::2], strict=True)
            pieces = [self.shuffle(a, b, range(2 * a.type.count)) for a, b in pairs]
        return pieces[0]

    def add(self, first: Any, second: Any) -> Any:
        return self.builder.fadd(first, second, flags=_FLAGS)

    def multiply(self, first: Any, second: Any) -> Any:
        return self.builder.fmul(first, second, flags=_FLAGS)

    def weigh(self, data: Any, at: Any, further: int, rows: list[Any]) -> Any:
        total = None
        for index, row in enumerate(rows):
            weight = self.spread(self.read(data, at, further + index, ir.DoubleType()))
            term = self.multiply(weight, row)
            total = term if total is None else self.add(total, term)
        return total


def _lowered(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        out = _Emitter(context, builder)
        made = emit(out, *map(out.argument, kinds, values))
        if result == types.none:
            return context.get_dummy_value()
        return cgutils.pack_array(builder, made) if isinstance(result, Rows) else made

    return result(*kinds), generate


def _constant(number: float) -> Any:
    return _ROW([number] * WIDTH)


@intrinsic
def load(_: Any, array: Any, at: Any, states: Any) -> Any:
    """As many rows as the tuple `states` is long."""

    def emit(out: _Emitter, data: Any, offset: Any, _: Any) -> Any:
        return [out.read(data, offset, row * WIDTH, _ROW) for row in range(len(states))]

    return _lowered(Rows(len(states)), (array, types.int64, states), emit)


@intrinsic
def load_row(_: Any, array: Any, at: Any) -> Any:
    return _lowered(Rows(1), (array, types.int64), lambda out, d, at: [out.read(d, at, 0, _ROW)])


@intrinsic
def zero_row(_: Any) -> Any:
    return _lowered(Rows(1), (), lambda _: [_constant(0.0)])


@intrinsic
def store(_: Any, array: Any, at: Any, rows: Any) -> Any:
    def emit(out: _Emitter, data: Any, offset: Any, values: Any) -> None:
        for index, row in enumerate(values):
            out.builder.store(row, out.address(data, offset, index * WIDTH, _ROW), align=1)

    return _lowered(types.none, (array, types.int64, rows), emit)


@intrinsic
def look_up(_: Any, table: Any, at: Any, codes: Any, first: Any, states: Any) -> Any:
    """Row s, lane w is `table[at + codes[first + w] * len(states) + s]`."""
    count, integer, pair = len(states), ir.IntType(64), ir.VectorType(ir.DoubleType(), 2)

    def emit(out: _Emitter, data: Any, offset: Any, code_data: Any, start: Any, _: Any) -> Any:
        starts = []
        for lane in range(WIDTH):
            code = out.builder.zext(out.read(code_data, start, lane, ir.IntType(8)), integer)
            starts.append(out.builder.add(offset, out.builder.mul(code, integer(count))))
        rows = []
        for state in range(0, count, 2):  # reading two states at once halves the shuffles
            pairs = [out.read(data, place, state, pair) for place in starts]
            even, odd = out.join(pairs[::2]), out.join(pairs[1::2])
            for half in (0, 1):
                lanes = [lane // 2 * 2 + half + lane % 2 * WIDTH for lane in range(WIDTH)]
                rows.append(out.shuffle(even, odd, lanes))
        return rows

    return _lowered(Rows(count), (table, types.int64, codes, types.int64, states), emit)


@intrinsic
def transform(_: Any, matrix: Any, at: Any, rows: Any) -> Any:
    """The product of a square matrix and the rows."""

    def emit(out: _Emitter, data: Any, offset: Any, values: Any) -> Any:
        count, build = rows.count, out.builder
        if count <= _AT_ONCE:
            return [out.weigh(data, offset, row * count, values) for row in range(count)]
        # Unrolled, a protein's matrix would take long to compile and not fit the registers anyway.
        result = cgutils.alloca_once(build, _ROW, count)
        with cgutils.for_range(build, offset.type(count // _AT_ONCE)) as loop:
            first = build.mul(loop.index, offset.type(_AT_ONCE))
            at = build.add(offset, build.mul(first, offset.type(count)))
            for row in range(_AT_ONCE):
                made = out.weigh(data, at, row * count, values)
                build.store(made, out.address(result, first, row, _ROW), align=1)
        return [out.read(result, offset.type(0), row, _ROW) for row in range(count)]

    return _lowered(rows, (matrix, types.int64, rows), emit)


@intrinsic
def weigh(_: Any, weights: Any, at: Any, rows: Any) -> Any:
    """The weighted sum of the rows."""
    kinds = weights, types.int64, rows
    return _lowered(Rows(1), kinds, lambda out, d, at, values: [out.weigh(d, at, 0, values)])


@intrinsic
def sum_rows(_: Any, rows: Any) -> Any:
    def emit(out: _Emitter, values: Any) -> Any:
        while len(values) > 1:
            values = [*values[2:], out.add(*values[:2])]
        return values

    return _lowered(Rows(1), (rows,), emit)


@intrinsic
def sum_lanes(_: Any, row: Any) -> Any:
    def emit(out: _Emitter, values: Any) -> Any:
        (left,) = values
        while half := left.type.count // 2:
            low, high = range(half), range(half, 2 * half)
            left = out.add(out.shuffle(left, left, low), out.shuffle(left, left, high))
        return out.builder.extract_element(left, ir.IntType(32)(0))

    return _lowered(types.float64, (row,), emit)


@intrinsic
def below(_: Any, row: Any, limit: Any) -> Any:
    """1 in the lanes that are under the limit, and 0 in the others."""

    def emit(out: _Emitter, values: Any, bound: Any) -> Any:
        under = out.builder.fcmp_ordered("<", values[0], out.spread(bound))
        return [out.builder.select(under, _constant(1.0), _constant(0.0))]

    return _lowered(Rows(1), (row, types.float64), emit)


@intrinsic
def log(_: Any, row: Any) -> Any:
    """The natural log of positive, normal numbers, and -1e300 for any other."""

    def emit(out: _Emitter, values: Any) -> Any:
        build = out.builder
        root_half, mantissa_bits = 0x3FE6A09E667F3BCD, _BITS([52] * WIDTH)
        bits = build.bitcast(values[0], _BITS)
        power = build.ashr(build.sub(bits, _BITS([root_half] * WIDTH)), mantissa_bits)
        near_one = build.bitcast(build.sub(bits, build.shl(power, mantissa_bits)), _ROW)
        # log m = 2 artanh s with s = (m - 1) / (m + 1), and here |s| < 0.172.
        s = build.fdiv(out.add(near_one, _constant(-1.0)), out.add(near_one, _constant(1.0)))
        square, series = out.multiply(s, s), _constant(2 / 19)
        for odd in range(17, 0, -2):
            series = out.add(out.multiply(series, square), _constant(2 / odd))
        whole = build.sitofp(build.trunc(power, ir.VectorType(ir.IntType(32), WIDTH)), _ROW)
        result = out.add(out.multiply(whole, _constant(math.log(2))), out.multiply(s, series))
        usable = build.fcmp_ordered(">", values[0], _constant(1e-300))
        return [build.select(usable, result, _constant(-1e300))]

    return _lowered(Rows(1), (row,), emit)


def _define(symbol: Any, instruction: str) -> None:
    def result_type(left: Any, right: Any) -> Rows | None:
        counts = [kind.count for kind in (left, right) if isinstance(kind, Rows)]
        known = all(isinstance(kind, Rows) or kind == types.float64 for kind in (left, right))
        return Rows(max(counts)) if counts and known else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        out = _Emitter(context, builder)
        sides = map(out.argument, signature.args, values)
        a, b = (side if isinstance(side, list) else [out.spread(side)] for side in sides)
        make = getattr(builder, instruction)
        count = signature.return_type.count
        rows = [make(a[i % len(a)], b[i % len(b)], flags=_FLAGS) for i in range(count)]
        return cgutils.pack_array(builder, rows)

    type_callable(symbol)(lambda _: result_type)
    for kinds in ((Rows, Rows), (Rows, types.Float), (types.Float, Rows)):
        lower_builtin(symbol, *kinds)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
