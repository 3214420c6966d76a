"""Holds the distribution of one score, which says what a threshold passes and which threshold passes a share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from doubleae_trigger.abcd._tally import Weights
from doubleae_trigger.base import Floats, Ints


class Spectrum:
    """Holds scores in rising order, with their weights if they have any. A score passes a threshold if it is larger."""

    def __init__(self, scores: Floats | Ints, weights: Weights = None) -> None:
        self.weights: Weights = None
        self._running: Floats | None = None  # the weight before each score, and then the total
        if weights is None:
            self.rising = np.sort(scores)
        else:
            order = np.argsort(scores)
            self.rising = scores[order]
            self.weights = weights[order]
            self._running = np.concatenate([[0], np.cumsum(self.weights, dtype=np.float64)])

    def _weight_before(self, places: Any) -> Any:
        """Return the summed weight of the sorted scores before each index in `places`."""
        return places if self._running is None else self._running[places]

    def _place_of(self, weight: Any) -> Any:
        """Return the index of the sorted score at which the running sum of weights first exceeds `weight`."""
        if self._running is None:
            places = np.floor(weight).astype(np.intp)
        else:
            # Negative weights can make the sum fall.
            places = np.searchsorted(np.maximum.accumulate(self._running[1:]), weight, "right")
        return np.clip(places, 0, len(self.rising) - 1)

    @property
    def total(self) -> float:
        """Return the summed weight of all scores, or their number if they have no weights."""
        return float(self._weight_before(len(self.rising)))

    def below(self, scores: Any) -> Any:
        """Return the summed weight strictly below each of `scores`."""
        return self._weight_before(np.searchsorted(self.rising, scores, "left"))

    def up_to(self, scores: Any) -> Any:
        """Return the summed weight at or below each of `scores`."""
        return self._weight_before(np.searchsorted(self.rising, scores, "right"))

    def percentiles(self, scores: Any) -> Any:
        """Return the share of the weight below each of `scores`, from 0 to 1, with ties counting half."""
        return (self.below(scores) + self.up_to(scores)) / (2 * self.total)

    def quantiles(self, shares: ArrayLike) -> Any:
        """Return the scores that those shares of the weight lie above. This suits scores that seldom tie."""
        return self.rising[self._place_of(self.total * (1 - np.asarray(shares)))]

    def thresholds(self, shares: ArrayLike) -> Any:
        """Return the thresholds that pass most nearly those shares of the weight. Equal scores all pass, or none."""
        failing = self.total * (1 - np.asarray(shares))
        if self._running is None:
            failing = np.rint(failing)
        score = self.rising[self._place_of(failing)]
        first = np.searchsorted(self.rising, score, "left")
        nearer_if_it_passes = failing - self._weight_before(first) < self.up_to(score) - failing
        return np.where(nearer_if_it_passes & (first > 0), self.rising[first - 1], score)
