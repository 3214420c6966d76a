"""On-chip preprocessing: each word is shortened to an index, which a small table maps to an input."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from doubleae_trigger._fixed import Fixed
from doubleae_trigger.events._layout import N_INPUTS, Ints
from doubleae_trigger.events._words import WordFormat, Words


def table_index(codes: Ints, word: Fixed, kept_bits: int) -> Ints:
    """An angle keeps its top bits, read as unsigned. pT keeps its leading bits, like a small float."""
    kept_bits = min(kept_bits, word.bits)
    if word.signed:
        return (codes >> (word.bits - kept_bits)) & ((1 << kept_bits) - 1)
    exponent = np.maximum(np.frexp(codes)[1] - kept_bits, 0)
    return np.asarray((exponent << (kept_bits - 1)) + (codes >> exponent))


def all_codes(word: Fixed) -> Ints:
    return np.arange(word.min_code, word.max_code + 1)


@dataclass(frozen=True)
class Preprocessing:
    words: WordFormat
    pt_table_bits: int
    angle_table_bits: int
    fraction_bits: int
    tables: tuple[tuple[int, ...], ...]
    table_of_input: tuple[int, ...]

    def __post_init__(self) -> None:
        if len(self.table_of_input) != N_INPUTS or min(self.table_of_input) < 0:
            raise ValueError(f"table_of_input must name a table for each of {N_INPUTS} inputs")
        for position in range(N_INPUTS):
            word = self.word(position)
            entries = int(table_index(all_codes(word), word, self.kept_bits(position)).max()) + 1
            if len(self.table(position)) != entries:
                raise ValueError(f"the table of input {position} must have {entries} entries")

    def word(self, position: int) -> Fixed:
        return self.words.formats[position % 3]

    def kept_bits(self, position: int) -> int:
        return min(self.angle_table_bits if position % 3 else self.pt_table_bits, self.word(position).bits)

    def table(self, position: int) -> tuple[int, ...]:
        return self.tables[self.table_of_input[position]]

    @cached_property
    def bounds(self) -> tuple[Ints, Ints]:
        tables = [self.table(position) for position in range(N_INPUTS)]
        return np.array([min(table) for table in tables]), np.array([max(table) for table in tables])

    @property
    def output(self) -> Fixed:
        low, high = self.bounds
        return Fixed.holding(int(low.min()), int(high.max()), self.fraction_bits)

    @cached_property
    def lookup(self) -> tuple[Any, Ints]:
        """Every distinct table spelled out for each code, end to end, and where each input's code 0 is."""
        spelled: list[Ints] = []
        zero_of: dict[tuple[int, int], int] = {}
        keys = [(table, position % 3) for position, table in enumerate(self.table_of_input)]
        for position, key in enumerate(keys):
            if key not in zero_of:
                word = self.word(position)
                zero_of[key] = sum(map(len, spelled)) - word.min_code
                index = table_index(all_codes(word), word, self.kept_bits(position))
                spelled.append(np.array(self.table(position))[index])
        return np.concatenate(spelled).astype(np.float32), np.array([zero_of[key] for key in keys], np.intp)

    def input_codes(self, words: Words, *, by_column: bool = False) -> Any:
        """(N, 57) whole numbers, or (57, N), held as float32 for the matrix products that follow."""
        lookup, zeros = self.lookup
        flat = words.reshape(len(words), N_INPUTS)
        index = flat.T.astype(np.intp, order="C") if by_column else flat.astype(np.intp)
        index += zeros[:, None] if by_column else zeros
        return lookup.take(index, mode="clip")

    def inputs(self, words: Words) -> Any:
        """The values that the networks see."""
        return self.input_codes(words) * np.float32(2.0**-self.fraction_bits)
