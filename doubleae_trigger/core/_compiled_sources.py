"""The words behind a core's inputs as one compiled pass. `Sources.of` defines what it must give."""

from typing import Any

import numpy as np

from doubleae_trigger.base._arrays import Ints
from doubleae_trigger.base._jit import compiled
from doubleae_trigger.events._sources import Sources
from doubleae_trigger.events._summaries import KINDS

_COUNT, _SUM, _HARDEST, _SECOND = range(len(KINDS))


@compiled
def _gathered(flat: Any, positions: Any, summaries: Any, comparisons: Any) -> Any:
    """A summary is its kind, where its comparisons begin and end, and the bits that it drops."""
    found = np.empty((len(flat), len(positions) + len(summaries)), np.int16)
    for event in range(len(flat)):
        for index in range(len(positions)):
            found[event, index] = flat[event, positions[index]]
        for index in range(len(summaries)):
            kind, first, last = summaries[index, 0], summaries[index, 1], summaries[index, 2]
            value = 0
            if kind == _COUNT:
                for at in range(first, last):
                    value += flat[event, comparisons[at, 0]] > comparisons[at, 1]
            elif kind == _SUM:
                for at in range(first, last):
                    pt = flat[event, comparisons[at, 0]]
                    value += (pt >> summaries[index, 3]) * (pt > comparisons[at, 1])
            else:
                one, other = flat[event, comparisons[first, 0]], flat[event, comparisons[first + np.uint32(1), 0]]
                value = max(one, other) if kind == _HARDEST else min(one, other)
                for at in range(first + np.uint32(2), last):
                    value = max(value, flat[event, comparisons[at, 0]])
            found[event, len(positions) + index] = value
    return found


class CompiledSources:
    def __init__(self, sources: Sources) -> None:
        summaries = []
        comparisons: list[tuple[int, int]] = []
        for word in sources.summary_words:
            first = len(comparisons)
            comparisons += [(3 * slot, code) for slot, code in word.comparisons]
            summaries.append((KINDS.index(word.kind), first, len(comparisons), word.dropped_bits))
        self._sources = sources
        # Unsigned indices spare the test for negative ones.
        self._tables = (
            np.array(sources.positions, np.uint32),
            np.array(summaries, np.uint32).reshape(-1, 4),
            np.array(comparisons, np.uint32).reshape(-1, 2),
        )

    def of(self, words: Ints) -> Ints:
        flat = np.ascontiguousarray(words, np.int16).reshape(len(words), self._sources.form.n_inputs)
        return flat if self._sources.are_the_event else np.asarray(_gathered(flat, *self._tables))


def first_call() -> None:
    table = np.zeros((0, 4), np.uint32)
    _gathered(np.zeros((0, 3), np.int16), np.zeros(0, np.uint32), table, table)
