"""Defines the event layout: an event's collections, their slots, and the widths and scales of their words.

Readers, tables, ports and every back end derive from a `WordFormat`. Each slot has a pT, an eta and a phi, and then any
further words, such as a quality. All slots have as many words: one that a kind lacks has no bits, is always 0, and is
in no port.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from doubleae_trigger.base import Fixed, Floats, Ints, SettingError, SettingsTable, setting

FIELDS = ("pt", "eta", "phi")
UNITS = ("GeV", "", "rad")
KINDS = ("met", "electron", "muon", "jet", "tau", "ht", "towers", "taken")  # in the order of their class codes
LEPTONS = ("electron", "muon")
COUNTS = ("towers", "taken")  # whole numbers, held where a pT would be
SINGLES = ("met", "ht", *COUNTS)  # an event has one of each
MAX_SLOTS = 64
MAX_FURTHER_WORDS = 4  # of one object
_MAX_EVENT_BITS = 4095  # with the valid bit, that is the widest port that Vitis allows
ABSENT = Fixed(0, False)
# A collection's or a word's name becomes part of names in C++, Verilog and VHDL.
NAME_PATTERN = r"(?=.{1,24}$)[a-z][a-z0-9]*(_[a-z0-9]+)*"


def class_code(kind: str, kinds: tuple[str, ...] = KINDS) -> int:
    """Return the number that stands for one of these `kinds` of object in a class column, where 0 is an empty slot."""
    return kinds.index(kind) + 1


@dataclass(frozen=True)
class FurtherWord(SettingsTable):
    """Describes a word that each object of a collection has beside its pT, eta and phi."""

    name: str = setting("quality", "such as quality, isolation, charge or tag", pattern=NAME_PATTERN)
    bits: int = setting(4, "its width", 1, 12)
    signed: bool = setting(False, "whether it can be negative")
    lsb: float = setting(0.0, "the value of one count, if it is rounded and saturates; 0 takes whole numbers", 0, 1e6)

    def __post_init__(self) -> None:
        if self.name in FIELDS:
            raise SettingError(f"words.collections: every object has its {self.name} already; remove it from `further`")

    @property
    def format(self) -> Fixed:
        return Fixed(self.bits, self.signed)


@dataclass(frozen=True)
class Collection:
    """Describes the slots that hold one kind of object by falling pT, and the formats and scales of their words."""

    name: str
    start: int
    size: int
    formats: tuple[Fixed, Fixed, Fixed]  # of pT, eta and phi
    pt_lsb_gev: float
    eta_lsb: float
    phi_bins: int
    pt_offset: int
    further: tuple[FurtherWord, ...]
    class_code: int

    @property
    def slots(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def is_object(self) -> bool:
        """Say whether the slots hold particles or jets, and not a sum or a count of the whole event."""
        return self.name not in SINGLES

    @property
    def field_names(self) -> tuple[str, ...]:
        """Name the words of a slot: pt, eta, phi, and then the further ones."""
        return *FIELDS, *(word.name for word in self.further)

    def format_of(self, field: int) -> Fixed:
        """Return the format of a slot's word number `field`, which has no bits if this collection lacks it."""
        formats = (*self.formats, *(word.format for word in self.further))
        return formats[field] if field < len(formats) else ABSENT

    def lsb_of(self, field: int) -> float:
        """Return what one count of a slot's word number `field` is worth."""
        lsbs = (*self.lsbs, *(word.lsb or 1.0 for word in self.further))
        return lsbs[field] if field < len(lsbs) else 1.0

    @property
    def is_momentum(self) -> bool:
        """Say whether the pT word holds a momentum, and not a count such as that of the towers."""
        return self.name not in COUNTS

    @property
    def lsbs(self) -> tuple[float, float, float]:
        """Return what one count is worth in pT (GeV), eta and phi (radians)."""
        return self.pt_lsb_gev, self.eta_lsb, math.tau / self.phi_bins

    @property
    def first_phi(self) -> int:
        """Return the lowest phi code, which is minus half a turn if the word is signed, and otherwise 0."""
        return -self.phi_bins // 2 if self.formats[2].signed else 0

    def above_code(self, pt_gev: float) -> int:
        """Return the code that a pT word must exceed for its pT to be above `pt_gev`."""
        code = math.floor(round(pt_gev / self.pt_lsb_gev, 6))
        if pt_gev > 0:
            code += self.pt_offset
        return min(code, self.formats[0].max_code)

    def below_code(self, pt_gev: float) -> int:
        """Return the code that a pT word must exceed for its pT to be at least `pt_gev`, which must be above 0."""
        code = max(math.ceil(round(pt_gev / self.pt_lsb_gev, 6)) - 1, 0) + self.pt_offset
        return min(code, self.formats[0].max_code - 1)

    def pt_gev(self, codes: Ints) -> Floats:
        """Convert pT words to GeV."""
        return np.asarray(np.maximum(codes - self.pt_offset, 0) * np.float32(self.pt_lsb_gev))

    def kinematics(self, objects: Ints) -> Floats:
        """Convert (..., fields) words to pT in GeV, eta and phi, and to the values of any further words."""
        values = np.multiply(objects, list(map(self.lsb_of, range(objects.shape[-1]))), dtype=np.float64)
        values[..., 0] = np.maximum(values[..., 0] - self.pt_offset * self.pt_lsb_gev, 0)
        return np.asarray(values)

    def has_words_of(self, other: "Collection") -> bool:
        """Say whether `other` is of the same kind, with the same formats and scales of pT, eta and phi."""
        return replace(self, start=other.start, size=other.size, further=other.further) == other


@dataclass(frozen=True)
class CollectionWords(SettingsTable):
    """Holds an entry of words.collections. A width or a scale of 0 stands for that of [words]."""

    name: str = setting("jet", f"one of {', '.join(KINDS)}, or a name of your own", pattern=NAME_PATTERN)
    slots: int = setting(1, "how many of the hardest are kept", 1, MAX_SLOTS)
    pt_bits: int = setting(0, "width of the pT word", 0, 15)
    pt_lsb_gev: float = setting(0.0, "pT of one count", 0, 100)
    pt_offset: int = setting(0, "added to the pT word of a filled slot, as the Global Trigger's muons have 1", 0, 1)
    eta_bits: int = setting(0, "width of the signed eta word", 0, 12)
    eta_lsb: float = setting(0.0, "eta of one count", 0, 2)
    phi_bits: int = setting(0, "width of the phi word", 0, 12)
    phi_bins: int = setting(0, "counts in a full turn", 0, 4096)
    phi_from_zero: bool = setting(False, "phi is unsigned and runs from 0, not from -phi_bins/2")
    further: tuple[FurtherWord, ...] = setting((), "each object's words beside its pT, eta and phi", optional=True)

    def __post_init__(self) -> None:
        where = f"words.collections, '{self.name}'"
        if self.name.removesuffix("s") in (*KINDS, "lepton") and self.name not in KINDS:
            meant = "'electron' and 'muon'" if self.name.startswith("lepton") else f"'{self.name[:-1]}'"
            raise SettingError(f"{where}: did you mean {meant}? A collection of your own needs another name")
        if len(self.further) > (0 if self.name in SINGLES else MAX_FURTHER_WORDS):
            raise SettingError(f"{where}: an object may have up to {MAX_FURTHER_WORDS} further words, and a sum none")
        if self.name in SINGLES and self.slots > 1:
            raise SettingError(f"{where}: an event has one, so slots must be 1")
        if self.name in COUNTS and (self.pt_lsb_gev or self.pt_offset):
            raise SettingError(f"{where}: it is a whole number, so leave out pt_lsb_gev and pt_offset")
        if 0 < self.pt_bits < 6 and self.name != "taken":
            raise SettingError(f"{where}: pt_bits must be at least 6")
        if 0 < self.eta_bits < 4 or 0 < self.phi_bits < 4:
            raise SettingError(f"{where}: eta_bits and phi_bits must be at least 4")


_ADC2021_SLOTS = (("met", 1), ("electron", 4), ("muon", 4), ("jet", 10))


@dataclass(frozen=True)
class WordFormat(SettingsTable):
    """Holds the [words] settings, and derives from them an event's layout and the names and limits of its words."""

    pt_bits: int = setting(12, "width of the unsigned pT word, which saturates", 6, 15)
    pt_lsb_gev: float = setting(0.5, "pT of one count", 0.001, 100)
    eta_bits: int = setting(8, "width of the signed eta word, which saturates", 4, 12)
    eta_lsb: float = setting(0.0435, "eta of one count", 1e-4, 2)
    phi_bits: int = setting(8, "width of the signed phi word", 4, 12)
    phi_bins: int = setting(144, "counts in a full turn; codes run from -phi_bins/2", 4, 4096)
    collections: tuple[CollectionWords, ...] = setting((), "the layout; empty is MET, 4 electrons, 4 muons, 10 jets")

    def __post_init__(self) -> None:
        if self.phi_bins % 2 or self.phi_bins > 2**self.phi_bits:
            raise SettingError(f"words.phi_bins must be even and at most 2**phi_bits, not {self.phi_bins}")
        if len({entry.name for entry in self.collections}) < len(self.collections) or self.n_slots > MAX_SLOTS:
            raise SettingError(f"words.collections may name each kind once, and have at most {MAX_SLOTS} slots in all")
        if not any(c.is_momentum for c in self.layout):
            raise SettingError("words.collections needs objects or a sum; add some")
        for c in self.layout:
            if c.formats[2].bits and (c.phi_bins % 2 or not 4 <= c.phi_bins <= 2 ** c.formats[2].bits):
                raise SettingError(f"words.collections, '{c.name}': phi_bins must be even, from 4 to 2**phi_bits")
        name, uses = Counter(self.input_names).most_common(1)[0]
        if uses > 1:
            raise SettingError(f"words.collections gives two words the name {name}; rename one")
        if (bits := sum(word.bits for word in self.input_formats)) > _MAX_EVENT_BITS:
            raise SettingError(f"words.collections has {bits:,} bits, and a port holds {_MAX_EVENT_BITS:,}; use fewer")

    def _build_collection(self, entry: CollectionWords, start: int) -> Collection:
        """Build an entry's collection from slot `start` on, with the widths and scales of [words] where it has none."""
        pt_bits = entry.pt_bits or self.pt_bits
        pt = Fixed(1 if entry.name == "taken" else pt_bits, False)
        pt_lsb_gev = entry.pt_lsb_gev or self.pt_lsb_gev
        # The first layout gave MET an eta word, and its ports must stay as they were.
        has_eta = entry.name not in SINGLES or not self.collections
        has_phi = entry.name not in SINGLES or entry.name == "met"
        eta = Fixed(entry.eta_bits or self.eta_bits, True) if has_eta else ABSENT
        phi = Fixed(entry.phi_bits or self.phi_bits, not entry.phi_from_zero) if has_phi else ABSENT
        return Collection(
            name=entry.name,
            start=start,
            size=entry.slots,
            formats=(pt, eta, phi),
            pt_lsb_gev=1.0 if entry.name in COUNTS else pt_lsb_gev,
            eta_lsb=(entry.eta_lsb or self.eta_lsb) if has_eta else 1.0,
            phi_bins=(entry.phi_bins or self.phi_bins) if has_phi else 2,
            pt_offset=entry.pt_offset,
            further=entry.further,
            class_code=class_code(entry.name, self.kinds),
        )

    @cached_property
    def own_kinds(self) -> tuple[str, ...]:
        """Name the collections that are the user's own, in the order of their slots."""
        return tuple(entry.name for entry in self.collections if entry.name not in KINDS)

    @property
    def kinds(self) -> tuple[str, ...]:
        """Name every kind of object that a file may give this layout, in the order of their class codes."""
        return *KINDS, *self.own_kinds

    @property
    def object_kinds(self) -> tuple[str, ...]:
        """Name the layout's collections of particles and jets."""
        return tuple(c.name for c in self.layout if c.is_object)

    @cached_property
    def n_fields(self) -> int:
        """Return the number of words in each slot."""
        return max(len(c.field_names) for c in self.layout)

    @property
    def has_further_words(self) -> bool:
        return self.n_fields > len(FIELDS)

    @property
    def is_extended(self) -> bool:
        """Say whether the layout has collections or words of the user's own."""
        return bool(self.own_kinds) or self.has_further_words

    @cached_property
    def layout(self) -> tuple[Collection, ...]:
        """Return the collections in the order of their slots. They are ADC2021's if the settings name none."""
        entries = self.collections or tuple(CollectionWords(*entry) for entry in _ADC2021_SLOTS)
        starts = np.cumsum([0, *(entry.slots for entry in entries)]).tolist()
        return tuple(map(self._build_collection, entries, starts))

    @cached_property
    def by_slot(self) -> tuple[Collection, ...]:
        """Return the collection that each slot belongs to."""
        return tuple(c for c in self.layout for _ in range(c.size))

    @property
    def n_slots(self) -> int:
        return len(self.by_slot)

    @property
    def n_inputs(self) -> int:
        """Return the number of words in an event."""
        return self.n_slots * self.n_fields

    def find(self, kind: str) -> Collection | None:
        """Return the collection of this kind, or None if the layout has none."""
        return next((c for c in self.layout if c.name == kind), None)

    def slots_of(self, *kinds: str) -> list[int]:
        """List the slots that hold any of these kinds of object."""
        return [slot for slot, c in enumerate(self.by_slot) if c.name in kinds]

    @property
    def is_level1(self) -> bool:
        """Say whether these are a Level-1 trigger's raw objects, which we know by their taus.

        Its calorimeter reports one deposit as an e/gamma, a tau and a jet at once, so only muons are clean leptons.
        """
        return self.find("tau") is not None

    @property
    def momentum_slots(self) -> list[int]:
        """List the slots whose pT word holds a momentum, and not a count."""
        return [slot for slot, c in enumerate(self.by_slot) if c.is_momentum]

    @property
    def lepton_slots(self) -> list[int]:
        """List the slots of electrons and muons, or none if their pT scales differ.

        The chip compares all their pT words with one register, which needs one scale.
        """
        slots = self.slots_of(*LEPTONS)
        return slots if len({self.by_slot[slot].pt_lsb_gev for slot in slots}) == 1 else []

    @property
    def lepton_pt(self) -> tuple[Fixed, float]:
        """Return the format of the register for the least lepton pT, and the GeV of one count in it."""
        leptons = [self.by_slot[slot] for slot in self.lepton_slots]
        bits = max((c.formats[0].bits for c in leptons), default=self.pt_bits)
        return Fixed(bits, False), leptons[0].pt_lsb_gev if leptons else self.pt_lsb_gev

    @cached_property
    def slot_names(self) -> tuple[str, ...]:
        """Name each slot, such as met, jet1 or ak8_1."""
        names = []
        for collection in self.layout:
            stem = f"{collection.name}_" if collection.name[-1].isdigit() else collection.name
            for rank in range(1, collection.size + 1):
                names.append(f"{stem}{rank}" if collection.is_object else collection.name)
        return tuple(names)

    @cached_property
    def input_names(self) -> tuple[str, ...]:
        """Name each word of an event, such as jet1_pt. A word that holds a count has only its slot's name."""
        names = []
        for slot, collection in zip(self.slot_names, self.by_slot, strict=True):
            unused = (f"unused{field}" for field in range(len(collection.field_names), self.n_fields))
            for field in (*collection.field_names, *unused):
                is_count = field == "pt" and not collection.is_momentum
                names.append(slot if is_count else f"{slot}_{field}")
        return tuple(names)

    @cached_property
    def input_formats(self) -> tuple[Fixed, ...]:
        """Return the format of each word of an event."""
        return tuple(c.format_of(field) for c in self.by_slot for field in range(self.n_fields))

    @cached_property
    def limits(self) -> tuple[Ints, Ints]:
        """Return the lowest and the highest code of every word, as two arrays shaped (slots, fields)."""
        low = np.array([word.min_code for word in self.input_formats])
        high = np.array([word.max_code for word in self.input_formats])
        return low.reshape(-1, self.n_fields), high.reshape(-1, self.n_fields)

    @cached_property
    def classes(self) -> Ints:
        """Return the class code of each slot."""
        return np.array([c.class_code for c in self.by_slot])

    def empty(self, n_events: int = 0) -> NDArray[np.int16]:
        """Return the words of `n_events` events whose slots are all empty."""
        return np.zeros((n_events, self.n_slots, self.n_fields), np.int16)

    def kinematics(self, words: Ints) -> Floats:
        """Convert (..., slots, fields) words to pT in GeV, eta and phi, and to the values of any further words."""
        return np.concatenate([c.kinematics(words[..., c.slots, :]) for c in self.layout], axis=-2)

    def pt_gev(self, words: Ints, *kinds: str) -> Floats:
        """Return the pT in GeV of every slot of these kinds, shaped (events, slots)."""
        parts = [c.pt_gev(words[:, c.slots, 0]) for c in self.layout if c.name in kinds]
        return np.hstack([np.zeros((len(words), 0), np.float32), *parts])
