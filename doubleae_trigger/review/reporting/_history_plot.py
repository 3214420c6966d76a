"""Draws the training curves, with the phases of training one after another."""

import numpy as np
from matplotlib.figure import Figure

from doubleae_trigger.base import InputError
from doubleae_trigger.base.schemas import CLOSURE_EFFICIENCY, History
from doubleae_trigger.review.reporting._drawing import escape_text, plot_style, ratio_axis, titled_figure

_FIRST = "#3f90da"
_SECOND = "#e76300"
_TRAINING = "#717581"


def plot_history(history: History, *, label: str = "") -> Figure:
    """Draw both losses, DisCo and closure on the validation events against the training step.

    Args:
        history: The training curves, as `Trigger.history` gives them.
        label: Text for the figure that says where the events came from. By default there is none.

    Returns:
        A new Matplotlib figure.

    Raises:
        InputError: The model was stored without training curves.

    Example:
        >>> history = dae.load("my_trigger").history
        >>> dae.plot_history(history).savefig("training.png")
    """
    phases = {name: curves for name, curves in history.items() if not np.isnan(curves["loss2"]).all()}
    if not phases:
        raise InputError("this model was stored without training curves; `doubleae train` makes one that has them")
    with plot_style():
        figure = titled_figure("Training, on validation events", label, 10.8, 6.6)
        panels = figure.subplots(3, sharex=True)
        losses, disco, closure = panels
        start = 0  # the step at which the phase begins
        middles = []  # each phase's middle step, with its name
        for name, curves in phases.items():
            steps = start + np.array(curves["step"])
            ratio = np.array(curves["closure"])
            sigma = curves["closure_sigma"]
            for values, colour, line, text in (
                (curves["loss1"], _FIRST, ".-", "autoencoder 1"),
                (curves["loss2"], _SECOND, ".-", "autoencoder 2"),
                (curves["training_loss"], _TRAINING, ":", "their mean, in training"),
            ):
                losses.plot(steps, values, line, color=colour, markersize=3, label=None if start else text)
            disco.plot(steps, np.maximum(curves["disco"], 1e-6), "k.-", markersize=3)
            closure.plot(steps, ratio, "k.-", markersize=3)
            closure.fill_between(steps, ratio - sigma, ratio + sigma, color="black", alpha=0.15, linewidth=0)
            if start:
                for axes in panels:
                    axes.axvline(start, color="grey", linewidth=0.8, linestyle="--")
            middles.append(((start + steps[-1]) / 2, escape_text(name).replace(" with", "\nwith")))
            start = steps[-1]
        names = losses.secondary_xaxis("top")
        names.set_xticks(*zip(*middles, strict=True))
        names.tick_params(which="both", length=0)
        losses.set(ylabel="Mean loss", yscale="log", xlim=(0, start))
        losses.legend(ncols=3)
        disco.set(ylabel="DisCo²", yscale="log")
        ratio_axis(closure)
        low, high = closure.dataLim.intervaly
        closure.set(ylabel=f"Obs. / pred. at {CLOSURE_EFFICIENCY:.0%}", xlabel="Step")
        closure.set_ylim(float(np.clip(low, 0.3, 0.78)), float(np.clip(high, 1.25, 100)))
        figure.align_ylabels()
    return figure
