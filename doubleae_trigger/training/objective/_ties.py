"""Keeps events that a network cannot tell apart at the bottom of its losses.

A network of the jets alone gives every event without a jet the same loss. No threshold can divide those events, and the
other terms would lift them into the tail, where they hide any miss of closure.
"""

import numpy as np

from doubleae_trigger.base import Floats

_LEAST_TIED_SHARE = 0.05  # of the events; the rounding of a quantized network ties far fewer
_WEIGHT = 20.0


def pull_down_ties(losses: Floats, gradient: Floats) -> None:
    """Set the `gradient` of each network's commonest loss, if many events share it, to one that only lowers it.

    It replaces that of the other terms, which is huge and without meaning wherever a threshold meets the tie.
    """
    for own_gradient, own in zip(gradient, losses, strict=True):
        values, counts = np.unique(own, return_counts=True)
        commonest, n_tied = values[counts.argmax()], counts.max()
        if max(_LEAST_TIED_SHARE * len(own), 1) < n_tied < len(own):
            is_tied = own == commonest
            own_gradient[is_tied] = _WEIGHT / (n_tied * (commonest + np.median(own[~is_tied])))
