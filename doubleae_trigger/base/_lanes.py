"""A vector of 64 numbers for compiled code, which stays in the processor's registers.

Numba's own loops keep every sum in memory, and are slower for it. LLVM splits a vector into whatever registers the
processor has. The operators below take two vectors of one type, or a vector and then a number. Integers wrap at their
width, floats round after each operation, and nothing checks an index.

Numba's cache notices changes to a function's own file alone, so a change here needs one in each file that uses it.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from doubleae_trigger.base._jit import borrowing

LANES = 64
_INT32 = ir.IntType(32)
_CACHE_LINE_BYTES = 64
_Emit = Callable[[Any, Any, Any], Any]  # from a builder and two vectors


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


_MASK = _Lanes(types.boolean)


def _vector_of(dtype: Any) -> Any:
    if dtype == types.float32:
        return ir.VectorType(ir.FloatType(), LANES)
    return ir.VectorType(ir.IntType(1 if dtype == types.boolean else dtype.bitwidth), LANES)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, _vector_of(lanes.dtype))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    """A number goes into every lane."""
    if isinstance(kind, _Lanes):
        return value
    first = builder.insert_element(
        _vector_of(dtype)(ir.Undefined), context.cast(builder, value, kind, dtype), _INT32(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, LANES)(None))


def _define(function: Callable[..., Any], emit: _Emit, result: _Lanes | None = None) -> None:
    def typer(left: Any, right: Any) -> _Lanes | None:
        applies = isinstance(left, _Lanes) and (right == left or isinstance(right, types.Number))
        return (result or left) if applies else None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = signature.args
        return emit(builder, values[0], _as_vector(context, builder, values[1], right, left.dtype))

    type_callable(function)(lambda _: typer)
    lower_builtin(function, _Lanes, types.Any)(code)


def _is_float(vector: Any) -> bool:
    return isinstance(vector.type.element, ir.FloatType)


def _instruction(name: str) -> _Emit:
    return lambda builder, left, right: getattr(builder, "f" * _is_float(left) + name)(left, right)


def _comparison(symbol: str) -> _Emit:
    """None holds for a NaN."""
    return lambda builder, left, right: (builder.fcmp_ordered if _is_float(left) else builder.icmp_signed)(
        symbol, left, right
    )


def _choice(symbol: str) -> _Emit:
    return lambda builder, left, right: builder.select(_comparison(symbol)(builder, left, right), left, right)


_define(operator.add, _instruction("add"))
_define(operator.sub, _instruction("sub"))
_define(operator.mul, _instruction("mul"))
_define(operator.rshift, _instruction("ashr"))
_define(operator.and_, _instruction("and_"))
_define(operator.or_, _instruction("or_"))
_define(operator.lt, _comparison("<"), _MASK)
_define(operator.le, _comparison("<="), _MASK)
_define(operator.gt, _comparison(">"), _MASK)
_define(operator.ge, _comparison(">="), _MASK)
_define(operator.eq, _comparison("=="), _MASK)
_define(operator.ne, _comparison("!="), _MASK)
_define(max, _choice(">"))
_define(min, _choice("<"))


def _operation(typer: Callable[..., Any]) -> Any:
    return intrinsic(typer)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(first, _vector_of(kind.dtype).as_pointer())


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@_operation
def load(_: Any, array: Any, index: Any) -> Any:
    """From that index on, of a contiguous array that is taken as flat."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=1)

    return _Lanes(array.dtype)(array, types.int64), code


@_operation
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    def code(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.none(array, types.int64, _Lanes(array.dtype)), code


@_operation
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """A hint that `load` will come for that index, which may lie past the array's end."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> None:
        first = builder.bitcast(_address(context, builder, array, *values), cgutils.voidptr_t)
        for_reading, to_keep, as_data = _INT32(0), _INT32(3), _INT32(1)
        for byte in range(0, LANES * array.dtype.bitwidth // 8, _CACHE_LINE_BYTES):
            line = builder.gep(first, [_INT32(byte)])
            _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, for_reading, to_keep, as_data)

    return types.none(array, types.int64), code


@_operation
def filled(_: Any, array: Any, number: Any) -> Any:
    """The number in every lane, in the array's type."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[1], number, array.dtype)

    return _Lanes(array.dtype)(array, number), code


@_operation
def converted(_: Any, array: Any, lanes: Any) -> Any:
    """Floats as integers, rounded down, or signed integers as either. The array's type must hold them."""

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        vector, wanted = values[1], _vector_of(array.dtype)
        if _is_float(vector):
            return builder.fptosi(_call(builder, f"llvm.floor.v{LANES}f32", vector.type, vector), wanted)
        return (builder.sitofp if array.dtype == types.float32 else builder.sext)(vector, wanted)

    return _Lanes(array.dtype)(array, lanes), code


@_operation
def where(_: Any, mask: Any, lanes: Any) -> Any:
    """0 in the lanes where the mask does not hold."""

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.select(values[0], values[1], values[1].type(None))

    return lanes(_MASK, lanes), code


@_operation
def count(_: Any, mask: Any) -> Any:
    """Of the lanes where the mask holds."""

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.ctpop(builder.bitcast(values[0], ir.IntType(LANES)))

    return types.int64(_MASK), code


@borrowing
def transpose(events: Any, positions: Any, rows: Any) -> None:
    """Each row gets the words at one position of up to LANES events. Unsigned `positions` are the quickest."""
    for row in range(len(positions)):
        position = positions[row]
        for lane in range(len(events)):
            rows[row, lane] = events[lane, position]
