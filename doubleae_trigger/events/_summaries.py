"""Defines summaries: words that the chip computes from an event's pT words, and that the networks take as inputs."""

from dataclasses import dataclass, replace

import numpy as np

from doubleae_trigger.base import Fixed, Ints, SettingError, SettingsTable, setting
from doubleae_trigger.events._counting import Comparisons, count_true, objects_above, objects_setting, where_setting
from doubleae_trigger.events._layout import LEPTONS, MAX_SLOTS, SINGLES, Collection, WordFormat
from doubleae_trigger.events._words import Words

COUNT, SUM, HARDEST, SECOND = SUMMARY_KINDS = ("count", "sum", "hardest", "second")
MAX_SUMMARIES = 32
_SUMMED_BITS = 9  # a sum takes only these top bits of each pT word, so that MAX_SLOTS of them still fit a word


@dataclass(frozen=True)
class Summary(SettingsTable):
    """Holds an entry of inputs.summaries: a count of objects, their summed pT, or the first or second lepton's pT."""

    kind: str = setting(COUNT, "what is made of the objects' pT", choices=SUMMARY_KINDS)
    objects: str = objects_setting("lepton", "which objects")
    above_gev: float = setting(0.0, "a count or a sum takes only objects of a higher pT", 0, 1e5)
    slots: int = setting(0, "and only so many slots of each collection; 0 is all", 0, MAX_SLOTS)
    where: str = where_setting()

    def __post_init__(self) -> None:
        if self.objects in SINGLES:
            raise SettingError(f"inputs.summaries: an event has one '{self.objects}'; name its word in inputs.use")
        if self.kind in (HARDEST, SECOND) and (self.objects != "lepton" or self.above_gev or self.slots or self.where):
            raise SettingError(
                f"inputs.summaries: '{self.kind}' is of the leptons, and takes no other key. "
                "A single collection has such words already, as jet1_pt and jet2_pt; name them in inputs.use"
            )

    def in_layout(self, form: WordFormat) -> "SummaryWord":
        """Work out this summary's slots, cuts and name in a layout. Raise SettingError if that lacks what it needs."""
        comparisons = objects_above(self.objects, self.above_gev, self.where, form, "inputs.summaries")
        if self.kind != COUNT and self.objects == "lepton" and not form.lepton_slots:
            raise SettingError(f"inputs.summaries: the leptons' '{self.kind}' needs one pT scale in words.collections")

        def rank_in_collection(slot: int) -> int:
            return slot - form.by_slot[slot].start

        n_slots = {HARDEST: 1, SECOND: 2}.get(self.kind, self.slots or MAX_SLOTS)
        taken = tuple(each for each in comparisons if rank_in_collection(each.slot) < n_slots)
        if self.kind in (HARDEST, SECOND):  # each collection's first slot, and then the second ones
            taken = tuple(sorted(taken, key=lambda comparison: rank_in_collection(comparison.slot)))
            if len({form.by_slot[each.slot].name for each in taken}) < len(LEPTONS):
                raise SettingError(f"inputs.summaries: '{self.kind}' needs electrons and muons in words.collections")
        widest = max((form.by_slot[each.slot] for each in taken), key=lambda c: c.formats[0].bits)
        name = f"{self.objects}_{self.kind}"
        if self.above_gev > 0:
            name += f"_above{taken[0].code}"
        for cut in taken[0].cuts:
            word = form.by_slot[taken[0].slot].field_names[cut.field]
            name += f"_{word}{cut.least}to{cut.most}".replace("-", "minus")
        if self.slots > 0:
            name += f"_of{self.slots}"
        return SummaryWord(name, self.kind, taken, widest)


@dataclass(frozen=True)
class SummaryWord:
    """Computes a summary in one layout. Every form of the core must give the same word, for objects in any order."""

    name: str
    kind: str
    comparisons: Comparisons
    widest: Collection  # the collection with the widest pT word among those that it reads

    @property
    def slots(self) -> list[int]:
        return [comparison.slot for comparison in self.comparisons]

    @property
    def dropped_bits(self) -> int:
        """Return how many low bits a sum drops from each pT word. Other summaries drop none."""
        return max(self.widest.formats[0].bits - _SUMMED_BITS, 0) if self.kind == SUM else 0

    @property
    def largest_code(self) -> int:
        """Return the largest code that the summary can have."""
        largest = 1 if self.kind == COUNT else self.widest.formats[0].max_code >> self.dropped_bits
        return largest * len(self.comparisons) if self.kind in (COUNT, SUM) else largest

    @property
    def format(self) -> Fixed:
        return Fixed.holding(0, self.largest_code)

    @property
    def scale(self) -> Collection:
        """Return a collection whose pT word has this summary's format and scale."""
        lsb_gev = 1.0 if self.kind == COUNT else self.widest.pt_lsb_gev * 2**self.dropped_bits
        return replace(self.widest, formats=(self.format, *self.widest.formats[1:]), pt_lsb_gev=lsb_gev, pt_offset=0)

    def codes_in(self, words: Words) -> Ints:
        """Compute the summary's code for each event."""
        if self.kind == COUNT:
            return count_true(words, self.comparisons)
        pt = [words[:, slot, 0] for slot in self.slots]
        if self.kind == SUM:
            pairs = zip(pt, self.comparisons, strict=True)
            return np.asarray(sum((word >> self.dropped_bits) * each.holds(words) for word, each in pairs))
        if self.kind == HARDEST:
            return np.asarray(np.maximum(*pt))
        # The second lepton is the softer of the first electron and the first muon, or the second of either.
        return np.asarray(np.max([np.minimum(*pt[:2]), *pt[2:]], axis=0))
