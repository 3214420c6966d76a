"""An event's summaries, from its pT words."""

from collections.abc import Mapping, Sequence
from functools import partial, reduce

from doubleae_trigger.events import COUNT, FIELDS, HARDEST, SUM, Comparisons, SummaryWord, WordFormat
from doubleae_trigger.firmware.rtl._arithmetic import Value, greater, total, word_of
from doubleae_trigger.firmware.rtl._circuit import Bits, Circuit, Wire, part
from doubleae_trigger.firmware.rtl._logic import above, ones


def pt_words(form: WordFormat, event: Mapping[str, Bits]) -> list[Bits]:
    """Of each slot."""
    return [event[name] for name in form.input_names[:: len(FIELDS)]]


def comparison_flags(circuit: Circuit, pts: Sequence[Bits], comparisons: Comparisons) -> list[Wire]:
    return [above(circuit, f"{circuit.names[pts[slot].node]}_above", pts[slot], code) for slot, code in comparisons]


def _chosen(circuit: Circuit, name: str, first: Wire, second: Wire, *, harder: bool) -> Wire:
    first_is_harder = greater(circuit, name, first, second)
    return circuit.logic(name, lambda flag: first if flag == harder else second, first_is_harder)


def _summed(circuit: Circuit, summary: SummaryWord, pt: Bits, code: int, flag: Wire) -> Wire:
    kept = part(pt, summary.dropped_bits)
    if code < 2**summary.dropped_bits:  # a word that is left out has no bit in the sum anyway
        return kept
    return circuit.logic(summary.name, lambda passed: kept if passed else 0, flag)


def summary_word(circuit: Circuit, summary: SummaryWord, pts: Sequence[Bits]) -> Wire:
    name, flags = summary.name, comparison_flags(circuit, pts, summary.comparisons)
    if summary.kind in (COUNT, SUM):
        pairs = zip(summary.comparisons, flags, strict=True)
        summed = (_summed(circuit, summary, pts[slot], code, flag) for (slot, code), flag in pairs)
        terms = ones(circuit, name, flags) if summary.kind == COUNT else summed
        return word_of(circuit, name, total(map(Value.of, terms)), summary.most)
    electron, muon, *seconds = (pts[slot] for slot in summary.slots)
    leading = _chosen(circuit, name, electron, muon, harder=summary.kind == HARDEST)
    return reduce(partial(_chosen, circuit, name, harder=True), [*seconds, leading])
