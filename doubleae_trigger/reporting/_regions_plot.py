"""The plane of the two losses, and its four regions."""

from matplotlib.figure import Figure

from doubleae_trigger.base._arrays import Floats
from doubleae_trigger.reporting._drawing import canvas, density
from doubleae_trigger.schemas._study import LossPlane

_MOST_DOTS = 400


def loss_plane(plane: LossPlane, title: str, sample: str, signal: Floats | None = None) -> Figure:
    """`signal` is (2, N), in the plane's units."""
    figure, (axes,) = canvas(title, sample)
    unit = " / its category's threshold" * plane["over_thresholds"]
    density(axes, plane, f"Loss 1{unit}", f"Loss 2{unit}")
    if signal is not None:
        dots = signal[:, :: max(signal.shape[1] // _MOST_DOTS, 1)]
        axes.scatter(*dots, s=5, color="#e76300", linewidths=0, label="signal")
        axes.legend(loc="center right", markerscale=3, frameon=True)
    axes.axvline(plane["thresholds"][0], color="red")
    axes.axhline(plane["thresholds"][1], color="red")
    for region, events in enumerate(plane["region_events"]):
        right, top = region & 1, region >> 1
        place = {"ha": "right" if right else "left", "va": "top" if top else "bottom", "transform": axes.transAxes}
        text = f"{'signal' if right and top else 'control'} region {region}\n{events:,}"
        axes.text(0.04 + 0.92 * right, 0.04 + 0.92 * top, text, fontsize=9, backgroundcolor="#ffffffcc", **place)
    return figure
