"""The heads in our RTL: each turns a network's inputs and last layer into a sum, which is its score."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from doubleae_trigger.firmware.rtl._arithmetic import Range, Value, clipped, total
from doubleae_trigger.firmware.rtl._circuit import Circuit, Wire, part, width_of
from doubleae_trigger.model import HeadOperands, SquaredError

MAX_SQUARE_TABLE_BITS = 8


@dataclass(frozen=True)
class HeadInput:
    """One input of a network, with the least and the largest code that it can have."""

    name: str
    value: Value
    bounds: Range


@dataclass(frozen=True)
class LastLayer:
    """A network's outputs, each of which is its sum shifted right by `drop`. The `bounds` are of the sums."""

    sums: list[Value]
    bounds: list[Range]
    drop: int


def _square(circuit: Circuit, name: str, word: Wire, span: Range) -> Value:
    zero, high = span
    if width_of(word) <= MAX_SQUARE_TABLE_BITS:
        table = circuit.logic(name, lambda code: min(zero + code, high) ** 2, word)
        return Value.of(table, max(zero**2, high**2))
    rows = (circuit.logic(name, lambda bit: word if bit else 0, part(word, i, 1)) for i in range(width_of(word)))
    products = (Value.of(row, high - zero).shifted(i) for i, row in enumerate(rows))
    return total([*products, Value.of(word, high - zero).times(2 * zero)], zero**2)


def _squared_error(
    head: SquaredError, circuit: Circuit, prefix: str, inputs: list[HeadInput], last: LastLayer, operands: HeadOperands
) -> Value:
    """Sum the squares of the saturated errors.

    input - (sum >> drop) is (input * 2**drop + 2**drop - 1 - sum) >> drop. The input is there long before the other
    terms, so inside the sum it adds no level of adders.
    """
    error_format = head.error_format(operands)
    limits = (error_format.min_code, error_format.max_code)
    rounding = 2**last.drop - 1
    squares = []
    for each, output, (low, high) in zip(inputs, last.sums, last.bounds, strict=True):
        name = f"{prefix}_{each.name}"
        least, most = ((bound << last.drop) + rounding for bound in each.bounds)
        error = total([each.value.shifted(last.drop), output.shifted(0, -1)], rounding)
        word, span = clipped(circuit, f"{name}_error", error, (least - high, most - low), last.drop, limits)
        squares.append(_square(circuit, f"{name}_square", word, span))
    return total(squares)


# By the kind of head. Each function takes the head, the circuit, a prefix for its wires' names, and its operands.
HEAD_CIRCUITS: dict[str, Callable[[Any, Circuit, str, list[HeadInput], LastLayer, HeadOperands], Value]] = {
    SquaredError.kind: _squared_error
}
