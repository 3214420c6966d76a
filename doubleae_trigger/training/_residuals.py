"""The residuals that settling minimises, and their Jacobian: non-closure on a grid of thresholds, counted exactly."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from doubleae_trigger.abcd._prediction import abcd_prediction
from doubleae_trigger.abcd._spectrum import Spectrum
from doubleae_trigger.base._arrays import Floats, Ints
from doubleae_trigger.core._compiled import fastest
from doubleae_trigger.core._frozen import Core, Layer
from doubleae_trigger.design._schema import LEAST_SHARE
from doubleae_trigger.events._words import Words
from doubleae_trigger.training._tails import Weighted

_N_SHARES = 29
# Working points lie on the diagonal. Away from it the biases can only keep what the closure term has reached.
_OFF_DIAGONAL_EVERY = 4
_OFF_DIAGONAL_WEIGHT = 0.02
# Added to each point's statistical uncertainty, so that the loosest cuts do not dominate.
_ERROR_FLOOR_IN_TOTAL, _ERROR_FLOOR_IN_CATEGORY = 0.002, 0.03
_ERROR_FLOOR_WITH_TAILS = 0.015  # in total; its tightest cuts cannot be counted to better than a few percent
_CATEGORY_WEIGHT = 0.6  # the total is held to a quarter of their tolerance
_LEAST_EXPECTED = 20  # events in the signal region, for a pair of thresholds to count
_BAND = 1.1  # a slope comes from the events between the thresholds that pass this factor more and fewer
_BAND_EVENTS = 2000

_LEVELS = np.indices((_N_SHARES, _N_SHARES)).reshape(2, -1)
# (2, points): each autoencoder's index into the shares of a category's events that pass it
_LEVELS = _LEVELS[:, (_LEVELS[0] == _LEVELS[1]) | (_LEVELS % _OFF_DIAGONAL_EVERY == 0).all(axis=0)]


def _weights(n_events: float, shares: Floats, error_floor: float) -> Floats:
    expected = n_events * shares[_LEVELS].prod(axis=0)
    variance = 1 / (expected * (1 - shares[_LEVELS]).prod(axis=0)) + error_floor**2
    weights = np.sqrt(np.where(_LEVELS[0] == _LEVELS[1], 1, _OFF_DIAGONAL_WEIGHT) / variance)
    return np.asarray(weights * (expected >= _LEAST_EXPECTED))


def unsaturated(layer: Layer, outputs: Any) -> Any:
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
        slopes.insert(0, back * unsaturated(layers[depth - 1], values[depth]))
    return np.concatenate(slopes)


@dataclass(frozen=True)
class _Category:
    events: Weighted
    losses: Ints
    bands: Ints  # (autoencoders, 2, shares): the thresholds on both sides of each
    passed: list[Ints]  # how many of each autoencoder's thresholds an event passes
    counts: Floats  # (regions, points)

    @classmethod
    def counted(cls, events: Weighted, losses: Ints, shares: Floats) -> "_Category":
        wanted, size = np.multiply.outer([1, _BAND, 1 / _BAND], shares), _N_SHARES + 1
        cuts = np.array([Spectrum(row, events.weights).thresholds(wanted) for row in losses], np.int64)
        passed = [np.searchsorted(cuts[i, 0], losses[i]) for i in range(2)]
        cells = np.bincount(passed[0] * size + passed[1], events.weights, size**2).reshape(size, size)
        at_least = cells[::-1, ::-1].cumsum(axis=0).cumsum(axis=1)[::-1, ::-1]
        first, second = _LEVELS + 1
        both = at_least[first, second]
        only1, only2 = at_least[first, 0] - both, at_least[0, second] - both
        # Half an event keeps an empty region finite.
        counts = np.stack([at_least[0, 0] - only1 - only2 - both, only1, only2, both]) + 0.5
        return cls(events, losses, cuts[:, 1:], passed, counts)

    def _signal_region_slopes(self, core: Core, autoencoder: int) -> Any:
        """The signal-region count's derivative by each bias of one autoencoder.

        The threshold keeps its share, so it only swaps events near it. The count rises if those that also pass
        the other threshold have the steeper losses.
        """
        own, other = _LEVELS[autoencoder], _LEVELS[1 - autoencoder]
        n_biases = sum(len(layer.biases) for layer in core.autoencoders[autoencoder])
        losses, slopes = self.losses[autoencoder], np.zeros((len(own), n_biases))
        for level, (low, high) in enumerate(self.bands[autoencoder].T.tolist()):
            band, weights = np.flatnonzero((losses >= low) & (losses <= high)), self.events.weights
            if not len(band):
                continue
            density = (len(band) if weights is None else weights[band].sum()) / (high - low + 1)
            band = band[:: -(-len(band) // _BAND_EVENTS)]
            each = np.float32(1) if weights is None else weights[band] / weights[band].mean()
            passing = (self.passed[1 - autoencoder][band] > other[own == level, None]).astype(np.float32)
            passing -= (passing * each).mean(axis=1, keepdims=True)
            by_event = _loss_slopes(core, autoencoder, self.events.words[band])
            slopes[own == level] = (passing * each) @ by_event.T * (density / len(band))
        return slopes

    def jacobian(self, core: Core) -> Floats:
        """That of log(observed / predicted). An event that enters the signal region changes every count by one."""
        by_bias = np.hstack([self._signal_region_slopes(core, index) for index in range(2)])
        return np.asarray((1 / self.counts).sum(axis=0)[:, None] * by_bias)


class ClosureResiduals:
    """The weighted log of observed over predicted at each point of the grid: in total, and then in each category."""

    def __init__(self, core: Core, by_category: list[Weighted], least_share: float = LEAST_SHARE) -> None:
        self._core, losses, shares = core, fastest(core).losses, np.geomspace(0.3, least_share, _N_SHARES)
        self._categories = [_Category.counted(events, losses(events.words), shares) for events in by_category]
        neither, only1, only2, both = np.stack([category.counts for category in self._categories], axis=1)
        predicted, sizes = abcd_prediction(neither, only1, only2), [events.total for events in by_category]
        self._mix = predicted / predicted.sum(axis=0)
        in_categories = [
            _weights(size, shares, _ERROR_FLOOR_IN_CATEGORY) * _CATEGORY_WEIGHT * (len(sizes) > 1) for size in sizes
        ]
        in_total = _ERROR_FLOOR_IN_TOTAL if least_share == LEAST_SHARE else _ERROR_FLOOR_WITH_TAILS
        self._weights = np.stack([_weights(sum(sizes), shares, in_total), *in_categories])
        ratios = np.vstack([both.sum(axis=0) / predicted.sum(axis=0), both / predicted])
        self.residuals: Floats = (self._weights * np.log(ratios))[self._weights > 0]

    def jacobian(self) -> Floats:
        """(residuals, biases): each residual's change when a bias moves its neuron by one LSB of its output."""
        slopes = np.stack([category.jacobian(self._core) for category in self._categories])
        slopes = np.concatenate([np.einsum("cp,cpb->pb", self._mix, slopes)[None], slopes])
        return np.asarray((self._weights[..., None] * slopes)[self._weights > 0])
