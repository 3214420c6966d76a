"""Finds the thresholds that pass a wanted share of the background."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np

from doubleae_trigger.abcd._losses import (
    Categorised,
    CategoryWeights,
    Losses,
    Thresholds,
    n_events,
    region_tally,
    weights_per_category,
)
from doubleae_trigger.abcd._prediction import Counts, by_region
from doubleae_trigger.abcd._spectrum import Spectrum
from doubleae_trigger.abcd._tally import Tally, Weights, weights_of
from doubleae_trigger.base import Floats, Ints, log


def least_share(counts: Counts) -> float:
    """Return the share of all events that pass the tighter of the two autoencoders' thresholds."""
    neither, only1, only2, both = by_region(counts).sum(axis=1)
    return float((min(only1, only2) + both) / (neither + only1 + only2 + both))


def warn_beyond_training(share: float, least_trained: float) -> None:
    """Warn if a threshold passes a smaller share of the events than closure was trained for."""
    if share < least_trained:
        log.warning(
            "one threshold passes only %.2g%% of the events, and closure is trained down to %g%%; "
            "check it there with `doubleae evaluate`",
            100 * share,
            100 * least_trained,
        )


class _Corner:
    """Sorts one category's events by loss 1, so that counting the signal region has to look only at a tail."""

    def __init__(self, losses: Losses, weights: Weights) -> None:
        order = np.argsort(losses[0])
        self._losses = losses.take(order, axis=1)
        self._weights = weights_of(weights, order)

    def above(self, thresholds: tuple[float, ...]) -> Tally:
        """Count the events whose every loss is above its threshold."""
        first, *others = np.array(thresholds, self._losses.dtype)
        tail = slice(np.searchsorted(self._losses[0], first, "right"), None)
        passing = (self._losses[1:, tail] > np.reshape(others, (-1, 1))).all(axis=0)
        return Tally.of_passing(np.asarray(passing), weights_of(self._weights, tail))


class Tails:
    """Holds a sample's losses by category. It finds the thresholds for a wanted share, and counts what they pass."""

    def __init__(self, events: Categorised, weights: CategoryWeights = None) -> None:
        self.events = events
        self.weights = weights
        self.n_events = n_events(events)
        self.all_weights = None if weights is None else np.concatenate(weights)
        self.total = Tally.of_events(self.n_events, self.all_weights)
        self._above: dict[Thresholds, Tally] = {}
        self._diagonals: dict[tuple[float, ...], Thresholds] = {}

    @cached_property
    def sizes(self) -> list[int]:
        """Return the number of events in each category. Weighted events are counted in units of their mean weight."""
        pairs = zip(self.events, weights_per_category(self.weights, len(self.events)), strict=True)
        each = Tally.of_parts([Tally.of_events(losses.shape[1], weights) for losses, weights in pairs])
        return list(self.as_events(each).tolist())

    def as_events(self, counts: Tally) -> Ints:
        """Round counts of these events to whole numbers, in units of their mean weight."""
        return counts.as_events(self.total.value / self.n_events if self.total.value > 0 else 1.0)

    @cached_property
    def spectra(self) -> list[list[Spectrum]]:
        """Return the spectrum of each category and autoencoder. A category without events gets that of all others."""
        found = []
        for losses, weights in zip(self.events, weights_per_category(self.weights, len(self.events)), strict=True):
            if losses.size:
                found.append([Spectrum(row, weights) for row in losses])
            else:
                found.append([Spectrum(row, self.all_weights) for row in np.hstack(self.events)])
        return found

    @cached_property
    def _corners(self) -> list[_Corner]:
        return list(map(_Corner, self.events, weights_per_category(self.weights, len(self.events))))

    def with_lenders(self, lenders: Sequence[int]) -> "Tails":
        """Return a copy that sets each category's thresholds on the events of the category named in `lenders`."""
        tails = copy(self)
        tails.spectra = [self.spectra[lender] for lender in lenders]
        tails._corners = self._corners
        tails._diagonals = {}
        return tails

    def above(self, thresholds: Thresholds) -> Tally:
        """Count the events of all categories whose every loss is above its threshold."""
        if thresholds not in self._above:
            self._above[thresholds] = Tally.of_parts(list(map(_Corner.above, self._corners, thresholds))).sum()
        return self._above[thresholds]

    def regions(self, thresholds: Thresholds) -> Tally:
        """Count the events in each region, shaped (categories, regions)."""
        return region_tally(self.events, thresholds, self.weights)

    def thresholds(self, shares: Floats) -> Thresholds:
        """Find the thresholds that pass `shares`, which has a share for each category and autoencoder."""
        return tuple(
            tuple(spectrum.thresholds(share).item() for spectrum, share in zip(spectra, own, strict=True))
            for spectra, own in zip(self.spectra, shares, strict=True)
        )

    def passing(self, *shares: float, factors: Sequence[float] | None = None) -> Thresholds:
        """Find thresholds that pass one share for each autoencoder. `factors` scale the shares in each category."""
        return self.thresholds(np.outer(factors or [1] * len(self.events), shares))

    def diagonal(self, efficiency: float, factors: Sequence[float] | None = None) -> Thresholds:
        """Find thresholds that pass equal shares in each autoencoder, such that `efficiency` of the events pass both.

        The count in the signal region sets them, so the rate is right even where closure is not.
        """
        key = (efficiency, *(factors or ()))
        if key not in self._diagonals:
            self._diagonals[key] = self._bisect_diagonal(efficiency, factors)
        return self._diagonals[key]

    def _bisect_diagonal(self, efficiency: float, factors: Sequence[float] | None) -> Thresholds:
        """Bisect on the number of events above each threshold, until the signal region is nearest to `efficiency`."""

        def thresholds_for(passing: int) -> Thresholds:
            return self.passing(passing / self.n_events, passing / self.n_events, factors=factors)

        def excess(passing: int) -> float:
            return self.above(thresholds_for(passing)).value - efficiency * self.total.value

        low = 0
        high = self.n_events
        while high - low > 1:
            middle = (low + high) // 2
            if excess(middle) < 0:
                low = middle
            else:
                high = middle
        return thresholds_for(min(low, high, key=lambda passing: abs(excess(passing))))
