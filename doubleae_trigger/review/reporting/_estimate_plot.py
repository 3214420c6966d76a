"""Draws the binned estimate, and a run's control regions beside those of the events that it was compared with."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from doubleae_trigger.base import InputError
from doubleae_trigger.base.schemas import ComparedHistogram, ComparedVariable, Estimated
from doubleae_trigger.review.reporting._drawing import canvas, escape_text, plot_style

_PREDICTED = "#3f90da"
_SYSTEMATIC = "#c6def5"
_CAVEAT = "#bd1f01"
_MOST_VARIABLES = 4
_LOG_SCALE_SPAN = 20  # between the largest and the smallest prediction
_CAVEAT_CHARACTERS = 150  # in a line


def _draw_bins(counts: Any, ratio: Any, result: Estimated) -> None:
    """Draw each bin's observed and predicted events on the axes `counts`, and their ratio on the axes `ratio`.

    With a reference simulation, the band is the corrected prediction and a dashed line is the plain one.
    """
    bins = result["bins"]
    places = np.arange(len(bins))
    shown = [each["quoted"] for each in bins]
    rows = [(each["predicted"], each["uncertainty"], each["systematic"]) for each in shown]
    predicted, statistical, systematic = np.array(rows, float).T
    observed, uncorrected = np.array([(each["observed"], each["predicted"]) for each in bins], float).T
    is_corrected = any(each.get("corrected") for each in bins)
    name = "corrected" if is_corrected else "predicted"
    for axes, unit in ((counts, np.ones(len(bins))), (ratio, predicted)):
        for width, colour, label in (
            (np.hypot(statistical, systematic), _SYSTEMATIC, "with the systematic"),
            (statistical, _PREDICTED, f"{name}, statistical"),
        ):
            axes.bar(places, 2 * width / unit, 1.0, (predicted - width) / unit, color=colour, label=label)
        if is_corrected:
            axes.hlines(uncorrected / unit, places - 0.5, places + 0.5, "#e76300", "dashed", label="plain prediction")
        axes.errorbar(places, observed / unit, np.sqrt(observed) / unit, fmt="ko", markersize=4, label="observed")
        for place in places[np.isnan(systematic)]:
            note = "no prediction" if np.isnan(predicted[place]) else "no systematic"
            axes.text(place, 0.97, note, transform=axes.get_xaxis_transform(), rotation=90, va="top", fontsize=8)
        for place in places[[each["rests_on_simulation"] for each in bins]]:
            axes.axvspan(place - 0.5, place + 0.5, color="0.93", zorder=0, label="rests on the simulation")
        edges = [*(each["low"] for each in bins), bins[-1]["high"]]
        rotation = 60 if len(bins) > 9 else 0
        axes.minorticks_off()
        axes.set_xticks(np.arange(len(edges)) - 0.5, [f"{edge:.4g}" for edge in edges], rotation=rotation)
        axes.set(xlabel=escape_text(result["variable"] or ""), xlim=(-0.5, len(bins) - 0.5))
        axes.use_sticky_edges = False
        axes.set_ylim(bottom=0)
    if np.nanmax([*predicted, 0]) > _LOG_SCALE_SPAN * np.nanmin([*predicted, np.inf]):
        counts.set(yscale="log", ylim=(0.3, 20 * observed.max()))
    counts.set(ylabel="Events")
    if (sigmas := result["global_significance"]) is not None:
        ratio.set_title(f"Global significance: {sigmas:.1f} sigma")
    ratio.set(ylabel=f"Observed / {name}")
    ratio.axhline(1, color="grey", linewidth=0.8)
    handles, labels = counts.get_legend_handles_labels()
    counts.legend(dict(zip(labels, handles, strict=True)).values(), dict.fromkeys(labels))


def _squared_pulls(histogram: ComparedHistogram) -> float:
    """Return the chi-square between the run's histogram and that of the best mix of variations."""
    return float(np.square(np.subtract(histogram["run"], histogram["best_mix"]) / histogram["sigma"]).sum())


def _draw_variable(axes: Any, variable: ComparedVariable, compared: str) -> None:
    """Draw a variable's histogram for the run and for the `compared` events, in the region where they differ most."""
    histogram = max(variable["histograms"], key=_squared_pulls)
    places = np.arange(len(histogram["run"]))
    ends = np.append(places, len(places)) - 0.5
    axes.stairs(histogram["reference"], ends, color="grey", linestyle="--", baseline=None, label=compared)
    axes.stairs(histogram["best_mix"], ends, color=_PREDICTED, baseline=None, label="the same, best mix of variations")
    axes.errorbar(places, histogram["run"], histogram["sigma"], fmt="ko", markersize=4, label="run")
    axes.minorticks_off()
    if histogram["region"] is None:
        axes.set_xticks(places, ["region 1", "region 2"])
        axes.set(ylabel="Share of the control regions")
    else:
        axes.set_xticks(ends[1:-1], [f"{edge:.3g}" for edge in histogram["edges"]])
        axes.set(ylabel=f"Share of region {histogram['region']}")
    unit = " / its threshold" if variable["name"].startswith("loss") else ""
    axes.set(xlabel=variable["name"] + unit, ylim=(0, 1.45 * axes.get_ylim()[1]))
    verdict = "differs" if variable["differs"] else "agrees"
    axes.set_title(f"{verdict}, p = {variable['p_value']:.2g}", color=_CAVEAT if variable["differs"] else "black")
    axes.legend(fontsize=8, loc="upper right")


def _estimate_figure(
    result: Estimated, title: str, label: str, with_bins: bool, variables: list[ComparedVariable]
) -> Figure:
    """Lay out a figure with a row for the bins if asked, a panel for each of `variables`, and the caveats below."""
    with plot_style():
        n_rows = (len(variables) + 1) // 2
        if with_bins:
            n_rows += 1
        figure, panels = canvas(title, label, 2, n_rows)
        if with_bins:
            _draw_bins(panels.pop(0), panels.pop(0), result)
        comparison = result.get("comparison")
        compared = "reference" if comparison and comparison["is_reference"] else "closure's events"
        for variable in variables:
            _draw_variable(panels.pop(0), variable, compared)
        for axes in panels:
            axes.set_axis_off()
        lines = []
        for caveat in result.get("caveats", ()):
            lines += textwrap.wrap(f"Caveat: {caveat}", _CAVEAT_CHARACTERS)
        if lines:
            figure.set_figheight(figure.get_figheight() + 0.16 * len(lines))
            figure.supxlabel("\n".join(map(escape_text, lines)), x=0.01, ha="left", fontsize=8, color=_CAVEAT)
    return figure


def _differing_variables(result: Estimated) -> list[ComparedVariable]:
    """Return the variables in which the run differs from the events that it was compared with, the clearest first."""
    comparison = result.get("comparison")
    return [each for each in comparison["variables"] if each["differs"]] if comparison else []


def plot_estimate(result: Estimated, *, label: str = "") -> Figure:
    """Draw the observed and the predicted events in the bins of an estimate, with its caveats.

    The bins are drawn equally wide. If the run differs from the reference simulation, up to four variables in which
    it differs most are drawn below them. An estimate without bins shows only the variables that differ.

    Args:
        result: What `estimate` or `Trigger.estimate` returned, with a `variable`.
        label: Text for the figure that says where the events came from. By default there is none.

    Returns:
        A new Matplotlib figure.

    Raises:
        InputError: The estimate has no bins, and no variable differs.

    Example:
        >>> trigger = dae.load("my_trigger")
        >>> result = trigger.estimate(trigger.decisions(np.load("events.npy")), variable="lepton_pt")
        >>> dae.plot_estimate(result, label="events.npy").savefig("estimate.png")
    """
    if not result["bins"]:
        if _differing_variables(result):
            return plot_comparison(result, label=label)
        raise InputError("this estimate has no bins to plot; make it with a variable, or use plot_comparison")
    title = "The signal region against its ABCD prediction"
    return _estimate_figure(result, title, label, True, _differing_variables(result)[:_MOST_VARIABLES])


def plot_comparison(result: Estimated, *, label: str = "") -> Figure:
    """Draw a run's control regions beside those of the events that its estimate compared it with.

    It shows every variable that differs or, if none does, the four that agree least.

    Args:
        result: What `estimate` or `Trigger.estimate` returned.
        label: Text for the figure that says where the events came from. By default there is none.

    Returns:
        A new Matplotlib figure.

    Raises:
        InputError: The estimate compared the run with no events.

    Example:
        >>> trigger = dae.load("my_trigger")
        >>> run = trigger.decisions(np.load("events.npy"))
        >>> result = trigger.estimate(run, reference=np.load("simulation.npy"))
        >>> dae.plot_comparison(result, label="events.npy").savefig("comparison.png")
    """
    comparison = result.get("comparison")
    if not comparison:
        raise InputError("this estimate compared the run with no events, and its caveats say why; give a reference")
    variables = _differing_variables(result) or comparison["variables"][:_MOST_VARIABLES]
    return _estimate_figure(result, "The run's control regions", label, False, variables)
