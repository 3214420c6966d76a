"""A vector of 64 integers for compiled code, one for each event of a block, which stays in the processor's registers.

Numba's own loops keep every sum in memory, and are slower for it. LLVM splits a vector into whatever
registers the processor has. Arithmetic wraps at the width of the vector's integers, and nothing checks an index.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 64
_INT32 = ir.IntType(32)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


def _vector_of(dtype: Any) -> Any:
    return ir.VectorType(ir.IntType(dtype.bitwidth), LANES)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, _vector_of(lanes.dtype))


def _operation(typer: Callable[..., Any]) -> Any:
    return intrinsic(typer)


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    first = builder.gep(data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(first, _vector_of(kind.dtype).as_pointer())


def _spread(builder: Any, number: Any, vector: Any) -> Any:
    """An int64 in every lane."""
    first = builder.insert_element(vector(ir.Undefined), builder.trunc(number, vector.element), _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, LANES)(None))


@_operation
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous array, taken as (rows, LANES)."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=1)

    return _Lanes(array.dtype)(array, types.int64), code


@_operation
def store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    def code(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.none(array, types.int64, _Lanes(array.dtype)), code


@_operation
def filled(_: Any, array: Any, number: Any) -> Any:
    """The number in every lane, as an integer of the array's type."""

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return _spread(builder, values[1], _vector_of(array.dtype))

    return _Lanes(array.dtype)(array, types.int64), code


@_operation
def multiply_add(_: Any, lanes: Any, factor: Any, sums: Any) -> Any:
    """lanes * factor + sums"""

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.add(builder.mul(values[0], _spread(builder, values[1], values[0].type)), values[2])

    return lanes(lanes, types.int64, lanes), code


@_operation
def shifted(_: Any, lanes: Any, bits: Any) -> Any:
    """lanes >> bits, for fewer bits than an integer has."""

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.ashr(values[0], _spread(builder, values[1], values[0].type))

    return lanes(lanes, types.int64), code


@_operation
def clipped(_: Any, lanes: Any, low: Any, high: Any) -> Any:
    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        result = values[0]
        for beyond, number in (("<", values[1]), (">", values[2])):
            limit = _spread(builder, number, result.type)
            result = builder.select(builder.icmp_signed(beyond, result, limit), limit, result)
        return result

    return lanes(lanes, types.int64, types.int64), code


@_operation
def square_add(_: Any, lanes: Any, sums: Any) -> Any:
    """lanes * lanes + sums"""

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.add(builder.mul(values[0], values[0]), values[1])

    return lanes(lanes, lanes), code


@_operation
def widen_add(_: Any, lanes: Any, sums: Any) -> Any:
    """lanes + sums, in the width of `sums`."""

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.add(values[0] if lanes == sums else builder.sext(values[0], values[1].type), values[1])

    return sums(lanes, sums), code


@_operation
def nonzero_bits(_: Any, lanes: Any) -> Any:
    """A uint64 with a bit for each lane that is not 0, on a little-endian processor."""

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.bitcast(builder.icmp_signed("!=", values[0], values[0].type(None)), ir.IntType(LANES))

    return types.uint64(lanes), code


@_operation
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest bit of a uint64 that is set."""

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(1))

    return types.uint64(types.uint64), code
