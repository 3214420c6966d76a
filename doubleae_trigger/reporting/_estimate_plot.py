"""The binned estimate: observed and predicted, and their ratio."""

from pathlib import Path

import numpy as np

from doubleae_trigger.base._files import atomic_file
from doubleae_trigger.reporting._drawing import canvas, plain, plot_style
from doubleae_trigger.schemas._estimate import Estimated

_PREDICTED, _SYSTEMATIC = "#3f90da", "#c6def5"


def write_estimate_plot(result: Estimated, runs: list[Path], path: Path) -> None:
    """Bins are drawn equally wide, since the last is usually far wider than the rest."""
    bins, places = result["bins"], np.arange(len(result["bins"]))
    rows = [(each["observed"], each["predicted"], each["uncertainty"], each["systematic"]) for each in bins]
    observed, predicted, statistical, systematic = np.array(rows, float).T
    names = ", ".join(run.name for run in runs[:3]) + (", ..." if len(runs) > 3 else "")
    with plot_style():
        figure, (counts, ratio) = canvas("The signal region against its ABCD prediction", names, columns=2)
        for axes, unit in ((counts, np.ones(len(bins))), (ratio, predicted)):
            for width, colour, label in (
                (np.hypot(statistical, systematic), _SYSTEMATIC, "with the systematic"),
                (statistical, _PREDICTED, "predicted, statistical"),
            ):
                axes.bar(places, 2 * width / unit, 1.0, (predicted - width) / unit, color=colour, label=label)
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
        with atomic_file(path) as scratch:
            figure.savefig(scratch, format=path.suffix[1:], dpi=120)
