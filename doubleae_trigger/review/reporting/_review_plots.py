"""The trigger review's figures."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from doubleae_trigger.base.schemas import FIRMWARE, WORKING_POINT, PileUp, RatePoint, TriggerReview, TurnOn, Value
from doubleae_trigger.review.reporting._drawing import band, canvas, legend, ratio_axis, signal_style
from doubleae_trigger.review.reporting._review_tables import AS_EXCESS, reach
from doubleae_trigger.review.reporting._tables import TOO_FEW

_MOST_COLUMNS = 3


def _points(axes: Any, x: Sequence[float], measured: Sequence[Value | None], fmt: str = "o", **style: Any) -> None:
    if known := [(at, m["value"], m["sigma"]) for at, m in zip(x, measured, strict=True) if m]:
        axes.errorbar(*zip(*known, strict=True), fmt=fmt, markersize=3.5, elinewidth=0.8, **style)


def _say_if_empty(*panels: Any) -> None:
    for axes in panels:
        if not axes.has_data():
            axes.text(0.5, 0.6, TOO_FEW, ha="center", transform=axes.transAxes)


def _ratios(axes: Any) -> None:
    ratio_axis(axes)
    low, high = axes.dataLim.intervaly
    axes.set_ylim(np.clip(low - 0.05, 0, 0.75), max(1.2 * high, 1.3))


def _curves(axes: Any, points: list[RatePoint], signal: str) -> None:
    """The working point stands apart, since registers need not lie on the curve."""
    known = [(p["name"], p["rate_hz"]["value"], p["signals"][signal]) for p in points if p["rate_hz"]]
    for index, method in enumerate(points[0]["signals"][signal]):
        style = {**signal_style(index, method), "marker": "."}
        if curve := [(rate, m) for name, rate, found in known if name != WORKING_POINT and (m := found[method])]:
            band(axes, [p[0] for p in curve], [p[1] for p in curve], linestyle="--" if index else "-", **style)
    excess = [
        (hz["value"], p.get("excess", {}).get(signal))
        for p in points
        if (hz := p["rate_hz"]) and p["name"] != WORKING_POINT
    ]
    if curve := [(at, m) for at, m in excess if m]:
        style = signal_style(0, f"{FIRMWARE}, {AS_EXCESS}")
        band(axes, [p[0] for p in curve], [p[1] for p in curve], linestyle=":", **style)
    for name, rate, found in known:
        if name == WORKING_POINT:
            _points(axes, [rate], [found[FIRMWARE]], color="black", label=name)
    _say_if_empty(axes)
    axes.set(xscale="log" if known else "linear", ylim=(0, max(1.03 * axes.get_ylim()[1], 0.01)))


def _against_rate(points: list[RatePoint], kind: str, sample: str) -> Figure:
    signals = list(points[0]["signals"])
    columns = min(len(signals), _MOST_COLUMNS)
    figure, panels = canvas(f"{kind} efficiency against rate", sample, columns, -(-len(signals) // columns))
    for axes, signal in zip(panels, signals, strict=False):
        _curves(axes, points, signal)
        axes.set(title=signal_style(0, signal)["label"], xlabel=f"{kind} rate [Hz]", ylabel=f"{kind} efficiency")
    legend(panels[0])
    for axes in panels[len(signals) :]:
        axes.set_axis_off()
    return figure


def _ladder(review: TriggerReview, sample: str) -> Figure:
    figure, (axes,) = canvas("Closure on a ladder of efficiencies", sample)
    for closes, colour, label in ((True, "black", "closes"), (False, "#bd1f01", "misses")):
        rungs = [rung for rung in review["ladder"] if rung["closure"]["closes"] is closes]
        ratios = [rung["closure"]["ratio"] for rung in rungs]
        _points(axes, [rung["efficiency"] for rung in rungs], ratios, color=colour, label=label)
    _say_if_empty(axes)
    _ratios(axes)
    axes.set(xlim=(7e-6, 0.015), xscale="log", xlabel="Background efficiency")
    axes.set_title(reach(review), fontsize=10)
    legend(axes)
    return figure


def _pile_up(pile_up: PileUp, sample: str) -> Figure:
    bins, variable = pile_up["bins"], pile_up["variable"]
    figure, panels = canvas(f"Rate and closure against the {variable}, under the same registers", sample, 3)
    (region, accepted, closure), x = panels, [each["mean"] for each in bins]
    _points(region, x, [each["signal_region_hz"] for each in bins], color="black")
    _points(accepted, x, [each["accepted_hz"] for each in bins], color="black")
    for index, cut in enumerate(bins[0]["closure"]):
        _points(closure, x, [each["closure"][cut]["ratio"] for each in bins], **signal_style(index, cut))
    _say_if_empty(*panels)
    _ratios(closure)
    legend(closure)
    for axes, name in ((region, "Signal-region"), (accepted, "Accepted")):
        axes.set(ylabel=f"{name} rate [Hz]", ylim=(0, 1.1 * axes.get_ylim()[1]))
    for axes in panels:
        axes.set(xlabel=f"Mean {variable} of the bin")
    return figure


def _turn_ons(turn_ons: dict[str, TurnOn], sample: str) -> Figure:
    figure, panels = canvas("Turn-on curves at the working point, total", sample, len(turn_ons), 2)
    for above, below, (variable, turn_on) in zip(panels, panels[len(turn_ons) :], turn_ons.items(), strict=False):
        edges = np.array(turn_on["edges_gev"])
        x = ((edges + np.append(edges[1:], 2 * edges[-1] - edges[-2])) / 2).tolist()
        for index, (name, shares) in enumerate(turn_on["signals"].items()):
            _points(above, x, shares, "o-", **signal_style(index, name))
        _points(above, x, turn_on["background"], "s--", color="black", label="background")
        _points(below, x, [m if m and m["value"] else None for m in turn_on["background"]], "s--", color="black")
        _say_if_empty(above, below)
        above.set(ylim=(-0.03, 1.03), ylabel="Efficiency")
        below.set(yscale="log" if below.has_data() else "linear", ylabel="Background efficiency")
        for axes in (above, below):
            axes.set(xlabel=f"{variable} [GeV]; the last bin has no end", xlim=(0, 1.05 * x[-1]))
    legend(panels[0])
    return figure


def review_figures(review: TriggerReview, sample: str) -> Iterator[tuple[str, Figure]]:
    yield "review_ladder", _ladder(review, sample)
    for kind, points in (("total", review["total"]), ("pure", review["pure"])):
        if points and review["signal_events"]:
            yield f"review_{kind}_rate", _against_rate(points, kind.capitalize(), sample)
    if review["pile_up"]:
        yield "review_pile_up", _pile_up(review["pile_up"], sample)
    if review["turn_ons"]:
        yield "review_turn_ons", _turn_ons(review["turn_ons"], sample)
