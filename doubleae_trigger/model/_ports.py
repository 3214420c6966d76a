"""The core's three packed ports. C++, Verilog, VHDL, vectors and the register map all read these tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doubleae_trigger.base import Fixed, Ints
from doubleae_trigger.design import Firmware
from doubleae_trigger.events import Collection, WordFormat
from doubleae_trigger.model._decision import N_REGIONS, Registers
from doubleae_trigger.model._frozen import Core

Packed = NDArray[np.uint64]  # (N, limbs): a port's bits on N clocks, least significant limb first
_BIT = Fixed(1, False)
_LIMB = 64
BUS_BITS = 32  # of a word of the register slave, whose latched counts are never narrower
_UNITS = ("GeV", "", "rad")  # of pT, eta and phi


@dataclass(frozen=True)
class Field:
    name: str
    low: int
    format: Fixed
    meaning: str
    lsb: float | None = None  # of a physical quantity
    unit: str = ""

    @property
    def step(self) -> str:
        """What one count stands for."""
        return f"{self.lsb or 1:.6g} {self.unit}".rstrip()

    @property
    def description(self) -> str:
        """The meaning, for a reader who sees only the integer."""
        return self.meaning if self.step == "1" else f"{self.meaning}; in counts of {self.step}"

    @property
    def bits(self) -> int:
        return self.format.bits

    @property
    def high(self) -> int:
        return self.low + self.bits - 1


@dataclass(frozen=True)
class Port:
    name: str
    fields: tuple[Field, ...]

    @classmethod
    def of(cls, name: str, entries: list[tuple[Any, ...]]) -> "Port":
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
        return -(-self.bits // _LIMB)

    @property
    def hex_digits(self) -> int:
        return -(-self.bits // 4)

    def pack(self, values: Mapping[str, Any], n_clocks: int) -> Packed:
        packed = np.zeros((n_clocks, self.limbs), np.uint64)
        for field in self.fields:
            code = (np.asarray(values[field.name], np.int64) & ((1 << field.bits) - 1)).astype(np.uint64)
            limb, offset = divmod(field.low, _LIMB)
            packed[:, limb] |= code << np.uint64(offset)
            if offset + field.bits > _LIMB:
                packed[:, limb + 1] |= code >> np.uint64(_LIMB - offset)
        return packed

    def unpack(self, packed: Packed) -> dict[str, Ints]:
        values: dict[str, Ints] = {}
        for field in self.fields:
            limb, offset = divmod(field.low, _LIMB)
            bits = packed[:, limb] >> np.uint64(offset)
            if offset + field.bits > _LIMB:
                bits |= packed[:, limb + 1] << np.uint64(_LIMB - offset)
            code = (bits & np.uint64((1 << field.bits) - 1)).astype(np.int64)
            values[field.name] = code - ((code >> (field.bits - 1)) << field.bits) if field.format.signed else code
        return values

    def to_hex(self, packed: Packed) -> list[str]:
        text = packed[:, ::-1].astype(">u8").tobytes().hex()
        width = 16 * self.limbs
        return [text[end - self.hex_digits : end] for end in range(width, len(text) + 1, width)]

    def from_hex(self, words: list[str]) -> Packed:
        raw = bytes.fromhex("".join(word.zfill(16 * self.limbs) for word in words))
        return np.frombuffer(raw, ">u8").reshape(len(words), self.limbs)[:, ::-1].astype(np.uint64)


@dataclass(frozen=True)
class Interface:
    event: Port
    registers: Port
    result: Port

    @property
    def ports(self) -> tuple[Port, Port, Port]:
        return self.event, self.registers, self.result


def threshold_name(autoencoder: int, category: int) -> str:
    return f"threshold{autoencoder + 1}{f'_c{category}' * (category > 0)}"


def register_fields(registers: Registers, counter_reset: bool = False) -> dict[str, int]:
    return {
        **{threshold_name(i, c): value for c, pair in enumerate(registers.thresholds) for i, value in enumerate(pair)},
        **{f"prescale{region}": value for region, value in enumerate(registers.prescales)},
        "lepton_pt": registers.lepton_pt_code,
        "counter_reset": int(counter_reset),
    }


def _meanings(collection: Collection) -> tuple[str, ...]:
    if not collection.is_momentum:
        return ("number of towers" if collection.name == "towers" else "1 when another trigger takes this event",)
    pt = "pT" + f", plus {collection.pt_offset} count" * bool(collection.pt_offset)
    return tuple(f"{quantity}; 0 in an empty slot" for quantity in (pt, "eta", "phi"))


def _word_fields(form: WordFormat) -> list[tuple[str, Fixed, str, float, str]]:
    return [
        (form.input_names[3 * slot + i], word, _meanings(c)[i], c.lsbs[i], _UNITS[i] * c.is_momentum)
        for slot, c in enumerate(form.by_slot)
        for i, word in enumerate(c.formats)
        if word.bits
    ]


def interface(core: Core, firmware: Firmware) -> Interface:
    lepton_pt, lepton_pt_lsb = core.form.lepton_pt
    prescale = Fixed(firmware.prescale_bits, False)
    count = Fixed(firmware.count_bits, False)
    scales = core.loss_scales
    words = _word_fields(core.form)
    regions = range(N_REGIONS)
    selected = "valid, and passes the lepton preselection"
    if core.menu.least_pt_gev:
        selected += ", and is no empty crossing"
    if core.menu.veto:
        selected += ", and no other trigger takes it"
    # A core without categories has none of their fields. One with them has the same fields first, and theirs after.
    names = dict(enumerate(core.categories.names)) if len(core.categories) > 1 else {}
    within = [f" in category {c} ({name})" for c, name in names.items()] or [""]
    thresholds = [
        (threshold_name(i, c), core.loss, f"region bit {i} is loss{i + 1} > {threshold_name(i, c)}{where}", scales[i])
        for c, where in enumerate(within)
        for i in range(2)
    ]
    category = [("category", Fixed.holding(0, len(names) - 1), "whose thresholds gave the region")] * bool(names)
    return Interface(
        Port.of("event_in", [*words, ("valid", _BIT, "1 when this clock carries an event")]),
        Port.of(
            "registers_in",
            [
                *thresholds[:2],
                *((f"prescale{r}", prescale, f"region {r}'s factor; 0 blocks, 1 to 99 invalid", 0.01) for r in regions),
                ("lepton_pt", lepton_pt, "least leading-lepton pT; 0 is off", lepton_pt_lsb, "GeV"),
                ("counter_reset", _BIT, "clears all counters before this clock's event is counted"),
                *thresholds[2:],
            ],
        ),
        Port.of(
            "result_out",
            [
                ("accept", _BIT, "keep this event"),
                ("region", Fixed(2, False), "3 is the signal region"),
                ("selected", _BIT, selected),
                ("valid", _BIT, "the event's valid bit, delayed"),
                *(
                    (f"loss{i + 1}", core.loss, f"{network.head.meaning} of network {i + 1}", scales[i])
                    for i, network in enumerate(core.networks)
                ),
                *((f"count{r}", count, f"selected events in region {r}, this one included") for r in regions),
                *category,
                *(
                    (f"count{r}_c{c}", count, f"selected events in region {r}{within[c]}")
                    for c in names
                    for r in regions
                ),
            ],
        ),
    )
