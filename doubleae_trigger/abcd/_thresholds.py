"""Thresholds that pass a wanted share of the background."""

from collections.abc import Sequence
from copy import copy
from typing import cast

import numpy as np

from doubleae_trigger.abcd._losses import Categorised, Thresholds, count_above, n_events
from doubleae_trigger.abcd._prediction import Counts, by_region
from doubleae_trigger.base._arrays import Floats, Ints
from doubleae_trigger.base._progress import log


def least_share(counts: Counts) -> float:
    """Of the events that pass the tighter of the two autoencoders."""
    neither, only1, only2, both = by_region(counts).sum(axis=1)
    return float((min(only1, only2) + both) / (neither + only1 + only2 + both))


def warn_beyond_training(share: float, least_trained: float) -> None:
    if share < least_trained:
        log.warning(
            "one threshold passes only %.2g%% of the events, and closure is trained down to %g%%; "
            "check it there with `doubleae evaluate`",
            100 * share,
            100 * least_trained,
        )


def share_threshold(rising: Ints | Floats, share: float) -> float:
    """The value that `loss > value` passes most nearly `share` of the sorted losses for."""
    below = min(max(round(len(rising) * (1 - share)), 1), len(rising))
    tied_from, tied_to = (np.searchsorted(rising, rising[below - 1], side) for side in ("left", "right"))
    # A run of equal losses passes whole or not at all.
    take_run = tied_from > 0 and below - tied_from < tied_to - below
    return cast(float, rising[tied_from - 1 if take_run else below - 1].item())


class Tails:
    """Thresholds that pass a wanted share of each category of a background sample, when losses may tie."""

    def __init__(self, events: Categorised) -> None:
        self.events, self.n_events = events, n_events(events)
        # A category without events borrows the others'.
        self.rising = [np.sort(losses if losses.size else np.hstack(events), axis=1) for losses in events]

    def borrowing(self, lenders: Sequence[int]) -> "Tails":
        """Each category's thresholds are then those of its lender."""
        tails = copy(self)
        tails.rising = [self.rising[lender] for lender in lenders]
        return tails

    def passing(self, *shares: float, factors: Sequence[float] | None = None) -> Thresholds:
        """A share for each autoencoder. `factors` scale them in each category."""
        return tuple(
            tuple(share_threshold(row, factor * share) for row, share in zip(rising, shares, strict=True))
            for rising, factor in zip(self.rising, factors or [1] * len(self.rising), strict=True)
        )

    def diagonal(self, efficiency: float, factors: Sequence[float] | None = None) -> Thresholds:
        """Equal shares in each autoencoder, such that `efficiency` of the events pass both.

        The count in the signal region sets them, so the rate is right even where closure is not.
        """

        def at(passing: int) -> Thresholds:
            return self.passing(passing / self.n_events, passing / self.n_events, factors=factors)

        def excess(passing: int) -> float:
            return count_above(self.events, at(passing)) - efficiency * self.n_events

        low, high = 0, self.n_events
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if excess(middle) < 0 else (low, middle)
        return at(min(low, high, key=lambda passing: abs(excess(passing))))
