"""A batch of events with all that the chip makes of it. It is scored once, and then feeds every accumulator."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any, Protocol

import numpy as np

from doubleae_trigger.abcd import (
    Tails,
    Tally,
    Weights,
    categorised,
    categorised_weights,
    joined,
    joined_weights,
    resampled,
    weights_of,
)
from doubleae_trigger.base import Bools, Floats, Ints
from doubleae_trigger.events import Features, Preselection, Words, features
from doubleae_trigger.model import N_REGIONS, Core, Registers, Scorer, regions_by_category


@dataclass(frozen=True)
class EventBatch:
    """Events before any preselection."""

    words: Words
    pile_up: Ints | Floats | None = None
    peers: Mapping[str, Ints | Floats] = field(default_factory=dict)  # by name; a higher score is more anomalous
    weights: Weights = None

    def __getitem__(self, rows: Bools | slice) -> "EventBatch":
        pile_up = None if self.pile_up is None else self.pile_up[rows]
        peers = {name: scores[rows] for name, scores in self.peers.items()}
        return EventBatch(self.words[rows], pile_up, peers, weights_of(self.weights, rows))

    def __len__(self) -> int:
        return len(self.words)

    @classmethod
    def joined(cls, parts: Sequence["EventBatch"]) -> "EventBatch":
        """Their words and weights."""
        weights = joined_weights([(len(part), part.weights) for part in parts])
        return cls(np.concatenate([part.words for part in parts]), weights=weights)

    def plain_words(self) -> Words:
        """For what cannot take weights."""
        return self.words if self.weights is None else self.words[resampled(self.weights)]


@dataclass(frozen=True, eq=False)
class ScoredBatch:
    """Each property is worked out when it is first asked for, and kept."""

    scorer: Scorer  # for events that an accumulator derives from these
    registers: Registers
    events: EventBatch
    losses: Ints
    category: Ints

    @classmethod
    def of(cls, scorer: Scorer, registers: Registers, events: EventBatch) -> "ScoredBatch":
        return cls(scorer, registers, events, scorer.losses(events.words), scorer.core.category(events.words))

    def __len__(self) -> int:
        return len(self.category)

    def __getitem__(self, rows: Bools) -> "ScoredBatch":
        losses = self.losses.compress(rows, axis=1)
        return replace(self, events=self.events[rows], losses=losses, category=self.category[rows])

    def derived(self, words: Words) -> "ScoredBatch":
        """Other events, through the same core and registers."""
        return self.of(self.scorer, self.registers, EventBatch(words))

    @property
    def core(self) -> Core:
        return self.scorer.core

    @property
    def words(self) -> Words:
        return self.events.words

    @property
    def weights(self) -> Weights:
        return self.events.weights

    @cached_property
    def region(self) -> Ints:
        return regions_by_category(self.losses, self.category, self.registers.thresholds)

    @cached_property
    def is_candidate(self) -> Bools:
        return self.core.preselection(self.registers.lepton_pt_code).is_candidate(self.words)

    @cached_property
    def is_selected(self) -> Bools:
        return self.core.preselection(self.registers.lepton_pt_code).of(self.words)

    @cached_property
    def _subset(self) -> "ScoredBatch":
        return self[self.is_selected]

    @property
    def selected(self) -> "ScoredBatch":
        """The events that the regions count."""
        return self if self.is_selected.all() else self._subset

    @cached_property
    def features(self) -> Features:
        return features(self.words, self.core.form)

    def by_category(self, values: Any) -> list[Any]:
        """Each category's part of an array whose last axis is these events."""
        return categorised(values, self.category, len(self.core.categories))

    def region_tally(self) -> Tally:
        """(categories, regions), under the registers."""
        shape = (len(self.core.categories), N_REGIONS)
        return Tally.of_cells(self.category * N_REGIONS + self.region, shape, self.weights)


def score_each(core: Core, registers: Registers, batches: Mapping[str, EventBatch]) -> dict[str, ScoredBatch]:
    scorer = Scorer(core)
    return {name: ScoredBatch.of(scorer, registers, events) for name, events in batches.items()}


class Accumulator(Protocol):
    """Takes the batches of a pass one at a time, and keeps what its result needs."""

    def add(self, batch: ScoredBatch) -> None: ...


def feed(
    core: Core,
    registers: Registers,
    batches: Iterable[EventBatch],
    accumulators: Sequence[Accumulator],
    expected_events: int = 0,
) -> None:
    """One pass: each batch is scored, and given to each accumulator."""
    scorer = Scorer(core, expected_events)
    for events in batches:
        batch = ScoredBatch.of(scorer, registers, events)
        for accumulator in accumulators:
            accumulator.add(batch)


def selected_tails(core: Core, preselection: Preselection, batches: Iterable[EventBatch]) -> tuple[Tails, float]:
    """The losses of the selected events, and the weight of all events."""
    scorer = Scorer(core)
    losses, categories, weights = [], [], []
    total: float = 0
    for events in chain([EventBatch(core.form.empty())], batches):
        total += Tally.of_events(len(events), events.weights).value
        passing = preselection.of(events.words)
        selected = events if passing.all() else events[passing]
        category = core.category(selected.words)
        losses.append(categorised(scorer.losses(selected.words), category, len(core.categories)))
        categories.append(category)
        weights.append((len(selected), selected.weights))
    by_category = categorised_weights(joined_weights(weights), np.concatenate(categories), len(core.categories))
    return Tails(joined(losses), by_category), total
