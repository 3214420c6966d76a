"""The binned estimate: observed and predicted, and their ratio."""

import numpy as np
from matplotlib.figure import Figure

from doubleae_trigger.base._errors import InputError
from doubleae_trigger.reporting._drawing import canvas, plain, plot_style
from doubleae_trigger.schemas._estimate import Estimated

_PREDICTED, _SYSTEMATIC = "#3f90da", "#c6def5"


def plot_estimate(result: Estimated, *, label: str = "") -> Figure:
    """The bins of an estimate, drawn equally wide. `label` says where the events came from."""
    if not result["bins"]:
        raise InputError("this estimate has no bins to plot; make it with a variable")
    bins, places = result["bins"], np.arange(len(result["bins"]))
    rows = [(each["observed"], each["predicted"], each["uncertainty"], each["systematic"]) for each in bins]
    observed, predicted, statistical, systematic = np.array(rows, float).T
    with plot_style():
        figure, (counts, ratio) = canvas("The signal region against its ABCD prediction", label, columns=2)
        for axes, unit in ((counts, np.ones(len(bins))), (ratio, predicted)):
            for width, colour, name in (
                (np.hypot(statistical, systematic), _SYSTEMATIC, "with the systematic"),
                (statistical, _PREDICTED, "predicted, statistical"),
            ):
                axes.bar(places, 2 * width / unit, 1.0, (predicted - width) / unit, color=colour, label=name)
            axes.errorbar(places, observed / unit, np.sqrt(observed) / unit, fmt="ko", markersize=4, label="observed")
            for place in places[np.isnan(systematic)]:
                note = "no prediction" if np.isnan(predicted[place]) else "no systematic"
                axes.text(place, 0.97, note, transform=axes.get_xaxis_transform(), rotation=90, va="top", fontsize=8)
            edges = [*(each["low"] for each in bins), bins[-1]["high"]]
            axes.minorticks_off()
            axes.set_xticks(
                np.arange(len(edges)) - 0.5, [f"{edge:.4g}" for edge in edges], rotation=60 * (len(bins) > 9)
            )
            axes.set(xlabel=plain(result["variable"] or ""), xlim=(-0.5, len(bins) - 0.5))
            axes.use_sticky_edges = False
            axes.set_ylim(bottom=0)
        counts.set(ylabel="Events")
        ratio.set(ylabel="Observed / predicted")
        ratio.axhline(1, color="grey", linewidth=0.8)
        counts.legend()
    return figure
