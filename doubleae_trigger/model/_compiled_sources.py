"""Gathers the words behind a core's inputs in one compiled pass. `Sources.codes_in` defines what it must give."""

from typing import Any

import numpy as np

from doubleae_trigger.base import LANES, Ints, fill_lanes, jit_borrowing, jit_compile, load, store, transpose, where
from doubleae_trigger.events import SUMMARY_KINDS, BitSlice, Choice, Constant, EventWord, Formula, Lookup, Sources, Sum

_COUNT, _SUM, _HARDEST, _SECOND = range(len(SUMMARY_KINDS))
_WORD, _CONSTANT, _SLICE, _ADD, _CHOICE, _LOOKUP = range(6)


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


@jit_borrowing
def _run_formula(rows: Any, steps: Any, entries: Any, values: Any) -> None:
    """Carry out a formula on a block of events, and write each step's values into a row of `values`.

    `steps` and `entries` are those of `_formula_tables`.
    """
    for index in range(len(steps)):
        kind, first, second, third, fourth = steps[index]
        if kind == _LOOKUP:
            for lane in range(LANES):
                values[index, lane] = entries[np.uint32(fourth + values[first, lane] * third + values[second, lane])]
            continue
        if kind == _WORD:
            result = load(rows, first * LANES) & second
        elif kind == _CONSTANT:
            result = fill_lanes(values, first)
        elif kind == _SLICE:  # adding the top bit inverts it, once the carry is masked off
            result = ((load(values, first * LANES) >> second) + fourth) & third
        elif kind == _ADD:
            result = load(values, first * LANES) + load(values, second * LANES) * third + fourth
        else:
            left, right = load(values, first * LANES), load(values, second * LANES)
            result = where(left > right, load(values, third * LANES)) + where(
                left <= right, load(values, fourth * LANES)
            )
        store(values, index * LANES, result)


def _formula_tables(formula: Formula, positions: list[int]) -> tuple[Ints, Ints]:
    """Return a row of five numbers for each step, its kind first, and the entries of all the formula's tables.

    `positions` are those of the event's words that have been copied into rows.
    """
    steps = []
    entries: list[int] = []
    for step in formula.steps:
        match step:
            case EventWord(position, bits):
                steps.append((_WORD, positions.index(position), 2**bits - 1, 0, 0))
            case Constant(value):
                steps.append((_CONSTANT, value, 0, 0, 0))
            case BitSlice(operand, low, width, inverted):
                steps.append((_SLICE, operand, low, 2**width - 1, inverted))
            case Sum(first, second, sign, offset):
                steps.append((_ADD, first, second, sign, offset))
            case Choice(left, right, if_greater, otherwise):
                steps.append((_CHOICE, left, right, if_greater, otherwise))
            case Lookup(row, column):
                steps.append((_LOOKUP, row, column, step.n_columns, len(entries)))
                entries += step.flat.tolist()
    return np.array(steps, np.int64).reshape(-1, 5), np.array(entries, np.int16)


@jit_compile
def _gather_sources(
    flat: Any, positions: Any, n_own: int, summaries: Any, comparisons: Any, steps: Any, entries: Any, derived: Any
) -> Any:
    """Copy the event words that are inputs, compute the others, and return all as (blocks, sources, LANES).

    The first `n_own` of `positions` are inputs themselves, and only summaries and the formula read the rest. A
    comparison is an offset into `rows`, and the code that the pT there must exceed. `derived` has the step that gives
    each derived word.
    """
    n_before_derived = n_own + len(summaries)
    values = np.zeros((len(steps), LANES), np.int16)
    found = np.empty(((len(flat) + LANES - 1) // LANES, n_before_derived + len(derived), LANES), np.int16)
    rows = np.zeros((len(positions), LANES), np.int16)
    for block in range(len(found)):
        transpose(flat[block * LANES : (block + 1) * LANES], positions, rows)
        sources = found[block]
        for row in range(n_own):
            store(sources, row * LANES, load(rows, row * LANES))
        for index in range(len(summaries)):
            store(sources, (n_own + index) * LANES, _summary_word(rows, summaries[index], comparisons))
        _run_formula(rows, steps, entries, values)
        for index in range(len(derived)):
            store(sources, (n_before_derived + index) * LANES, load(values, derived[index] * LANES))
    return found


class CompiledSources:
    """Lays a core's `Sources` out as tables for the compiled loop that gathers their words."""

    def __init__(self, sources: Sources) -> None:
        summarised = [3 * slot for word in sources.summary_words for slot in word.slots]
        in_formula = [step.position for step in sources.formula.steps if isinstance(step, EventWord)]
        positions = list(dict.fromkeys([*sources.positions, *summarised, *in_formula]))
        summaries = []
        comparisons: list[tuple[int, int]] = []
        for word in sources.summary_words:
            first = len(comparisons)
            comparisons += [(positions.index(3 * slot) * LANES, code) for slot, code, _ in word.comparisons]
            summaries.append((SUMMARY_KINDS.index(word.kind), first, len(comparisons), word.dropped_bits))
        self._n_words = sources.form.n_inputs
        self._tables = (
            np.array(positions, np.uint32),  # unsigned, to spare the test for a negative index
            len(sources.positions),
            np.array(summaries, np.int64).reshape(-1, 4),
            np.array(comparisons, np.int64).reshape(-1, 2),
            *_formula_tables(sources.formula, positions),
            np.array([word.step for word in sources.derived_words], np.int64),
        )

    def in_blocks(self, words: Ints) -> Ints:
        """Return the word behind each input of each event, shaped (blocks, sources, LANES).

        The last block's spare lanes hold words of no meaning.
        """
        flat = np.ascontiguousarray(words, np.int16).reshape(len(words), self._n_words)
        return np.asarray(_gather_sources(flat, *self._tables))
