"""Gives compiled code a vector of 64 numbers, one in each lane, which stays in the processor's registers.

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

from doubleae_trigger.base._jit import jit_borrowing

LANES = 64
_INT32 = ir.IntType(32)
_CACHE_LINE_BYTES = 64
_Emit = Callable[[Any, Any, Any], Any]  # emits an operation, given an LLVM builder and two vectors


class _Lanes(types.Type):  # type: ignore[misc]
    """Describes to Numba a vector of LANES numbers of one `dtype`."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


_MASK = _Lanes(types.boolean)


def _vector_type(dtype: Any) -> Any:
    """Return the LLVM type of a vector of LANES numbers of a Numba `dtype`."""
    if dtype == types.float32:
        return ir.VectorType(ir.FloatType(), LANES)
    return ir.VectorType(ir.IntType(1 if dtype == types.boolean else dtype.bitwidth), LANES)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells Numba to hold a `_Lanes` value as one LLVM vector."""

    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, _vector_type(lanes.dtype))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, dtype: Any) -> Any:
    """Return a vector as it is, or copy a number into every lane of a vector of `dtype`. `kind` is its Numba type."""
    if isinstance(kind, _Lanes):
        return value
    first = builder.insert_element(
        _vector_type(dtype)(ir.Undefined), context.cast(builder, value, kind, dtype), _INT32(0)
    )
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, LANES)(None))


def _define_operator(function: Callable[..., Any], emit: _Emit, result: _Lanes | None = None) -> None:
    """Teach Numba to apply the binary `function` to vectors, by the code that `emit` generates.

    Its result has the type `result`, or by default that of its left operand.
    """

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


def _emit_instruction(name: str) -> _Emit:
    """Return an emitter of the LLVM instruction `name`, which takes its float form for vectors of floats."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        instruction = f"f{name}" if _is_float(left) else name
        return getattr(builder, instruction)(left, right)

    return emit


def _emit_comparison(symbol: str) -> _Emit:
    """Return an emitter that compares two vectors lane by lane. Every comparison with a NaN is false."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        compare = builder.fcmp_ordered if _is_float(left) else builder.icmp_signed
        return compare(symbol, left, right)

    return emit


def _emit_choice(symbol: str) -> _Emit:
    """Return an emitter that takes, in each lane, the left value if `left symbol right` holds, and else the right."""
    return lambda builder, left, right: builder.select(_emit_comparison(symbol)(builder, left, right), left, right)


_define_operator(operator.add, _emit_instruction("add"))
_define_operator(operator.sub, _emit_instruction("sub"))
_define_operator(operator.mul, _emit_instruction("mul"))
_define_operator(operator.rshift, _emit_instruction("ashr"))
_define_operator(operator.and_, _emit_instruction("and_"))
_define_operator(operator.or_, _emit_instruction("or_"))
_define_operator(operator.lt, _emit_comparison("<"), _MASK)
_define_operator(operator.le, _emit_comparison("<="), _MASK)
_define_operator(operator.gt, _emit_comparison(">"), _MASK)
_define_operator(operator.ge, _emit_comparison(">="), _MASK)
_define_operator(operator.eq, _emit_comparison("=="), _MASK)
_define_operator(operator.ne, _emit_comparison("!="), _MASK)
_define_operator(max, _emit_choice(">"))
_define_operator(min, _emit_choice("<"))


def _intrinsic(typer: Callable[..., Any]) -> Any:
    """Declare a Numba intrinsic. Its first argument is Numba's typing context, which callers leave out."""
    return intrinsic(typer)


def _vector_pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """Emit a pointer to the vector that starts at a flat `index` of an array, whose Numba type is `kind`."""
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(first, _vector_type(kind.dtype).as_pointer())


def _call_llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Emit a call of the LLVM function `name`, which returns the type `result`."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Load a vector of LANES numbers from a contiguous array, starting at the flat `index`."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_vector_pointer(context, builder, array, *values), align=1)

    return _Lanes(array.dtype)(array, types.int64), code


@_intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Store a vector in a contiguous array, starting at the flat `index`."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _vector_pointer(context, builder, array, *values[:2]), align=1)

    return types.none(array, types.int64, _Lanes(array.dtype)), code


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask the processor to cache the vector that `load` will read at `index`, which may lie past the array's end."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> None:
        first = builder.bitcast(_vector_pointer(context, builder, array, *values), cgutils.voidptr_t)
        for_reading, to_keep, as_data = _INT32(0), _INT32(3), _INT32(1)
        for byte in range(0, LANES * array.dtype.bitwidth // 8, _CACHE_LINE_BYTES):
            line = builder.gep(first, [_INT32(byte)])
            _call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), line, for_reading, to_keep, as_data)

    return types.none(array, types.int64), code


@_intrinsic
def fill_lanes(_: Any, array: Any, number: Any) -> Any:
    """Return a vector with `number` in every lane. `array` only gives the type."""

    def code(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _as_vector(context, builder, values[1], number, array.dtype)

    return _Lanes(array.dtype)(array, number), code


@_intrinsic
def convert_lanes(_: Any, array: Any, lanes: Any) -> Any:
    """Convert a vector to the type of `array`, which must be able to hold its values.

    Floats are rounded down to integers. Signed integers become wider integers, or floats.
    """

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        vector, wanted = values[1], _vector_type(array.dtype)
        if _is_float(vector):
            return builder.fptosi(_call_llvm(builder, f"llvm.floor.v{LANES}f32", vector.type, vector), wanted)
        return (builder.sitofp if array.dtype == types.float32 else builder.sext)(vector, wanted)

    return _Lanes(array.dtype)(array, lanes), code


@_intrinsic
def where(_: Any, mask: Any, lanes: Any) -> Any:
    """Return `lanes` where `mask` is set, and 0 in the other lanes."""

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.select(values[0], values[1], values[1].type(None))

    return lanes(_MASK, lanes), code


@_intrinsic
def count(_: Any, mask: Any) -> Any:
    """Count the lanes in which `mask` is set."""

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.ctpop(builder.bitcast(values[0], ir.IntType(LANES)))

    return types.int64(_MASK), code


@jit_borrowing
def transpose(events: Any, positions: Any, rows: Any) -> None:
    """Copy the words at `positions` of up to LANES events into `rows`, a row a position and a column an event.

    Unsigned `positions` are the quickest.
    """
    for row in range(len(positions)):
        position = positions[row]
        for lane in range(len(events)):
            rows[row, lane] = events[lane, position]
