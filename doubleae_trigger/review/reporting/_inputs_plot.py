"""Draws what the events of each region look like to the networks."""

import math

from matplotlib.figure import Figure

from doubleae_trigger.base.schemas import InputPortrait
from doubleae_trigger.review.reporting._drawing import escape_text, legend, signal_style, titled_figure

_COLUMNS = 5
_MOST_PANELS = 20
_REGION_LABELS = ("0: neither loss high", "1: only loss 1", "2: only loss 2", "3: signal region")
_LINEAR_BELOW_GEV = 30


def _largest_share_of_a_loss(portrait: InputPortrait) -> float:
    return max((max(region["shares_of_losses"]) for region in portrait["regions"] if region), default=0.0)


def inputs_figure(portraits: list[InputPortrait], sample: str) -> Figure:
    """Draw a panel for each input, with the share of each region's events that lies above each value.

    Of many inputs, those with the largest part in a loss are shown.
    """
    leading = sorted(portraits, key=_largest_share_of_a_loss, reverse=True)[:_MOST_PANELS]
    shown = [portrait for portrait in portraits if portrait in leading]
    rows = math.ceil((len(shown) + 1) / _COLUMNS)
    figure = titled_figure("The networks' inputs in each region", sample, 2.4 * _COLUMNS, 2.1 * rows + 0.6)
    panels = list(figure.subplots(rows, _COLUMNS, squeeze=False, sharey=True).ravel())
    for axes, portrait in zip(panels, shown, strict=False):
        for index, region in enumerate(portrait["regions"]):
            if region:
                axes.plot(region["values"], region["shares_above"], color=signal_style(index, "")["color"])
        if portrait["unit"] == "GeV":
            axes.set_xscale("symlog", linthresh=_LINEAR_BELOW_GEV)
            axes.set_xticks([0, 30, 100, 1000], ["0", "30", "100", "1000"])
            axes.set_xlim(0, None)
        unit = f" [{portrait['unit']}]" if portrait["unit"] else ""
        axes.set_xlabel(escape_text(portrait["name"]) + unit, fontsize=9)
        axes.set(yscale="log", ylim=(1e-3, 1.3))
    for axes in panels[::_COLUMNS]:
        axes.set_ylabel("Share above", fontsize=9)
    for axes in panels[len(shown) :]:
        axes.set_axis_off()
    for index, label in enumerate(_REGION_LABELS):
        panels[-1].plot([], [], **signal_style(index, label))
    legend(panels[-1])
    return figure
