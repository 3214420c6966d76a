"""Comparisons, multiplexers and tables, in pieces of one LUT's depth."""

from collections.abc import Callable, Sequence

from doubleae_trigger.firmware.rtl._circuit import LUT_INPUTS, Circuit, Wire, part, width_of


def _groups(wires: Sequence[Wire], size: int) -> list[Sequence[Wire]]:
    return [wires[start : start + size] for start in range(0, len(wires), size)]


def any_bit(circuit: Circuit, name: str, wires: Sequence[Wire]) -> Wire:
    bits = [part(wire, bit, 1) for wire in wires for bit in range(width_of(wire))]
    while len(bits) > 1:
        bits = [circuit.logic(name, lambda *each: any(each), *group) for group in _groups(bits, LUT_INPUTS)]
    return bits[0] if bits else 0


def above(circuit: Circuit, name: str, word: Wire, code: int) -> Wire:
    """word > code, from the low bits up."""
    if not 0 <= code < 2 ** width_of(word):
        return int(code < 0)
    flag: Wire = 0
    low = 0
    while low < width_of(word):
        size = LUT_INPUTS - width_of(flag)
        own = (code >> low) % 2**size
        flag = circuit.logic(name, lambda bits, lower, own=own: bits + lower > own, part(word, low, size), flag)
        low += size
    return flag


def ones(circuit: Circuit, name: str, flags: Sequence[Wire]) -> list[Wire]:
    """Words that add up to the number of flags that are set."""
    return [circuit.logic(name, lambda *each: sum(each), *group) for group in _groups(flags, LUT_INPUTS)]


def indexed(circuit: Circuit, name: str, index: Wire, words: Sequence[Wire]) -> Wire:
    """words[index], by two bits at a time."""
    while len(words) > 1:
        bits, index = part(index, 0, 2), part(index, 2)
        words = [circuit.logic(name, lambda i, of=group: of[i % len(of)], bits) for group in _groups(words, 4)]
    return words[0]


def _first_set(circuit: Circuit, name: str, flags: Sequence[Wire], words: Sequence[Wire]) -> Wire:
    """The word of the first flag that is set, or else the last word."""
    while len(words) > 1:
        groups = list(zip(_groups(flags, 3), _groups(words, 3), strict=True))
        words = [
            circuit.logic(name, lambda *set_, of=group: of[(*set_, 1).index(1)], *own[:-1]) for own, group in groups
        ]
        flags = [any_bit(circuit, name, own) for own, _ in groups]
    return words[0]


def leading_bits_table(circuit: Circuit, name: str, word: Wire, kept_bits: int, value: Callable[[int], int]) -> Wire:
    """value(word), where only the word's leading one and the `kept_bits` - 1 bits below it matter.

    Overlapping windows of the word are looked up side by side, and the highest with a one of its own is taken.
    """
    size = max(LUT_INPUTS, kept_bits)
    step, flags, words = size - kept_bits + 1, [], []
    for low in reversed(range(0, max(width_of(word) - size, 0) + step, step)):
        flags.append(any_bit(circuit, name, [part(word, low + kept_bits - 1, step)]))
        # Below its own bits a window is not taken, so those entries repeat others to make it simpler.
        least = 2 ** (kept_bits - 1) if low else 0
        words.append(
            circuit.logic(name, lambda x, low=low, least=least: value(max(x, least) << low), part(word, low, size))
        )
    return _first_set(circuit, name, flags, words)
