"""A soft hinge that puts the teacher's highest events above both thresholds of each efficiency.

An autoencoder reconstructs a 1 TeV lepton as well as a W's, so a large loss for such events has to be taught. They
fill only a part of the signal region, and leave the rest to the closure constraints.
"""

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.training import Drawn
from doubleae_trigger.training.objective._cuts import SoftCuts

_LOOSEST = 0.02  # efficiency that is taught
_MARGIN = 0.1  # above a threshold, in the log of the loss
_SHARPNESS = 8.0
_OUTLIER_WEIGHT = 1.2  # beside 1 for all the taught events


def teaching_gradient(
    losses: Floats, outliers: Floats, events: Drawn, cuts: SoftCuts, taught_share: float
) -> tuple[Floats, Floats]:
    """By the events' losses and by the outliers', which join the tightest efficiency.

    The gradient reaches the thresholds as well. Without that, the term would only make every loss larger.
    """
    efficiencies = cuts.shares[:, None] ** 2
    rows = np.flatnonzero(events.ranks < taught_share * _LOOSEST)
    taught = (events.ranks[rows] < taught_share * efficiencies) & (efficiencies <= _LOOSEST)
    weights = taught * events.weights[rows] / (taught_share * efficiencies * len(events.ranks))
    made = np.zeros((len(efficiencies), outliers.shape[1]))
    made[-1] = _OUTLIER_WEIGHT / max(outliers.shape[1], 1)
    weights = np.hstack([weights / np.count_nonzero(efficiencies <= _LOOSEST), made])
    floor = 1e-2 * cuts.thresholds[:, :1] + 1e-12
    own, thresholds = np.hstack([losses[:, rows], outliers]) + floor, cuts.thresholds + floor
    below = np.log(thresholds)[..., None] + _MARGIN - np.log(own)[:, None]
    pull = weights * (0.5 + 0.5 * np.tanh(_SHARPNESS / 2 * below))
    by_own, by_losses = -pull.sum(axis=1) / own, cuts.through_thresholds(pull.sum(axis=2) / thresholds)
    by_losses[:, rows] += by_own[:, : len(rows)]
    return by_losses, by_own[:, len(rows) :]
