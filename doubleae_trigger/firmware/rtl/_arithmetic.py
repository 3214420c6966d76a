"""Sums of unsigned words.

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
    inverse,
    part,
    width_of,
)
from doubleae_trigger.firmware.rtl._logic import above

Range = tuple[int, int]
_CONSTANT = -1.0  # is the earliest term of all, but its value is known only when every inversion is
_ALIKE_NS = 0.7  # among terms that are ready within this, those that reach equally high are paired
_LONG_ADDER_BITS = 16


@dataclass(frozen=True)
class _Term:
    """sign * (bits << shift)."""

    bits: Bits
    most: int  # of the bits
    shift: int = 0
    sign: int = 1

    def flipped(self) -> tuple["_Term", int]:
        """A term of the other sign, and the constant that makes it this one."""
        ones = 2**self.bits.width - 1
        return _Term(inverse(self.bits), ones, self.shift, -self.sign), self.sign * (ones << self.shift)


@dataclass(frozen=True)
class Value:
    """A sum that has not been carried out."""

    terms: tuple[_Term, ...] = ()
    constant: int = 0

    @classmethod
    def of(cls, wire: Wire, most: int | None = None, constant: int = 0) -> "Value":
        if isinstance(wire, int):
            return cls((), wire + constant)
        return cls((_Term(wire, min(most or 2**64, 2**wire.width - 1)),), constant)

    def shifted(self, bits: int, sign: int = 1) -> "Value":
        """Times sign * 2**bits. Nothing may be shifted out."""
        terms = tuple(replace(term, shift=term.shift + bits, sign=term.sign * sign) for term in self.terms)
        return Value(terms, sign * (self.constant << bits if bits >= 0 else self.constant >> -bits))

    def times(self, factor: int) -> "Value":
        bits = (bit for bit in range(abs(factor).bit_length()) if abs(factor) >> bit & 1)
        return total(self.shifted(bit, 1 if factor > 0 else -1) for bit in bits)


def total(values: Iterable[Value], constant: int = 0) -> Value:
    parts = list(values)
    return Value(tuple(term for value in parts for term in value.terms), constant + sum(v.constant for v in parts))


def _pair(circuit: Circuit, name: str, first: _Term, second: _Term) -> tuple[_Term, int]:
    constant = 0
    if first.sign != second.sign:  # inverting the one that reaches less high keeps the sum narrow
        first, second = sorted((first, second), key=lambda term: (term.bits.width + term.shift, -term.shift))
        first, constant = first.flipped()
    first, second = sorted((first, second), key=lambda term: term.shift)
    most = first.most + (second.most << (shift := second.shift - first.shift))
    adder = Adder(most.bit_length(), first.bits, second.bits, shift)
    return _Term(circuit.add(name, adder), most, first.shift, first.sign), constant


def _tree(circuit: Circuit, name: str, value: Value, room_ns: float | None) -> Value:
    """Adds the two earliest terms first, so that the last to arrive meet the fewest adders.

    One term is left, unless room is kept for one more that is ready at `room_ns`. Then what is left are the terms
    that it would meet, in their order.
    """
    serial = count()

    def entry(ready_ns: float, top: float, term: _Term | None) -> tuple[int, float, int, float, _Term | None]:
        return round(ready_ns / _ALIKE_NS), top, next(serial), ready_ns, term

    def entry_of(term: _Term) -> tuple[int, float, int, float, _Term | None]:
        return entry(circuit.ready_ns(term.bits), term.shift + term.bits.width, term)

    waiting = [*map(entry_of, value.terms), *([] if room_ns is None else [entry(room_ns, 0, None)])]
    heapify(waiting)
    constant, met = value.constant, list[_Term | None]()
    while len(waiting) > 1:
        (*_, first_ns, first), (*_, second_ns, second) = heappop(waiting), heappop(waiting)
        if first and second:
            term, more = _pair(circuit, name, first, second)
            constant += more
            heappush(waiting, entry_of(term))
        else:
            own_ns = LUT_NS if room_ns == _CONSTANT and not met else adder_ns(_LONG_ADDER_BITS)
            met.append(first or second)
            heappush(waiting, entry(max(first_ns, second_ns) + own_ns, math.inf, None))
    return Value(tuple(term for term in (*met, *(each[-1] for each in waiting)) if term), constant)


def gathered(circuit: Circuit, name: str, value: Value, room_for: Wire | None = None) -> Value:
    """For several sums to share: one word, or a few that leave time to add another."""
    return _tree(circuit, name, value, None if room_for is None else circuit.ready_ns(room_for))


def _positive(terms: Sequence[_Term], constant: int) -> tuple[list[_Term], int]:
    pairs = [(term, 0) if term.sign > 0 else term.flipped() for term in terms]
    return [term for term, _ in pairs], constant + sum(more for _, more in pairs)


def _window(circuit: Circuit, name: str, value: Value, most: int, drop: int, bits: int) -> tuple[Wire, int]:
    """A word, and the k for which value >> drop is the word + (k << bits). `value` never exceeds `most`."""
    tree = _tree(circuit, name, value, _CONSTANT)
    terms, constant = _positive(tree.terms, tree.constant)
    k, rest = divmod(constant, 2 ** (drop + bits))
    base = min([drop, *(term.shift for term in terms)])  # nothing carries out of the bits below
    limit, reach = (most - (k << (drop + bits))) >> base, rest >> base
    wire: Wire = reach
    for term in terms:
        reach = min(reach + (term.most << (term.shift - base)), limit)
        adder = Adder(max(reach.bit_length(), 1), wire, term.bits, term.shift - base)
        wire = term.bits if (wire, adder.shift) == (0, 0) else circuit.add(name, adder)
    return part(wire, drop - base), k


def word_of(circuit: Circuit, name: str, value: Value, most: int) -> Wire:
    """A value from 0 to `most`."""
    return part(_window(circuit, name, value, most, 0, most.bit_length())[0], 0, most.bit_length())


def exceeds(circuit: Circuit, name: str, value: Value, other: Wire, bits: int) -> Wire:
    """The other word, inverted, is one more term of the sum, whose top bit is then the comparison."""
    margin = total([value, Value.of(other).shifted(0, -1)], 2**bits - 1)
    return part(word_of(circuit, name, margin, 2 ** (bits + 1) - 1), bits)


def greater(circuit: Circuit, name: str, first: Wire, second: Wire) -> Wire:
    return exceeds(circuit, name, Value.of(first), second, max(width_of(first), width_of(second)))


def clipped(circuit: Circuit, name: str, value: Value, bounds: Range, drop: int, limits: Range) -> tuple[Wire, Range]:
    """(value >> drop) within `limits`, which hold a power of two of codes.

    Gives a word, the value that its 0 stands for, and the greatest value. The bits above the word tell whether it
    saturates, so there is no comparator, and no logic at all where the bounds allow.
    """
    low, high = (min(max(bound >> drop, limits[0]), limits[1]) for bound in bounds)
    if low == high:
        return 0, (low, low)
    bits = (high - low).bit_length()
    under, over = bounds[0] >> drop < low, bounds[1] >> drop > high
    zero = high - 2**bits + 1 if over else low
    wire, k = _window(circuit, name, total([value], -zero << drop), bounds[1] - (zero << drop), drop, bits)
    kept, upper, ones = part(wire, 0, bits), part(wire, bits), 2**bits - 1
    if not (under or over):
        return kept, (zero, high)
    if width_of(upper) < LUT_INPUTS:
        word = circuit.logic(name, lambda u: 0 if under and u < -k else ones if over and u > -k else kept, upper)
    else:
        flags = above(circuit, name, upper, -k - 1) if under else 1, above(circuit, name, upper, -k) if over else 0
        word = circuit.logic(name, lambda reached, passed: ones if passed else kept if reached else 0, *flags)
    return word, (zero, high)
