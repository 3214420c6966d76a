"""Builds the circuit of the formula that computes the derived inputs."""

from collections.abc import Sequence

from doubleae_trigger.events import BitSlice, Choice, Constant, EventWord, Formula, Lookup, Sum
from doubleae_trigger.firmware.rtl._arithmetic import Value, greater, sum_to_word, total
from doubleae_trigger.firmware.rtl._circuit import Bits, Circuit, Wire, bit_slice, inverse
from doubleae_trigger.firmware.rtl._logic import above, wide_table

_NAME = "derived"


def _slice_wire(circuit: Circuit, step: BitSlice, operand: Wire) -> Wire:
    """Return the wire of a slice. Only its top bit may be inverted, which takes no logic."""
    kept = bit_slice(operand, step.low, step.width)
    if not step.inverted:
        return kept
    top = step.width - 1
    sign = bit_slice(kept, top)
    assert isinstance(sign, Bits)
    parts = [Value.from_wire(bit_slice(kept, 0, top)), Value.from_wire(inverse(sign)).times_power_of_two(top)]
    return sum_to_word(circuit, _NAME, total(parts), 2**step.width - 1)


def _choice_wire(circuit: Circuit, step: Choice, wires: Sequence[Wire]) -> Wire:
    """Build a comparison and the multiplexer that it steers."""
    left, right = wires[step.left], wires[step.right]
    flag = above(circuit, _NAME, left, right) if isinstance(right, int) else greater(circuit, _NAME, left, right)
    return circuit.logic(_NAME, lambda is_greater: wires[step.if_greater if is_greater else step.otherwise], flag)


def _lookup_wire(circuit: Circuit, step: Lookup, wires: Sequence[Wire]) -> Wire:
    """Build a table. Values that its operands' wires could hold, and never do, repeat the last row or column."""

    def entry(row: int, column: int) -> int:
        return step.entries[min(row, len(step.entries) - 1)][min(column, step.n_columns - 1)]

    return wide_table(circuit, _NAME, entry, wires[step.row], wires[step.column])


def formula_wires(circuit: Circuit, formula: Formula, event_words: Sequence[Wire]) -> list[Wire]:
    """Build every step of the formula from the wires of the event's words, and return the wire of each."""
    wires: list[Wire] = []
    for step, largest in zip(formula.steps, formula.largest, strict=True):
        match step:
            case EventWord(position):
                wires.append(event_words[position])
            case Constant(value):
                wires.append(value)
            case BitSlice(operand):
                wires.append(_slice_wire(circuit, step, wires[operand]))
            case Sum(first, second, sign, offset):
                one, other = (Value.from_wire(wires[each], formula.largest[each]) for each in (first, second))
                terms = total([one, other.times_power_of_two(0, sign)], offset)
                wires.append(sum_to_word(circuit, _NAME, terms, largest))
            case Choice():
                wires.append(_choice_wire(circuit, step, wires))
            case Lookup():
                wires.append(_lookup_wire(circuit, step, wires))
    return wires
