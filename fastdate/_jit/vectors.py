"""What numba is taught for `lanes.py`: vectors, their arithmetic, and loops over lanes."""

import math
import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

from fastdate._bundle import MOST_LANES

SINGLES, DOUBLES = MOST_LANES, MOST_LANES // 2  # lanes, which fill 512 bits
TRUTH, WHOLE, REAL = range(3)  # each converts to those after it
_INDEX, _WORD = ir.IntType(32), ir.IntType(64)
_PLAIN = {TRUTH: types.boolean, WHOLE: types.int64, REAL: types.float64}


class Vector(types.Type):
    def __init__(self, kind: int, count: int) -> None:
        self.kind, self.count = kind, count
        super().__init__(name=f"vector({kind}, {count})")

    @property
    def item(self) -> Any:
        if self.kind == REAL:
            return ir.FloatType() if self.count == SINGLES else ir.DoubleType()
        return ir.IntType(1 if self.kind == TRUTH else 512 // self.count)

    def can_convert_from(self, context: Any, other: Any) -> Any:
        is_plain = isinstance(other, types.Number | types.Boolean)
        return Conversion.safe if is_plain and kind_of(other) <= self.kind else None


class Lanes(types.Type):
    """The first lane's index, and the end of the loop."""

    def __init__(self, count: int) -> None:
        self.kind, self.count = WHOLE, count
        super().__init__(name=f"lanes({count})")


class Loop(types.SimpleIteratorType):
    def __init__(self, count: int) -> None:
        super().__init__(f"loop({count})", Lanes(count))


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(vector.item, vector.count))


@register_model(Lanes)
class _LanesModel(models.StructModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, [("first", types.int64), ("end", types.int64)])


@register_model(Loop)
class _LoopModel(models.StructModel):
    def __init__(self, manager: Any, loop: Loop) -> None:
        next_first = types.EphemeralPointer(types.int64)
        super().__init__(manager, loop, [("first", next_first), ("end", types.int64)])


def kind_of(given: Any) -> int:
    if isinstance(given, Vector | Lanes):
        return given.kind
    if isinstance(given, types.Boolean):
        return TRUTH
    return WHOLE if isinstance(given, types.Integer) else REAL


def _common(*given: Any, least: int = TRUTH) -> Vector | None:
    """What operands are converted to. None unless they are numbers and vectors of one width."""
    counts = {one.count for one in given if isinstance(one, Vector | Lanes)}
    allowed = Vector | Lanes | types.Number | types.Boolean
    if len(counts) != 1 or not all(isinstance(one, allowed) for one in given):
        return None
    return Vector(max(least, *map(kind_of, given)), counts.pop())


def resized(builder: Any, value: Any, item: Any, signed: bool = True) -> Any:
    """A vector or a number, with items of another type. Reals never become whole here."""
    is_vector = isinstance(value.type, ir.VectorType)
    old = value.type.element if is_vector else value.type
    new = ir.VectorType(item, value.type.count) if is_vector else item
    if old == item:
        return value
    if not isinstance(old, ir.IntType):
        return (builder.fpext if item == ir.DoubleType() else builder.fptrunc)(value, new)
    signed = signed and old.width > 1
    if not isinstance(item, ir.IntType):
        if is_vector and old == _WORD:  # few processors convert 64 bits
            value = resized(builder, value, _INDEX)
        return (builder.sitofp if signed else builder.uitofp)(value, new)
    if item.width < old.width:
        return builder.trunc(value, new)
    return (builder.sext if signed else builder.zext)(value, new)


def _shuffled(builder: Any, vector: Any, lanes: Any) -> Any:
    chosen = ir.VectorType(_INDEX, len(lanes))([_INDEX(lane) for lane in lanes])
    return builder.shuffle_vector(vector, vector, chosen)


def _spread(builder: Any, number: Any, count: int) -> Any:
    vector = builder.insert_element(ir.VectorType(number.type, count)(None), number, _INDEX(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, count)(None))


def _counting(item: Any, count: int) -> Any:
    return ir.VectorType(item, count)([item(lane) for lane in range(count)])


def converted(builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    if isinstance(given, Lanes):
        item = Vector(WHOLE, given.count).item
        first = resized(builder, builder.extract_value(value, 0), item)
        value = builder.add(_spread(builder, first, given.count), _counting(item, given.count))
    value = resized(builder, value, wanted.item, getattr(given, "signed", True))
    return value if isinstance(given, Vector | Lanes) else _spread(builder, value, wanted.count)


@lower_cast(types.Number, Vector)
@lower_cast(types.Boolean, Vector)
def _cast(context: Any, builder: Any, given: Any, wanted: Vector, value: Any) -> Any:
    return converted(builder, value, given, wanted)


def before_end(builder: Any, lanes: Any, count: int) -> Any:
    """Which of the lanes the loop covers."""
    left = builder.sub(builder.extract_value(lanes, 1), builder.extract_value(lanes, 0))
    left = _spread(builder, builder.trunc(left, _INDEX), count)
    return builder.icmp_signed("<", _counting(_INDEX, count), left)


def loop(count: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        made = cgutils.create_struct_proxy(signature.return_type)(context, builder)
        made.first, made.end = cgutils.alloca_once_value(builder, values[0]), values[1]
        return made._getvalue()

    return Loop(count)(types.int64, types.int64), generate


@lower_builtin("iternext", Loop)
@iternext_impl(RefType.UNTRACKED)
def _next_lanes(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    lanes = signature.args[0].yield_type
    place, end = (builder.extract_value(values[0], part) for part in (0, 1))
    first = builder.load(place)
    builder.store(builder.add(first, _WORD(lanes.count)), place)
    result.set_valid(builder.icmp_signed("<", first, end))
    result.yield_(cgutils.make_anonymous_struct(builder, [first, end]))


def _compare(builder: Any, sign: str, first: Any, second: Any) -> Any:
    if isinstance(first.type.element, ir.IntType):
        return builder.icmp_signed(sign, first, second)
    compare = builder.fcmp_unordered if sign == "!=" else builder.fcmp_ordered
    return compare(sign, first, second)


def _call(builder: Any, name: str, value: Any) -> Any:
    name = f"llvm.{name}.v{value.type.count}{value.type.element.intrinsic_name}"
    kind = ir.FunctionType(value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


def _teach(function: Any, build: Any, least: int = WHOLE, result: int | None = None) -> None:
    """`build` takes a builder, whether the operands are real, and their values."""

    def typed(*given: Any) -> Any:
        if function is operator.add and isinstance(given[0], Lanes):
            return given[0] if isinstance(given[1], types.Integer) else None
        common = _common(*given, least=least)
        return common and Vector(common.kind if result is None else result, common.count)

    def lowered(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if isinstance(signature.return_type, Lanes):
            shift = context.cast(builder, values[1], signature.args[1], types.int64)
            ends = [builder.add(builder.extract_value(values[0], part), shift) for part in (0, 1)]
            return cgutils.make_anonymous_struct(builder, ends)
        common: Any = _common(*signature.args, least=least)
        pairs = zip(values, signature.args, strict=True)
        return build(builder, common.kind == REAL, *(converted(builder, *p, common) for p in pairs))

    if function in (operator.neg, operator.invert, abs, math.sqrt):
        type_callable(function)(lambda _: lambda only: typed(only))
        lower_builtin(function, Vector)(lowered)
        return
    type_callable(function)(lambda _: lambda first, second: typed(first, second))
    for vector in Vector, Lanes:
        lower_builtin(function, vector, Vector)(lowered)
        for number in types.Number, types.Boolean:
            lower_builtin(function, vector, number)(lowered)
            lower_builtin(function, number, vector)(lowered)


def _instruction(whole: str, real: str = "") -> Any:
    return lambda builder, is_real, *values: getattr(builder, real if is_real else whole)(*values)


def _comparison(sign: str) -> Any:
    return lambda builder, _, first, second: _compare(builder, sign, first, second)


def _extreme(sign: str) -> Any:
    """A NaN in first place gives the second operand, so a clamp leaves none."""
    return lambda builder, _, a, b: builder.select(_compare(builder, sign, a, b), a, b)


for _name in "add", "sub", "mul":
    for _form in _name, f"i{_name}":
        _teach(getattr(operator, _form), _instruction(_name, f"f{_name}"))
for _form in "truediv", "itruediv":
    _teach(getattr(operator, _form), _instruction("", "fdiv"), REAL)
for _form, _name in {"and_": "and_", "or_": "or_", "xor": "xor", "invert": "not_"}.items():
    _teach(getattr(operator, _form), _instruction(_name), TRUTH)
for _form, _name in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _teach(getattr(operator, _form), _comparison(_name), WHOLE, TRUTH)
_teach(operator.lshift, _instruction("shl"))
_teach(operator.rshift, _instruction("ashr"))
_teach(operator.neg, _instruction("", "fneg"), REAL)
_teach(min, _extreme("<"))
_teach(max, _extreme(">"))
_teach(abs, lambda builder, _, value: _call(builder, "fabs", value), REAL)
_teach(math.sqrt, lambda builder, _, value: _call(builder, "sqrt", value), REAL)


def is_single(given: Any) -> Any:
    answer = isinstance(given, Vector | Lanes) and given.count == SINGLES
    return types.boolean(given), lambda *_: ir.IntType(1)(int(answer))


def where(condition: Any, first: Any, second: Any) -> Any:
    common = _common(condition, first, second)
    if common is None:
        plain = _PLAIN[max(kind_of(first), kind_of(second))]
        return plain(types.boolean, plain, plain), lambda _, b, __, values: b.select(*values)

    def generate(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        wanted = Vector(TRUTH, common.count), common, common
        triples = zip(values, signature.args, wanted, strict=True)
        return builder.select(*(converted(builder, *triple) for triple in triples))

    return common(condition, first, second), generate


def lane_sum(lanes: Lanes, given: Any) -> Any:
    def generate(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        count = lanes.count
        value = converted(builder, values[1], given, Vector(REAL, count))
        value = builder.select(before_end(builder, values[0], count), value, value.type(None))
        while count := count // 2:
            halves = (_shuffled(builder, value, range(at, at + count)) for at in (0, count))
            value = builder.fadd(*halves)
        return resized(builder, builder.extract_element(value, _INDEX(0)), ir.DoubleType())

    return types.float64(lanes, given), generate


def any_true(builder: Any, truths: Any) -> Any:
    bits = builder.bitcast(truths, ir.IntType(truths.type.count))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


def any_lane(lanes: Lanes, truth: Vector) -> Any:
    def generate(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        covered = before_end(builder, values[0], lanes.count)
        return any_true(builder, builder.and_(covered, values[1]))

    return types.boolean(lanes, Vector(TRUTH, lanes.count)), generate


def to_whole(given: Vector) -> Any:
    whole = Vector(WHOLE, given.count)

    def generate(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        narrow = builder.fptosi(values[0], ir.VectorType(_INDEX, given.count))
        return resized(builder, narrow, whole.item)

    return whole(given), generate


def reinterpret(given: Any, kind: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(signature.return_type))

    if isinstance(given, Vector):
        return Vector(kind, given.count)(given), generate
    return _PLAIN[kind](_PLAIN[REAL + WHOLE - kind]), generate
