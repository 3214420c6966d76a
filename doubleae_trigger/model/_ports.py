"""Lays out the core's three packed ports. C++, Verilog, VHDL, vectors and the register map all read these tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doubleae_trigger.base import Fixed, Ints
from doubleae_trigger.design import Firmware
from doubleae_trigger.events import Collection, Sources, WordFormat
from doubleae_trigger.model._decision import N_REGIONS, Registers
from doubleae_trigger.model._frozen import Core

Packed = NDArray[np.uint64]  # (N, limbs): a port's bits on N clocks, least significant limb first
_Entry = tuple[Any, ...]  # the arguments of a Field, without `low`
_BIT = Fixed(1, False)
_LIMB = 64
BUS_BITS = 32  # of a word of the register slave, whose latched counts are never narrower


@dataclass(frozen=True)
class Field:
    """Describes one named range of a port's bits, which starts at bit `low`."""

    name: str
    low: int
    format: Fixed
    meaning: str
    lsb: float | None = None  # of a physical quantity
    unit: str = ""

    @property
    def step(self) -> str:
        """Return what one count stands for, as text with its unit, such as "0.5 GeV"."""
        return f"{self.lsb or 1:.6g} {self.unit}".rstrip()

    @property
    def description(self) -> str:
        """Return the field's meaning, together with the size of one count unless that is 1."""
        return self.meaning if self.step == "1" else f"{self.meaning}; in counts of {self.step}"

    @property
    def bits(self) -> int:
        return self.format.bits

    @property
    def high(self) -> int:
        """Return the position of the field's highest bit in its port."""
        return self.low + self.bits - 1


@dataclass(frozen=True)
class Port:
    """Describes a port as one wide word of fields, and packs their values into it."""

    name: str
    fields: tuple[Field, ...]

    @classmethod
    def from_entries(cls, name: str, entries: list[_Entry]) -> "Port":
        """Make a port whose fields follow each other without gaps, from bit 0 up."""
        fields = []
        low = 0
        for field_name, *rest in entries:
            fields.append(Field(field_name, low, *rest))
            low += fields[-1].bits
        return cls(name, tuple(fields))

    def __getitem__(self, name: str) -> Field:
        return {field.name: field for field in self.fields}[name]

    @property
    def bits(self) -> int:
        return self.fields[-1].high + 1

    @property
    def limbs(self) -> int:
        """Count the 64-bit words that hold the port."""
        return -(-self.bits // _LIMB)

    @property
    def hex_digits(self) -> int:
        return -(-self.bits // 4)

    def pack(self, values: Mapping[str, Any], n_clocks: int) -> Packed:
        """Pack the fields' codes into the port's bits on each clock. A field has one code, or one for each clock."""
        packed = np.zeros((n_clocks, self.limbs), np.uint64)
        for field in self.fields:
            code = (np.asarray(values[field.name], np.int64) & ((1 << field.bits) - 1)).astype(np.uint64)
            limb, offset = divmod(field.low, _LIMB)
            packed[:, limb] |= code << np.uint64(offset)
            if offset + field.bits > _LIMB:
                packed[:, limb + 1] |= code >> np.uint64(_LIMB - offset)
        return packed

    def unpack(self, packed: Packed) -> dict[str, Ints]:
        """Return each field's code on every clock, by its name. Signed fields get their sign back."""
        values: dict[str, Ints] = {}
        for field in self.fields:
            limb, offset = divmod(field.low, _LIMB)
            bits = packed[:, limb] >> np.uint64(offset)
            if offset + field.bits > _LIMB:
                bits |= packed[:, limb + 1] << np.uint64(_LIMB - offset)
            code = (bits & np.uint64((1 << field.bits) - 1)).astype(np.int64)
            if field.format.signed:
                sign_bit = code >> (field.bits - 1)
                code = code - (sign_bit << field.bits)
            values[field.name] = code
        return values

    def to_hex(self, packed: Packed) -> list[str]:
        """Write the port's bits on each clock as one hexadecimal string, most significant digit first."""
        text = packed[:, ::-1].astype(">u8").tobytes().hex()
        width = 16 * self.limbs
        return [text[end - self.hex_digits : end] for end in range(width, len(text) + 1, width)]

    def from_hex(self, words: list[str]) -> Packed:
        """Read one hexadecimal string for each clock into the port's packed bits."""
        raw = bytes.fromhex("".join(word.zfill(16 * self.limbs) for word in words))
        return np.frombuffer(raw, ">u8").reshape(len(words), self.limbs)[:, ::-1].astype(np.uint64)


@dataclass(frozen=True)
class Interface:
    """Holds the core's three ports."""

    event: Port
    registers: Port
    result: Port

    @property
    def ports(self) -> tuple[Port, Port, Port]:
        return self.event, self.registers, self.result


def threshold_name(autoencoder: int, category: int) -> str:
    """Name a threshold's register, such as threshold1 or threshold2_c3. Both arguments count from 0."""
    suffix = f"_c{category}" if category > 0 else ""
    return f"threshold{autoencoder + 1}{suffix}"


def register_fields(registers: Registers, counter_reset: bool = False) -> dict[str, int]:
    """Return the value of each field of the registers' port, by its name."""
    values = {}
    for category, pair in enumerate(registers.thresholds):
        for autoencoder, threshold in enumerate(pair):
            values[threshold_name(autoencoder, category)] = threshold
    for region, prescale in enumerate(registers.prescales):
        values[f"prescale{region}"] = prescale
    values["lepton_pt"] = registers.lepton_pt_code
    values["counter_reset"] = int(counter_reset)
    return values


def _word_meanings(collection: Collection) -> tuple[str, ...]:
    """Say what each word in a slot of this collection means, for the interface sheet."""
    if not collection.is_momentum:
        return ("number of towers" if collection.name == "towers" else "1 when another trigger takes this event",)
    pt = f"pT, plus {collection.pt_offset} count" if collection.pt_offset else "pT"
    return tuple(f"{quantity}; 0 in an empty slot" for quantity in (pt, *collection.field_names[1:]))


def _event_port(form: WordFormat) -> Port:
    """Lay out `event_in`: every word of the event that has any bits, and then the valid bit."""
    entries: list[_Entry] = []
    for word in Sources(form).own_words:
        if word.format.bits:
            meaning = _word_meanings(word.collection)[word.field]
            entries.append((word.name, word.format, meaning, word.collection.lsb_of(word.field), word.unit))
    entries.append(("valid", _BIT, "1 when this clock carries an event"))
    return Port.from_entries("event_in", entries)


def _category_phrases(core: Core) -> list[str]:
    """Return the words that end a field's meaning in each category. They are empty if there is only one."""
    if len(core.categories) > 1:
        return [f" in category {category} ({name})" for category, name in enumerate(core.categories.names)]
    return [""]


def _registers_port(core: Core, firmware: Firmware) -> Port:
    """Lay out `registers_in`: category 0's thresholds, the shared registers, and the other categories' thresholds."""
    thresholds: list[_Entry] = []
    for category, in_category in enumerate(_category_phrases(core)):
        for index, scale in enumerate(core.loss_scales):
            name = threshold_name(index, category)
            thresholds.append((name, core.loss, f"region bit {index} is loss{index + 1} > {name}{in_category}", scale))
    prescale = Fixed(firmware.prescale_bits, False)
    prescales = [
        (f"prescale{region}", prescale, f"region {region}'s factor; 0 blocks, 1 to 99 invalid", 0.01)
        for region in range(N_REGIONS)
    ]
    lepton_pt, lepton_pt_lsb = core.form.lepton_pt
    entries = [
        *thresholds[:2],
        *prescales,
        ("lepton_pt", lepton_pt, "least leading-lepton pT; 0 is off", lepton_pt_lsb, "GeV"),
        ("counter_reset", _BIT, "clears all counters before this clock's event is counted"),
        *thresholds[2:],
    ]
    return Port.from_entries("registers_in", entries)


def _result_port(core: Core, firmware: Firmware) -> Port:
    """Lay out `result_out`: the decision, both losses and the region counts, and then any categories' fields."""
    selected = "valid, and passes the lepton preselection"
    if core.menu.least_pt_gev:
        selected += ", and is no empty crossing"
    if core.menu.veto:
        selected += ", and no other trigger takes it"
    entries: list[_Entry] = [
        ("accept", _BIT, "keep this event"),
        ("region", Fixed(2, False), "3 is the signal region"),
        ("selected", _BIT, selected),
        ("valid", _BIT, "the event's valid bit, delayed"),
    ]
    for number, (network, scale) in enumerate(zip(core.networks, core.loss_scales, strict=True), start=1):
        entries.append((f"loss{number}", core.loss, f"{network.head.meaning} of network {number}", scale))
    count = Fixed(firmware.count_bits, False)
    for region in range(N_REGIONS):
        entries.append((f"count{region}", count, f"selected events in region {region}, this one included"))
    if len(core.categories) > 1:
        entries.append(("category", Fixed.holding(0, len(core.categories) - 1), "whose thresholds gave the region"))
        for category, in_category in enumerate(_category_phrases(core)):
            for region in range(N_REGIONS):
                meaning = f"selected events in region {region}{in_category}"
                entries.append((f"count{region}_c{category}", count, meaning))
    return Port.from_entries("result_out", entries)


def interface(core: Core, firmware: Firmware) -> Interface:
    """Lay out the fields of the core's three ports: the event, the registers and the result.

    A core without categories has none of their fields. One with them has the same fields first, and theirs after.
    """
    return Interface(_event_port(core.form), _registers_port(core, firmware), _result_port(core, firmware))
