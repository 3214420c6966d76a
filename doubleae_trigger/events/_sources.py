"""The words that a core's inputs are looked up from: some of the event's own, and then its summaries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doubleae_trigger.base import Fixed, Ints, SettingError
from doubleae_trigger.events._layout import FIELDS, Collection, WordFormat
from doubleae_trigger.events._summaries import Summary, SummaryWord
from doubleae_trigger.events._words import Words


@dataclass(frozen=True)
class Source:
    name: str
    collection: Collection  # has the word's format and scale
    field: int  # its place in FIELDS
    summary: SummaryWord | None = None

    @property
    def format(self) -> Fixed:
        return self.collection.formats[self.field]

    @property
    def is_angle(self) -> bool:
        return self.field > 0


@dataclass(frozen=True)
class Sources:
    form: WordFormat
    left_out: tuple[int, ...] = ()  # positions among the event's words
    summaries: tuple[Summary, ...] = ()

    @cached_property
    def positions(self) -> list[int]:
        return [position for position in range(self.form.n_inputs) if position not in self.left_out]

    @cached_property
    def summary_words(self) -> list[SummaryWord]:
        words = [summary.on(self.form) for summary in self.summaries]
        if len({word.name for word in words}) < len(words):
            raise SettingError("inputs.summaries has two entries that give the same word; remove one")
        return words

    @cached_property
    def each(self) -> tuple[Source, ...]:
        form, size = self.form, len(FIELDS)
        own = (Source(form.input_names[at], form.by_slot[at // size], at % size) for at in self.positions)
        return (*own, *(Source(word.name, word.scale, 0, word) for word in self.summary_words))

    @property
    def are_the_event(self) -> bool:
        return not (self.left_out or self.summaries)

    def of(self, words: Words) -> Ints:
        """(events, sources)"""
        flat = words.reshape(len(words), self.form.n_inputs)
        if self.are_the_event:
            return flat
        return np.column_stack([flat[:, self.positions], *(word.of(words) for word in self.summary_words)])
