"""Measures a point of the training curves."""

import math

import numpy as np

from doubleae_trigger.abcd import Tails, closure, region_counts
from doubleae_trigger.base import Floats
from doubleae_trigger.base.schemas import CLOSURE_EFFICIENCY


def mean_losses(by_category: list[Floats]) -> Floats:
    """Return each autoencoder's mean loss, with equal weight for each category, as in the objective."""
    return np.asarray(np.mean([each.mean(axis=1, dtype=np.float64) for each in by_category], axis=0))


def validation_point(by_category: list[Floats]) -> list[float]:
    """Measure both mean losses, dCor^2, and the closure ratio with its error, from each category's losses.

    These are the CURVES from `loss1` on. For a single autoencoder, or losses that are not finite, all but the first are
    NaN.
    """
    from doubleae_trigger.training.objective import distance_correlation_squared  # which loads Numba

    means = mean_losses(by_category).tolist()
    if len(means) < 2 or not np.isfinite(means).all():
        return [means[0], *[math.nan] * 4]
    disco = float(np.mean([distance_correlation_squared(each).value for each in by_category]))
    share = math.sqrt(CLOSURE_EFFICIENCY)
    thresholds = Tails(by_category).passing(share, share)
    measured = closure(region_counts(by_category, thresholds))
    if not measured:
        return [*means, disco, math.nan, math.nan]
    return [*means, disco, measured.ratio, measured.sigma]
