"""Chooses the pairs of windows of luminosity sections that the search for drift compares."""

from dataclasses import dataclass

import numpy as np

from doubleae_trigger.base import Bools, Floats, Ints

_SUDDEN_SECTIONS = 8  # luminosity hardly falls between two neighbouring windows of this width


@dataclass(frozen=True)
class Pairs:
    """Holds pairs of an earlier and a later window. Each window is its first row, and the row after its last."""

    earlier: Ints
    later: Ints
    sudden: Bools  # short windows, side by side

    def __len__(self) -> int:
        return len(self.sudden)

    @classmethod
    def meeting_at(cls, first: int, split: Ints | int, end: Ints | int) -> "Pairs":
        """Pair the rows from `first` to `split` with those from `split` to `end`, for each split or end given."""
        rows = np.column_stack(np.broadcast_arrays(first, split, end))
        return cls(rows[:, :2], rows[:, 1:], np.ones(len(rows), bool))

    def sums(self, values: Floats) -> Floats:
        """Sum `values` over the earlier and over the later window of each pair, shaped (2, pairs)."""
        running = np.concatenate([[0], np.cumsum(values)])
        return np.stack([running[window[:, 1]] - running[window[:, 0]] for window in (self.earlier, self.later)])


def window_pairs(numbers: Ints) -> Pairs:
    """List the pairs of windows to compare, for sections with these numbers.

    Windows span 1, 2, 4, ... section numbers, and start every eighth of their width. Each is held against the one just
    before it, for steps; against the first of its width, for slow drifts; and against all before it, for a burst among
    few events.
    """
    offsets = numbers - numbers[0]
    found = [np.zeros((0, 5), np.int64)]  # the columns are both ends of both windows, and whether the pair is sudden
    for width in 2 ** np.arange(int(offsets[-1]).bit_length()):
        stride = max(width // 8, 1)
        start = np.unique(offsets // stride) * stride
        before, begin, end, first_end = np.searchsorted(
            offsets, [start - width, start, start + width, np.minimum(start, width)]
        )
        zero = np.zeros_like(begin)
        short = np.full_like(begin, width <= _SUDDEN_SECTIONS)
        found.append(np.column_stack([before, begin, begin, end, short]))
        found.append(np.column_stack([zero, first_end, begin, end, zero]))
        found.append(np.column_stack([zero, begin, begin, end, zero]))
    rows = np.concatenate(found)
    rows = rows[rows[:, 1] > rows[:, 0]]  # the earlier window must have a section
    # Sort by the windows, with sudden pairs first among equals, and keep the first of each.
    rows = rows[np.lexsort((-rows[:, 4], *rows[:, 3::-1].T))]
    rows = rows[np.diff(rows[:, :4], axis=0, prepend=-1).any(axis=1)]
    return Pairs(rows[:, :2], rows[:, 2:4], rows[:, 4] == 1)
