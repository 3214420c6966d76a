"""Defines the fixed-point format from which Python, C++, Verilog and the register map all derive."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Fixed:
    """Describes a fixed-point number: an integer code of `bits` bits that stands for code / 2**fraction_bits."""

    bits: int
    signed: bool
    fraction_bits: int = 0

    @classmethod
    def holding(cls, low: int, high: int, fraction_bits: int = 0) -> "Fixed":
        """Return the narrowest format that holds every code from `low` to `high`."""
        low, high = int(low), max(int(high), 0)
        if low < 0:
            return cls(max((-low - 1).bit_length(), high.bit_length()) + 1, True, fraction_bits)
        return cls(max(high.bit_length(), 1), False, fraction_bits)

    @property
    def min_code(self) -> int:
        return -(1 << (self.bits - 1)) if self.signed else 0

    @property
    def max_code(self) -> int:
        return (1 << (self.bits - self.signed)) - 1

    @property
    def integer_bits(self) -> int:
        """Count the bits above the binary point, without the sign, as QKeras does."""
        return self.bits - self.signed - self.fraction_bits

    @property
    def lsb(self) -> float:
        """Return the value that a code of 1 stands for."""
        return 2.0**-self.fraction_bits

    def __str__(self) -> str:
        return f"{'s' if self.signed else 'u'}{self.bits}.{self.fraction_bits}"
