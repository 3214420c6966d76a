"""Makes what the soak plays: random and simulated events, with gaps, changing registers and counter resets."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doubleae_trigger.base import Bools, Ints, jit_compile
from doubleae_trigger.events import Words
from doubleae_trigger.events.readers import BATCH_EVENTS, load_words
from doubleae_trigger.firmware import Segment
from doubleae_trigger.model import N_REGIONS, PRESCALE_UNIT, Registers, fastest
from doubleae_trigger.project import Trained
from doubleae_trigger.project.datasets import CHOICE, TRAIN, sample_files

MOST_SIMULATED_EVENTS = 1_000_000


@dataclass(frozen=True)
class Batch:
    """Holds consecutive clocks, both as segments of constant registers and as whole arrays."""

    segments: list[Segment]
    words: Words
    valid: Bools
    losses: Ints  # the frozen core's


@jit_compile
def _shape(noise: NDArray[np.uint16], low: Ints, sizes: Ints, words: Words) -> None:
    """Fill `words` from noise, with a share of empty slots and a scale of pT for each event.

    Uniform words would saturate every error.
    """
    for event in range(len(words)):
        filled, softness, style = noise[event, 0, 0] >> 8, noise[event, 0, 1] % 14, noise[event, 0, 2] % 32
        for slot in range(words.shape[1]):
            draws = noise[event, slot + 1]
            present = style < 4 or (draws[3] >> 8) <= filled
            for word in range(3):
                share = np.int64(draws[word]) if style else np.int64(draws[word] & 1) * 0xFFFF  # or only the ends
                code = low[slot, word] + ((share * sizes[slot, word]) >> 16)
                if word == 0 and style >= 2:
                    code >>= ((draws[3] & 0xFF) * softness) >> 8
                words[event, slot, word] = code * present


class Stimulus:
    """Draws batches of clocks for a project's core."""

    def __init__(self, trained: Trained, n_events: int) -> None:
        self._calibrated, self._form, self._scorer = trained.registers, trained.core.form, fastest(trained.core)
        self._largest = {field.name: field.format.max_code for field in trained.ports.registers.fields}
        files = [file for split in (TRAIN, CHOICE) for file in sample_files(trained, "background", split)]
        self.sample = load_words(files, min(max(n_events // 2, BATCH_EVENTS), MOST_SIMULATED_EVENTS))

    def _random_words(self, rng: np.random.Generator) -> Words:
        (low, high), words = np.asarray(self._form.limits, np.int64), self._form.empty(BATCH_EVENTS)
        noise = rng.bit_generator.random_raw(BATCH_EVENTS * (self._form.n_slots + 1)).view(np.uint16)
        _shape(noise.reshape(BATCH_EVENTS, -1, 4), low, high - low + 1, words)
        return words

    def _simulated_words(self, rng: np.random.Generator, *, mixed: bool) -> Words:
        """Take a batch of the sample. `mixed` takes each collection from another event, which makes new events."""
        words = self._form.empty(BATCH_EVENTS)
        for slots in [collection.slots for collection in self._form.layout] if mixed else [slice(None)]:
            first = rng.integers(len(self.sample) - BATCH_EVENTS + 1)
            words[:, slots] = self.sample[first : first + BATCH_EVENTS, slots]
        return words

    def _registers(self, rng: np.random.Generator, losses: Ints) -> Registers:
        """Draw registers in which each threshold equals one of these losses, or lies just below it."""
        if rng.random() < 0.1:
            return self._calibrated
        pairs = len(self._calibrated.thresholds)
        thresholds = losses[:, rng.integers(losses.shape[1], size=pairs)].T - rng.integers(2, size=(pairs, 2))
        # Factors are mostly small, since a large one accepts next to nothing.
        factors = (self._largest["prescale0"] / PRESCALE_UNIT) ** (rng.random(N_REGIONS) ** 4)
        prescales = (PRESCALE_UNIT * factors).astype(int) * (rng.random(N_REGIONS) > 0.03)
        lepton_pt = int((self._largest["lepton_pt"] + 1) ** rng.random()) * (rng.random() < 0.3)
        registers = Registers(0, 0, tuple(prescales.tolist()), lepton_pt * bool(self._form.lepton_slots))
        return registers.with_thresholds(np.maximum(thresholds, 0).tolist())

    def batches(self, n_events: int, seed: list[int]) -> Iterator[Batch]:
        """Yield at least `n_events` valid events. The second half has no counter reset, so that counts grow large."""
        rng, sent, random = np.random.default_rng(seed), 0, True
        while sent < n_events:
            mixed = rng.random() * n_events > len(self.sample) / 2  # the sample as it is would only repeat itself
            random = not random
            words = self._random_words(rng) if random else self._simulated_words(rng, mixed=mixed)
            losses, valid, segments, first = self._scorer.losses(words), np.ones(len(words), bool), [], 0
            while first < len(words):
                clocks = slice(first, first + int(BATCH_EVENTS ** rng.random()))
                if rng.random() < 0.1:
                    valid[clocks] = rng.random(len(valid[clocks])) < rng.random()
                reset = 2 * sent < n_events and rng.random() < 0.1
                segments.append(Segment(words[clocks], self._registers(rng, losses[:, clocks]), valid[clocks], reset))
                first = clocks.stop
            sent += int(valid.sum())
            yield Batch(segments, words, valid, losses)
