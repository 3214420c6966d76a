"""Scores each batch of events once, as the chip would, and feeds it to every accumulator."""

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
    categorised_weights,
    join_by_category,
    joined_weights,
    resample_rows,
    split_by_category,
    weights_of,
)
from doubleae_trigger.base import Bools, Floats, Ints
from doubleae_trigger.events import Features, Preselection, Words, features
from doubleae_trigger.model import N_REGIONS, Core, Registers, Scorer, regions_by_category


@dataclass(frozen=True)
class EventBatch:
    """Holds events before any preselection, with the pile-up, peers' scores and weights that came with them."""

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
    def from_parts(cls, parts: Sequence["EventBatch"]) -> "EventBatch":
        """Join the words and weights of several batches. Their pile-up and peers' scores are dropped."""
        weights = joined_weights([(len(part), part.weights) for part in parts])
        return cls(np.concatenate([part.words for part in parts]), weights=weights)

    def plain_words(self) -> Words:
        """Return the words of unweighted events, for code that cannot take weights. Weighted ones are resampled."""
        return self.words if self.weights is None else self.words[resample_rows(self.weights)]


@dataclass(frozen=True, eq=False)
class ScoredBatch:
    """Holds a batch of events with their losses and categories under one core and its registers.

    What follows from those is worked out when it is first asked for, and kept.
    """

    scorer: Scorer  # for events that an accumulator derives from these
    registers: Registers
    events: EventBatch
    losses: Ints
    category: Ints

    @classmethod
    def from_events(cls, scorer: Scorer, registers: Registers, events: EventBatch) -> "ScoredBatch":
        """Score the events with `scorer`, and find their categories."""
        return cls(scorer, registers, events, scorer.losses(events.words), scorer.core.category(events.words))

    def __len__(self) -> int:
        return len(self.category)

    def __getitem__(self, rows: Bools) -> "ScoredBatch":
        losses = self.losses.compress(rows, axis=1)
        return replace(self, events=self.events[rows], losses=losses, category=self.category[rows])

    def score_others(self, words: Words) -> "ScoredBatch":
        """Score other events with the same core and registers."""
        return self.from_events(self.scorer, self.registers, EventBatch(words))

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
        """Return each event's region under the registers' thresholds, whether or not it is selected."""
        return regions_by_category(self.losses, self.category, self.registers.thresholds)

    @cached_property
    def is_candidate(self) -> Bools:
        """Mark the events that pass the lepton cut and are not empty, whether or not the menu vetoes them."""
        return self.core.preselection(self.registers.lepton_pt_code).is_candidate(self.words)

    @cached_property
    def is_selected(self) -> Bools:
        """Mark the events that pass the whole preselection, which are the candidates that the menu does not veto."""
        return self.core.preselection(self.registers.lepton_pt_code).selects(self.words)

    @cached_property
    def _selected_copy(self) -> "ScoredBatch":
        """Return the events that pass the chip's preselection, as a batch of their own."""
        return self[self.is_selected]

    @property
    def selected_events(self) -> "ScoredBatch":
        """Return the batch of those events that pass the preselection, which are the ones that the regions count."""
        return self if self.is_selected.all() else self._selected_copy

    @cached_property
    def features(self) -> Features:
        """Return the events' kinematic summaries, such as HT, MET and the number of jets."""
        return features(self.words, self.core.form)

    def by_category(self, values: Any) -> list[Any]:
        """Split an array whose last axis runs over these events into one part for each category."""
        return split_by_category(values, self.category, len(self.core.categories))

    def region_tally(self) -> Tally:
        """Count all the batch's events under the registers' thresholds, in a tally shaped (categories, regions)."""
        shape = (len(self.core.categories), N_REGIONS)
        return Tally.of_cells(self.category * N_REGIONS + self.region, shape, self.weights)


def score_each(core: Core, registers: Registers, batches: Mapping[str, EventBatch]) -> dict[str, ScoredBatch]:
    """Score each of the named batches."""
    scorer = Scorer(core)
    return {name: ScoredBatch.from_events(scorer, registers, events) for name, events in batches.items()}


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
    """Make one pass over the batches: score each, and give it to every accumulator."""
    scorer = Scorer(core, expected_events)
    for events in batches:
        batch = ScoredBatch.from_events(scorer, registers, events)
        for accumulator in accumulators:
            accumulator.add(batch)


def selected_tails(core: Core, preselection: Preselection, batches: Iterable[EventBatch]) -> tuple[Tails, float]:
    """Score the events that pass the preselection, and return their losses and the total weight of all events."""
    scorer = Scorer(core)
    losses = []
    categories = []
    weights = []
    total: float = 0
    for events in chain([EventBatch(core.form.empty())], batches):
        total += Tally.of_events(len(events), events.weights).value
        passing = preselection.selects(events.words)
        selected = events if passing.all() else events[passing]
        category = core.category(selected.words)
        losses.append(split_by_category(scorer.losses(selected.words), category, len(core.categories)))
        categories.append(category)
        weights.append((len(selected), selected.weights))
    by_category = categorised_weights(joined_weights(weights), np.concatenate(categories), len(core.categories))
    return Tails(join_by_category(losses), by_category), total
