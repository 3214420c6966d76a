"""On-chip preprocessing: each word is shortened to an index, which a small table maps to an input."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from doubleae_trigger.base._arrays import Ints
from doubleae_trigger.base._fixed import Fixed
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.events._words import Words


def table_index(codes: Ints, word: Fixed, kept_bits: int, *, is_angle: bool) -> Ints:
    """An angle keeps its top bits, read as unsigned. pT keeps its leading bits, like a small float."""
    kept_bits = min(kept_bits, word.bits)
    if is_angle:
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
        if len(self.table_of_input) != self.n_inputs or min(self.table_of_input) < 0:
            raise ValueError(f"table_of_input must name a table for each of {self.n_inputs} inputs")
        for position in range(self.n_inputs):
            entries = int(self._indices(position).max()) + 1
            if len(self.table(position)) != entries:
                raise ValueError(f"the table of input {position} must have {entries} entries")

    @property
    def n_inputs(self) -> int:
        return self.words.n_inputs

    def word(self, position: int) -> Fixed:
        return self.words.input_formats[position]

    def _indices(self, position: int) -> Ints:
        """Of every code of the word."""
        word = self.word(position)
        return table_index(all_codes(word), word, self.kept_bits(position), is_angle=position % 3 > 0)

    def kept_bits(self, position: int) -> int:
        return min(self.angle_table_bits if position % 3 else self.pt_table_bits, self.word(position).bits)

    def table(self, position: int) -> tuple[int, ...]:
        return self.tables[self.table_of_input[position]]

    @cached_property
    def bounds(self) -> tuple[Ints, Ints]:
        tables = [self.table(position) for position in range(self.n_inputs)]
        return np.array([min(table) for table in tables]), np.array([max(table) for table in tables])

    @property
    def output(self) -> Fixed:
        low, high = self.bounds
        return Fixed.holding(int(low.min()), int(high.max()), self.fraction_bits)

    @cached_property
    def lookup(self) -> tuple[Any, Ints]:
        """Every distinct table spelled out for each code, end to end, and where each input's code 0 is."""
        spelled: list[Ints] = []
        zero_of: dict[tuple[int, int, Fixed], int] = {}
        keys = [(table, position % 3, self.word(position)) for position, table in enumerate(self.table_of_input)]
        for position, key in enumerate(keys):
            if key not in zero_of:
                zero_of[key] = sum(map(len, spelled)) - self.word(position).min_code
                spelled.append(np.array(self.table(position))[self._indices(position)])
        return np.concatenate(spelled).astype(np.float32), np.array([zero_of[key] for key in keys], np.intp)

    def input_codes(self, words: Words, *, by_column: bool = False) -> Any:
        """(N, inputs) whole numbers, or (inputs, N), held as float32 for the matrix products that follow."""
        lookup, zeros = self.lookup
        flat = words.reshape(len(words), self.n_inputs)
        index = flat.T.astype(np.intp, order="C") if by_column else flat.astype(np.intp)
        index += zeros[:, None] if by_column else zeros
        return lookup.take(index, mode="clip")

    def inputs(self, words: Words) -> Any:
        """The values that the networks see."""
        return self.input_codes(words) * np.float32(2.0**-self.fraction_bits)
