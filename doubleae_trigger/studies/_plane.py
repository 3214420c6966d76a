"""Makes histograms of the plane of two losses."""

from collections.abc import Sequence

import numpy as np

from doubleae_trigger.abcd import Categorised, Losses, Tails, Thresholds, Weights
from doubleae_trigger.base import Floats
from doubleae_trigger.base.schemas import Histogram, LossPlane

_PLANE_BINS = 50
UNSCALED = (1.0, 1.0)  # the scales that leave both losses in their own units


def log_histogram(x: Losses, y: Losses, weights: Weights = None) -> Histogram:
    """Make a 2D histogram of `x` against `y`, with the same logarithmic bins on both axes.

    Weights are scaled to a mean of 1, so that the counts are numbers of events.
    """
    both = np.concatenate([x, y])
    low = float(np.quantile(both[both > 0], 1e-4)) if both.any() else 1.0
    edges = np.geomspace(low, max(float(both.max()), 2 * low) * 1.001, _PLANE_BINS + 1)
    counts, _, _ = np.histogram2d(np.maximum(x, edges[0]), np.maximum(y, edges[0]), (edges, edges), weights=weights)
    if weights is not None:
        counts *= 1 / weights.mean()
    return {"edges": edges.tolist(), "counts": np.rint(counts).clip(0).astype(int).tolist()}


def on_the_plane(events: Categorised, thresholds: Thresholds, loss_scales: Sequence[float]) -> Floats:
    """Return the events' coordinates in the loss plane, shaped (2, N).

    With one category, they are the losses times `loss_scales`. With several, each loss is divided by its own threshold,
    so that one pair of lines fits all.
    """
    pairs = np.array(thresholds, float)
    scales = 1 / np.maximum(pairs, 1e-9) if len(pairs) > 1 else np.array([loss_scales])
    return np.hstack([losses * scale[:, None] for losses, scale in zip(events, scales, strict=True)])


def binned_plane(tails: Tails, thresholds: Thresholds, loss_scales: Sequence[float]) -> LossPlane:
    """Return the histogram of the loss plane, with the thresholds and the number of events in each region."""
    x, y = on_the_plane(tails.events, thresholds, loss_scales)
    return {
        **log_histogram(x, y, tails.all_weights),
        "thresholds": [1.0, 1.0] if len(thresholds) > 1 else np.multiply(thresholds[0], loss_scales).tolist(),
        "region_events": tails.as_events(tails.regions(thresholds).sum(axis=0)).tolist(),
        "over_thresholds": len(thresholds) > 1,
    }
