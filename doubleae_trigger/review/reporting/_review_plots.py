"""Draws the trigger review's figures."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from doubleae_trigger.base.schemas import FIRMWARE, WORKING_POINT, PileUp, RatePoint, TriggerReview, TurnOn, Value
from doubleae_trigger.review.reporting._drawing import band, canvas, legend, ratio_axis, signal_style
from doubleae_trigger.review.reporting._review_tables import AS_EXCESS, ladder_summary
from doubleae_trigger.review.reporting._tables import TOO_FEW

_MOST_COLUMNS = 3


def _draw_points(axes: Any, x: Sequence[float], measured: Sequence[Value | None], fmt: str = "o", **style: Any) -> None:
    """Draw measured values with their error bars, skipping those that are None."""
    known = [(at, each["value"], each["sigma"]) for at, each in zip(x, measured, strict=True) if each]
    if known:
        axes.errorbar(*zip(*known, strict=True), fmt=fmt, markersize=3.5, elinewidth=0.8, **style)


def _say_if_empty(*panels: Any) -> None:
    """Write "too few events" on each panel in which nothing was drawn."""
    for axes in panels:
        if not axes.has_data():
            axes.text(0.5, 0.6, TOO_FEW, ha="center", transform=axes.transAxes)


def _fit_ratio_axis(axes: Any) -> None:
    """Set up the y axis for observed over predicted, with limits that hold the points already drawn."""
    ratio_axis(axes)
    low, high = axes.dataLim.intervaly
    axes.set_ylim(np.clip(low - 0.05, 0, 0.75), max(1.2 * high, 1.3))


def _draw_curve(axes: Any, points: Sequence[tuple[float, Value | None]], **style: Any) -> None:
    """Draw a line with its error band through (rate, efficiency) pairs, skipping efficiencies that are None."""
    rates = [rate for rate, efficiency in points if efficiency]
    if rates:
        band(axes, rates, [efficiency for _, efficiency in points if efficiency], **style)


def _draw_efficiency_curves(axes: Any, points: list[RatePoint], signal: str) -> None:
    """Draw one signal's efficiency against rate, for the firmware, each baseline, and the firmware's excess.

    The working point is drawn as a point of its own, since the registers need not lie on the curve.
    """
    known = [(point["rate_hz"]["value"], point) for point in points if point["rate_hz"]]
    on_curve = [(rate, point) for rate, point in known if point["name"] != WORKING_POINT]
    for index, method in enumerate(points[0]["signals"][signal]):
        efficiencies = [(rate, point["signals"][signal][method]) for rate, point in on_curve]
        _draw_curve(axes, efficiencies, linestyle="--" if index else "-", **signal_style(index, method), marker=".")
    excess = [(rate, point.get("excess", {}).get(signal)) for rate, point in on_curve]
    _draw_curve(axes, excess, linestyle=":", **signal_style(0, f"{FIRMWARE}, {AS_EXCESS}"))
    for rate, point in known:
        if point["name"] == WORKING_POINT:
            _draw_points(axes, [rate], [point["signals"][signal][FIRMWARE]], color="black", label=WORKING_POINT)
    _say_if_empty(axes)
    axes.set(xscale="log" if known else "linear", ylim=(0, max(1.03 * axes.get_ylim()[1], 0.01)))


def _rate_figure(points: list[RatePoint], kind: str, sample: str) -> Figure:
    """Draw efficiency against rate, with a panel for each signal. `kind` is "Total" or "Pure"."""
    signals = list(points[0]["signals"])
    columns = min(len(signals), _MOST_COLUMNS)
    figure, panels = canvas(f"{kind} efficiency against rate", sample, columns, math.ceil(len(signals) / columns))
    for axes, signal in zip(panels, signals, strict=False):
        _draw_efficiency_curves(axes, points, signal)
        axes.set(title=signal_style(0, signal)["label"], xlabel=f"{kind} rate [Hz]", ylabel=f"{kind} efficiency")
    legend(panels[0])
    for axes in panels[len(signals) :]:
        axes.set_axis_off()
    return figure


def _ladder_figure(review: TriggerReview, sample: str) -> Figure:
    """Draw observed over predicted at each efficiency of the ladder, in red where closure misses."""
    figure, (axes,) = canvas("Closure on a ladder of efficiencies", sample)
    for closes, colour, label in ((True, "black", "closes"), (False, "#bd1f01", "misses")):
        rungs = [rung for rung in review["ladder"] if rung["closure"]["closes"] is closes]
        ratios = [rung["closure"]["ratio"] for rung in rungs]
        _draw_points(axes, [rung["efficiency"] for rung in rungs], ratios, color=colour, label=label)
    _say_if_empty(axes)
    _fit_ratio_axis(axes)
    axes.set(xlim=(7e-6, 0.015), xscale="log", xlabel="Background efficiency")
    axes.set_title(ladder_summary(review), fontsize=10)
    legend(axes)
    return figure


def _pile_up_figure(pile_up: PileUp, sample: str) -> Figure:
    """Draw the signal region's rate, the accepted rate and closure against pile-up or the tower count."""
    bins = pile_up["bins"]
    variable = pile_up["variable"]
    figure, panels = canvas(f"Rate and closure against the {variable}, under the same registers", sample, 3)
    region, accepted, closure = panels
    x = [each["mean"] for each in bins]
    _draw_points(region, x, [each["signal_region_hz"] for each in bins], color="black")
    _draw_points(accepted, x, [each["accepted_hz"] for each in bins], color="black")
    for index, cut in enumerate(bins[0]["closure"]):
        _draw_points(closure, x, [each["closure"][cut]["ratio"] for each in bins], **signal_style(index, cut))
    _say_if_empty(*panels)
    _fit_ratio_axis(closure)
    legend(closure)
    for axes, name in ((region, "Signal-region"), (accepted, "Accepted")):
        axes.set(ylabel=f"{name} rate [Hz]", ylim=(0, 1.1 * axes.get_ylim()[1]))
    for axes in panels:
        axes.set(xlabel=f"Mean {variable} of the bin")
    return figure


def _turn_on_figure(turn_ons: dict[str, TurnOn], sample: str) -> Figure:
    """Draw the turn-on curves in a column for each variable, with the background again below on a log scale."""
    figure, panels = canvas("Turn-on curves at the working point, total", sample, len(turn_ons), 2)
    for above, below, (variable, turn_on) in zip(panels, panels[len(turn_ons) :], turn_ons.items(), strict=False):
        edges = np.array(turn_on["edges_gev"])
        # The last bin has no end, and is drawn as wide as the one before it.
        upper_edges = np.append(edges[1:], 2 * edges[-1] - edges[-2])
        x = ((edges + upper_edges) / 2).tolist()
        for index, (name, shares) in enumerate(turn_on["signals"].items()):
            _draw_points(above, x, shares, "o-", **signal_style(index, name))
        _draw_points(above, x, turn_on["background"], "s--", color="black", label="background")
        nonzero = [share if share and share["value"] else None for share in turn_on["background"]]
        _draw_points(below, x, nonzero, "s--", color="black")
        _say_if_empty(above, below)
        above.set(ylim=(-0.03, 1.03), ylabel="Efficiency")
        below.set(yscale="log" if below.has_data() else "linear", ylabel="Background efficiency")
        for axes in (above, below):
            axes.set(xlabel=f"{variable} [GeV]; the last bin has no end", xlim=(0, 1.05 * x[-1]))
    legend(panels[0])
    return figure


def review_figures(review: TriggerReview, sample: str) -> Iterator[tuple[str, Figure]]:
    """Yield the name and the figure of each plot for which the trigger review has results."""
    yield "review_ladder", _ladder_figure(review, sample)
    for kind, points in (("total", review["total"]), ("pure", review["pure"])):
        if points and review["signal_events"]:
            yield f"review_{kind}_rate", _rate_figure(points, kind.capitalize(), sample)
    if review["pile_up"]:
        yield "review_pile_up", _pile_up_figure(review["pile_up"], sample)
    if review["turn_ons"]:
        yield "review_turn_ons", _turn_on_figure(review["turn_ons"], sample)
