"""The training curves: the twin's phases one after another."""

import numpy as np
from matplotlib.figure import Figure

from doubleae_trigger.base import InputError
from doubleae_trigger.base.schemas import CLOSURE_EFFICIENCY, History
from doubleae_trigger.review.reporting._drawing import plain, plot_style, ratio_axis, titled

_FIRST, _SECOND, _TRAINING = "#3f90da", "#e76300", "#717581"


def plot_history(history: History, *, label: str = "") -> Figure:
    """Both losses, DisCo and closure against the training step. `label` says where the events came from."""
    if not (phases := {name: each for name, each in history.items() if not np.isnan(each["loss2"]).all()}):
        raise InputError("this model was stored without training curves; `doubleae train` makes one that has them")
    with plot_style():
        figure = titled("Training, on validation events", label, 10.8, 6.6)
        losses, disco, closure = panels = figure.subplots(3, sharex=True)
        start, middles = 0, []
        for name, each in phases.items():
            steps, ratio, sigma = start + np.array(each["step"]), np.array(each["closure"]), each["closure_sigma"]
            for values, colour, line, text in (
                (each["loss1"], _FIRST, ".-", "autoencoder 1"),
                (each["loss2"], _SECOND, ".-", "autoencoder 2"),
                (each["training_loss"], _TRAINING, ":", "their mean, in training"),
            ):
                losses.plot(steps, values, line, color=colour, markersize=3, label=None if start else text)
            disco.plot(steps, np.maximum(each["disco"], 1e-6), "k.-", markersize=3)
            closure.plot(steps, ratio, "k.-", markersize=3)
            closure.fill_between(steps, ratio - sigma, ratio + sigma, color="black", alpha=0.15, linewidth=0)
            for axes in panels if start else ():
                axes.axvline(start, color="grey", linewidth=0.8, linestyle="--")
            middles.append(((start + steps[-1]) / 2, plain(name).replace(" with", "\nwith")))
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
