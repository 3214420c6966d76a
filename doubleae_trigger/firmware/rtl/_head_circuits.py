"""Builds the heads in our RTL. Each turns a network's inputs and last layer into a sum, which is its score."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from doubleae_trigger.firmware.rtl._arithmetic import Range, Value, shift_and_clip, total
from doubleae_trigger.firmware.rtl._circuit import LAYERS, Circuit, Wire, bit_slice, width_of
from doubleae_trigger.model import HeadOperands, MeanSquare, SquaredError, SquaredLatent

MAX_SQUARE_TABLE_BITS = 8


@dataclass(frozen=True)
class HeadInput:
    """Holds one input of a network, with the least and the largest code that it can have."""

    name: str
    value: Value
    bounds: Range


@dataclass(frozen=True)
class LastLayer:
    """Holds a network's outputs, each of which is its sum shifted right by `drop`. The `bounds` are of the sums."""

    sums: list[Value]
    bounds: list[Range]
    drop: int


def _build_square(circuit: Circuit, name: str, word: Wire, span: Range) -> Value:
    """Return the square of a word's value as a sum: from a table if the word is narrow, or else by long multiplication.

    `span` gives the value that the word's 0 stands for, and its greatest value.
    """
    zero, high = span
    if width_of(word) <= MAX_SQUARE_TABLE_BITS:
        table = circuit.logic(name, lambda code: min(zero + code, high) ** 2, word)
        return Value.from_wire(table, max(zero**2, high**2))
    # (zero + word)**2 is word * word + 2 * zero * word + zero**2.
    rows = (circuit.logic(name, lambda bit: word if bit else 0, bit_slice(word, i, 1)) for i in range(width_of(word)))
    products = (Value.from_wire(row, high - zero).times_power_of_two(i) for i, row in enumerate(rows))
    return total([*products, Value.from_wire(word, high - zero).times(2 * zero)], zero**2)


def _build_mean_square(
    head: MeanSquare, circuit: Circuit, prefix: str, inputs: list[HeadInput], last: LastLayer, operands: HeadOperands
) -> Value:
    """Sum the squares of the saturated terms.

    input - (sum >> drop) is (input * 2**drop + 2**drop - 1 - sum) >> drop. The input is there long before the other
    terms, so inside the sum it adds no level of adders.
    """
    error_format = head.error_format(operands)
    limits = (error_format.min_code, error_format.max_code)
    shifts = head.alignment(operands)
    rounding = 2**last.drop - 1 + (shifts.half_step << last.drop)
    input_shift = last.drop + shifts.input_shift
    if not head.compares_inputs:
        inputs = [HeadInput(f"latent{position + 1}", Value(), (0, 0)) for position in range(operands.n_outputs)]
    squares = []
    for each, output, bounds in zip(inputs, last.sums, last.bounds, strict=True):
        name = f"{prefix}_{each.name}"
        least, most = ((bound << input_shift) + rounding for bound in each.bounds)
        low, high = (bound << shifts.output_shift for bound in bounds)
        terms = [each.value.times_power_of_two(input_shift), output.times_power_of_two(shifts.output_shift, -1)]
        drop = last.drop + shifts.dropped_bits
        with circuit.building(LAYERS):  # these adders are those of the last layer, with one term more
            word, span = shift_and_clip(
                circuit, f"{name}_error", total(terms, rounding), (least - high, most - low), drop, limits
            )
        squares.append(_build_square(circuit, f"{name}_square", word, span))
    return total(squares)


# By the kind of head. Each function takes the head, the circuit, a prefix for its wires' names, and its operands.
HEAD_CIRCUITS: dict[str, Callable[[Any, Circuit, str, list[HeadInput], LastLayer, HeadOperands], Value]] = (
    dict.fromkeys((SquaredError.kind, SquaredLatent.kind), _build_mean_square)
)
