"""Defines a formula: a list of simple steps on unsigned integers, which every form of the core carries out alike.

NumPy defines each kind of step here. The compiled loops, the C++ and our RTL each translate these few kinds, so a new
quantity that is written with them needs no change to any of those.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from doubleae_trigger.base import Ints


@dataclass(frozen=True)
class EventWord:
    """Reads the bits of one of the event's words as an unsigned number."""

    position: int  # among the event's words
    bits: int


@dataclass(frozen=True)
class Constant:
    """Gives the same number for every event."""

    value: int


@dataclass(frozen=True)
class BitSlice:
    """Takes `width` bits of a value from bit `low` upwards, and inverts those that are set in `inverted`.

    Here and below, an operand is the index of the earlier step that gives it.
    """

    operand: int
    low: int
    width: int
    inverted: int = 0


@dataclass(frozen=True)
class Sum:
    """Computes first + sign * second + offset, where the offset keeps a difference from being negative."""

    first: int
    second: int
    sign: int = 1
    offset: int = 0


@dataclass(frozen=True)
class Choice:
    """Takes the value `if_greater` where `left` is greater than `right`, and the value `otherwise` elsewhere."""

    left: int
    right: int
    if_greater: int
    otherwise: int


@dataclass(frozen=True)
class Lookup:
    """Looks an entry up in a table, which has a row for every value of `row` and a column for every one of `column`."""

    row: int
    column: int
    entries: tuple[tuple[int, ...], ...]

    @property
    def n_columns(self) -> int:
        return len(self.entries[0])

    @cached_property
    def flat(self) -> Ints:
        """Return the entries, row after row."""
        return np.array(self.entries, np.int16).ravel()


Step = EventWord | Constant | BitSlice | Sum | Choice | Lookup


class Formula:
    """Collects steps, each after those that it reads. A step that is asked for twice is computed once.

    Each method that adds a step returns its index. No value leaves the range from 0 to `largest`, whatever the words.
    """

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.largest: list[int] = []  # the largest value of each step

    def _append(self, step: Step, largest: int) -> int:
        if step not in self.steps:
            self.steps.append(step)
            self.largest.append(largest)
        return self.steps.index(step)

    def word(self, position: int, bits: int) -> int:
        """Read one of the event's words, which has that many bits."""
        return self._append(EventWord(position, bits), 2**bits - 1)

    def constant(self, value: int) -> int:
        """Give a number that is the same for every event."""
        return self._append(Constant(value), value)

    def bit_slice(self, operand: int, low: int, width: int, *, signed: bool = False) -> int:
        """Take `width` bits of a value from bit `low` upwards. If they are a `signed` number, add half their range."""
        if not (low or signed) and self.largest[operand] < 2**width:
            return operand
        return self._append(BitSlice(operand, low, width, signed << (width - 1)), 2**width - 1)

    def add(self, first: int, second: int) -> int:
        """Add two values."""
        return self._append(Sum(first, second), self.largest[first] + self.largest[second])

    def subtract(self, first: int, second: int) -> tuple[int, int]:
        """Subtract one value from another. Return the step, and the value that it has where the two are equal."""
        offset = 2 ** self.largest[second].bit_length() - 1  # with this one, the circuit only inverts `second`
        return self._append(Sum(first, second, -1, offset), self.largest[first] + offset), offset

    def choose(self, left: int, right: int, if_greater: int, otherwise: int) -> int:
        """Take one value where `left` is greater than `right`, and the other elsewhere."""
        largest = max(self.largest[if_greater], self.largest[otherwise])
        return self._append(Choice(left, right, if_greater, otherwise), largest)

    def tabulate(self, function: Callable[..., Any], row: int, column: int | None = None) -> int:
        """Tabulate a NumPy function of one value or of two, with its results rounded to whole numbers."""
        arguments = [np.arange(self.largest[row] + 1)[:, None]]
        if column is None:
            column = self.constant(0)
        else:  # with a power of two of columns, an entry's place needs no multiplier
            arguments.append(np.arange(2 ** self.largest[column].bit_length()))
        entries = np.rint(function(*arguments)).astype(int)
        return self._append(Lookup(row, column, tuple(map(tuple, entries.tolist()))), int(entries.max()))

    def evaluate(self, flat_words: Ints) -> list[Ints]:
        """Return the value of every step for these events, whose words are shaped (events, words)."""
        values: list[Any] = []
        for step in self.steps:
            match step:
                case EventWord(position, bits):
                    values.append(flat_words[:, position] & (2**bits - 1))
                case Constant(value):
                    values.append(np.int16(value))
                case BitSlice(operand, low, width, inverted):
                    values.append((values[operand] >> low) & (2**width - 1) ^ inverted)
                case Sum(first, second, sign, offset):
                    values.append(values[first] + sign * values[second] + offset)
                case Choice(left, right, if_greater, otherwise):
                    values.append(np.where(values[left] > values[right], values[if_greater], values[otherwise]))
                case Lookup(row, column):
                    values.append(step.flat.take(values[row] * step.n_columns + values[column]))
        return values
