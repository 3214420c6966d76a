"""Feeds a long stream's tails back into training.

At an efficiency of 1e-5 a batch holds no event of the signal region. So the frozen core scores the whole
stream, and each event is kept with a chance that rises towards the tails. Weighted by its inverse, the
few that are kept stand for the stream without bias, wherever the tails move next.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from doubleae_trigger.abcd import Spectrum
from doubleae_trigger.base import Floats, Ints, ordered_map, progress_bar, spans
from doubleae_trigger.events import Words, sum_pt
from doubleae_trigger.events.readers import BATCH_EVENTS, SHARD_EVENTS
from doubleae_trigger.model import Core, fastest

Shard = Callable[[], Iterable[Words]]
Shards = Mapping[Shard, int]  # with about how many events each holds
Stream = Callable[[int], Shards]  # for each round
_WHOLE_EVENTS = 12_000  # about this many of the highest are all kept
POWER = 0.75  # below 1, so that no event from the bulk weighs too much when it moves into a tail
_LEVELS = 60


@dataclass(frozen=True)
class Weighted:
    words: Words
    weights: Floats | None = None  # None where all weigh 1

    def __getitem__(self, rows: Any) -> "Weighted":
        return Weighted(self.words[rows], None if self.weights is None else self.weights[rows])


def joined(parts: Sequence[Weighted]) -> Weighted:
    return Weighted(np.concatenate([p.words for p in parts]), np.concatenate([np.asarray(p.weights) for p in parts]))


class _TailShares:
    """The share of its category that scores higher than an event, from `least` to 1, for each row of scores."""

    def __init__(self, scores: Floats, category: Ints, least: float) -> None:
        self._shares = np.geomspace(1, least, _LEVELS).astype(np.float32)
        self._edges = {
            int(c): [Spectrum(row[category == c]).quantiles(self._shares[1:]) for row in scores]
            for c in np.unique(category)
        }

    def __call__(self, scores: Floats, category: Ints) -> Floats:
        shares = np.ones(scores.shape, np.float32)
        for c, edges in self._edges.items():
            rows = np.flatnonzero(category == c)
            for share, row, own in zip(shares, scores, edges, strict=True):
                share[rows] = self._shares[np.searchsorted(own, row[rows])]
        return shares


def mined(core: Core, shards: Shards, pilot: Words, least_share: float, seed: Sequence[int]) -> Weighted:
    """`pilot` is a fair sample of the stream. Hard events are kept too, since any twin may come to favour them."""
    losses, n_events = fastest(core).losses, sum(shards.values())

    def scores(words: Words) -> Floats:
        return np.vstack([losses(words), sum_pt(words, core.form)], dtype=np.float32)

    shares = _TailShares(scores(pilot), core.category(pilot), least_share / 10)

    def thinned(index: int, shard: Shard) -> Weighted:
        rng, kept, weights = np.random.default_rng([*seed, index]), [core.form.empty()], [np.zeros(0, np.float32)]
        for words in shard():
            first, second, hard = shares(scores(words), core.category(words))
            chance = np.minimum(_WHOLE_EVENTS / n_events / np.minimum(first * second, hard), 1) ** POWER
            rows = np.flatnonzero(rng.random(len(words), np.float32) < chance)
            kept.append(words[rows])
            weights.append(1 / chance[rows])
        return Weighted(np.concatenate(kept), np.concatenate(weights))

    parts = []
    with progress_bar("finding the tails", len(shards), " shards") as bar:
        for part in ordered_map(lambda each: thinned(*each), enumerate(shards)):
            parts.append(part)
            bar.update()
    return joined(parts)


def in_memory(words: Words) -> Stream:
    """The same events in every round."""

    def batches(start: int, stop: int) -> Iterable[Words]:
        return (words[first:last] for first, last in spans(start, stop, 4 * BATCH_EVENTS))

    shards: Shards = {partial(batches, start, stop): stop - start for start, stop in spans(0, len(words), SHARD_EVENTS)}
    return lambda _: shards
