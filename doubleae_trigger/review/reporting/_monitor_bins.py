"""Groups a monitored run's luminosity sections into bins, for the terminal and the plot."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from doubleae_trigger.base import Floats, Ints
from doubleae_trigger.base.schemas import MonitoredRun, Series


@dataclass(frozen=True)
class Bins:
    """Holds a run's luminosity sections in bins of consecutive ones, and sums over each bin."""

    run: MonitoredRun
    starts: Ints  # the position of each bin's first section in the run

    @classmethod
    def for_run(cls, run: MonitoredRun, about: int) -> "Bins":
        """Split a run's sections into roughly `about` bins.

        No bin reaches across a change of registers, unless there are more changes than bins.
        """
        n_rows = len(run["sections"])
        changes = np.searchsorted(run["sections"], run["registers_changed"]).tolist()
        if len(changes) > about:
            changes = []
        starts = [
            np.linspace(first, end, max(round(about * (end - first) / n_rows), 1), endpoint=False, dtype=int)
            for first, end in pairwise([0, *changes, n_rows])
        ]
        return cls(run, np.unique(np.concatenate(starts)))

    @property
    def limits(self) -> Ints:
        """Return the numbers of each bin's first and last section, shaped (2, bins)."""
        return np.asarray(self.run["sections"])[np.stack([self.starts, np.append(self.starts[1:], 0) - 1])]

    def _sum_by_bin(self, values: Floats | list[float] | list[int]) -> Floats:
        return np.asarray(np.add.reduceat(np.asarray(values, float), self.starts))

    def rate_hz(self, rates_hz: list[float]) -> Floats:
        """Average the sections' rates over each bin, weighted by how long each section lasted."""
        return self._sum_by_bin(np.multiply(rates_hz, self.run["seconds"])) / self._sum_by_bin(self.run["seconds"])

    def ratio(self, series: Series) -> tuple[Floats, Floats]:
        """Return each bin's observed over predicted, and its statistical error. Both are NaN with no prediction."""
        observed = self._sum_by_bin(series["observed"])
        predicted = self._sum_by_bin(series["predicted"])
        predicted[predicted == 0] = np.nan
        ratio = observed / predicted
        variance = np.maximum(observed, 1) + ratio**2 * self._sum_by_bin(np.square(series["uncertainty"]))
        return ratio, np.sqrt(variance) / predicted
