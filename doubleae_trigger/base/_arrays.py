"""Names the types of arrays, and splits long ranges into pieces to work on."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]


def spans(start: int, stop: int, step: int) -> Iterator[tuple[int, int]]:
    """Split the range from `start` to `stop` into (first, end) pairs of at most `step` items, with `end` excluded."""
    return ((first, min(first + step, stop)) for first in range(start, stop, step))
