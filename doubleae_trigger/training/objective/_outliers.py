"""Outlier exposure: a hinge loss that puts outliers above both thresholds of their category.

An autoencoder reconstructs a 1 TeV lepton as well as a W's, so a large loss for such events has to be taught.
"""

import numpy as np

from doubleae_trigger.base._arrays import Floats

_TAIL_SHARE = 0.06  # of the background; these highest losses' geometric mean is a threshold that passes about 2%
_MARGIN = 0.3  # above it, in the log of the loss
_SHARPNESS = 4.0


def outlier_hinge(background: Floats, outliers: Floats) -> tuple[float, Floats, Floats]:
    """A soft hinge on how far a category's outliers lie below its tail, summed over them, and its two gradients.

    The gradient reaches the tail as well. Without that, the term would only make every loss larger.
    """
    count = max(round(background.shape[1] * _TAIL_SHARE), 1)
    tail = np.argpartition(background, -count, axis=1)[:, -count:]
    floor = 1e-3 * background.mean() + 1e-12
    edge, outliers = np.take_along_axis(background, tail, axis=1) + floor, outliers + floor
    below = _SHARPNESS * (np.log(edge).mean(axis=1, keepdims=True) + _MARGIN - np.log(outliers))
    pull, by_background = 0.5 + 0.5 * np.tanh(below / 2), np.zeros_like(background)
    np.put_along_axis(by_background, tail, pull.sum(axis=1, keepdims=True) / (count * edge), axis=1)
    return float(np.logaddexp(0, below).sum() / _SHARPNESS), by_background, -pull / outliers
