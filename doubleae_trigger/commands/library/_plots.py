"""Plots for a notebook. Each gives a new Matplotlib figure, writes no file and leaves pyplot's state alone."""

import numpy as np
from matplotlib.figure import Figure

from doubleae_trigger.abcd import Categorised, Tails, categorised, n_events
from doubleae_trigger.base import InputError
from doubleae_trigger.base.schemas import Evaluation
from doubleae_trigger.commands.library._decisions import Decisions, thresholds_of
from doubleae_trigger.review.reporting import loss_plane, plot_style, study_figures
from doubleae_trigger.studies import UNSCALED, binned_plane, on_the_plane


def _selected(decisions: Decisions) -> Categorised:
    if not isinstance(decisions, Decisions):
        raise InputError(f"plot_regions takes what Trigger.decisions gives, not a {type(decisions).__name__}")
    rows = decisions["selected"]
    losses = np.stack([decisions["loss1"], decisions["loss2"]])
    return categorised(losses[:, rows], decisions["category"][rows], len(decisions.counts))


def plot_regions(decisions: Decisions, *, signal: Decisions | None = None, label: str = "") -> Figure:
    """The selected events in the plane of both losses, beside a `signal`. `label` says where they came from."""
    if not n_events(events := _selected(decisions)):
        raise InputError("no event passes the preselection, so there is nothing to plot; give other events")
    thresholds = thresholds_of(decisions)
    of_signal = None if signal is None else on_the_plane(_selected(signal), thresholds, UNSCALED)
    with plot_style():
        return loss_plane(binned_plane(Tails(events), thresholds, UNSCALED), "The four regions", label, of_signal)


def plot_evaluation(result: Evaluation) -> dict[str, Figure]:
    """Every figure of what `evaluate` returns or evaluation.json holds, by the name of its file."""
    with plot_style():
        return dict(study_figures(result))
