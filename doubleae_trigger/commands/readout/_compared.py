"""Finds the events that an estimate compares its runs with, and remembers the last ones that it scored."""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from doubleae_trigger.abcd import Expectation, ReferenceCounts
from doubleae_trigger.abcd.estimation import ReferenceEvents, Run, Selection, expectation_of, reference_counts
from doubleae_trigger.base import Floats, InputError
from doubleae_trigger.design import Design
from doubleae_trigger.events import Words
from doubleae_trigger.events.readers import EventFile, weighted_batches
from doubleae_trigger.model import SIGNAL_REGION, Registers
from doubleae_trigger.project import Trained, batch_doubt
from doubleae_trigger.project.datasets import (
    calibrated_on_a_simulation,
    calibration_data,
    own_reference_events,
    stored_expectation,
)
from doubleae_trigger.studies import EventBatch, OwnColumns, reference_events

DeriveColumns = Callable[[Mapping[str, Any]], Mapping[str, Any]]  # adds an analyst's own columns, where it can
_REMEMBERED = 2  # an analysis makes many estimates with the same events, and scoring them takes seconds


def _checksum(arrays: Iterator[Any]) -> int:
    """Return one checksum of the bytes of all these arrays."""
    checksum = 0
    for array in arrays:
        checksum = zlib.crc32(np.ascontiguousarray(array).ravel().data, checksum)
    return checksum


@dataclass(frozen=True, eq=False)
class GivenReference:
    """Stands for the files of a reference simulation that the user gave, which are read a batch at a time."""

    files: Sequence[EventFile]
    label: str
    design: Design

    def __len__(self) -> int:
        return sum(file.source.n_events for file in self.files)

    def batches(self) -> Iterator[EventBatch]:
        """Yield the events, and raise InputError at any that cannot be like the chip's."""
        for file in self.files:
            for batch in weighted_batches(file):
                if doubt := batch_doubt(batch, self.design):
                    raise InputError(f"the reference ({self.label}) {doubt}")
                yield EventBatch(batch.words, weights=batch.weights)

    @cached_property
    def cache_key(self) -> tuple[int, int]:
        """Identify the events by their number and a checksum of their words and weights."""
        arrays = (each for batch in self.batches() for each in (batch.words, batch.weights) if each is not None)
        return len(self), _checksum(arrays)


@dataclass(frozen=True)
class OwnVariables:
    """Holds what an analyst has added: variables of the events' words, and columns derived from other columns."""

    of_words: OwnColumns | None = None
    derive: DeriveColumns = dict

    def identify(self, words: Words) -> object:
        """Identify the variables by their names and their values for these events, since a function can change."""
        columns = self.of_words(words) if self.of_words else {}
        return list(columns), _checksum(iter(columns.values()))


@dataclass(frozen=True, eq=False)
class _ScoredEvents:
    """Holds scored events, and computes only once what they lead us to expect of a run."""

    events: ReferenceEvents
    variables: object  # identifies those of the analyst that it has

    @cached_property
    def expectation(self) -> Expectation:
        return expectation_of(self.events)


_scored: dict[object, _ScoredEvents] = {}  # the cache, with the most recently used last


class ComparedEvents:
    """Stands for the events that runs are compared with: the given reference simulation, or else their calibration's.

    `trained` is the project at the runs' working point. The calibration's events are read only if the summary that it
    stored does not serve.
    """

    def __init__(self, trained: Trained, cut: Registers, given: GivenReference | None, own: OwnVariables) -> None:
        self._trained = trained
        self._cut = cut
        self._given = given
        self._own = own
        self.is_reference = given is not None or calibrated_on_a_simulation(trained)
        self.label = calibration_data(trained).label if given is None else given.label
        self.problem = ""  # why its events could not be read

    def _read_and_score(self) -> ReferenceEvents:
        """Score the events under the offline registers, as they are and under the design's variations."""
        trained, given, own = self._trained, self._given, self._own.of_words
        if given is None:
            return own_reference_events(trained, self._cut, own)
        variations = trained.design.variations.for_layout(trained.core.form)
        return next(reference_events(trained.core, [self._cut], variations, given.batches(), len(given), own))

    @cached_property
    def _scored_events(self) -> _ScoredEvents | None:
        """Return the scored events, from the cache if it has them.

        If the calibration's events cannot be read, set `problem` and return None. An error in a given reference
        simulation is raised.
        """
        trained = self._trained
        source = (calibration_data(trained).sha256, self.is_reference) if self._given is None else self._given.cache_key
        key = source, trained.core_sha256, self._cut.cuts, trained.design.variations
        found = _scored.pop(key, None)
        if found is None or found.variables != self._own.identify(found.events.signal_words):
            try:
                events = self._read_and_score()
            except InputError as error:
                if self._given is not None:
                    raise
                self.problem = str(error)
                return None
            found = _ScoredEvents(events, self._own.identify(events.signal_words))
        _scored[key] = found
        for oldest in list(_scored)[:-_REMEMBERED]:
            _scored.pop(oldest, None)
        return found

    @property
    def events(self) -> ReferenceEvents | None:
        return self._scored_events.events if self._scored_events else None

    @cached_property
    def expectation(self) -> Expectation | None:
        """Return what these events predict of a run, or None if that is not stored and they cannot be read."""
        stored = stored_expectation(self._trained, self._cut) if self._given is None else None
        return stored or (self._scored_events.expectation if self._scored_events else None)

    def may_be_the_events_of(self, run: Run) -> bool:
        """Say whether a run has just as many events as the simulation that it was calibrated on, or as a file of it."""
        sizes = [file.events for file in self._trained.calibration.origin.files]
        return self._given is None and self.is_reference and bool(sizes) and run.n_scored in (*sizes, sum(sizes))

    def _applicable(self, selection: Selection) -> Selection | None:
        """Return the parsed selection, or None if the events cannot be read or lack its columns."""
        return selection.parsed_if_possible(self._own.derive(self.events.events.columns)) if self.events else None

    def counts(self, selection: Selection) -> ReferenceCounts | None:
        """Count these events in each region under a selection, or return None if that is not possible."""
        if not (selection.text or selection.cuts):
            return self.expectation.counts if self.expectation else None
        applicable = self._applicable(selection)
        if not (self.events and applicable):
            return None
        return reference_counts(self.events, lambda columns: applicable.passing_mask(self._own.derive(columns)))

    def signal_region_values(self, selection: Selection, variable: str) -> Floats:
        """Return a variable's values in the selected events of a reference simulation's signal region, if it has it."""
        applicable = self._applicable(selection) if self.is_reference else None
        if not (self.events and applicable):
            return np.zeros(0)
        columns = self._own.derive(self.events.events.columns)
        passing = applicable.passing_mask(columns)
        rows = (columns["region"] == SIGNAL_REGION) & (True if passing is None else passing)
        return np.asarray(columns[variable][rows] if variable in columns else (), np.float64)
