"""Builds the circuits that compute an event's summaries from its pT words."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce

from doubleae_trigger.events import COUNT, FIELDS, HARDEST, SUM, Comparisons, SummaryWord, WordFormat
from doubleae_trigger.firmware.rtl._arithmetic import Value, greater, sum_to_word, total
from doubleae_trigger.firmware.rtl._circuit import Bits, Circuit, Wire, bit_slice
from doubleae_trigger.firmware.rtl._logic import above, count_in_groups


def pt_words(form: WordFormat, event: Mapping[str, Bits]) -> list[Bits]:
    """Return the wire of each slot's pT word."""
    return [event[name] for name in form.input_names[:: len(FIELDS)]]


def comparison_flags(circuit: Circuit, pts: Sequence[Bits], comparisons: Comparisons) -> list[Wire]:
    """Return a one-bit wire for each comparison, which is set if its slot's pT exceeds its code."""
    return [above(circuit, f"{circuit.names[pts[slot].node]}_above", pts[slot], code) for slot, code in comparisons]


def _pick_by_pt(circuit: Circuit, name: str, first: Wire, second: Wire, *, harder: bool) -> Wire:
    """Return a wire that carries the larger of two pT words if `harder`, and otherwise the smaller."""
    first_is_harder = greater(circuit, name, first, second)
    return circuit.logic(name, lambda flag: first if flag == harder else second, first_is_harder)


def _term_of_pt_sum(circuit: Circuit, summary: SummaryWord, pt: Bits, code: int, flag: Wire) -> Wire:
    """Return what one slot adds to a sum of pT: its word without the dropped low bits, or 0 if `flag` is not set.

    `flag` says whether the pT exceeds `code`.
    """
    kept = bit_slice(pt, summary.dropped_bits)
    if code < 2**summary.dropped_bits:  # a word that is left out has no bit in the sum anyway
        return kept
    return circuit.logic(summary.name, lambda passed: kept if passed else 0, flag)


def summary_word(circuit: Circuit, summary: SummaryWord, pts: Sequence[Bits]) -> Wire:
    """Build one summary, and return its wire: a count, a sum of pT, or the pT of the hardest or the second lepton."""
    name = summary.name
    flags = comparison_flags(circuit, pts, summary.comparisons)
    if summary.kind in (COUNT, SUM):
        if summary.kind == COUNT:
            terms = count_in_groups(circuit, name, flags)
        else:
            pairs = zip(summary.comparisons, flags, strict=True)
            terms = [_term_of_pt_sum(circuit, summary, pts[slot], code, flag) for (slot, code), flag in pairs]
        return sum_to_word(circuit, name, total(map(Value.from_wire, terms)), summary.largest_code)
    # The second lepton is the softer of the leading electron and muon, unless the second of a flavour is harder.
    electron, muon, *seconds = (pts[slot] for slot in summary.slots)
    leading = _pick_by_pt(circuit, name, electron, muon, harder=summary.kind == HARDEST)
    return reduce(partial(_pick_by_pt, circuit, name, harder=True), [*seconds, leading])
