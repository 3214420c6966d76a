"""Losses grouped by category, and their counts under each category's thresholds."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from doubleae_trigger.abcd._tally import Tally, Weights
from doubleae_trigger.base import Floats, Ints
from doubleae_trigger.events import Words
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION, Core, Scorer, regions

Losses = Ints | Floats  # (2, N): the chip's integers, or the float twin's values
Categorised = Sequence[Losses]  # each category's events
CategoryWeights = Sequence[Floats] | None  # their weights
Thresholds = tuple[tuple[float, ...], ...]  # each category's, with one for each autoencoder


def categorised(values: Any, category: Ints, n_categories: int) -> list[Any]:
    """Each category's part of an array whose last axis is the events."""
    if n_categories == 1:
        return [values]
    return [values.compress(category == c, axis=-1) for c in range(n_categories)]


def categorised_weights(weights: Weights, category: Ints, n_categories: int) -> CategoryWeights:
    return None if weights is None else categorised(weights, category, n_categories)


def each_weights(weights: CategoryWeights, n_categories: int) -> Sequence[Weights]:
    return [None] * n_categories if weights is None else weights


def core_losses(core: Core, batches: Iterable[Words]) -> list[Losses]:
    scorer = Scorer(core)
    parts = chain([core.form.empty()], batches)
    return joined([categorised(scorer.losses(words), core.category(words), len(core.categories)) for words in parts])


def joined(parts: Sequence[Sequence[Any]]) -> list[Any]:
    """Each category's events of all the parts."""
    return [np.concatenate(category, axis=-1) for category in zip(*parts, strict=True)]


def _regions_of(losses: Losses, pair: tuple[float, ...], weights: Weights) -> Tally:
    if weights is not None:
        return Tally.of_cells(regions(losses[0], losses[1], *pair), (N_REGIONS,), weights)
    # Several times quicker than a histogram.
    first = losses[0] > pair[0]
    second = losses[1] > pair[1]
    both = np.count_nonzero(first & second)
    only1 = np.count_nonzero(first) - both
    only2 = np.count_nonzero(second) - both
    return Tally.counted([len(first) - only1 - only2 - both, only1, only2, both])


def region_tally(events: Categorised, thresholds: Thresholds, weights: CategoryWeights = None) -> Tally:
    """(categories, regions)"""
    return Tally.stacked(list(map(_regions_of, events, thresholds, each_weights(weights, len(events)))))


def signal_region(counts: Tally) -> Tally:
    """Of (categories, regions), summed over the categories."""
    return counts[:, SIGNAL_REGION].sum()


def region_counts(events: Categorised, thresholds: Thresholds) -> Ints:
    """The same for events without weights."""
    return np.asarray(region_tally(events, thresholds).sums)


def n_events(events: Categorised) -> int:
    return sum(losses.shape[1] for losses in events)
