"""Lists the words that a core's inputs are looked up from: some of the event's own, and those that the chip makes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doubleae_trigger.base import Fixed, Floats, Ints, SettingError
from doubleae_trigger.events._derived import DerivedInput, DerivedWord, derive_words
from doubleae_trigger.events._formula import Formula
from doubleae_trigger.events._layout import FIELDS, UNITS, Collection, WordFormat
from doubleae_trigger.events._summaries import COUNT, Summary, SummaryWord
from doubleae_trigger.events._words import Words


@dataclass(frozen=True)
class Source:
    """Describes the word behind one input of the networks, which is one of the event's own or a summary."""

    name: str
    collection: Collection  # has the word's format and scale
    field: int  # its place in a slot
    summary: SummaryWord | None = None

    @property
    def format(self) -> Fixed:
        return self.collection.format_of(self.field)

    @property
    def is_like_pt(self) -> bool:
        """Say whether its table looks at the word's leading bits, like a small float, and not at its top bits."""
        return self.field == 0

    @property
    def is_further(self) -> bool:
        return self.field >= len(FIELDS)

    @property
    def is_padding(self) -> bool:
        """Say whether this only stands in for a further word that another collection has."""
        return self.field >= len(self.collection.field_names)

    @property
    def is_count(self) -> bool:
        """Say whether the word counts something, such as objects or towers."""
        return self.summary.kind == COUNT if self.summary else not self.collection.is_momentum

    @property
    def unit(self) -> str:
        return "" if self.is_count or self.is_further else UNITS[self.field]

    def physical_values(self, codes: Ints) -> Floats:
        """Turn the word's codes into GeV, eta, radians from -pi to pi, or a further word's values."""
        collection = self.collection
        if self.field == 0:
            codes = np.maximum(codes - collection.pt_offset, 0)
        if self.field == 2 and not self.format.signed:
            codes = codes - collection.phi_bins * (codes >= collection.phi_bins // 2)
        return np.asarray(codes * np.float64(collection.lsb_of(self.field)))


@dataclass(frozen=True)
class Sources:
    """Describes the words behind all inputs: the event's own that are not left out, the summaries, and the derived."""

    form: WordFormat
    left_out: tuple[int, ...] = ()  # positions among the event's words
    summaries: tuple[Summary, ...] = ()
    derived: tuple[DerivedInput, ...] = ()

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
    def _formula_and_words(self) -> tuple[Formula, list[DerivedWord]]:
        return derive_words(self.derived, self.form)

    @property
    def formula(self) -> Formula:
        """Return the steps that compute all the derived inputs."""
        return self._formula_and_words[0]

    @property
    def derived_words(self) -> list[DerivedWord]:
        """Return the derived inputs as words of this layout. Raise SettingError if the layout cannot give one."""
        return self._formula_and_words[1]

    @cached_property
    def own_words(self) -> list[Source]:
        """Describe those of the event's own words that are inputs."""
        form = self.form
        return [
            Source(form.input_names[position], form.by_slot[position // form.n_fields], position % form.n_fields)
            for position in self.positions
        ]

    @cached_property
    def each(self) -> tuple[Source | DerivedWord, ...]:
        """Describe the word behind each input of the networks, in their order."""
        summaries = (Source(word.name, word.scale, 0, word) for word in self.summary_words)
        return (*self.own_words, *summaries, *self.derived_words)

    @property
    def are_the_event(self) -> bool:
        """Say whether the sources are exactly the event's words, with none left out and none added."""
        return not (self.left_out or self.summaries or self.derived)

    def codes_in(self, words: Words) -> Ints:
        """Return the code of each source in each event, shaped (events, sources)."""
        flat = words.reshape(len(words), self.form.n_inputs)
        if self.are_the_event:
            return flat
        summaries = [word.codes_in(words) for word in self.summary_words]
        steps = self.formula.evaluate(flat)
        return np.column_stack([flat[:, self.positions], *summaries, *(steps[w.step] for w in self.derived_words)])
