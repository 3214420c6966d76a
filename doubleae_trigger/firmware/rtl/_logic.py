"""Builds comparisons, multiplexers and tables from pieces that are one LUT deep."""

from collections.abc import Callable, Sequence

from doubleae_trigger.firmware.rtl._circuit import LUT_INPUTS, Circuit, Wire, bit_slice, width_of


def _groups(wires: Sequence[Wire], size: int) -> list[Sequence[Wire]]:
    """Split the wires into consecutive groups of `size`. The last may be shorter."""
    return [wires[start : start + size] for start in range(0, len(wires), size)]


def any_bit(circuit: Circuit, name: str, wires: Sequence[Wire]) -> Wire:
    """Return a one-bit wire that is set if any bit of any of the wires is set."""
    bits = [bit_slice(wire, bit, 1) for wire in wires for bit in range(width_of(wire))]
    while len(bits) > 1:
        bits = [circuit.logic(name, lambda *each: any(each), *group) for group in _groups(bits, LUT_INPUTS)]
    return bits[0] if bits else 0


def above(circuit: Circuit, name: str, word: Wire, code: int) -> Wire:
    """Return a one-bit wire that is set if `word` is greater than the constant `code`. It compares low bits first."""
    if not 0 <= code < 2 ** width_of(word):
        return int(code < 0)
    flag: Wire = 0
    low = 0
    while low < width_of(word):
        size = LUT_INPUTS - width_of(flag)
        own = (code >> low) % 2**size
        flag = circuit.logic(name, lambda bits, lower, own=own: bits + lower > own, bit_slice(word, low, size), flag)
        low += size
    return flag


def count_in_groups(circuit: Circuit, name: str, flags: Sequence[Wire]) -> list[Wire]:
    """Count the set flags in groups of one LUT's inputs, and return a word for each group, for the caller to add up."""
    return [circuit.logic(name, lambda *each: sum(each), *group) for group in _groups(flags, LUT_INPUTS)]


def select_word(circuit: Circuit, name: str, index: Wire, words: Sequence[Wire]) -> Wire:
    """Build a multiplexer that gives words[index], using two bits of the index at each level."""
    while len(words) > 1:
        bits = bit_slice(index, 0, 2)
        index = bit_slice(index, 2)
        words = [circuit.logic(name, lambda i, group=group: group[i % len(group)], bits) for group in _groups(words, 4)]
    return words[0]


def wide_table(circuit: Circuit, name: str, entry: Callable[[int, int], int], high: Wire, low: Wire) -> Wire:
    """Build a table of entry(high, low) from tables of one LUT's inputs, and multiplexers that choose among those.

    Left to itself, a mapper makes a wide table deeper than the schedule allows for. The tables take `low`, and as many
    of the lowest bits of `high` as they have room for.
    """
    room = LUT_INPUTS - width_of(low)
    inner, outer = bit_slice(high, 0, room), bit_slice(high, room)
    words = [
        circuit.logic(name, lambda bits, other, top=top: entry(top << room | bits, other), inner, low)
        for top in range(2 ** width_of(outer))
    ]
    return select_word(circuit, name, outer, words)


def _word_of_first_set_flag(circuit: Circuit, name: str, flags: Sequence[Wire], words: Sequence[Wire]) -> Wire:
    """Build a priority multiplexer that gives the word of the first flag that is set, or else the last word."""
    while len(words) > 1:
        groups = list(zip(_groups(flags, 3), _groups(words, 3), strict=True))
        # A group's last flag is taken as set, since its last word is also the one to fall back on.
        words = [
            circuit.logic(name, lambda *is_set, options=options: options[(*is_set, 1).index(1)], *own_flags[:-1])
            for own_flags, options in groups
        ]
        flags = [any_bit(circuit, name, own_flags) for own_flags, _ in groups]
    return words[0]


def leading_bits_table(circuit: Circuit, name: str, word: Wire, kept_bits: int, value: Callable[[int], int]) -> Wire:
    """Build a table of value(word), where only the word's leading one and the `kept_bits` - 1 bits below it matter.

    Overlapping windows of the word are looked up side by side, and the one that holds the leading one is taken.
    """
    size = max(LUT_INPUTS, kept_bits)
    step = size - kept_bits + 1
    flags = []
    words = []
    for low in reversed(range(0, max(width_of(word) - size, 0) + step, step)):
        flags.append(any_bit(circuit, name, [bit_slice(word, low + kept_bits - 1, step)]))
        # A window is not taken if the leading one lies lower, so those entries repeat another to simplify the table.
        least = 2 ** (kept_bits - 1) if low else 0
        words.append(
            circuit.logic(name, lambda x, low=low, least=least: value(max(x, least) << low), bit_slice(word, low, size))
        )
    return _word_of_first_set_flag(circuit, name, flags, words)
