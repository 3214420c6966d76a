"""Labels a log axis that spans few decades, where Matplotlib's own labels, such as 3 x 10^-2, run into each other."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, MaxNLocator, NullFormatter

_NARROW = 300  # the ratio of an axis's ends; a wider axis has enough labels at its decades
_MOST_LABELS = 6


class _RoundLocator(LogLocator):
    """Puts ticks at 1, 2 and 5 of each decade, or at 1 and 3 if those are too many, or evenly if too few."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        """Return round ticks between the limits of a narrow axis, and Matplotlib's own for a wide one."""
        low, high = sorted((vmin, vmax))
        if not 0 < low < high < _NARROW * low:
            return super().tick_values(vmin, vmax)
        decades = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        fine = [tick for tick in np.outer(decades, (1, 2, 5)).ravel() if low <= tick <= high]
        coarse = [tick for tick in np.outer(decades, (1, 3)).ravel() if low <= tick <= high]
        if len(fine) < 3:
            return [t for t in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= t <= high]
        return fine if len(fine) <= _MOST_LABELS else coarse


class _PlainFormatter(LogFormatterSciNotation):
    """Writes the ticks of a narrow axis as plain numbers, such as 0.03."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
        return f"{x:g}" if high < _NARROW * low else super().__call__(x, pos)


def tidy_log_ticks(axes: Axes) -> None:
    """Give each log axis round ticks and plain labels, unless its ticks have been chosen already."""
    for axis in (axes.xaxis, axes.yaxis):
        if type(axis.get_major_locator()) is LogLocator and type(axis.get_major_formatter()) is LogFormatterSciNotation:
            axis.set_major_locator(_RoundLocator())
            axis.set_major_formatter(_PlainFormatter())
            axis.set_minor_formatter(NullFormatter())
