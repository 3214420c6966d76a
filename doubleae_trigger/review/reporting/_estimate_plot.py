"""The binned estimate, and a run's control regions beside those of the events that it was compared with."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from doubleae_trigger.base import InputError
from doubleae_trigger.base.schemas import ComparedHistogram, ComparedVariable, Estimated
from doubleae_trigger.review.reporting._drawing import canvas, plain, plot_style

_PREDICTED, _SYSTEMATIC, _CAVEAT = "#3f90da", "#c6def5", "#bd1f01"
_MOST_VARIABLES = 4
_CAVEAT_CHARACTERS = 150  # in a line


def _draw_bins(counts: Any, ratio: Any, result: Estimated) -> None:
    """With a reference, the band is the corrected prediction, and a line the plain one."""
    bins, places = result["bins"], np.arange(len(result["bins"]))
    shown = [each["corrected"] or each for each in bins]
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
        edges = [*(each["low"] for each in bins), bins[-1]["high"]]
        axes.minorticks_off()
        axes.set_xticks(np.arange(len(edges)) - 0.5, [f"{edge:.4g}" for edge in edges], rotation=60 * (len(bins) > 9))
        axes.set(xlabel=plain(result["variable"] or ""), xlim=(-0.5, len(bins) - 0.5))
        axes.use_sticky_edges = False
        axes.set_ylim(bottom=0)
    counts.set(ylabel="Events")
    ratio.set(ylabel=f"Observed / {name}")
    ratio.axhline(1, color="grey", linewidth=0.8)
    counts.legend()


def _squared_pulls(histogram: ComparedHistogram) -> float:
    return float(np.square(np.subtract(histogram["run"], histogram["best_mix"]) / histogram["sigma"]).sum())


def _draw_variable(axes: Any, variable: ComparedVariable, compared: str) -> None:
    """In the control region where it differs most."""
    found = max(variable["histograms"], key=_squared_pulls)
    places = np.arange(len(found["run"]))
    ends = np.append(places, len(places)) - 0.5
    axes.stairs(found["reference"], ends, color="grey", linestyle="--", baseline=None, label=compared)
    axes.stairs(found["best_mix"], ends, color=_PREDICTED, baseline=None, label="the same, best mix of variations")
    axes.errorbar(places, found["run"], found["sigma"], fmt="ko", markersize=4, label="run")
    axes.minorticks_off()
    if found["region"] is None:
        axes.set_xticks(places, ["region 1", "region 2"])
        axes.set(ylabel="Share of the control regions")
    else:
        axes.set_xticks(ends[1:-1], [f"{edge:.3g}" for edge in found["edges"]])
        axes.set(ylabel=f"Share of region {found['region']}")
    unit = " / its threshold" * variable["name"].startswith("loss")
    axes.set(xlabel=variable["name"] + unit, ylim=(0, 1.45 * axes.get_ylim()[1]))
    verdict = "differs" if variable["differs"] else "agrees"
    axes.set_title(f"{verdict}, p = {variable['p_value']:.2g}", color=_CAVEAT if variable["differs"] else "black")
    axes.legend(fontsize=8, loc="upper right")


def _figure(result: Estimated, title: str, label: str, with_bins: bool, variables: list[ComparedVariable]) -> Figure:
    with plot_style():
        figure, panels = canvas(title, label, 2, with_bins + -(-len(variables) // 2))
        if with_bins:
            _draw_bins(panels.pop(0), panels.pop(0), result)
        comparison = result.get("comparison")
        for variable in variables:
            _draw_variable(
                panels.pop(0),
                variable,
                "reference" if comparison and comparison["is_reference"] else "closure's events",
            )
        for axes in panels:
            axes.set_axis_off()
        lines = [
            line for each in result.get("caveats", ()) for line in textwrap.wrap(f"Caveat: {each}", _CAVEAT_CHARACTERS)
        ]
        if lines:
            figure.set_figheight(figure.get_figheight() + 0.16 * len(lines))
            figure.supxlabel("\n".join(map(plain, lines)), x=0.01, ha="left", fontsize=8, color=_CAVEAT)
    return figure


def _differing(result: Estimated) -> list[ComparedVariable]:
    comparison = result.get("comparison")
    return [each for each in comparison["variables"] if each["differs"]] if comparison else []


def plot_estimate(result: Estimated, *, label: str = "") -> Figure:
    """The bins of an estimate, drawn equally wide, with its caveats. `label` says where the events came from.

    Below them are the variables in which the run differs most from the reference, if it does.
    """
    if not result["bins"]:
        if _differing(result):
            return plot_comparison(result, label=label)
        raise InputError("this estimate has no bins to plot; make it with a variable, or use plot_comparison")
    title = "The signal region against its ABCD prediction"
    return _figure(result, title, label, True, _differing(result)[:_MOST_VARIABLES])


def plot_comparison(result: Estimated, *, label: str = "") -> Figure:
    """The variables in which the run's control regions differ from the reference, or the four that agree least."""
    if not (comparison := result.get("comparison")):
        raise InputError("this estimate compared the run with no events, and its caveats say why; give a reference")
    variables = _differing(result) or comparison["variables"][:_MOST_VARIABLES]
    return _figure(result, "The run's control regions", label, False, variables)
