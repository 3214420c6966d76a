"""How far a frozen core misses closure on a grid of thresholds, counted exactly, and how its biases change that."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from doubleae_trigger.abcd._method import LEAST_TRAINED_SHARE, Tails
from doubleae_trigger.core._compiled import fastest
from doubleae_trigger.core._frozen import Core, Layer
from doubleae_trigger.events._layout import Floats, Ints
from doubleae_trigger.events._words import Words

SHARES = np.geomspace(0.34, 0.007, 61)  # of events passing one autoencoder
# Working points lie on the diagonal. Away from it the biases can only keep what the closure term has
# reached: chasing the large misses beyond its grid would spoil the diagonal.
_OFF_DIAGONAL_EVERY = 5
_OFF_DIAGONAL_WEIGHT = 0.02
_GOOD_ENOUGH = 0.004  # added to each point's statistical uncertainty, so that the loosest cuts do not dominate
_LEAST_EXPECTED = 20  # events in the signal region, for a pair of thresholds to count
_BAND = 1.1  # a slope comes from the events between the thresholds that pass this factor more and fewer
_BAND_EVENTS = 6000


@dataclass(frozen=True)
class Grid:
    levels: Ints  # (2, points): each autoencoder's index into SHARES
    weights: Floats

    @classmethod
    def for_events(cls, n_events: int) -> "Grid":
        levels = np.indices((len(SHARES), len(SHARES))).reshape(2, -1)
        diagonal, expected = levels[0] == levels[1], n_events * SHARES[levels].prod(axis=0)
        variance = 1 / (expected * (1 - SHARES[levels]).prod(axis=0)) + _GOOD_ENOUGH**2
        weights = np.sqrt(np.where(diagonal, 1, _OFF_DIAGONAL_WEIGHT) / variance)
        coarse = ((levels % _OFF_DIAGONAL_EVERY == 0) & (SHARES[levels] >= LEAST_TRAINED_SHARE)).all(axis=0)
        used = (diagonal | coarse) & (expected >= _LEAST_EXPECTED)
        return cls(levels[:, used], weights[used])


def off_the_limits(layer: Layer, outputs: Any) -> Any:
    """Where a neuron follows its bias: it is neither saturated nor cut off by its ReLU."""
    return (outputs > layer.output.min_code) & (outputs < layer.output.max_code)


def _loss_slopes(core: Core, autoencoder: int, words: Words) -> Any:
    """(biases, events): the loss's change when a bias moves its neuron by one step of its output."""
    layers = core.autoencoders[autoencoder]
    values = [core.preprocessing.input_codes(words, by_column=True)]
    for layer in layers:
        values.append(layer(values[-1]))
    errors = values[0] - values[-1]
    slopes = [-2 * errors * ((errors >= core.error.min_code) & (errors <= core.error.max_code))]
    for depth in range(len(layers) - 1, 0, -1):
        later = layers[depth]
        back = (later.weights * 2.0**-later.shift).astype(np.float32) @ slopes[0]
        slopes.insert(0, back * off_the_limits(layers[depth - 1], values[depth]))
    return np.concatenate(slopes)


class CountedMisses:
    def __init__(self, core: Core, words: Words, grid: Grid) -> None:
        self._core, self._words, self._grid = core, words, grid
        self._tails = Tails(fastest(core).losses(words))
        thresholds = np.transpose([self._tails.pair(share, share) for share in SHARES])
        # How many of each autoencoder's thresholds an event passes.
        self._passed = [np.searchsorted(*pair) for pair in zip(thresholds, self._tails.losses, strict=True)]
        size = len(SHARES) + 1
        cells = np.bincount(self._passed[0] * size + self._passed[1], minlength=size**2).reshape(size, size)
        at_least = cells[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1]
        first, second = grid.levels + 1
        both = at_least[first, second]
        only1, only2 = at_least[first, 0] - both, at_least[0, second] - both
        # Half an event keeps an empty region finite.
        self._counts = np.stack([len(words) - only1 - only2 - both, only1, only2, both]) + 0.5

    @property
    def misses(self) -> Floats:
        """The weighted log of observed over predicted, at each point of the grid."""
        neither, only1, only2, both = self._counts
        return np.asarray(self._grid.weights * np.log(both * neither / (only1 * only2)))

    def _signal_region_slopes(self, autoencoder: int) -> Any:
        """At a fixed share, events swap across a threshold as their slopes differ, and some pass the other one."""
        own, other = self._grid.levels[autoencoder], self._grid.levels[1 - autoencoder]
        n_biases = sum(len(layer.biases) for layer in self._core.autoencoders[autoencoder])
        losses, slopes = self._tails.losses[autoencoder], np.zeros((len(own), n_biases))
        for level in np.unique(own).tolist():
            low, high = (self._tails.threshold(autoencoder, SHARES[level] * factor) for factor in (_BAND, 1 / _BAND))
            band = np.flatnonzero((losses >= low) & (losses <= high))
            density, band = len(band) / (high - low + 1), band[:: -(-len(band) // _BAND_EVENTS)]
            passing = (self._passed[1 - autoencoder][band] > other[own == level, None]).astype(np.float32)
            passing -= passing.mean(axis=1, keepdims=True)
            by_bias = _loss_slopes(self._core, autoencoder, self._words[band])
            slopes[own == level] = passing @ by_bias.T * (density / len(band))
        return slopes

    def slopes(self) -> Floats:
        """(points, biases). An event that enters the signal region changes every region's count by one."""
        by_event = self._grid.weights * (1 / self._counts).sum(axis=0)
        return np.asarray(by_event[:, None] * np.hstack([self._signal_region_slopes(index) for index in range(2)]))
