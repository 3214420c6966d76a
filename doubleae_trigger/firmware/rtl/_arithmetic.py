"""Builds sums of unsigned words as trees of adders.

A signed value is a word plus a constant, and to subtract a word is to add its inverse and a constant. So no adder
extends a sign, and all of a sum's constants are added once.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from heapq import heapify, heappop, heappush
from itertools import count

from doubleae_trigger.firmware.rtl._circuit import (
    LUT_INPUTS,
    LUT_NS,
    Adder,
    Bits,
    Circuit,
    Wire,
    adder_ns,
    bit_slice,
    inverse,
    width_of,
)
from doubleae_trigger.firmware.rtl._logic import above

Range = tuple[int, int]
# A sum's constant is ready before any other term. But each inversion changes it, so the tree only keeps room for it.
_CONSTANT_READY_NS = -1.0
_ALIKE_NS = 0.7  # among terms that are ready within this, those that reach equally high are paired
_LONG_ADDER_BITS = 16


@dataclass(frozen=True)
class _Term:
    """Stands for sign * (bits << shift), one term of a sum."""

    bits: Bits
    most: int  # the largest value of `bits`
    shift: int = 0
    sign: int = 1

    def with_opposite_sign(self) -> tuple["_Term", int]:
        """Return the term with inverted bits and the other sign, and the constant to add to it to equal this one."""
        all_ones = 2**self.bits.width - 1
        return _Term(inverse(self.bits), all_ones, self.shift, -self.sign), self.sign * (all_ones << self.shift)


# Three keys to sort by, the time at which the term is ready, and the term. None holds the place of one yet to come.
_HeapEntry = tuple[int, float, int, float, _Term | None]


@dataclass(frozen=True)
class Value:
    """Holds a sum of terms and a constant, for which no adders have been built yet."""

    terms: tuple[_Term, ...] = ()
    constant: int = 0

    @classmethod
    def from_wire(cls, wire: Wire, most: int | None = None, constant: int = 0) -> "Value":
        """Return the sum `wire + constant`. `most` is the wire's largest value, if less than its width allows."""
        if isinstance(wire, int):
            return cls((), wire + constant)
        return cls((_Term(wire, min(most or 2**64, 2**wire.width - 1)),), constant)

    def times_power_of_two(self, bits: int, sign: int = 1) -> "Value":
        """Return this sum times sign * 2**bits. If `bits` is negative, the bits shifted out must all be 0."""
        terms = tuple(replace(term, shift=term.shift + bits, sign=term.sign * sign) for term in self.terms)
        return Value(terms, sign * (self.constant << bits if bits >= 0 else self.constant >> -bits))

    def times(self, factor: int) -> "Value":
        """Return this sum times an integer, as one shifted copy for each bit that is set in the factor."""
        sign = 1 if factor > 0 else -1
        set_bits = [bit for bit in range(abs(factor).bit_length()) if abs(factor) >> bit & 1]
        return total(self.times_power_of_two(bit, sign) for bit in set_bits)


def total(values: Iterable[Value], constant: int = 0) -> Value:
    """Return the sum of the values and the constant. This only collects their terms, and builds no adder."""
    parts = list(values)
    return Value(tuple(term for value in parts for term in value.terms), constant + sum(v.constant for v in parts))


def _add_pair(circuit: Circuit, name: str, first: _Term, second: _Term) -> tuple[_Term, int]:
    """Build one adder for two terms, and return its output as a term, with the constant that must be added to it."""
    constant = 0
    if first.sign != second.sign:  # inverting the one that reaches less high keeps the sum narrow
        first, second = sorted((first, second), key=lambda term: (term.bits.width + term.shift, -term.shift))
        first, constant = first.with_opposite_sign()
    first, second = sorted((first, second), key=lambda term: term.shift)
    shift = second.shift - first.shift
    most = first.most + (second.most << shift)
    adder = Adder(most.bit_length(), first.bits, second.bits, shift)
    return _Term(circuit.add(name, adder), most, first.shift, first.sign), constant


def _build_adder_tree(circuit: Circuit, name: str, value: Value, room_ns: float | None) -> Value:
    """Build the adders of a sum, earliest terms first, so that the last to arrive pass through the fewest adders.

    The sum that is returned has one term left, unless room is kept for one more that is ready at `room_ns`. Then it has
    the terms that the newcomer must still be added to, in that order.
    """
    serial = count()

    def heap_entry(ready_ns: float, top_bit: float, term: _Term | None) -> _HeapEntry:
        return round(ready_ns / _ALIKE_NS), top_bit, next(serial), ready_ns, term

    def entry_of_term(term: _Term) -> _HeapEntry:
        return heap_entry(circuit.ready_ns(term.bits), term.shift + term.bits.width, term)

    waiting = [entry_of_term(term) for term in value.terms]
    if room_ns is not None:
        waiting.append(heap_entry(room_ns, 0, None))
    heapify(waiting)
    constant = value.constant
    left_for_newcomer: list[_Term | None] = []
    while len(waiting) > 1:
        *_, first_ns, first = heappop(waiting)
        *_, second_ns, second = heappop(waiting)
        if first and second:
            term, correction = _add_pair(circuit, name, first, second)
            constant += correction
            heappush(waiting, entry_of_term(term))
        else:  # one of the two is the newcomer, so the adder is only allowed for, and not built
            adds_constant = room_ns == _CONSTANT_READY_NS and not left_for_newcomer
            own_ns = LUT_NS if adds_constant else adder_ns(_LONG_ADDER_BITS)
            left_for_newcomer.append(first or second)
            heappush(waiting, heap_entry(max(first_ns, second_ns) + own_ns, math.inf, None))
    remaining = [*left_for_newcomer, *(entry[-1] for entry in waiting)]
    return Value(tuple(term for term in remaining if term), constant)


def add_up_terms(circuit: Circuit, name: str, value: Value, room_for: Wire | None = None) -> Value:
    """Build the adders of a sum, so that several later sums can share them, and return the equal sum that is left.

    That has one word, or with `room_for` a few, so that this wire can still be added without delaying the result.
    """
    return _build_adder_tree(circuit, name, value, None if room_for is None else circuit.ready_ns(room_for))


def _make_positive(terms: Sequence[_Term], constant: int) -> tuple[list[_Term], int]:
    """Return an equal sum as its terms and its constant, with each negative term replaced by its inverse."""
    pairs = [(term, 0) if term.sign > 0 else term.with_opposite_sign() for term in terms]
    return [term for term, _ in pairs], constant + sum(correction for _, correction in pairs)


def _sum_with_constant(circuit: Circuit, name: str, value: Value, most: int, drop: int, bits: int) -> tuple[Wire, int]:
    """Build all adders of a sum, and return a word and the k for which value >> drop is the word + (k << bits).

    Only the lowest `drop + bits` bits of the constant are added in the circuit, and k is the rest. `value` must never
    exceed `most`.
    """
    tree = _build_adder_tree(circuit, name, value, _CONSTANT_READY_NS)
    terms, constant = _make_positive(tree.terms, tree.constant)
    k, rest = divmod(constant, 2 ** (drop + bits))
    base = min([drop, *(term.shift for term in terms)])  # nothing carries out of the bits below
    limit = (most - (k << (drop + bits))) >> base
    reach = rest >> base  # the largest value of the sum so far
    wire: Wire = reach
    for term in terms:
        reach = min(reach + (term.most << (term.shift - base)), limit)
        adder = Adder(max(reach.bit_length(), 1), wire, term.bits, term.shift - base)
        wire = term.bits if (wire, adder.shift) == (0, 0) else circuit.add(name, adder)
    return bit_slice(wire, drop - base), k


def sum_to_word(circuit: Circuit, name: str, value: Value, most: int) -> Wire:
    """Build the adders of a sum that lies between 0 and `most`, and return the wire that carries it."""
    word, _ = _sum_with_constant(circuit, name, value, most, 0, most.bit_length())
    return bit_slice(word, 0, most.bit_length())


def exceeds(circuit: Circuit, name: str, value: Value, other: Wire, bits: int) -> Wire:
    """Return a one-bit wire that is set if the sum `value` is greater than `other`. Both must fit in `bits` bits.

    `other` is inverted and added as one more term, so the comparison is the top bit of that sum.
    """
    margin = total([value, Value.from_wire(other).times_power_of_two(0, -1)], 2**bits - 1)
    return bit_slice(sum_to_word(circuit, name, margin, 2 ** (bits + 1) - 1), bits)


def greater(circuit: Circuit, name: str, first: Wire, second: Wire) -> Wire:
    """Return a one-bit wire that is set if the word `first` is greater than the word `second`."""
    return exceeds(circuit, name, Value.from_wire(first), second, max(width_of(first), width_of(second)))


def shift_and_clip(
    circuit: Circuit, name: str, value: Value, bounds: Range, drop: int, limits: Range
) -> tuple[Wire, Range]:
    """Build `value >> drop`, saturated to `limits`, for a sum that lies within `bounds`.

    Return an unsigned word, with the value that its 0 stands for and the greatest value. The limits must span a power
    of two of codes. The bits above the word then tell whether it saturates, so there is no comparator, and no logic at
    all where the bounds stay within the limits.
    """
    low, high = (min(max(bound >> drop, limits[0]), limits[1]) for bound in bounds)
    if low == high:
        return 0, (low, low)
    bits = (high - low).bit_length()
    can_underflow = bounds[0] >> drop < low
    can_overflow = bounds[1] >> drop > high
    zero = high - 2**bits + 1 if can_overflow else low
    above_zero = total([value], -zero << drop)
    wire, k = _sum_with_constant(circuit, name, above_zero, bounds[1] - (zero << drop), drop, bits)
    kept = bit_slice(wire, 0, bits)
    if not (can_underflow or can_overflow):
        return kept, (zero, high)
    upper = bit_slice(wire, bits)  # equals -k while the value is within the limits

    def saturate(underflows: bool, overflows: bool) -> Wire:
        if overflows:
            return (1 << bits) - 1
        return 0 if underflows else kept

    if width_of(upper) < LUT_INPUTS:
        word = circuit.logic(name, lambda top: saturate(can_underflow and top < -k, can_overflow and top > -k), upper)
    else:
        reaches_low = above(circuit, name, upper, -k - 1) if can_underflow else 1
        passes_high = above(circuit, name, upper, -k) if can_overflow else 0
        word = circuit.logic(name, lambda reaches, passes: saturate(not reaches, passes), reaches_low, passes_high)
    return word, (zero, high)
