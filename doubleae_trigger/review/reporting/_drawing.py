"""Holds what all plots share: the style, the note on where the events came from, and saving."""

import io
import logging
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import mplhep
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, NullLocator

from doubleae_trigger.base import atomic_file, printable
from doubleae_trigger.base.schemas import ClosurePoint, Histogram, RocPoint, Value
from doubleae_trigger.review.reporting._log_ticks import tidy_log_ticks
from doubleae_trigger.review.reporting._plot_file import METADATA

SIGNAL_LABELS = {"leptoquark": "LQ → bτ", "a4l": "A → 4l", "h0tautau": "h⁰ → ττ", "hptaunu": "h± → τν"}
_COLOURS = ("#3f90da", "#e76300", "#832db6", "#5a9e4b", "#bd1f01", "#a96b59", "#717581")
_PAGE_DPI = 90
_STYLE = {
    "font.size": 12,
    "font.family": "DejaVu Sans",
    "axes.labelsize": 12,
    "axes.titlesize": 12,
    "legend.fontsize": 9,
    "xtick.labelsize": 10,
    "ytick.labelsize": 10,
    "axes.linewidth": 1,
    "xtick.major.size": 6,
    "ytick.major.size": 6,
    "xtick.minor.size": 3,
    "ytick.minor.size": 3,
    "lines.linewidth": 1.4,
    "mathtext.fontset": "dejavusans",
}


def escape_text(text: str) -> str:
    """Escape text, such as a file's name, so that Matplotlib prints it and does not read it as mathtext."""
    return printable(text).replace("$", r"\$")


def signal_style(index: int, name: str) -> dict[str, str]:
    """Return the colour and the legend label of the curve with this index and name.

    A long name loses its middle, since the names of files tend to differ at both ends.
    """
    short = name if len(name) <= 32 else f"{name[:17]}…{name[-14:]}"
    return {"color": _COLOURS[index % len(_COLOURS)], "label": SIGNAL_LABELS.get(name, escape_text(short).lstrip("_"))}


@contextmanager
def plot_style() -> Iterator[None]:
    """Apply the package's Matplotlib style within a `with` block."""
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    with matplotlib.style.context([mplhep.style.ROOT, _STYLE]):
        yield


class Plot(Figure):
    """Tidies its log axes when it is drawn, and shows itself in a notebook although pyplot does not know it."""

    def draw(self, renderer: Any) -> None:
        for axes in self.axes:
            tidy_log_ticks(axes)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return png(self)


def titled_figure(title: str, label: str, width: float, height: float, kind: str = "Events") -> Plot:
    """Make an empty figure, sized in inches, with a title and under it a `label` that says where the numbers came from.

    A long label is wrapped to the figure's width.
    """
    figure = Plot(figsize=(width, height), layout="constrained")
    lines = textwrap.wrap(f"{kind}: {label}", int(10 * width), max_lines=3) if label else []
    figure.suptitle("\n".join([title, *map(escape_text, lines)]), fontsize=11)
    return figure


def canvas(title: str, sample: str, columns: int = 1, rows: int = 1) -> tuple[Figure, list[Any]]:
    """Make a titled figure with a grid of panels, and return it with the panels' axes, row by row."""
    figure = titled_figure(title, sample, max(5.4 * columns, 6.4), 4.3 * rows + 0.5)
    return figure, list(figure.subplots(rows, columns, squeeze=False).ravel())


def band(axes: Any, x: list[float], measured: list[Value], **style: Any) -> None:
    """Draw a line through measured values, with a shaded band of one standard deviation."""
    values = np.array([each["value"] for each in measured])
    sigmas = np.array([each["sigma"] for each in measured])
    axes.plot(x, values, **style)
    axes.fill_between(x, values - sigmas, values + sigmas, color=style["color"], alpha=0.15, linewidth=0)


def sic_curve(axes: Any, roc: list[RocPoint], **style: Any) -> None:
    """Draw the SIC of a ROC curve's points against their background efficiency."""
    band(axes, [point["background"]["value"] for point in roc], [point["sic"] for point in roc], **style)
    axes.set(xscale="log", xlabel="Background efficiency", ylabel="SIC")


def closure_points(axes: Any, points: list[ClosurePoint], shift: float = 1.0, **style: Any) -> None:
    """Draw observed over predicted against background efficiency, with error bars.

    `shift` multiplies the efficiencies, so that several sets of points do not hide each other.
    """
    x, y, sigmas = np.array([(p["efficiency"], p["ratio"], p["sigma"]) for p in points]).reshape(-1, 3).T
    axes.errorbar(x * shift, y, sigmas, fmt="o", markersize=3.5, elinewidth=0.8, **style)
    axes.set(xscale="log", xlabel="Background efficiency")
    ratio_axis(axes)


def ratio_axis(axes: Any) -> None:
    """Set up the y axis for observed over predicted, with a line at 1."""
    axes.axhline(1, color="grey", linewidth=0.8)
    axes.set(ylabel="Observed / predicted")
    # Linear close to 1, where per cent matter, and logarithmic for the far tails.
    axes.set_yscale("function", functions=(lambda r: np.arcsinh((r - 1) * 10), lambda y: 1 + np.sinh(y) / 10))
    axes.yaxis.set_major_locator(FixedLocator([0, 0.5, 0.8, 0.9, 1, 1.1, 1.2, 1.5, 2, 3, 5, 10, 30, 100, 1000]))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_locator(NullLocator())


def legend(axes: Any, *line_styles: tuple[str, str]) -> None:
    """Add a legend if anything is labelled, with a black entry for each (label, line style) that is given."""
    for label, line_style in line_styles:
        axes.plot([], [], color="black", linestyle=line_style, label=label)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()


def density(axes: Any, histogram: Histogram, xlabel: str, ylabel: str) -> None:
    """Draw a 2D histogram on logarithmic axes, with a logarithmic colour bar."""
    counts = np.ma.masked_equal(np.array(histogram["counts"]).T, 0)
    mesh = axes.pcolormesh(
        histogram["edges"], histogram["edges"], counts, norm=LogNorm(1, max(counts.max(), 2)), rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label="Events")
    axes.set(xscale="log", yscale="log", xlabel=xlabel, ylabel=ylabel)


def fix_layout(figure: Figure) -> None:
    """Lay the figure out for good. Left to itself, each save would first draw all of it to do that."""
    figure.set_dpi(_PAGE_DPI)
    for axes in figure.axes:
        tidy_log_ticks(axes)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)


def png(figure: Figure) -> bytes:
    """Render a figure as the bytes of a PNG, at the review page's resolution."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_PAGE_DPI, metadata={"Software": None})
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> None:
    """Write a figure atomically as PNG or PDF, by the path's suffix, with metadata that marks it as ours."""
    with plot_style(), atomic_file(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:], dpi=110, metadata=METADATA[path.suffix])
