"""Builds the circuits that compute an event's summaries from its pT words."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial, reduce

from doubleae_trigger.events import COUNT, HARDEST, SUM, Comparison, Comparisons, SummaryWord, WordCut, WordFormat
from doubleae_trigger.firmware.rtl._arithmetic import Value, greater, sum_to_word, total
from doubleae_trigger.firmware.rtl._circuit import Bits, Circuit, Wire, bit_slice
from doubleae_trigger.firmware.rtl._logic import above, count_in_groups, wide_table


@dataclass(frozen=True)
class EventWires:
    """Finds the wires of an event's words among the fields of its port."""

    form: WordFormat
    by_name: Mapping[str, Bits]

    def word(self, slot: int, field: int = 0) -> Bits:
        """Return the wire of one of a slot's words, by default its pT."""
        return self.by_name[self.form.input_names[self.form.n_fields * slot + field]]


def _cut_flag(circuit: Circuit, name: str, event: EventWires, slot: int, cut: WordCut) -> Wire:
    """Return a one-bit wire that is set if a slot's further word passes the cut."""
    word = event.word(slot, cut.field)
    passing = {code % 2**word.width for code in range(cut.least, cut.most + 1)}
    return wide_table(circuit, name, lambda bits, _: bits in passing, word, 0)


def comparison_flags(circuit: Circuit, event: EventWires, comparisons: Comparisons) -> list[Wire]:
    """Return a one-bit wire for each comparison, which is set if it holds."""
    flags = []
    for slot, code, cuts in comparisons:
        name = f"{circuit.names[event.word(slot).node]}_above"
        flag = above(circuit, name, event.word(slot), code)
        for cut in cuts:
            flag = circuit.logic(name, lambda *each: all(each), flag, _cut_flag(circuit, name, event, slot, cut))
        flags.append(flag)
    return flags


def _pick_by_pt(circuit: Circuit, name: str, first: Wire, second: Wire, *, harder: bool) -> Wire:
    """Return a wire that carries the larger of two pT words if `harder`, and otherwise the smaller."""
    first_is_harder = greater(circuit, name, first, second)
    return circuit.logic(name, lambda flag: first if flag == harder else second, first_is_harder)


def _term_of_pt_sum(circuit: Circuit, summary: SummaryWord, pt: Bits, comparison: Comparison, flag: Wire) -> Wire:
    """Return what one slot adds to a sum of pT: its word without the dropped low bits, or 0 if `flag` is not set.

    `flag` says whether the `comparison` holds.
    """
    kept = bit_slice(pt, summary.dropped_bits)
    if comparison.code < 2**summary.dropped_bits and not comparison.cuts:  # a word left out has no bit in the sum
        return kept
    return circuit.logic(summary.name, lambda passed: kept if passed else 0, flag)


def summary_word(circuit: Circuit, summary: SummaryWord, event: EventWires) -> Wire:
    """Build one summary, and return its wire: a count, a sum of pT, or the pT of the hardest or the second lepton."""
    name = summary.name
    flags = comparison_flags(circuit, event, summary.comparisons)
    if summary.kind in (COUNT, SUM):
        if summary.kind == COUNT:
            terms = count_in_groups(circuit, name, flags)
        else:
            pairs = zip(summary.comparisons, flags, strict=True)
            terms = [_term_of_pt_sum(circuit, summary, event.word(each.slot), each, flag) for each, flag in pairs]
        return sum_to_word(circuit, name, total(map(Value.from_wire, terms)), summary.largest_code)
    # The second lepton is the softer of the leading electron and muon, unless the second of a flavour is harder.
    electron, muon, *seconds = map(event.word, summary.slots)
    leading = _pick_by_pt(circuit, name, electron, muon, harder=summary.kind == HARDEST)
    return reduce(partial(_pick_by_pt, circuit, name, harder=True), [*seconds, leading])
