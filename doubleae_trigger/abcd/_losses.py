"""Losses grouped by category, and their counts under each category's thresholds."""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from doubleae_trigger.base._arrays import Floats, Ints
from doubleae_trigger.core._decision import N_REGIONS, regions
from doubleae_trigger.core._frozen import Core
from doubleae_trigger.core._scorer import Scorer
from doubleae_trigger.events._words import Words

Losses = Ints | Floats  # (2, N): the chip's integers, or the float twin's values
Categorised = Sequence[Losses]  # each category's events
Thresholds = tuple[tuple[float, ...], ...]  # each category's, with one for each autoencoder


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
