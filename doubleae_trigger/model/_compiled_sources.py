"""Gathers the words behind a core's inputs in one compiled pass. `Sources.codes_in` defines what it must give."""

from typing import Any

import numpy as np

from doubleae_trigger.base import LANES, Ints, fill_lanes, jit_borrowing, jit_compile, load, store, transpose, where
from doubleae_trigger.events import SUMMARY_KINDS, Sources

_COUNT, _SUM, _HARDEST, _SECOND = range(len(SUMMARY_KINDS))


@jit_borrowing
def _summary_word(rows: Any, summary: Any, comparisons: Any) -> Any:
    """Return one summary word in every lane: a count of objects, a sum of pT, or the hardest or second hardest pT.

    `summary` has its kind, where its comparisons begin and end, and the number of low bits that a sum drops.
    """
    kind, first, last, dropped_bits = summary[0], summary[1], summary[2], summary[3]
    if kind in (_COUNT, _SUM):
        total = fill_lanes(rows, 0)
        for at in range(first, last):
            pt = load(rows, comparisons[at, 0])
            term = fill_lanes(rows, 1) if kind == _COUNT else pt >> dropped_bits
            total = total + where(pt > comparisons[at, 1], term)
        return total
    one, other = load(rows, comparisons[first, 0]), load(rows, comparisons[first + 1, 0])
    value = max(one, other) if kind == _HARDEST else min(one, other)
    for at in range(first + 2, last):
        value = max(value, load(rows, comparisons[at, 0]))
    return value


@jit_compile
def _gather_sources(flat: Any, positions: Any, n_own: int, summaries: Any, comparisons: Any) -> Any:
    """Copy the event words that are inputs, compute the summary words, and return both as (blocks, sources, LANES).

    The first `n_own` of `positions` are inputs themselves, and only summaries read the rest. A comparison is an offset
    into `rows`, and the code that the pT there must exceed.
    """
    found = np.empty(((len(flat) + LANES - 1) // LANES, n_own + len(summaries), LANES), np.int16)
    rows = np.zeros((len(positions), LANES), np.int16)
    for block in range(len(found)):
        transpose(flat[block * LANES : (block + 1) * LANES], positions, rows)
        sources = found[block]
        for row in range(n_own):
            store(sources, row * LANES, load(rows, row * LANES))
        for index in range(len(summaries)):
            store(sources, (n_own + index) * LANES, _summary_word(rows, summaries[index], comparisons))
    return found


class CompiledSources:
    """Lays a core's `Sources` out as tables for the compiled loop that gathers their words."""

    def __init__(self, sources: Sources) -> None:
        summarised = [3 * slot for word in sources.summary_words for slot in word.slots]
        positions = list(dict.fromkeys([*sources.positions, *summarised]))
        summaries = []
        comparisons: list[tuple[int, int]] = []
        for word in sources.summary_words:
            first = len(comparisons)
            comparisons += [(positions.index(3 * slot) * LANES, code) for slot, code in word.comparisons]
            summaries.append((SUMMARY_KINDS.index(word.kind), first, len(comparisons), word.dropped_bits))
        self._n_words = sources.form.n_inputs
        self._tables = (
            np.array(positions, np.uint32),  # unsigned, to spare the test for a negative index
            len(sources.positions),
            np.array(summaries, np.int64).reshape(-1, 4),
            np.array(comparisons, np.int64).reshape(-1, 2),
        )

    def in_blocks(self, words: Ints) -> Ints:
        """Return the word behind each input of each event, shaped (blocks, sources, LANES).

        The last block's spare lanes hold words of no meaning.
        """
        flat = np.ascontiguousarray(words, np.int16).reshape(len(words), self._n_words)
        return np.asarray(_gather_sources(flat, *self._tables))
