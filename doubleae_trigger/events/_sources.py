"""Lists the words that a core's inputs are looked up from: some of the event's own, and then its summaries."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doubleae_trigger.base import Fixed, Ints, SettingError
from doubleae_trigger.events._layout import FIELDS, Collection, WordFormat
from doubleae_trigger.events._summaries import Summary, SummaryWord
from doubleae_trigger.events._words import Words


@dataclass(frozen=True)
class Source:
    """Describes the word behind one input of the networks, which is one of the event's own or a summary."""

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
    """Describes the words behind all inputs: the event's own that are not left out, and then the summaries."""

    form: WordFormat
    left_out: tuple[int, ...] = ()  # positions among the event's words
    summaries: tuple[Summary, ...] = ()

    @cached_property
    def positions(self) -> list[int]:
        """List the positions, among the event's words, of those that are inputs."""
        return [position for position in range(self.form.n_inputs) if position not in self.left_out]

    @cached_property
    def summary_words(self) -> list[SummaryWord]:
        """Return the summaries as words of this layout. Raise SettingError if two give the same word."""
        words = [summary.in_layout(self.form) for summary in self.summaries]
        if len({word.name for word in words}) < len(words):
            raise SettingError("inputs.summaries has two entries that give the same word; remove one")
        return words

    @cached_property
    def each(self) -> tuple[Source, ...]:
        """Return a `Source` for each input of the networks, in their order."""
        sources = []
        for position in self.positions:
            slot, field = divmod(position, len(FIELDS))
            sources.append(Source(self.form.input_names[position], self.form.by_slot[slot], field))
        sources += [Source(word.name, word.scale, 0, word) for word in self.summary_words]
        return tuple(sources)

    @property
    def are_the_event(self) -> bool:
        """Say whether the sources are exactly the event's words, with none left out and no summary."""
        return not (self.left_out or self.summaries)

    def codes_in(self, words: Words) -> Ints:
        """Return the code of each source in each event, shaped (events, sources)."""
        flat = words.reshape(len(words), self.form.n_inputs)
        if self.are_the_event:
            return flat
        return np.column_stack([flat[:, self.positions], *(word.codes_in(words) for word in self.summary_words)])
