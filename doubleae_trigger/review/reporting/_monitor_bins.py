"""A monitored run's sections in bins, for the terminal and the plot."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from doubleae_trigger.base import Floats, Ints
from doubleae_trigger.base.schemas import MonitoredRun, Series


@dataclass(frozen=True)
class Bins:
    run: MonitoredRun
    starts: Ints  # the first row of each

    @classmethod
    def of(cls, run: MonitoredRun, about: int) -> "Bins":
        """No bin reaches across a change of registers, unless there are more changes than bins."""
        n_rows, changed = len(run["sections"]), np.searchsorted(run["sections"], run["registers_changed"]).tolist()
        starts = [
            np.linspace(first, end, max(round(about * (end - first) / n_rows), 1), endpoint=False, dtype=int)
            for first, end in pairwise([0, *changed * (len(changed) <= about), n_rows])
        ]
        return cls(run, np.unique(np.concatenate(starts)))

    @property
    def limits(self) -> Ints:
        """(2, bins): the first and the last section."""
        return np.asarray(self.run["sections"])[np.stack([self.starts, np.append(self.starts[1:], 0) - 1])]

    def _summed(self, values: Floats | list[float] | list[int]) -> Floats:
        return np.asarray(np.add.reduceat(np.asarray(values, float), self.starts))

    def rate_hz(self, rates_hz: list[float]) -> Floats:
        return self._summed(np.multiply(rates_hz, self.run["seconds"])) / self._summed(self.run["seconds"])

    def ratio(self, series: Series) -> tuple[Floats, Floats]:
        """Observed over predicted, and its statistical error. NaN where nothing is predicted."""
        observed, predicted = self._summed(series["observed"]), self._summed(series["predicted"])
        predicted[predicted == 0] = np.nan
        ratio = observed / predicted
        variance = np.maximum(observed, 1) + ratio**2 * self._summed(np.square(series["uncertainty"]))
        return ratio, np.sqrt(variance) / predicted
