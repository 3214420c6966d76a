"""On-chip preprocessing: each word is shortened to an index, which a small table maps to an input."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from doubleae_trigger.base import Fixed, Ints
from doubleae_trigger.events import Sources, Summary, WordFormat, Words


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
    left_out: tuple[int, ...] = ()  # positions of the event's words that are no inputs
    summaries: tuple[Summary, ...] = ()

    def __post_init__(self) -> None:
        if len(self.table_of_input) != self.n_inputs or min(self.table_of_input) < 0:
            raise ValueError(f"table_of_input must name a table for each of {self.n_inputs} inputs")
        for position in range(self.n_inputs):
            entries = int(self._indices(position).max()) + 1
            if len(self.table(position)) != entries:
                raise ValueError(f"the table of input {position} must have {entries} entries")

    @cached_property
    def sources(self) -> Sources:
        return Sources(self.words, self.left_out, self.summaries)

    @property
    def n_inputs(self) -> int:
        return len(self.sources.each)

    def word(self, position: int) -> Fixed:
        return self.sources.each[position].format

    def _indices(self, position: int) -> Ints:
        """Of every code of the word."""
        source = self.sources.each[position]
        return table_index(all_codes(source.format), source.format, self.kept_bits(position), is_angle=source.is_angle)

    def kept_bits(self, position: int) -> int:
        source = self.sources.each[position]
        return min(self.angle_table_bits if source.is_angle else self.pt_table_bits, source.format.bits)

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
        keys = [(table, s.field, s.format) for s, table in zip(self.sources.each, self.table_of_input, strict=True)]
        for position, key in enumerate(keys):
            if key not in zero_of:
                zero_of[key] = sum(map(len, spelled)) - self.word(position).min_code
                spelled.append(np.array(self.table(position))[self._indices(position)])
        return np.concatenate(spelled).astype(np.float32), np.array([zero_of[key] for key in keys], np.intp)

    def input_codes(self, words: Words, *, by_column: bool = False) -> Any:
        """(N, inputs) whole numbers, or (inputs, N), held as float32 for the matrix products that follow."""
        lookup, zeros = self.lookup
        flat = self.sources.of(words)
        index = flat.T.astype(np.intp, order="C") if by_column else flat.astype(np.intp)
        index += zeros[:, None] if by_column else zeros
        return lookup.take(index, mode="clip")

    def inputs(self, words: Words) -> Any:
        """The values that the networks see."""
        return self.input_codes(words) * np.float32(2.0**-self.fraction_bits)
