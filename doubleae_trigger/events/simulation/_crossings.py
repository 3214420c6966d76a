"""Mixes unfiltered crossings from a pool as they are read. The same settings always give the same crossings."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from doubleae_trigger.events import GLOBAL_TRIGGER, WordFormat, global_trigger_words
from doubleae_trigger.events.readers import BATCH_EVENTS, PILEUP, RawBatch, Source
from doubleae_trigger.events.simulation._pools import LEAST_PT_GEV, POOLS, PT_STEP, load_pool

ZERO_BIAS = "zero-bias"
USUAL_PILEUP, MAX_PILEUP = 60.0, 200.0
# Evidence knows the drawn crossings by this and by their pool. Raise it with any change that gives other crossings.
SIMULATION_VERSION = 1
_GUIDE_STEPS = 2**20


@cache
def _tables_for_drawing(name: str) -> tuple[Any, ...]:
    """Load a pool as the tables that the compiled loops draw collisions from. The name "" gives empty tables.

    They are: a header for each collision, with its first candidate, its number of candidates and its sum of pT; the
    candidates; the number of leading collisions that have equal weights; the cumulative weights; and a guide, which
    says where in those a search may start.
    """
    if not name:
        return np.zeros((0, 3), np.int32), np.zeros((0, 4), np.int16), 0, np.zeros(0), np.zeros(0, np.int32)
    pool = load_pool(name)
    firsts = np.concatenate([[0], np.cumsum(pool.sizes, dtype=np.int64)])
    hard_gev = np.concatenate([[0], np.cumsum(LEAST_PT_GEV * PT_STEP ** pool.candidates[:, 1].astype(float))])
    headers = np.column_stack([firsts[:-1], pool.sizes, pool.soft_gev + np.diff(hard_gev[firsts])]).astype(np.int32)
    cumulative = np.cumsum(pool.weights)
    cumulative /= cumulative[-1]
    n_even = int(np.argmax(np.append(pool.weights != pool.weights[0], True)))
    guide = np.searchsorted(cumulative, np.arange(_GUIDE_STEPS) / _GUIDE_STEPS, "right").astype(np.int32)
    return headers, pool.candidates, n_even, cumulative, guide


@dataclass(frozen=True)
class Mixture:
    """Says how crossings are mixed: from which pool, at what pile-up, from which seed, and with which signal."""

    pool: str
    pileup: tuple[float, float]  # each crossing's mean number of collisions is uniform between these
    seed: int
    signal: str = ""  # the pool of one further collision in every crossing

    def block(self, index: int, form: WordFormat) -> RawBatch:
        """Simulate block number `index` of BATCH_EVENTS crossings, as words of the layout `form` with their pile-up."""
        from doubleae_trigger.events.simulation._level1 import respond

        settings = zlib.crc32(repr((self.pool, self.pileup, self.signal)).encode())
        rng = np.random.default_rng([self.seed, settings, index])
        pileup = rng.uniform(*self.pileup, BATCH_EVENTS)
        seeds = rng.integers(2**64, size=BATCH_EVENTS, dtype=np.uint64)
        words = respond(
            form, seeds, rng.poisson(pileup), _tables_for_drawing(self.pool), _tables_for_drawing(self.signal)
        )
        return RawBatch(words, identifiers={PILEUP: pileup.astype(np.float32)}, form=form)


@dataclass(frozen=True)
class Crossings(Source):
    """Offers simulated crossings as a source of events, and makes them as they are read."""

    mixture: Mixture
    form: WordFormat = GLOBAL_TRIGGER

    @classmethod
    def of(cls, mixture: Mixture, n_events: int, reader: WordFormat = GLOBAL_TRIGGER) -> "Crossings":
        """Make a source of `n_events` crossings, which will be read into the layout `reader`.

        Objects that `reader` has no slot for are not kept. That is quicker, and changes none of the others.
        """
        slots = {}
        for collection in reader.layout:
            simulated = GLOBAL_TRIGGER.find(collection.name)
            if simulated and simulated.has_words_of(collection):
                slots[collection.name] = collection.size
        form = global_trigger_words(**slots)
        return cls(POOLS / f"{mixture.signal or mixture.pool}.h5", "our zero-bias simulation", n_events, mixture, form)

    @property
    def unit_is_known(self) -> bool:
        return True

    def read(self, start: int, stop: int) -> Iterator[RawBatch]:
        """Simulate the crossings from `start` up to `stop`, and yield them a block at a time."""
        for index in range(start // BATCH_EVENTS, -(-stop // BATCH_EVENTS)):
            block = self.mixture.block(index, self.form)
            first = index * BATCH_EVENTS
            rows = slice(max(start - first, 0), stop - first)
            yield RawBatch(block.particles[rows], identifiers={PILEUP: block.identifiers[PILEUP][rows]}, form=self.form)
