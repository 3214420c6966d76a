"""Draws the plane of the two losses, and its four regions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from doubleae_trigger.base import Floats
from doubleae_trigger.base.schemas import LossPlane
from doubleae_trigger.model import N_REGIONS, SIGNAL_REGION, regions
from doubleae_trigger.review.reporting._drawing import canvas, density

_MARGIN = 0.11  # of the plane's height, added above and below it for the labels


def _draw_plane(axes: Any, plane: LossPlane) -> None:
    """Draw the histogram of the two losses, with the thresholds as lines and each region's count."""
    unit = " / its category's threshold" if plane["over_thresholds"] else ""
    density(axes, plane, f"Loss 1{unit}", f"Loss 2{unit}")
    axes.axvline(plane["thresholds"][0], color="red", linewidth=1)
    axes.axhline(plane["thresholds"][1], color="red", linewidth=1)
    low = plane["edges"][0]
    high = plane["edges"][-1]
    margin = (high / low) ** _MARGIN
    axes.set_ylim(low / margin, high * margin)
    _label_regions(axes, plane["region_events"])


def _label_regions(axes: Any, region_events: Sequence[float]) -> None:
    """Write each region's name and number of events in its corner of the plane."""
    for region, events in enumerate(region_events):
        right = region & 1
        top = region >> 1
        place = {"ha": "right" if right else "left", "va": "top" if top else "bottom", "transform": axes.transAxes}
        text = f"{'signal region' if region == SIGNAL_REGION else 'region'} {region}: {events:,}"
        axes.text(0.03 + 0.94 * right, 0.03 + 0.94 * top, text, fontsize=9, **place)


def _on_the_same_plane(plane: LossPlane, losses: Floats) -> LossPlane:
    """Histogram other events' losses with the bins and thresholds of `plane`."""
    edges = np.array(plane["edges"])
    first, second = losses.clip(edges[0], edges[-1])
    counts = np.histogram2d(first, second, bins=edges)[0].astype(int)
    in_regions = np.bincount(regions(losses[0], losses[1], *plane["thresholds"]), minlength=N_REGIONS)
    return {**plane, "counts": counts.tolist(), "region_events": in_regions.tolist()}


def loss_plane(plane: LossPlane, title: str, sample: str, signal: Floats | None = None) -> Figure:
    """Draw the background's loss plane with its four regions, and beside it a signal's if one is given.

    `signal` holds losses in the plane's units, shaped (2, N).
    """
    figure, panels = canvas(title, sample, columns=1 if signal is None else 2)
    _draw_plane(panels[0], plane)
    if signal is not None:
        _draw_plane(panels[1], _on_the_same_plane(plane, signal))
        for axes, name in zip(panels, ("background", "signal"), strict=True):
            axes.set_title(name)
    return figure
