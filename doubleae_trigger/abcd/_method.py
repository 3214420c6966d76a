"""The ABCD method on counted events: regions, thresholds, closure and significance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from doubleae_trigger._progress import log
from doubleae_trigger.core._decision import N_REGIONS, regions
from doubleae_trigger.events._layout import Floats, Ints

Losses = Ints | Floats  # (2, N): the chip's integers, or the float twin's values
Thresholds = tuple[float, float]
Counts = Sequence[float] | Floats  # of the four regions
MIN_EXPECTED_EVENTS = 10  # in the signal region; with fewer, nothing is said of it
LEAST_TRAINED_SHARE = 0.02  # of events passing one autoencoder; the closure term reaches no further


def abcd_prediction(neither: float, only1: float, only2: float) -> float:
    """The paper's Eq. 3."""
    return only1 * only2 / neither


def warn_beyond_training(counts: Counts) -> None:
    neither, only1, only2, both = counts
    if (share := (min(only1, only2) + both) / (neither + only1 + only2 + both)) < LEAST_TRAINED_SHARE:
        log.warning(
            "one threshold passes only %.2g%% of the events, and closure is trained down to %g%%; "
            "check it there with `doubleae evaluate`",
            100 * share,
            100 * LEAST_TRAINED_SHARE,
        )


def paper_significance(observed: float, predicted: float) -> float:
    return (observed - predicted) / math.sqrt(observed) if observed > predicted else 0.0


def significance_with_uncertainty(observed: float, predicted: float, sigma: float) -> float:
    """Profile-likelihood significance of a count over a Poisson-constrained background; negative for a deficit."""
    n, b, variance = observed, predicted, sigma**2
    count_term = n * math.log(n * (b + variance) / (b**2 + n * variance)) if n > 0 else 0.0
    constraint_term = b**2 / variance * math.log1p(variance * (n - b) / (b * (b + variance)))
    return math.copysign(math.sqrt(max(2 * (count_term - constraint_term), 0.0)), n - b)


def region_counts(losses: Losses, thresholds: Thresholds) -> list[int]:
    return [int(n) for n in np.bincount(regions(losses[0], losses[1], *thresholds), minlength=N_REGIONS)]


@dataclass(frozen=True)
class Closure:
    observed: float
    predicted: float
    sigma: float  # of the ratio, were the losses independent

    @property
    def ratio(self) -> float:
        return self.observed / self.predicted

    def holds(self, tolerance: float, sigmas: float) -> bool:
        return abs(self.ratio - 1) <= max(tolerance, sigmas * self.sigma)


def closure(counts: Counts) -> Closure | None:
    """Observed against predicted, or None when there are too few events to tell."""
    neither, only1, only2, both = map(float, counts)
    if min(neither, only1, only2) == 0:
        return None
    predicted = abcd_prediction(neither, only1, only2)
    if max(both, predicted) < MIN_EXPECTED_EVENTS:
        return None
    return Closure(both, predicted, math.sqrt(1 / predicted + 1 / only1 + 1 / only2 + 1 / neither))


class Tails:
    """Thresholds that pass a wanted share of a background sample, when losses may tie."""

    def __init__(self, losses: Losses) -> None:
        self.losses = losses
        self.n_events: int = losses.shape[1]
        self._sorted = np.sort(losses, axis=1)

    def threshold(self, autoencoder: int, share: float) -> float:
        """The value that `loss > value` passes most nearly `share` of the events for."""
        values = self._sorted[autoencoder]
        below = min(max(round(self.n_events * (1 - share)), 1), self.n_events)
        tied_from, tied_to = (np.searchsorted(values, values[below - 1], side) for side in ("left", "right"))
        # A run of equal losses passes whole or not at all.
        take_run = tied_from > 0 and below - tied_from < tied_to - below
        return cast(float, values[tied_from - 1 if take_run else below - 1].item())

    def pair(self, share1: float, share2: float) -> Thresholds:
        return self.threshold(0, share1), self.threshold(1, share2)

    def diagonal(self, efficiency: float) -> Thresholds:
        """Equal shares in each autoencoder, such that `efficiency` of the events pass both.

        The count in the signal region sets them, so the rate is right even where closure is not.
        """

        def excess(passing: int) -> float:
            threshold1, threshold2 = self.pair(passing / self.n_events, passing / self.n_events)
            both = np.count_nonzero((self.losses[0] > threshold1) & (self.losses[1] > threshold2))
            return float(both - efficiency * self.n_events)

        low, high = 0, self.n_events
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if excess(middle) < 0 else (low, middle)
        share = min(low, high, key=lambda passing: abs(excess(passing))) / self.n_events
        return self.pair(share, share)
