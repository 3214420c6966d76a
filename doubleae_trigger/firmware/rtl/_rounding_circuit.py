"""Builds the quantizer that ends a layer of a user's QKeras model: it rounds ties to even, and may be leaky."""

from doubleae_trigger.firmware.rtl._arithmetic import Range, Value, sum_to_word, total
from doubleae_trigger.firmware.rtl._circuit import Circuit, bit_slice
from doubleae_trigger.firmware.rtl._logic import above
from doubleae_trigger.model import Rounding


def _round_and_clip(circuit: Circuit, name: str, value: Value, bounds: Range, drop: int, limits: Range) -> Value:
    """Build `value` / 2**drop, rounded to the nearest and saturated to any `limits`, for a sum within `bounds`.

    To round a tie to even is to add just under a half, and the lowest bit that is kept, before the others are dropped.
    """
    low, high = (min(max(round(bound / 2**drop), limits[0]), limits[1]) for bound in bounds)
    if low == high:
        return Value((), low)
    least, most = bounds
    if drop:
        base = least >> (drop + 1) << (drop + 1)  # an even number of steps, so that the word has the sum's parity
        word = sum_to_word(circuit, name, total([value], -base), most - base)
        terms = [Value.from_wire(word, most - base), Value.from_wire(bit_slice(word, drop, 1))]
        value = total(terms, base + 2 ** (drop - 1) - 1)
        most += 2 ** (drop - 1)
    # The code is counted from a whole number of its ranges below `low`, so that its low bits are the result.
    bits = (high - low).bit_length()
    zero = low + (min((least >> drop) - low, 0) >> bits << bits)
    code = bit_slice(sum_to_word(circuit, name, total([value], -zero << drop), most - (zero << drop)), drop)
    reaches_low = above(circuit, name, code, low - zero - 1)
    passes_high = above(circuit, name, code, high - zero) if most >> drop > high else 0
    kept = bit_slice(code, 0, bits)
    clipped = circuit.logic(
        name, lambda reaches, passes: high - low if passes else kept if reaches else 0, reaches_low, passes_high
    )
    return Value.from_wire(clipped, high - low, low)


def rounded_output(
    circuit: Circuit, name: str, value: Value, bounds: Range, drop: int, rounding: Rounding, most_code: int
) -> Value:
    """Build one neuron's output from its sum, which lies within `bounds` and is `drop` bits finer than the output."""
    if not rounding.slope_bits:
        return _round_and_clip(circuit, name, value, bounds, drop, (rounding.least_code, most_code))
    # A leaky ReLU is the sum of its two sides, of which one is always 0.
    sides = [
        _round_and_clip(circuit, name, value, bounds, drop, (0, most_code)),
        _round_and_clip(circuit, name, value, bounds, drop + rounding.slope_bits, (rounding.least_code, 0)),
    ]
    span = most_code - rounding.least_code
    word = sum_to_word(circuit, name, total(sides, -rounding.least_code), span)
    return Value.from_wire(word, span, rounding.least_code)
