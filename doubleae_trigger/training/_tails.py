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
Stream = Callable[[int], Shards]  # gives the shards of each round, by its number
_WHOLE_EVENTS = 12_000  # about this many of the highest-scoring events are kept for certain
POWER = 0.75  # below 1, so that no event from the bulk weighs too much when it moves into a tail
_LEVELS = 60


@dataclass(frozen=True)
class WeightedEvents:
    """Holds events, and the number of events that each of them stands for."""

    words: Words
    weights: Floats | None = None  # None where all weigh 1

    def __getitem__(self, rows: Any) -> "WeightedEvents":
        return WeightedEvents(self.words[rows], None if self.weights is None else self.weights[rows])


def join_weighted(parts: Sequence[WeightedEvents]) -> WeightedEvents:
    """Concatenate sets of events, all of which must have weights."""
    words = np.concatenate([part.words for part in parts])
    weights = np.concatenate([np.asarray(part.weights) for part in parts])
    return WeightedEvents(words, weights)


class _TailShares:
    """Estimates the share of an event's category that scores higher than it, from the quantiles of a fair sample.

    Each row of scores is treated on its own. The shares lie on a geometric grid from 1 down to `least`.
    """

    def __init__(self, scores: Floats, category: Ints, least: float) -> None:
        self._shares = np.geomspace(1, least, _LEVELS).astype(np.float32)
        self._edges = {
            int(index): [Spectrum(row[category == index]).quantiles(self._shares[1:]) for row in scores]
            for index in np.unique(category)
        }

    def __call__(self, scores: Floats, category: Ints) -> Floats:
        """Return the share that lies above each of these scores. It is 1 in a category that the sample lacked."""
        shares = np.ones(scores.shape, np.float32)
        for index, category_edges in self._edges.items():
            events = np.flatnonzero(category == index)
            for share_row, score_row, edges in zip(shares, scores, category_edges, strict=True):
                share_row[events] = self._shares[np.searchsorted(edges, score_row[events])]
        return shares


def sample_tails(core: Core, shards: Shards, pilot: Words, least_share: float, seed: Sequence[int]) -> WeightedEvents:
    """Score a stream with the core, and return a weighted random sample of it that is rich in the losses' tails.

    `pilot` is a fair sample of the stream, which tells where the tails are. Events with a large sum of pT are
    favoured too, since any later twin may come to score them high.
    """
    losses = fastest(core).losses
    n_events = sum(shards.values())

    def losses_and_sum_pt(words: Words) -> Floats:
        return np.vstack([losses(words), sum_pt(words, core.form)], dtype=np.float32)

    tail_shares = _TailShares(losses_and_sum_pt(pilot), core.category(pilot), least_share / 10)

    def sample_shard(index: int, shard: Shard) -> WeightedEvents:
        """Keep each event of a shard with a chance that rises with its rarity, and weight it by the inverse."""
        rng = np.random.default_rng([*seed, index])
        kept = [core.form.empty()]
        weights = [np.zeros(0, np.float32)]
        for words in shard():
            above_loss1, above_loss2, above_sum_pt = tail_shares(losses_and_sum_pt(words), core.category(words))
            rarer_share = np.minimum(above_loss1 * above_loss2, above_sum_pt)
            chance = np.minimum(_WHOLE_EVENTS / n_events / rarer_share, 1) ** POWER
            rows = np.flatnonzero(rng.random(len(words), np.float32) < chance)
            kept.append(words[rows])
            weights.append(1 / chance[rows])
        return WeightedEvents(np.concatenate(kept), np.concatenate(weights))

    parts = []
    with progress_bar("finding the tails", len(shards), " shards") as bar:
        for part in ordered_map(lambda numbered: sample_shard(*numbered), enumerate(shards)):
            parts.append(part)
            bar.update()
    return join_weighted(parts)


def stream_from_memory(words: Words) -> Stream:
    """Return a stream that gives these same events in every round, split into shards."""

    def batches(start: int, stop: int) -> Iterable[Words]:
        return (words[first:last] for first, last in spans(start, stop, 4 * BATCH_EVENTS))

    shards: Shards = {partial(batches, start, stop): stop - start for start, stop in spans(0, len(words), SHARD_EVENTS)}
    return lambda _: shards
