"""Sets thresholds that pass given shares of a batch, and makes them smooth steps, since a count has no gradient."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from doubleae_trigger.abcd import Spectrum
from doubleae_trigger.base import Floats, jit_compile

LEVELS = 9
_SLOPE_SPAN = 1.2  # a step's width comes from the two thresholds that pass this factor more and fewer events


def tail_shares(least: float) -> Floats:
    """Return LEVELS shares of the events for thresholds to pass, falling geometrically from 0.3 to `least`."""
    return np.geomspace(0.3, least, LEVELS)


@jit_compile
def _smooth_steps(losses: Any, weights: Any, centres: Any, widths: Any) -> tuple[Any, Any, Any]:
    """Return each event's smooth step at each threshold, that step's weighted slope, and whether the event passes.

    A step is a cubic that rises from 0 to 1 between centre - width and centre + width.
    """
    shape = (2, centres.shape[1], losses.shape[1])
    soft, slopes, passed = np.empty(shape, np.float32), np.empty(shape, np.float32), np.empty(shape, np.float32)
    one = np.float32(1)
    for autoencoder in range(2):
        for level in range(shape[1]):
            centre, gain = centres[autoencoder, level], one / widths[autoencoder, level]
            for event in range(shape[2]):
                x = min(max((losses[autoencoder, event] - centre) * gain, -one), one)
                soft[autoencoder, level, event] = np.float32(0.5) + x * (np.float32(0.75) - np.float32(0.25) * x * x)
                slopes[autoencoder, level, event] = np.float32(0.75) * gain * (one - x * x) * weights[event]
                passed[autoencoder, level, event] = x > 0
    return soft, slopes, passed


@dataclass(frozen=True)
class SoftCuts:
    """Holds thresholds on both losses, and each event's response to them as a smooth step and as a real cut.

    `soft`, `slopes` and `passed` are shaped (2, LEVELS, events).
    """

    shares: Floats
    thresholds: Floats  # (2, LEVELS)
    widths: Floats  # (2, LEVELS), of the smooth steps
    soft: Floats  # from 0 to 1, as wide as the loss distribution is shallow at the threshold
    slopes: Floats  # of `soft`, times the event's weight
    passed: Floats  # the real cuts

    @classmethod
    def at_shares(cls, losses: Floats, weights: Floats, shares: Floats) -> "SoftCuts":
        """Set thresholds that pass these weighted `shares` of the events in each loss, and apply them to the events."""
        losses = np.ascontiguousarray(losses, np.float32)
        wanted = np.multiply.outer([_SLOPE_SPAN, 1, 1 / _SLOPE_SPAN], shares)
        looser, centres, tighter = np.stack([Spectrum(row, weights).quantiles(wanted) for row in losses], axis=1)
        widths = np.maximum(1.5 * (tighter - looser), 1e-3 * centres + 1e-12)
        centres, widths = np.ascontiguousarray(centres), np.ascontiguousarray(widths)
        return cls(shares, centres, widths, *_smooth_steps(losses, weights, centres, widths))

    def applied_to(self, losses: Floats, weights: Floats) -> "SoftCuts":
        """Apply the same thresholds to other events."""
        steps = _smooth_steps(np.ascontiguousarray(losses, np.float32), weights, self.thresholds, self.widths)
        return SoftCuts(self.shares, self.thresholds, self.widths, *steps)

    def through_thresholds(self, by_threshold: Floats) -> Floats:
        """Turn a gradient with respect to the thresholds into one with respect to the losses.

        A threshold is a quantile, and so it follows the events near it.
        """
        pull = (by_threshold / (self.slopes.sum(axis=2) + 1e-20)).astype(np.float32)
        return np.asarray((pull[:, None] @ self.slopes)[:, 0])

    def through_steps(self, by_step: Floats) -> tuple[Floats, Floats]:
        """Turn a gradient with respect to the smooth cuts in `soft` into those for the losses and for the thresholds.

        `by_step` leaves out the events' weights.
        """
        direct = by_step * self.slopes
        return direct.sum(axis=1), -direct.sum(axis=2)
