"""The part of `evaluate` that asks how the firmware fares in an analysis."""

from collections.abc import Iterator, Mapping

import numpy as np

from doubleae_trigger.abcd._agreement import TwinLosses
from doubleae_trigger.abcd._method import Tails, n_events
from doubleae_trigger.abcd._sensitivity import REFERENCE_EFFICIENCY
from doubleae_trigger.abcd._stress import stress
from doubleae_trigger.abcd._yardsticks import yardsticks
from doubleae_trigger.events._words import Words
from doubleae_trigger.project._data import TEST
from doubleae_trigger.project._folder import Trained
from doubleae_trigger.project._held_out import Counted
from doubleae_trigger.schemas._stress import InUse
from doubleae_trigger.steps._physics import twin_losses
from doubleae_trigger.training._weights import Model

_MOST_KEPT_EVENTS = 1_000_000  # for the simple cuts and the classifier


def in_use(
    trained: Trained, model: Model, events: Counted, losses: TwinLosses, signals: Mapping[str, Words], sample: str
) -> InUse:
    """`losses` are those of `events`, which this reads once more."""
    registers, every, kept = trained.registers, -(-n_events(losses.firmware) // _MOST_KEPT_EVENTS), []

    def batches() -> Iterator[Words]:
        for batch in events.background.batches(TEST):
            yield (words := trained.preselection(batch))
            kept.append(words[::every].copy())

    looser = {f"at {REFERENCE_EFFICIENCY:.0%}": Tails(losses.firmware).diagonal(REFERENCE_EFFICIENCY)}
    stressed = stress(trained.core, batches(), registers, looser, trained.design.tolerances)
    scored = {name: (words, twin_losses(trained, model, [words])) for name, words in signals.items()}
    compared = yardsticks(trained.core, registers, (np.concatenate(kept), losses), scored)
    return {**stressed, "sample": sample, "signals": compared}
