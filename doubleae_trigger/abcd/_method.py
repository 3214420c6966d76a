"""The ABCD method on counted events: regions, thresholds, closure and significance.

Losses are independent only within a category. So each has its own thresholds and its own prediction,
and those are summed. A design without categories has one.
"""

import math
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import chain
from typing import cast

import numpy as np

from doubleae_trigger._progress import log
from doubleae_trigger.core._decision import N_REGIONS, SIGNAL_REGION, regions
from doubleae_trigger.core._frozen import Core
from doubleae_trigger.core._scorer import Scorer
from doubleae_trigger.events._layout import Floats, Ints
from doubleae_trigger.events._words import Words

Losses = Ints | Floats  # (2, N): the chip's integers, or the float twin's values
Categorised = Sequence[Losses]  # each category's events
Thresholds = tuple[tuple[float, ...], ...]  # each category's, with one for each autoencoder
Counts = Sequence[float] | Sequence[Sequence[float]] | Floats | Ints  # of the four regions, or a row for each category
MIN_EXPECTED_EVENTS = 10  # in the signal region; with fewer, nothing is said of it


def abcd_prediction(neither: Floats, only1: Floats, only2: Floats) -> Floats:
    """The paper's Eq. 3. It is 0 where region 0 is empty."""
    return np.asarray(np.divide(only1 * only2, neither, out=np.zeros(np.shape(neither)), where=neither > 0))


def prediction_with_variance(counts: Floats | Ints) -> tuple[Floats, Floats]:
    """Of Poisson counts, whose last axis is the regions."""
    controls = np.moveaxis(np.asarray(counts, np.float64), -1, 0)[:SIGNAL_REGION]
    predicted = abcd_prediction(*controls)
    return predicted, predicted**2 * np.divide(1, controls, out=np.zeros(controls.shape), where=controls > 0).sum(
        axis=0
    )


def by_region(counts: Counts) -> Floats:
    """(regions, categories)"""
    return np.asarray(counts, np.float64).reshape(-1, N_REGIONS).T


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


def paper_significance(observed: float, predicted: float) -> float:
    return (observed - predicted) / math.sqrt(observed) if observed > predicted else 0.0


def significance_with_uncertainty(observed: float, predicted: float, sigma: float) -> float:
    """Profile-likelihood significance of a count over a Poisson-constrained background; negative for a deficit."""
    n, b, variance = observed, predicted, sigma**2
    count_term = n * math.log(n * (b + variance) / (b**2 + n * variance)) if n > 0 else 0.0
    constraint_term = b**2 / variance * math.log1p(variance * (n - b) / (b * (b + variance)))
    return math.copysign(math.sqrt(max(2 * (count_term - constraint_term), 0.0)), n - b)


def categorised(losses: Losses, category: Ints, n_categories: int) -> list[Losses]:
    return [losses] if n_categories == 1 else [losses.compress(category == c, axis=1) for c in range(n_categories)]


def core_losses(core: Core, words: Words) -> list[Losses]:
    return categorised(core.losses(words), core.category(words), len(core.categories))


def streamed_losses(core: Core, batches: Iterable[Words]) -> list[Losses]:
    scorer, parts = Scorer(core), chain([core.form.empty()], batches)
    return joined([categorised(scorer.losses(words), core.category(words), len(core.categories)) for words in parts])


def joined(parts: Sequence[Categorised]) -> list[Losses]:
    return [np.hstack(category) for category in zip(*parts, strict=True)]


def region_counts(events: Categorised, thresholds: Thresholds) -> Ints:
    """(categories, regions)"""
    found = (regions(losses[0], losses[1], *pair) for losses, pair in zip(events, thresholds, strict=True))
    return np.array([np.bincount(each, minlength=N_REGIONS) for each in found])


def count_above(events: Categorised, thresholds: Thresholds) -> int:
    """Events whose every loss is above its threshold."""
    return sum(
        int(np.count_nonzero(np.logical_and.reduce([row > cut for row, cut in zip(losses, cuts, strict=True)])))
        for losses, cuts in zip(events, thresholds, strict=True)
    )


def n_events(events: Categorised) -> int:
    return sum(losses.shape[1] for losses in events)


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
    each, variances = prediction_with_variance(by_region(counts).T)
    observed, predicted = float(by_region(counts)[SIGNAL_REGION].sum()), float(each.sum())
    if predicted == 0 or max(observed, predicted) < MIN_EXPECTED_EVENTS:
        return None
    return Closure(observed, predicted, math.sqrt(1 / predicted + variances.sum() / predicted**2))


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
