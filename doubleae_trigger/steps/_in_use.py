"""The part of `evaluate` that asks how the firmware fares in an analysis, and in a trigger review."""

from collections.abc import Iterator, Mapping

import numpy as np

from doubleae_trigger.abcd._losses import n_events
from doubleae_trigger.abcd._thresholds import Tails
from doubleae_trigger.base._arrays import Ints
from doubleae_trigger.checks._physics import twin_losses
from doubleae_trigger.datasets._review_inputs import ReviewInputs
from doubleae_trigger.events._words import Words
from doubleae_trigger.performance._agreement import TwinLosses
from doubleae_trigger.performance._sensitivity import REFERENCE_EFFICIENCY
from doubleae_trigger.performance._stress import stress
from doubleae_trigger.performance._trigger_review import Reviewer
from doubleae_trigger.performance._yardsticks import cut_values, yardsticks
from doubleae_trigger.project._folder import Trained
from doubleae_trigger.schemas._stress import InUse
from doubleae_trigger.training._weights import Model

_MOST_KEPT_EVENTS = 1_000_000  # for the classifier


def in_use(
    trained: Trained, model: Model, inputs: ReviewInputs, losses: TwinLosses, signals: Mapping[str, Words], sample: str
) -> InUse:
    """`losses` are those of the held-out events, which this reads and scores once more."""
    core, registers, every = trained.core, trained.registers, -(-n_events(losses.firmware) // _MOST_KEPT_EVENTS)
    reviewer, kept, values = Reviewer(core, registers, trained.design, inputs.signals), [], []

    def batches() -> Iterator[tuple[Words, Ints]]:
        for batch in inputs.held_out():
            found = reviewer.add(batch)
            yield (words := batch.words[found.selected]), found.losses[:, found.selected]
            kept.append(words[::every].copy())
            values.append(cut_values(words, core.form))

    looser = {f"at {REFERENCE_EFFICIENCY:.0%}": Tails(losses.firmware).diagonal(REFERENCE_EFFICIENCY)}
    stressed = stress(core, batches(), registers, looser, trained.design.tolerances)
    scored = {name: (words, twin_losses(trained, model, [words])) for name, words in signals.items()}
    compared = yardsticks(core, registers, (np.concatenate(kept), np.hstack(values), losses), scored)
    return {**stressed, "sample": sample, "signals": compared, "review": reviewer.result()}
