"""The registers and counts as 32-bit words on a control bus."""

from dataclasses import dataclass

from doubleae_trigger.core._decision import Registers
from doubleae_trigger.core._ports import Interface, register_fields

_BUS_BITS = 32


@dataclass(frozen=True)
class BusWord:
    name: str
    address: int
    port: str
    low: int  # its place in that port
    bits: int
    writable: bool
    meaning: str
    value: int | None

    @property
    def mask(self) -> int:
        return (1 << self.bits) - 1


def bus_words(ports: Interface, registers: Registers) -> list[BusWord]:
    values = register_fields(registers)
    words = [
        BusWord(f.name, address, ports.registers.name, f.low, f.bits, True, f.meaning, values[f.name])
        for address, f in enumerate(ports.registers.fields)
    ]
    for count in (field for field in ports.result.fields if field.name.startswith("count")):
        for suffix, low in zip(("low", "high"), range(0, count.bits, _BUS_BITS), strict=False):
            bits = min(count.bits - low, _BUS_BITS)
            meaning = f"{suffix} word of the {count.meaning.removesuffix(', this one included')}"
            words.append(
                BusWord(
                    f"{count.name}_{suffix}", len(words), ports.result.name, count.low + low, bits, False, meaning, None
                )
            )
    return words
