"""Finds the events that an estimate compares its runs with, and remembers the last ones that it scored."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from doubleae_trigger.abcd import Expectation, ReferenceCounts
from doubleae_trigger.abcd.estimation import ReferenceEvents, Selection, expectation_of, reference_counts
from doubleae_trigger.base import InputError, spans
from doubleae_trigger.events.readers import BATCH_EVENTS, EventFile, check_fits_memory
from doubleae_trigger.model import Registers
from doubleae_trigger.project import Trained
from doubleae_trigger.project.datasets import (
    calibrated_on_a_simulation,
    calibration_data,
    own_reference_events,
    stored_expectation,
    whole_events,
)
from doubleae_trigger.studies import EventBatch, reference_events

DeriveColumns = Callable[[Mapping[str, Any]], Mapping[str, Any]]  # adds an analyst's own columns, where it can
_REMEMBERED = 2  # an analysis makes many estimates with the same events, and scoring them takes seconds


@dataclass(frozen=True, eq=False)
class GivenReference:
    """Holds the events of a reference simulation that the user gave, and their label for messages."""

    events: EventBatch
    label: str

    @classmethod
    def from_files(cls, files: Sequence[EventFile], label: str) -> "GivenReference":
        """Read all the events of the files into memory, as one reference simulation."""
        check_fits_memory(sum(file.source.n_events for file in files))
        parts = list(map(whole_events, files))
        return cls(parts[0] if len(parts) == 1 else EventBatch.from_parts(parts), label)

    @property
    def cache_key(self) -> tuple[int, ...]:
        """Identify the events by their number and the checksums of their words and weights."""
        arrays = (each for each in (self.events.words, self.events.weights) if each is not None)
        return len(self.events), *(zlib.crc32(np.ascontiguousarray(each).ravel().data) for each in arrays)


@dataclass(frozen=True, eq=False)
class _ScoredEvents:
    """Holds scored events, and computes only once what they lead us to expect of a run."""

    events: ReferenceEvents

    @cached_property
    def expectation(self) -> Expectation:
        return expectation_of(self.events)


_scored: dict[object, _ScoredEvents] = {}  # the cache, with the most recently used last


class ComparedEvents:
    """Stands for the events that runs are compared with: the given reference simulation, or else the calibration's.

    The calibration's events are read only if the summary that it stored does not serve.
    """

    def __init__(self, trained: Trained, cut: Registers, given: GivenReference | None) -> None:
        self._trained = trained
        self._cut = cut
        self._given = given
        self.is_reference = bool(given) or calibrated_on_a_simulation(trained)
        self.label = given.label if given else calibration_data(trained).label
        self.problem = ""  # why its events could not be read

    def _read_and_score(self) -> ReferenceEvents:
        """Score the events under the offline registers, as they are and under the design's variations."""
        trained = self._trained
        if self._given is None:
            return own_reference_events(trained, self._cut)
        events = self._given.events
        batches = (events[slice(*span)] for span in spans(0, len(events), BATCH_EVENTS))
        variations = trained.design.variations.for_layout(trained.core.form)
        found = next(reference_events(trained.core, [self._cut], variations, batches, len(events)))
        if not len(found.events.weights):
            raise InputError(f"no event of the reference, {self.label}, passes the preselection; give other events")
        return found

    @cached_property
    def _scored_events(self) -> _ScoredEvents | None:
        """Return the scored events, from the cache if it has them.

        If the calibration's events cannot be read, set `problem` and return None. An error in a given reference
        simulation is raised.
        """
        trained = self._trained
        source = self._given.cache_key if self._given else (calibration_data(trained).sha256, self.is_reference)
        key = source, trained.core_sha256, self._cut.cuts, trained.design.variations
        try:
            found = _scored.pop(key, None) or _ScoredEvents(self._read_and_score())
        except InputError as error:
            if self._given:
                raise
            self.problem = str(error)
            return None
        _scored[key] = found
        for oldest in list(_scored)[:-_REMEMBERED]:
            _scored.pop(oldest, None)
        return found

    @cached_property
    def expectation(self) -> Expectation | None:
        """Return what these events predict of a run, or None if that is not stored and they cannot be read."""
        if self._given is None:
            stored = stored_expectation(self._trained, self._cut)
            if stored:
                return stored
        return self._scored_events.expectation if self._scored_events else None

    def counts(self, selection: Selection, derive: DeriveColumns) -> ReferenceCounts | None:
        """Count these events in each region under a selection, or return None if unreadable or lacking its columns."""
        if not (selection.text or selection.cuts):
            return self.expectation.counts if self.expectation else None
        if self._scored_events is None:
            return None
        events = self._scored_events.events
        applicable = selection.parsed_if_possible(derive(events.events.columns))
        if applicable is None:
            return None
        return reference_counts(events, lambda columns: applicable.passing_mask(derive(columns)))
