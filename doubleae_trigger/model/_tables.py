"""Preprocesses events as the chip does: each word is shortened to an index, which a small table maps to an input."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from doubleae_trigger.base import Fixed, Ints
from doubleae_trigger.events import DerivedInput, DerivedWord, Source, Sources, Summary, WordFormat, Words

_FURTHER_TABLE_BITS = 8


def table_index(codes: Ints, word: Fixed, kept_bits: int, *, is_like_pt: bool) -> Ints:
    """Shorten a word's codes to indices into its table.

    A pT keeps its leading `kept_bits` and an exponent, like a small float. Any other word keeps that many top bits,
    read as unsigned.
    """
    if not is_like_pt:
        return (codes >> (word.bits - kept_bits)) & ((1 << kept_bits) - 1)
    exponent = np.maximum(np.frexp(codes)[1] - kept_bits, 0)
    return np.asarray((exponent << (kept_bits - 1)) + (codes >> exponent))


def kept_bits_of(source: Source | DerivedWord, pt_table_bits: int, angle_table_bits: int) -> int:
    """Return how many bits of an input's word survive in its table index. A derived word is short already."""
    if isinstance(source, DerivedWord):
        return source.format.bits
    most = _FURTHER_TABLE_BITS if source.is_further else pt_table_bits if source.is_like_pt else angle_table_bits
    return min(most, source.format.bits)


def index_of_each_code(source: Source | DerivedWord, kept_bits: int) -> Ints:
    """Return the table index of every code that an input's word can hold."""
    is_like_pt = isinstance(source, Source) and source.is_like_pt
    return table_index(all_codes(source.format), source.format, kept_bits, is_like_pt=is_like_pt)


def all_codes(word: Fixed) -> Ints:
    """Return every integer that a word of this format can hold, in rising order."""
    return np.arange(word.min_code, word.max_code + 1)


@dataclass(frozen=True)
class Preprocessing:
    """Holds the look-up tables that turn an event's words into the networks' inputs."""

    words: WordFormat
    pt_table_bits: int
    angle_table_bits: int
    fraction_bits: int
    tables: tuple[tuple[int, ...], ...]
    table_of_input: tuple[int, ...]
    left_out: tuple[int, ...] = ()  # positions of the event's words that are no inputs
    summaries: tuple[Summary, ...] = ()
    derived: tuple[DerivedInput, ...] = ()

    def __post_init__(self) -> None:
        if len(self.table_of_input) != self.n_inputs or min(self.table_of_input) < 0:
            raise ValueError(f"table_of_input must name a table for each of {self.n_inputs} inputs")
        for position in range(self.n_inputs):
            entries = int(self._index_of_each_code(position).max()) + 1
            if len(self.table(position)) != entries:
                raise ValueError(f"the table of input {position} must have {entries} entries")

    @cached_property
    def sources(self) -> Sources:
        """Describe the word that each input is looked up from: one of the event's own, or one that the chip makes."""
        return Sources(self.words, self.left_out, self.summaries, self.derived)

    @property
    def n_inputs(self) -> int:
        return len(self.sources.each)

    def _index_of_each_code(self, position: int) -> Ints:
        """Return the table index of every code that this input's word can hold."""
        return index_of_each_code(self.sources.each[position], self.kept_bits(position))

    def kept_bits(self, position: int) -> int:
        """Return how many bits of this input's word survive in its table index."""
        return kept_bits_of(self.sources.each[position], self.pt_table_bits, self.angle_table_bits)

    def table(self, position: int) -> tuple[int, ...]:
        """Return the entries of this input's look-up table."""
        return self.tables[self.table_of_input[position]]

    @cached_property
    def bounds(self) -> tuple[Ints, Ints]:
        """Return the least and the largest code that each input can take."""
        tables = [self.table(position) for position in range(self.n_inputs)]
        return np.array([min(table) for table in tables]), np.array([max(table) for table in tables])

    @property
    def output(self) -> Fixed:
        """Return the narrowest fixed-point format that holds all that the tables give the networks."""
        low, high = self.bounds
        return Fixed.holding(int(low.min()), int(high.max()), self.fraction_bits)

    @cached_property
    def lookup(self) -> tuple[Any, Ints]:
        """Return all tables as one flat array, and the place in it of each input's entry for code 0.

        Each distinct table is expanded to an entry for every code of its word, so no index has to be computed.
        """
        expanded: list[Ints] = []
        zero_of: dict[tuple[int, int, Fixed, int], int] = {}
        zeros = []
        for position, source in enumerate(self.sources.each):
            key = (self.table_of_input[position], source.field, source.format, self.kept_bits(position))
            if key not in zero_of:
                zero_of[key] = sum(map(len, expanded)) - source.format.min_code
                expanded.append(np.array(self.table(position))[self._index_of_each_code(position)])
            zeros.append(zero_of[key])
        return np.concatenate(expanded).astype(np.float32), np.array(zeros, np.intp)

    def input_codes(self, words: Words, *, by_column: bool = False) -> Any:
        """Look up the events' inputs as integer codes, shaped (N, inputs), or (inputs, N) if `by_column`.

        They are held as float32, for the matrix products that follow.
        """
        lookup, zeros = self.lookup
        flat = self.sources.codes_in(words)
        index = flat.T.astype(np.intp, order="C") if by_column else flat.astype(np.intp)
        index += zeros[:, None] if by_column else zeros
        return lookup.take(index, mode="clip")

    def inputs(self, words: Words) -> Any:
        """Return the events' inputs as the real values that the float networks see, shaped (N, inputs)."""
        return self.input_codes(words) * np.float32(2.0**-self.fraction_bits)
