"""Lays out the wrappers' registers, commands and latched counts as 32-bit words on a control bus."""

from dataclasses import dataclass
from typing import Literal

from doubleae_trigger.base import Fixed
from doubleae_trigger.model import BUS_BITS, Field, Interface, Registers, register_fields

MAP_FORMAT = 2

Kind = Literal["shadow", "command", "latched", "status"]
_BIT = Fixed(1, False)
_WORD = Fixed(BUS_BITS, False)
_COUNTER_RESET = "write 1 to clear the prescalers and the core's own counts for one clock; reads 0"
_OWN_WORDS: tuple[tuple[Kind, str, Fixed, str], ...] = (
    ("latched", "section", _WORD, "sections ended since the reset; read it before and after the other latched words"),
    ("latched", "commits", _WORD, "commits and counter resets from the reset to the end of the last section"),
    ("command", "commit", _BIT, "write 1 to give the core all shadow registers on one clock; reads 0"),
    ("command", "end_section", _BIT, "write 1 to end the section now, as at the end of a run; reads 0"),
    ("status", "uncommitted", _BIT, "1 if a shadow register was written after the last commit"),
    ("status", "input_errors", _WORD, "malformed inputs since the reset; saturates"),
    ("status", "core_id", _WORD, "the first 8 hex digits of the core's hash"),
)


@dataclass(frozen=True)
class BusWord:
    """Describes one word on the control bus: its address, what it holds, and whether it can be written."""

    name: str
    address: int
    kind: Kind
    field: str  # the register or count that it is a part of
    port: str | None  # the port of the core that it drives, if any
    low: int  # its lowest bit in that port, or else in its field
    bits: int
    writable: bool
    meaning: str
    lsb: float | None
    unit: str
    value: int | None  # what a writable word holds at power-up

    @property
    def mask(self) -> int:
        return (1 << self.bits) - 1


def section_counts(ports: Interface) -> list[Field]:
    """List the counts that the wrappers keep for each luminosity section: the regions', all events and accepted ones.

    Each has at least 32 bits, since a section of CMS has 934 million crossings.
    """
    counts = {f.name: f.meaning.removesuffix(", this one included") for f in ports.result.fields}
    counts = {name: meaning for name, meaning in counts.items() if name.startswith("count")}
    counts |= {"events": "valid events", "accepted": "accepted events"}
    wide = Fixed(max(ports.result["count0"].bits, BUS_BITS), False)
    return [Field(name, 0, wide, meaning) for name, meaning in counts.items()]


def bus_words(ports: Interface, registers: Registers) -> list[BusWord]:
    """List the words of the control bus by address, with `registers` as their values at power-up.

    The core's registers come first, then the latched counts, and then the wrappers' own commands and status.
    """
    values = register_fields(registers)
    words = list[BusWord]()

    def add(kind: Kind, field: Field, whole: str = "", port: str | None = None) -> None:
        """Give a field the next address. `whole` names the count that it is a part of, if any."""
        writable = kind in ("shadow", "command")
        value = values.get(field.name, 0) if writable else None
        word = BusWord(
            name=field.name,
            address=len(words),
            kind=kind,
            field=whole or field.name,
            port=port,
            low=field.low,
            bits=field.bits,
            writable=writable,
            meaning=field.description,
            lsb=field.lsb,
            unit=field.unit,
            value=value,
        )
        words.append(word)

    for field in ports.registers.fields:
        if field.name == "counter_reset":
            add("command", Field(field.name, field.low, field.format, _COUNTER_RESET), port=ports.registers.name)
        else:
            add("shadow", field, port=ports.registers.name)
    for count in section_counts(ports):
        for suffix, low in zip(("low", "high"), range(0, count.bits, BUS_BITS), strict=False):
            part = Fixed(min(count.bits - low, BUS_BITS), False)
            meaning = f"{suffix} word of the last section's {count.meaning}"
            add("latched", Field(f"{count.name}_{suffix}", low, part, meaning), count.name)
    for kind, name, form, meaning in _OWN_WORDS:
        add(kind, Field(name, 0, form, meaning))
    return words
