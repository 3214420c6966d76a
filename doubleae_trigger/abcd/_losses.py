"""Groups losses by category, and counts the regions under each category's thresholds."""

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


def split_by_category(values: Any, category: Ints, n_categories: int) -> list[Any]:
    """Split an array whose last axis is the events into one array for each category."""
    if n_categories == 1:
        return [values]
    return [values.compress(category == c, axis=-1) for c in range(n_categories)]


def categorised_weights(weights: Weights, category: Ints, n_categories: int) -> CategoryWeights:
    """Split the events' weights by category, or return None if they have none."""
    return None if weights is None else split_by_category(weights, category, n_categories)


def weights_per_category(weights: CategoryWeights, n_categories: int) -> Sequence[Weights]:
    """Return the weights of each category, with a None for each if the events are unweighted."""
    return [None] * n_categories if weights is None else weights


def core_losses(core: Core, batches: Iterable[Words]) -> list[Losses]:
    """Score all events of the batches with the core, and return each category's losses, shaped (2, N)."""
    scorer = Scorer(core)
    parts = chain([core.form.empty()], batches)
    return join_by_category(
        [split_by_category(scorer.losses(words), core.category(words), len(core.categories)) for words in parts]
    )


def join_by_category(parts: Sequence[Sequence[Any]]) -> list[Any]:
    """Concatenate several parts, each of which has an array for each category, into one array for each category."""
    return [np.concatenate(category, axis=-1) for category in zip(*parts, strict=True)]


def _tally_of_category(losses: Losses, pair: tuple[float, ...], weights: Weights) -> Tally:
    """Count one category's events in the four regions of a pair of thresholds."""
    if weights is not None:
        return Tally.of_cells(regions(losses[0], losses[1], *pair), (N_REGIONS,), weights)
    # Counting masks is several times quicker than filling a histogram.
    first = losses[0] > pair[0]
    second = losses[1] > pair[1]
    both = np.count_nonzero(first & second)
    only1 = np.count_nonzero(first) - both
    only2 = np.count_nonzero(second) - both
    return Tally.of_plain_counts([len(first) - only1 - only2 - both, only1, only2, both])


def region_tally(events: Categorised, thresholds: Thresholds, weights: CategoryWeights = None) -> Tally:
    """Count the events in each region under their category's thresholds, shaped (categories, regions)."""
    return Tally.of_parts(list(map(_tally_of_category, events, thresholds, weights_per_category(weights, len(events)))))


def signal_region(counts: Tally) -> Tally:
    """Sum the signal region over the categories, from counts of shape (categories, regions)."""
    return counts[:, SIGNAL_REGION].sum()


def region_counts(events: Categorised, thresholds: Thresholds) -> Ints:
    """Count unweighted events in each region, as integers of shape (categories, regions)."""
    return np.asarray(region_tally(events, thresholds).sums)


def n_events(events: Categorised) -> int:
    """Count the events of all categories, whatever their weights."""
    return sum(losses.shape[1] for losses in events)
