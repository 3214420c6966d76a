"""Keeps a fair part of a pass's events, for the studies that can begin only when it has ended."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from doubleae_trigger.abcd import weights_of
from doubleae_trigger.base import Ints
from doubleae_trigger.studies._scored import EventBatch, ScoredBatch

MOST_KEPT_EVENTS = 1_000_000  # of the selected ones, and again of the others


def _whether_selected(batch: ScoredBatch) -> Ints:
    return batch.is_selected.astype(np.uint8)


class KeptEvents:
    """Of more than `most` events of a kind, every so many is kept, and weighs that much more.

    The pass will bring `n_events`. `kinds` gives each event a small number.
    """

    def __init__(
        self, n_events: int, most: int | None = None, kinds: Callable[[ScoredBatch], Ints] = _whether_selected
    ) -> None:
        self._n_events = n_events
        self._most = most or MOST_KEPT_EVENTS
        self._kinds = kinds
        self._n_seen = 0
        self._n_alike = Counter[int]()
        self._parts: list[EventBatch] = []

    def add(self, batch: ScoredBatch) -> None:
        self._n_seen += len(batch)
        kinds = self._kinds(batch)
        if not self._parts:
            self._parts.append(EventBatch(batch.words[:0]))
        for kind in np.flatnonzero(np.bincount(kinds)).tolist():
            rows = np.flatnonzero(kinds == kind)
            before = self._n_alike[kind]
            self._n_alike[kind] += len(rows)
            step = math.ceil(self._n_events * self._n_alike[kind] / self._n_seen / self._most)
            rows = rows[-before % step :: step]
            weights = weights_of(batch.weights, rows)
            if step > 1:
                weights = np.full(len(rows), float(step)) if weights is None else step * weights
            self._parts.append(EventBatch(batch.words.take(rows, axis=0), weights=weights))

    def result(self) -> EventBatch:
        self._parts = [EventBatch.joined(self._parts)]
        return self._parts[0]
