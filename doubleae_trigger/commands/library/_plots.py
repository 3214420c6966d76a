"""Draws plots for a notebook. Each is a new Matplotlib figure; no file is written and pyplot's state is untouched."""

import numpy as np
from matplotlib.figure import Figure

from doubleae_trigger.abcd import Categorised, Tails, n_events, split_by_category
from doubleae_trigger.base import InputError
from doubleae_trigger.base.schemas import Evaluation
from doubleae_trigger.commands.library._decisions import Decisions, thresholds_of
from doubleae_trigger.review.reporting import loss_plane, plot_style, study_figures
from doubleae_trigger.studies import UNSCALED, binned_plane, on_the_plane


def _selected_losses(decisions: Decisions) -> Categorised:
    """Return both losses of the events that pass the preselection, split by category."""
    if not isinstance(decisions, Decisions):
        raise InputError(f"plot_regions takes what Trigger.decisions gives, not a {type(decisions).__name__}")
    rows = decisions["selected"]
    losses = np.stack([decisions["loss1"], decisions["loss2"]])
    return split_by_category(losses[:, rows], decisions["category"][rows], len(decisions.counts))


def plot_regions(decisions: Decisions, *, signal: Decisions | None = None, label: str = "") -> Figure:
    """Draw the selected events in the plane of the two losses, with the thresholds that make the four regions.

    Args:
        decisions: The run to draw, from `Trigger.decisions`.
        signal: The `Decisions` of a signal to draw beside it. By default there is none.
        label: Text for the figure that says where the events came from. By default there is none.

    Returns:
        A new Matplotlib figure.

    Raises:
        InputError: An argument is not `Decisions`, or no event passes the preselection.

    Example:
        >>> run = dae.load("my_trigger").decisions(np.load("events.npy"))
        >>> dae.plot_regions(run, label="events.npy").savefig("regions.png")
    """
    events = _selected_losses(decisions)
    if not n_events(events):
        raise InputError("no event passes the preselection, so there is nothing to plot; give other events")
    thresholds = thresholds_of(decisions)
    signal_points = None if signal is None else on_the_plane(_selected_losses(signal), thresholds, UNSCALED)
    with plot_style():
        return loss_plane(binned_plane(Tails(events), thresholds, UNSCALED), "The four regions", label, signal_points)


def plot_evaluation(result: Evaluation) -> dict[str, Figure]:
    """Draw every figure of an evaluation.

    Args:
        result: What `evaluate` returned, or the contents of its evaluation.json.

    Returns:
        A dictionary of new Matplotlib figures, each under the name that its file has in build/evaluation, without
        the suffix.

    Example:
        >>> figures = dae.plot_evaluation(dae.evaluate("my_trigger", signal="signal.npy"))
        >>> figures["firmware_closure"].savefig("closure.png")
    """
    with plot_style():
        return dict(study_figures(result))
