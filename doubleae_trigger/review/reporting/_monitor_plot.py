"""Draws rate and closure against the luminosity section, in a row for all events and one for each category."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from doubleae_trigger.base import InputError
from doubleae_trigger.base.schemas import Monitored, MonitoredRun
from doubleae_trigger.review.reporting._drawing import escape_text, plot_style, titled_figure
from doubleae_trigger.review.reporting._monitor_bins import Bins

MAX_RUNS = 6
_POINTS = 60
_DATA = "#3f90da"
_ACCEPTED = "#717581"
_DRIFT = "#bd1f01"


def _mark_sections(axes: Axes, run: MonitoredRun, windows: list[list[int]]) -> None:
    """Shade the run's missing sections and the `windows` that drift, and draw a line where the registers changed."""
    for spans, colour, label in ((run["missing"], "grey", "missing"), (windows, _DRIFT, "drift")):
        if spans:
            bars = [(first - 0.5, last - first + 1) for first, last in spans]
            axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), color=colour, alpha=0.15, label=label)
    if changed := run["registers_changed"]:
        style = {"colors": "black", "linestyles": ":", "label": "registers changed"}
        axes.vlines(changed, 0, 1, transform=axes.get_xaxis_transform(), linewidth=1, **style)  # type: ignore[arg-type]


def _draw_row(rate: Axes, ratio: Axes, bins: Bins, category: int | None) -> None:
    """Draw one category's rate and its observed over predicted on two axes. A `category` of None is all events."""
    run = bins.run
    middles = bins.limits.mean(axis=0)
    series = run["total"] if category is None else run["categories"][category]
    curves = [(bins.rate_hz(series["rate_hz"]), _DATA, "signal region")]
    if category is None and run["accepted_rate_hz"]:
        curves.append((bins.rate_hz(run["accepted_rate_hz"]), _ACCEPTED, "accepted"))
    for rates_hz, colour, label in curves:
        rate.plot(middles, rates_hz, ".", color=colour, label=label)
    ratio.errorbar(middles, *bins.ratio(series), fmt=".", color=_DATA, elinewidth=0.8)
    ratio.axhline(1, color="grey", linewidth=0.8)
    drifts = [drift for drift in run["drifts"] if drift["category"] == category]
    _mark_sections(rate, run, [drift["later"] for drift in drifts if drift["quantity"] != "closure"])
    _mark_sections(ratio, run, [drift["later"] for drift in drifts if drift["quantity"] == "closure"])
    name = "all events" if category is None else f"c{category}: {series['name']}"
    rate.set_title(escape_text(name if run["run"] is None else f"run {run['run']}, {name}"), loc="left", fontsize=10)
    rate.set(ylabel="Rate [Hz]")
    rate.set_ylim(0, 1.1 * max(curve[0].max() for curve in curves) or 1)
    ratio.set(ylabel="Obs. / pred.")


def plot_monitor(result: Monitored, *, label: str = "") -> Figure:
    """Draw the rate and the closure against the luminosity section, with the runs side by side and drifts shaded.

    Args:
        result: What `monitor` returned, for at most six runs.
        label: Text for the figure that says where the counts came from. By default there is none.

    Returns:
        A new Matplotlib figure.

    Raises:
        InputError: The result has more than six runs.

    Example:
        >>> result = dae.monitor("my_trigger", "counts.csv")
        >>> dae.plot_monitor(result, label="counts.csv").savefig("monitor.png")
    """
    runs = result["runs"]
    if len(runs) > MAX_RUNS:
        raise InputError(f"`plot=` draws up to {MAX_RUNS} runs, and the files hold {len(runs)}; give fewer")
    n_categories = min(len(run["categories"]) for run in runs)
    shown: list[int | None] = [None]  # The first row is of all events.
    if n_categories > 1:
        shown += range(n_categories)
    with plot_style():
        size = 11 * len(runs), 1.7 * len(shown) + 1.8
        figure = titled_figure("The signal region in each luminosity section", label, *size, kind="Counts")
        grid = figure.subplots(len(shown), 2 * len(runs), sharex="col", squeeze=False)
        for run, columns in zip(runs, np.split(grid, len(runs), axis=1), strict=True):
            bins = Bins.for_run(run, _POINTS)
            for category, (rate, ratio) in zip(shown, columns, strict=True):
                _draw_row(rate, ratio, bins, category)
            for axes in columns[-1]:
                axes.set(xlabel="Luminosity section", xlim=(run["sections"][0] - 1, run["sections"][-1] + 1))
        handles = {}
        for axes in grid.flat:
            for handle, name in zip(*axes.get_legend_handles_labels(), strict=True):
                handles[name] = handle
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=len(handles))
    return figure
