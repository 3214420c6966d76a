"""Draws the paper's figures from evaluation.json."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.figure import Figure

from doubleae_trigger.base.schemas import (
    FIRMWARE,
    BaselineStudy,
    Evaluation,
    SignificancePoint,
    SingleStudy,
    TwinResults,
    Twins,
    TwinSummary,
)
from doubleae_trigger.review.reporting._drawing import (
    band,
    canvas,
    closure_points,
    fix_layout,
    legend,
    plot_style,
    png,
    sic_curve,
    signal_style,
)
from doubleae_trigger.review.reporting._inputs_plot import inputs_figure
from doubleae_trigger.review.reporting._regions_plot import loss_plane
from doubleae_trigger.review.reporting._review_plots import review_figures

_Single = dict[str, SingleStudy]


def _roc_and_sic_figure(study: TwinResults, single: _Single, title: str, sample: str) -> Figure:
    """Draw each signal's ROC and SIC curves: for each autoencoder, the diagonal cut and the single autoencoder."""
    figure, (roc_each, roc_both, sic_each, sic_both) = canvas(f"ROC and SIC, {title}", sample, 2, 2)
    for index, (name, signal) in enumerate(study["signals"].items()):
        style = signal_style(index, name)
        curves = signal["roc"]
        panels = (
            (roc_each, sic_each, curves["ae1"], curves["ae2"]),
            (roc_both, sic_both, curves["diagonal"], single[name]["roc"]),
        )
        for roc_axes, sic_axes, solid, dashed in panels:
            for points, line in ((solid, style), (dashed, {"color": style["color"], "linestyle": "--"})):
                band(roc_axes, [p["background"]["value"] for p in points], [p["signal"] for p in points], **line)
                sic_curve(sic_axes, points, **line)
    for axes in (roc_each, roc_both):
        axes.set(xscale="log", xlabel="Background efficiency", ylabel="Signal efficiency")
    legend(roc_each, ("autoencoder 1", "-"), ("autoencoder 2", "--"))
    legend(roc_both, ("diagonal cut", "-"), ("single float autoencoder", "--"))
    return figure


def _baselines_figure(study: TwinResults, baselines: dict[str, dict[str, BaselineStudy]], sample: str) -> Figure:
    """Draw the firmware's SIC curve beside those of the simple scores, with a panel for each signal."""
    figure, panels = canvas("SIC beside the simple scores, firmware", sample, 2, math.ceil(len(baselines) / 2))
    for axes, (name, scores) in zip(panels, baselines.items(), strict=False):
        sic_curve(axes, study["signals"][name]["roc"]["diagonal"], **signal_style(0, FIRMWARE))
        for index, (score, found) in enumerate(scores.items(), 1):
            sic_curve(axes, found["roc"], linestyle="--", **signal_style(index, score))
        axes.set_title(signal_style(0, name)["label"])
    legend(panels[0])
    for axes in panels[len(baselines) :]:
        axes.set_axis_off()
    return figure


def _closure_figure(study: TwinResults, _: _Single, title: str, sample: str) -> Figure:
    """Draw closure over pairs of thresholds, for the background alone and with 0.1% of each signal."""
    figure, (alone, mixed) = canvas(f"Closure over threshold pairs, {title}", sample, 2)
    for axes in (alone, mixed):
        closure_points(axes, study["closure"], color="black", label="background alone")
    for index, (name, signal) in enumerate(study["signals"].items()):
        closure_points(mixed, signal["closure"], 1.1 ** (index + 1), **signal_style(index, name))
    mixed.set_title("With 0.1% of a signal")
    legend(mixed)
    return figure


def _significance_figure(study: TwinResults, single: _Single, title: str, sample: str) -> Figure:
    """Draw the significance of 0.1% of each signal against the background efficiency.

    One panel compares the ABCD prediction with the true background, and the other compares this twin with the single
    autoencoder.
    """
    figure, (estimated, compared) = canvas(f"Significance with 0.1% signal, {title}", sample, 2)

    def draw(axes: Any, points: list[SignificancePoint], key: Literal["abcd", "true"], **style: Any) -> None:
        band(axes, [point["efficiency"] for point in points], [point[key] for point in points], **style)
        axes.set(xscale="log", xlabel="Background efficiency", ylabel="(N - B) / √N")

    draw(estimated, study["significance"], "abcd", color="black", label="background alone")
    for index, (name, signal) in enumerate(study["signals"].items()):
        style = signal_style(index, name)
        draw(estimated, signal["significance"], "abcd", **style)
        draw(estimated, signal["significance"], "true", color=style["color"], linestyle="--")
        draw(compared, signal["significance"], "true", **style)
        draw(compared, single[name]["significance"], "true", color=style["color"], linestyle="--")
    legend(estimated, ("ABCD prediction", "-"), ("true background", "--"))
    legend(compared, ("twin", "-"), ("single float autoencoder", "--"))
    return figure


def _sic_map_figure(study: TwinResults, _: _Single, title: str, sample: str) -> Figure:
    """Draw a map of each signal's SIC over the shares of background that the two thresholds pass."""
    count = len(study["signals"])
    figure, panels = canvas(f"SIC over both thresholds, {title}", sample, 2, max(math.ceil(count / 2), 1))
    for index, (axes, (name, signal)) in enumerate(zip(panels, study["signals"].items(), strict=False)):
        grid = signal["sic_map"]["sic"]
        shares = [f"{100 * share:g}" for share in signal["sic_map"]["shares"]]
        values = np.array([[cell["value"] if cell else np.nan for cell in row] for row in grid])
        axes.imshow(values.T, origin="lower", aspect="auto", cmap="Blues", alpha=0.6)
        for (i, j), value in np.ndenumerate(values):
            if cell := grid[i][j]:
                axes.text(i, j, f"{value:.2f}\n±{cell['sigma']:.2f}", ha="center", va="center", fontsize=6)
        axes.set_xticks(range(len(shares)), shares)
        axes.set_yticks(range(len(shares)), shares)
        axes.minorticks_off()
        axes.set(
            title=signal_style(index, name)["label"],
            xlabel="Passing autoencoder 1 [%]",
            ylabel="Passing autoencoder 2 [%]",
        )
    for axes in panels[count:]:
        axes.set_axis_off()
    return figure


def _loss_plane_figure(study: TwinResults, _: _Single, title: str, sample: str) -> Figure:
    return loss_plane(study["loss_plane"], f"The loss plane and its four regions, {title}", sample)


def _trainings_figure(variants: dict[str, Twins[TwinSummary]], title: str, sample: str) -> Figure:
    """Draw the firmware's closure and its SIC at 1% for several trainings, side by side."""
    figure, (closure, sic) = canvas(title, sample, 2)
    for index, (label, variant) in enumerate(variants.items()):
        style = signal_style(index, label)
        sics = variant["firmware"]["sic_at_1_percent"]
        closure_points(closure, variant["firmware"]["diagonal_closure"], 1.07**index, **style)
        values = [each["value"] for each in sics.values()]
        sigmas = [each["sigma"] for each in sics.values()]
        sic.errorbar(np.arange(len(sics)) + 0.08 * index, values, sigmas, fmt="o", markersize=4, **style)
        sic.set_xticks(range(len(sics)), [signal_style(0, name)["label"] for name in sics])
    sic.set(ylabel="SIC at 1%")
    legend(closure)
    return figure


_DRAWINGS: dict[str, Callable[[TwinResults, _Single, str, str], Figure]] = {
    "closure": _closure_figure,
    "roc_sic": _roc_and_sic_figure,
    "significance": _significance_figure,
    "sic_map": _sic_map_figure,
    "loss_plane": _loss_plane_figure,
}


def study_figures(evaluation: Evaluation) -> Iterator[tuple[str, Figure]]:
    """Yield the name and the figure of every plot of an evaluation, the trigger review's among them."""
    sample = evaluation["sample"]
    for twin, study, title in (
        ("firmware", evaluation["firmware"], "firmware"),
        ("float", evaluation["float"], "float twin"),
    ):
        for name, draw in _DRAWINGS.items():
            yield f"{twin}_{name}", draw(study, evaluation["single"], title, sample)
    if baselines := evaluation.get("baselines"):
        yield "firmware_baselines", _baselines_figure(evaluation["firmware"], baselines, sample)
    if portraits := evaluation["in_use"].get("inputs"):  # an evaluation.json of 0.2.0 has none
        yield "inputs_by_region", inputs_figure(portraits, sample)
    yield from review_figures(evaluation["in_use"]["review"], sample)
    if "seeds" in evaluation:
        yield "seeds", _trainings_figure(evaluation["seeds"]["trainings"], "Firmware over training seeds", sample)
    if "contaminated" in evaluation:
        trainings = evaluation["contaminated"]["trainings"]
        yield "contaminated", _trainings_figure(trainings, "Firmware trained with 0.1% signal", sample)


def write_study_plots(evaluation: Evaluation, folder: Path) -> list[str]:
    """Write every plot of an evaluation into `folder` as PNG and PDF, and return the plots' names."""
    names = []
    with plot_style():
        for name, figure in study_figures(evaluation):
            fix_layout(figure)
            (folder / f"{name}.png").write_bytes(png(figure))
            figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
            names.append(name)
    return names
