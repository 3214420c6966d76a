"""Pushes the teacher's highest events above both thresholds of each efficiency, with a soft hinge.

An autoencoder reconstructs a 1 TeV lepton as well as a W's, so a large loss for such events has to be taught. They
fill only a part of the signal region, and leave the rest to the closure constraints.
"""

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.training import DrawnEvents
from doubleae_trigger.training.objective._cuts import SoftCuts

_LOOSEST = 0.02  # the loosest efficiency that is taught
_MARGIN = 0.1  # above a threshold, in the log of the loss
_SHARPNESS = 8.0
_OUTLIER_WEIGHT = 1.2  # of all outliers together, where all the taught events weigh 1


def teaching_gradient(
    losses: Floats, outliers: Floats, events: DrawnEvents, cuts: SoftCuts, taught_share: float
) -> tuple[Floats, Floats]:
    """Return the teaching term's gradients with respect to the events' losses and to the outliers' losses.

    The term lifts the events that the teacher ranks highest above the thresholds, and the outliers above the tightest
    ones. The gradient reaches the thresholds as well. Without that, the term would only make every loss larger.
    """
    efficiencies = cuts.shares[:, None] ** 2
    rows = np.flatnonzero(events.ranks < taught_share * _LOOSEST)
    taught = (events.ranks[rows] < taught_share * efficiencies) & (efficiencies <= _LOOSEST)
    weights = taught * events.weights[rows] / (taught_share * efficiencies * len(events.ranks))
    outlier_weights = np.zeros((len(efficiencies), outliers.shape[1]))
    outlier_weights[-1] = _OUTLIER_WEIGHT / max(outliers.shape[1], 1)
    # From here on, the columns are the taught events and then the outliers.
    weights = np.hstack([weights / np.count_nonzero(efficiencies <= _LOOSEST), outlier_weights])
    floor = 1e-2 * cuts.thresholds[:, :1] + 1e-12  # keeps the logarithms finite
    taught_losses = np.hstack([losses[:, rows], outliers]) + floor
    thresholds = cuts.thresholds + floor
    shortfall = np.log(thresholds)[..., None] + _MARGIN - np.log(taught_losses)[:, None]
    pull = weights * (0.5 + 0.5 * np.tanh(_SHARPNESS / 2 * shortfall))
    by_taught = -pull.sum(axis=1) / taught_losses
    by_losses = cuts.through_thresholds(pull.sum(axis=2) / thresholds)
    by_losses[:, rows] += by_taught[:, : len(rows)]
    return by_losses, by_taught[:, len(rows) :]
