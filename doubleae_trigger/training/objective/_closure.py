"""Closure as a constraint with learned Lagrange multipliers, as in CMS's ABCDisCoTEC.

dCor^2 is set by the bulk of the events and says little of the tails, where a trigger works. So in each
category observed must equal predicted on a grid of thresholds, and along its diagonal on both sides of
a few analysis cuts. Without those, the total closes as a sum of large misses of both signs.

A count has no gradient, so each cut is replaced by a smooth step, as wide as the loss distribution is
shallow at its threshold. Each constraint's multiplier grows with its non-closure under the real cuts. The
multipliers are bounded and slowly decay, since a small network cannot meet every constraint.
"""

from typing import Any

import numpy as np

from doubleae_trigger.abcd._spectrum import Spectrum
from doubleae_trigger.base._arrays import Bools, Floats
from doubleae_trigger.base._jit import compiled
from doubleae_trigger.design._schema import LEAST_SHARE
from doubleae_trigger.training._batches import N_CUTS

_LEVELS = 9
_GAIN, _LARGEST_MULTIPLIER, _LARGEST_MISS = 0.02, 2.0, 8.0
# Of each multiplier in a step: those of the grid, whose diagonal decays slowest, and then those under the cuts.
_DECAY = np.hstack([0.005 - 0.003 * np.eye(_LEVELS), np.full((_LEVELS, 2 * N_CUTS), 0.01)])
_DEEP_POWER = 0.3  # flattens the grid's weights where tails are fed back, since tight cuts are then well filled
_SLOPE_SPAN = 1.2  # a cut's width comes from the thresholds at this factor more and fewer events


@compiled
def _steps(losses: Any, centres: Any, widths: Any) -> tuple[Any, Any, Any]:
    shape = (2, centres.shape[1], losses.shape[1])
    soft, slopes, passed = np.empty(shape, np.float32), np.empty(shape, np.float32), np.empty(shape, np.float32)
    one = np.float32(1)
    for autoencoder in range(2):
        for level in range(shape[1]):
            centre, gain = centres[autoencoder, level], one / widths[autoencoder, level]
            for event in range(shape[2]):
                x = min(max((losses[autoencoder, event] - centre) * gain, -one), one)
                soft[autoencoder, level, event] = np.float32(0.5) + x * (np.float32(0.75) - np.float32(0.25) * x * x)
                slopes[autoencoder, level, event] = np.float32(0.75) * gain * (one - x * x)
                passed[autoencoder, level, event] = x > 0
    return soft, slopes, passed


def tail_shares(least: float) -> Floats:
    return np.geomspace(0.3, least, _LEVELS)


def soft_cuts(losses: Floats, shares: Floats, weights: Floats | None = None) -> tuple[Any, Any, Any]:
    """Each is (2, levels, events): smooth steps from 0 to 1 at the thresholds, their slopes, and the real cuts."""
    losses = np.ascontiguousarray(losses, np.float32)
    shares = np.multiply.outer([_SLOPE_SPAN, 1, 1 / _SLOPE_SPAN], shares)
    looser, centres, tighter = np.stack([Spectrum(row, weights).quantiles(shares) for row in losses], axis=1)
    widths = np.maximum(1.5 * (tighter - looser), 1e-3 * centres + 1e-12)
    return _steps(losses, np.ascontiguousarray(centres), np.ascontiguousarray(widths))


def grid_ratios(cuts: Any, weights: Any = 1.0) -> tuple[Any, Any]:
    """P(both) / (P(one) P(other)) for every pair of thresholds, and that denominator. The mean weight is 1."""
    n, weighted = cuts.shape[2], cuts * weights
    predicted = np.outer(*np.maximum(weighted.mean(axis=2), np.min(weights) / n))
    return weighted[0] @ cuts[1].T / n / predicted, predicted


class ClosureTerm:
    def __init__(self, n_categories: int, least_share: float = LEAST_SHARE) -> None:
        self.multipliers = np.zeros((n_categories, *_DECAY.shape))
        self._shares = shares = tail_shares(least_share)
        # Looser cuts hold more events, so users will test them more precisely, and they are less noisy here:
        # they get the larger weights. Working points lie on the diagonal, which weighs most.
        grid = np.sqrt(np.outer(shares, shares)) ** (1 if least_share == LEAST_SHARE else _DEEP_POWER)
        grid *= 1 + 7 * np.eye(_LEVELS)
        # The ratios here are P(both) / (P(one) P(other)). ABCD's own misses 1 by more, by this factor in the square.
        grid /= np.outer(1 - shares, 1 - shares) ** 2
        self._grid_weights = grid / grid.sum()
        self._cut_weights = np.sqrt(shares)[:, None] / (np.sqrt(shares).sum() * N_CUTS)

    def _on_the_grid(self, soft: Any, passed: Any, weights: Any, multipliers: Floats) -> tuple[Any, Any]:
        """The gradient by each soft cut, and the non-closure. A quadratic penalty damps the multipliers' swings."""
        ratios, predicted = grid_ratios(soft, weights)
        pull = np.clip(ratios - 1 + multipliers, -_LARGEST_MULTIPLIER, _LARGEST_MULTIPLIER)
        joint = (2 * self._grid_weights * pull / (predicted * soft.shape[2])).astype(np.float32)
        return np.stack([joint @ soft[1], joint.T @ soft[0]]), grid_ratios(passed, weights)[0] - 1

    def _under_cuts(self, soft: Any, passed: Any, weights: Any, cuts: Bools, multipliers: Floats) -> tuple[Any, Any]:
        """The same for the diagonal, among the events on each side of each cut."""
        sides, least = np.vstack([cuts, ~cuts]).astype(np.float32), float(np.min(weights))
        weighted = sides * weights
        events = weighted.sum(axis=1) + np.float32(1e-3)
        predicted = (passed @ weighted.T).prod(axis=0) / events
        # A side that hardly reaches the signal region must not count for more than its due.
        scale = np.maximum(predicted, 0.5 * events * self._shares[:, None] ** 2) + 0.05 * least
        pull, means = (2 * self._cut_weights * multipliers / scale).astype(np.float32), soft @ weighted.T / events
        gradient = (pull @ sides) * soft[::-1] - (pull * means[::-1]) @ sides
        return gradient, (passed.prod(axis=0) @ weighted.T - predicted) / scale

    def gradient(
        self, category: int, losses: Floats, cuts: Bools, weights: Floats | None = None, *, learning: bool
    ) -> Floats:
        multipliers, (soft, slopes, passed) = self.multipliers[category], soft_cuts(losses, self._shares, weights)
        each = np.float32(1) if weights is None else weights
        on_grid, grid_misses = self._on_the_grid(soft, passed, each, multipliers[:, :_LEVELS])
        under_cuts, cut_misses = self._under_cuts(soft, passed, each, cuts, multipliers[:, _LEVELS:])
        if learning:
            misses = np.clip(np.hstack([grid_misses, cut_misses]), -_LARGEST_MISS, _LARGEST_MISS)
            multipliers += _GAIN * misses - _DECAY * multipliers
            multipliers.clip(-_LARGEST_MULTIPLIER, _LARGEST_MULTIPLIER, out=multipliers)
        by_cut = on_grid + under_cuts
        slopes *= each
        # A threshold is a quantile: it follows the events near it, which takes out their mean pull.
        by_cut -= (np.einsum("akn,akn->ak", by_cut, slopes) / (slopes.sum(axis=2) + 1e-20))[..., None]
        return np.asarray(np.einsum("akn,akn->an", by_cut, slopes))
