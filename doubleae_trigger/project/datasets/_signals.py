"""Loads signal events, from the user's files or from the shipped signals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from doubleae_trigger.abcd import Tally
from doubleae_trigger.base import InputError, Paths
from doubleae_trigger.events.readers import EventFile, check_fits_memory, load_words, weighted_batches
from doubleae_trigger.events.simulation import SIGNALS
from doubleae_trigger.project import Trained
from doubleae_trigger.project.datasets import _sample
from doubleae_trigger.studies import EventBatch


@dataclass(frozen=True, eq=False)
class Signal:
    """Holds all events of one signal, and the files that they came from."""

    files: list[EventFile]
    events: EventBatch  # all of theirs


def whole_events(file: EventFile) -> EventBatch:
    """Load all events of a file into memory with their weights, before any preselection."""
    check_fits_memory(file.source.n_events)
    batches = (EventBatch(batch.words, weights=batch.weights) for batch in weighted_batches(file))
    return EventBatch.from_parts([EventBatch(file.form.empty()), *batches])


def whole_signals(
    trained: Trained, split: str, paths: Paths = (), shipped: Sequence[str] = SIGNALS
) -> dict[str, Signal]:
    """Load each file of `paths` as a signal, or without any, that split of the `shipped` signals, by name.

    No preselection is applied, but a file of which no event would pass it is refused.
    """
    if not paths:
        opened = {name: _sample.sample_files(trained, name, split) for name in shipped}
        return {name: Signal(files, EventBatch(load_words(files))) for name, files in opened.items()}
    signals: dict[str, Signal] = {}
    for file in trained.open_events(paths, like_training=False):
        name = file.source.name
        if name in signals or name == "mean":
            name = f"{name}-{len(signals) + 1}"
        signals[name] = Signal([file], whole_events(file))
        events = signals[name].events
        if Tally.of_passing(trained.preselection.is_candidate(events.words), events.weights).value <= 0:
            raise InputError(f"no event of {file.source.path} passes the preselection, by weight; leave it out")
    return signals


def selected_signals(trained: Trained, split: str) -> dict[str, EventBatch]:
    """Load the preselected events of each of the paper's signals, and leave out a signal that has none.

    There are none for a layout with collections or words that our signals do not fill.
    """
    form = trained.core.form
    if form.is_extended:
        return {}
    words = {name: trained.preselection(signal.events.words) for name, signal in whole_signals(trained, split).items()}
    pts = np.concatenate(list(words.values()))[..., 0]
    if not all(pts[:, each.slots].any() for each in form.layout if each.name != "taken"):
        return {}
    return {name: EventBatch(selected) for name, selected in words.items() if len(selected)}
