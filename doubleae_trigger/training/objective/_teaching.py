"""Pushes the teacher's highest events above both thresholds of each efficiency, with a soft hinge.

An autoencoder reconstructs a 1 TeV lepton as well as a W's, so a large loss for such events has to be taught. They
fill only a part of the signal region, and leave the rest to the closure constraints. The background has few of them,
and none of some kinds, so the made anomalies that the teacher ranks as high are taught too.
"""

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.training import Group
from doubleae_trigger.training.objective._cuts import SoftCuts

_LOOSEST = 0.027  # the loosest efficiency that is taught
_MARGIN = 0.1  # above a threshold, in the log of the loss
_SHARPNESS = 8.0
_ANOMALY_WEIGHT = 3.0  # of all the taught anomalies together, where all the taught background weighs 1


def teaching_gradient(
    losses: Floats,
    anomaly_losses: Floats,
    group: Group,
    cuts: SoftCuts,
    taught_share: float,
    first_is_fixed: bool = False,
) -> tuple[Floats, Floats]:
    """Return the teaching term's gradients with respect to the losses of the group's events and of its anomalies.

    The gradient reaches the thresholds as well. Without that, the term would only make every loss larger.
    If the `first_is_fixed`, an event below its threshold is not taught, since it could only reach a control region.
    """
    events = group.events
    efficiencies = cuts.shares[:, None] ** 2
    is_taught = efficiencies <= _LOOSEST
    taught_ranks = taught_share * efficiencies * is_taught  # for each threshold
    rows = np.flatnonzero(events.ranks < taught_share * _LOOSEST)
    chosen = events.ranks[rows] < taught_ranks
    event_weights = chosen * events.weights[rows] / (taught_share * efficiencies * len(events.ranks))
    chosen = group.anomaly_ranks < taught_ranks
    anomaly_weights = _ANOMALY_WEIGHT * chosen / np.maximum(chosen.sum(axis=1, keepdims=True), 1)

    # From here on, the columns are the taught events and then the anomalies.
    weights = np.hstack([event_weights, anomaly_weights]) / np.count_nonzero(is_taught)
    floor = 1e-2 * cuts.thresholds[:, :1] + 1e-12  # keeps the logarithms finite
    taught_losses = np.hstack([losses[:, rows], anomaly_losses]) + floor
    thresholds = cuts.thresholds + floor
    shortfall = np.log(thresholds)[..., None] + _MARGIN - np.log(taught_losses)[:, None]
    pull = weights * (0.5 + 0.5 * np.tanh(_SHARPNESS / 2 * shortfall))
    if first_is_fixed:
        pull *= taught_losses[0] > thresholds[0][:, None]
    by_taught = -pull.sum(axis=1) / taught_losses
    by_losses = cuts.through_thresholds(pull.sum(axis=2) / thresholds)
    by_losses[:, rows] += by_taught[:, : len(rows)]
    return by_losses, by_taught[:, len(rows) :]
