"""Eight float32 values that a kernel treats as one, with the usual arithmetic.

The kernels' loops run over a few dozen users. Left to LLVM, most of such a loop is the scalar
remainder of a vector loop meant for long arrays. These are plain LLVM vectors, so they compile for
any processor, and sum in a fixed order. They work inside kernels only.

Use them only where a step gains a quarter: in the plans for `makespan` and `proportional-fair`, and
in the features of live traffic.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
DROPPED_BITS, BUCKETS = 18, 2**13  # The other bits of a float32 make 32 buckets to an octave.

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("femto_gym.lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_VECTOR, None), scalar, _INDEX(0))
    return _shuffle(builder, first, [0] * LANES)


def _as_vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        _as_vector(context, builder, *pair) for pair in zip(values, signature.args, strict=True)
    ]


def _address(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    array = context.make_array(kinds[0])(context, builder, values[0])
    index = cgutils.unpack_tuple(builder, values[1])
    index = [context.cast(builder, i, k, types.intp) for i, k in zip(index, kinds[1], strict=True)]
    pointer = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


def _load(_: Any, array: Any, index: Any) -> Any:
    """The lanes of a contiguous float32 array from a tuple index onwards."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values), align=4)

    return (_LANES(array, index), emit) if array.dtype == types.float32 else None


def _store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write lanes into a float32 array from a tuple index onwards. A number fills all lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _as_vector(context, builder, values[2], signature.args[2])
        builder.store(vector, _address(context, builder, signature.args, values), align=4)

    return (types.none(array, index, lanes), emit) if array.dtype == types.float32 else None


def _load_doubles(_: Any, row: Any, first: Any) -> Any:
    """The lanes of a contiguous float64 row from `first` onwards, with 0 past its end."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(row)(context, builder, values[0])
        start = context.cast(builder, values[1], first, types.intp)
        left = builder.trunc(builder.sub(builder.extract_value(array.shape, 0), start), _INDEX)
        lefts = _shuffle(builder, builder.insert_element(_whole(0), left, _INDEX(0)), [0] * LANES)
        inside = builder.icmp_signed("<", _whole(list(range(LANES))), lefts)
        doubles = ir.VectorType(ir.DoubleType(), LANES)
        address = builder.bitcast(builder.gep(array.data, [start]), doubles.as_pointer())
        arguments = [address, _INDEX(8), inside, ir.Constant(doubles, None)]
        kind = ir.FunctionType(doubles, [each.type for each in arguments])
        masked = cgutils.get_or_insert_function(builder.module, kind, "llvm.masked.load.v8f64.p0")
        return builder.fptrunc(builder.call(masked, arguments), _VECTOR)

    return (_LANES(row, first), emit) if row == types.float64[::1] else None


def _whole(numbers: int | list[int]) -> Any:
    lanes = numbers if isinstance(numbers, list) else [numbers] * LANES
    return ir.Constant(ir.VectorType(_INDEX, LANES), lanes)


def _log2(_: Any, lanes: Any) -> Any:
    """log₂ of positive, finite lanes, to about seven digits."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def constant(number: float) -> Any:
            return ir.Constant(_VECTOR, [number] * LANES)

        # x = m · 2^e with m from √½ to √2, and then the series of artanh((m − 1) / (m + 1)).
        bits = builder.bitcast(values[0], _whole(0).type)
        exponent = builder.ashr(builder.sub(bits, _whole(0x3F3504F3)), _whole(23))
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, _whole(23))), _VECTOR)
        ratio = builder.fdiv(
            builder.fsub(mantissa, constant(1)), builder.fadd(mantissa, constant(1))
        )
        square, series = builder.fmul(ratio, ratio), constant(0.5989739)
        for coefficient in (0.9614706, 2.8853913):
            series = builder.fadd(builder.fmul(series, square), constant(coefficient))
        return builder.fadd(builder.sitofp(exponent, _VECTOR), builder.fmul(ratio, series))

    return _LANES(_LANES), emit


def _splat(_: Any, number: Any) -> Any:
    """The number in all lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[0], signature.args[0])

    return _LANES(number), emit


def _gather(_: Any, table: Any, lanes: Any) -> Any:
    """The first four columns of a float64 table, from the row of each lane's bucket."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def picked(left: Any, right: Any, order: range) -> Any:
            indices = ir.Constant(ir.VectorType(_INDEX, len(order)), list(order))
            return builder.shuffle_vector(left, right, indices)

        array, rows = context.make_array(table)(context, builder, values[0]), []
        bits = builder.lshr(builder.bitcast(values[1], _whole(0).type), _whole(DROPPED_BITS))
        buckets = builder.and_(bits, _whole(BUCKETS - 1))
        for lane in range(LANES):
            row = builder.zext(builder.extract_element(buckets, _INDEX(lane)), cgutils.intp_t)
            pointer = cgutils.get_item_pointer(context, builder, table, array, [row, row.type(0)])
            pointer = builder.bitcast(pointer, ir.VectorType(ir.DoubleType(), 4).as_pointer())
            doubles = builder.load(pointer, align=8)
            rows.append(builder.fptrunc(doubles, ir.VectorType(ir.FloatType(), 4)))
        for size in (8, 16):  # Join the rows in pairs, until there are two halves.
            rows = [picked(rows[at], rows[at + 1], range(size)) for at in range(0, len(rows), 2)]
        columns = [picked(rows[0], rows[1], range(first, 4 * LANES, 4)) for first in range(4)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_LANES, 4)(table, lanes), emit


def _across_lanes(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, lanes: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            vector = values[0]
            for half in (4, 2, 1):
                swapped = _shuffle(builder, vector, [lane ^ half for lane in range(LANES)])
                vector = instruction(builder, vector, swapped)
            return builder.extract_element(vector, _INDEX(0))

        return types.float32(lanes), emit

    return intrinsic(typed)


def _lesser(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


def _lane_by_lane(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return instruction(builder, *_as_vectors(context, builder, signature, values))

        return _LANES(left, right), emit

    return intrinsic(typed)


def _define(function: Any, instruction: str) -> None:
    """Give lanes an operator, with lanes or a number on the other side."""

    def result_type(_: Any) -> Any:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_as_vectors(context, builder, signature, values))

    type_callable(function)(result_type)
    for pair in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
        lower_builtin(function, *pair)(emit)


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
load_doubles: Any = intrinsic(_load_doubles)
log2: Any = intrinsic(_log2)
gather: Any = intrinsic(_gather)
splat: Any = intrinsic(_splat)
total = _across_lanes(lambda builder, a, b: builder.fadd(a, b))
smallest = _across_lanes(_lesser)
least = _lane_by_lane(_lesser)
most = _lane_by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
# 1 where the left is at most the right, and 0 elsewhere.
at_most = _lane_by_lane(
    lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<=", a, b), _VECTOR)
)

_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
