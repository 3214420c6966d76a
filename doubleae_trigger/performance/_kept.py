"""Keeps a fair part of a pass's events, for the studies that can begin only when it has ended."""

import math

import numpy as np

from doubleae_trigger.abcd._tally import weights_of
from doubleae_trigger.performance._scored import EventBatch, ScoredBatch

MOST_KEPT_EVENTS = 1_000_000  # of the selected ones, and again of the others


class KeptEvents:
    """Of more, every so many is kept, and weighs that much more. The pass will bring `n_events`."""

    def __init__(self, n_events: int) -> None:
        self._n_events = n_events
        self._n_seen = 0
        self._n_alike = [0, 0]
        self._parts: list[EventBatch] = []

    def add(self, batch: ScoredBatch) -> None:
        self._n_seen += len(batch)
        for selected in (False, True):
            if not len(rows := np.flatnonzero(batch.is_selected == selected)):
                continue
            before = self._n_alike[selected]
            self._n_alike[selected] += len(rows)
            step = math.ceil(self._n_events * self._n_alike[selected] / self._n_seen / MOST_KEPT_EVENTS)
            rows = rows[-before % step :: step]
            weights = weights_of(batch.weights, rows)
            if step > 1:
                weights = np.full(len(rows), float(step)) if weights is None else step * weights
            self._parts.append(EventBatch(batch.words.take(rows, axis=0), weights=weights))

    def result(self) -> EventBatch:
        self._parts = [EventBatch.joined(self._parts)]
        return self._parts[0]
