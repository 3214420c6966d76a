"""Keeps a fair sample of a pass's events, for the studies that can begin only when the pass has ended."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from doubleae_trigger.abcd import weights_of
from doubleae_trigger.base import Ints
from doubleae_trigger.studies._scored import EventBatch, ScoredBatch

MOST_KEPT_EVENTS = 1_000_000  # of the selected ones, and again of the others


def _whether_selected(batch: ScoredBatch) -> Ints:
    """Return 1 for each event that passes the preselection, and 0 for the others."""
    return batch.is_selected.astype(np.uint8)


class KeptEvents:
    """Keeps a limited number of events of each kind, by taking every n-th and making it weigh n times as much.

    `n_events` is how many events the pass will bring. `kinds` gives each event's kind as a small number, and `most`
    has the limit of each kind.
    """

    def __init__(
        self, n_events: int, most: Sequence[int] = (), kinds: Callable[[ScoredBatch], Ints] = _whether_selected
    ) -> None:
        self._n_events = n_events
        self._most = most or (MOST_KEPT_EVENTS,) * 2
        self._kinds = kinds
        self._n_seen = 0
        self._n_alike = Counter[int]()
        self._parts: list[EventBatch] = []
        self._kept_kinds = [np.zeros(0, np.uint8)]

    def add(self, batch: ScoredBatch) -> None:
        """Keep every n-th event of each kind, with n set by how many of that kind the whole pass should bring."""
        self._n_seen += len(batch)
        kinds = self._kinds(batch)
        if not self._parts:
            self._parts.append(EventBatch(batch.words[:0]))
        for kind in np.flatnonzero(np.bincount(kinds)).tolist():
            rows = np.flatnonzero(kinds == kind)
            before = self._n_alike[kind]
            self._n_alike[kind] += len(rows)
            expected = self._n_events * self._n_alike[kind] / self._n_seen
            step = math.ceil(expected / self._most[kind])
            rows = rows[-before % step :: step]
            weights = weights_of(batch.weights, rows)
            if step > 1:
                weights = np.full(len(rows), float(step)) if weights is None else step * weights
            self._parts.append(EventBatch(batch.words.take(rows, axis=0), weights=weights))
            self._kept_kinds.append(np.full(len(rows), kind, np.uint8))

    def result(self) -> EventBatch:
        """Return the words and weights of all the kept events, as one batch."""
        self._parts = [EventBatch.from_parts(self._parts)]
        return self._parts[0]

    def of_kind(self, kind: int) -> EventBatch:
        """Return the words and weights of the kept events of one kind."""
        return self.result()[np.concatenate(self._kept_kinds) == kind]
