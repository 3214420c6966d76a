"""Training batches as a function of the seed and the step, so that a resumed run repeats a whole one."""

from functools import cached_property

import numpy as np

from doubleae_trigger.core._tables import Preprocessing
from doubleae_trigger.events._layout import Floats, Ints
from doubleae_trigger.events._words import Words

MAX_VALIDATION_EVENTS = 200_000
MAX_TAIL_EVENTS = 500_000
MAX_SETTLING_EVENTS = 2_000_000


def _thinned(words: Words, most: int) -> Words:
    return words[:: -(-len(words) // most)]


class Batches:
    def __init__(self, train: Words, validation: Words, preprocessing: Preprocessing, size: int, seed: int) -> None:
        self._train, self._validation, self._preprocessing, self._seed = train, validation, preprocessing, seed
        self.size = min(size, len(train))
        self.steps_per_epoch = len(train) // self.size
        self._shuffle: tuple[tuple[int, int], Ints] | None = None

    def inputs(self, stream: int, step: int) -> Floats:
        epoch, position = divmod(step, self.steps_per_epoch)
        if self._shuffle is None or self._shuffle[0] != (stream, epoch):
            order = np.random.default_rng([self._seed, stream, epoch]).permutation(len(self._train))
            self._shuffle = (stream, epoch), order
        chosen = self._shuffle[1][position * self.size : (position + 1) * self.size]
        return np.asarray(self._preprocessing.inputs(self._train.take(chosen, axis=0)))

    @cached_property
    def validation_inputs(self) -> Floats:
        return np.asarray(self._preprocessing.inputs(_thinned(self._validation, MAX_VALIDATION_EVENTS)))

    @cached_property
    def tail_inputs(self) -> Floats:
        """Closure far out needs more events than validation has, so training events join them."""
        train = self._preprocessing.inputs(_thinned(self._train, MAX_TAIL_EVENTS))
        return np.concatenate([train, self.validation_inputs])

    def settling_words(self) -> Words:
        train, validation = (
            _thinned(self._train, MAX_SETTLING_EVENTS),
            _thinned(self._validation, MAX_VALIDATION_EVENTS),
        )
        return np.concatenate([train, validation])
