"""Summaries: words that the chip computes from an event's pT words, and that the networks take as inputs."""

from dataclasses import dataclass, replace

import numpy as np

from doubleae_trigger.base import Fixed, Ints, SettingError, SettingsTable, setting
from doubleae_trigger.events._counting import Comparisons, count_true, objects_above
from doubleae_trigger.events._layout import LEPTONS, MAX_SLOTS, Collection, WordFormat
from doubleae_trigger.events._words import Words

COUNT, SUM, HARDEST, SECOND = SUMMARY_KINDS = ("count", "sum", "hardest", "second")
MAX_SUMMARIES = 32
_SUMMED_BITS = 9  # the top ones of each pT word, so that a sum over MAX_SLOTS still fits a word


@dataclass(frozen=True)
class Summary(SettingsTable):
    """An entry of inputs.summaries."""

    kind: str = setting(COUNT, "what is made of the objects' pT", choices=SUMMARY_KINDS)
    objects: str = setting("lepton", "which objects", choices=("lepton", *LEPTONS, "tau", "jet"))
    above_gev: float = setting(0.0, "a count or a sum takes only objects of a higher pT", 0, 1e5)
    slots: int = setting(0, "and only so many slots of each collection; 0 is all", 0, MAX_SLOTS)

    def __post_init__(self) -> None:
        if self.kind in (HARDEST, SECOND) and (self.objects != "lepton" or self.above_gev or self.slots):
            raise SettingError(
                f"inputs.summaries: '{self.kind}' is of the leptons, and takes no other key. "
                "A single collection has such words already, as jet1_pt and jet2_pt; name them in inputs.use"
            )

    def on(self, form: WordFormat) -> "SummaryWord":
        """Raises SettingError if the layout lacks what it needs."""
        comparisons = objects_above(self.objects, self.above_gev, form, "inputs.summaries")
        if self.kind != COUNT and self.objects == "lepton" and not form.lepton_slots:
            raise SettingError(f"inputs.summaries: the leptons' '{self.kind}' needs one pT scale in words.collections")
        most = {HARDEST: 1, SECOND: 2}.get(self.kind, self.slots or MAX_SLOTS)
        taken = tuple((slot, code) for slot, code in comparisons if slot - form.by_slot[slot].start < most)
        if self.kind in (HARDEST, SECOND):  # each collection's first slot, and then the second ones
            taken = tuple(sorted(taken, key=lambda each: each[0] - form.by_slot[each[0]].start))
            if len({form.by_slot[slot].name for slot, _ in taken}) < len(LEPTONS):
                raise SettingError(f"inputs.summaries: '{self.kind}' needs electrons and muons in words.collections")
        widest = max((form.by_slot[slot] for slot, _ in taken), key=lambda c: c.formats[0].bits)
        name = f"{self.objects}_{self.kind}" + f"_above{taken[0][1]}" * (self.above_gev > 0)
        return SummaryWord(name + f"_of{self.slots}" * (self.slots > 0), self.kind, taken, widest)


@dataclass(frozen=True)
class SummaryWord:
    """A summary in a layout. Every form of the core must give what `of` gives, for objects in any order."""

    name: str
    kind: str
    comparisons: Comparisons
    widest: Collection

    @property
    def slots(self) -> list[int]:
        return [slot for slot, _ in self.comparisons]

    @property
    def dropped_bits(self) -> int:
        return max(self.widest.formats[0].bits - _SUMMED_BITS, 0) if self.kind == SUM else 0

    @property
    def most(self) -> int:
        largest = 1 if self.kind == COUNT else self.widest.formats[0].max_code >> self.dropped_bits
        return largest * len(self.comparisons) if self.kind in (COUNT, SUM) else largest

    @property
    def format(self) -> Fixed:
        return Fixed.holding(0, self.most)

    @property
    def scale(self) -> Collection:
        """A collection whose pT word is like this one."""
        lsb_gev = 1.0 if self.kind == COUNT else self.widest.pt_lsb_gev * 2**self.dropped_bits
        return replace(self.widest, formats=(self.format, *self.widest.formats[1:]), pt_lsb_gev=lsb_gev, pt_offset=0)

    def of(self, words: Words) -> Ints:
        if self.kind == COUNT:
            return count_true(words, self.comparisons)
        pt = [words[:, slot, 0] for slot in self.slots]
        if self.kind == SUM:
            pairs = zip(pt, self.comparisons, strict=True)
            return np.asarray(sum((own >> self.dropped_bits) * (own > code) for own, (_, code) in pairs))
        if self.kind == HARDEST:
            return np.asarray(np.maximum(*pt))
        return np.asarray(np.max([np.minimum(*pt[:2]), *pt[2:]], axis=0))
