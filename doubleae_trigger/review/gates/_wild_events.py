"""Defines the wild-events gate: the trigger keeps events far harder than any in training."""

from collections.abc import Mapping

import numpy as np

from doubleae_trigger.base import NOT_RUN, Check, status
from doubleae_trigger.design import Design, Tolerances
from doubleae_trigger.events import WILD_FACTOR, scale_pt_words
from doubleae_trigger.model import SIGNAL_REGION
from doubleae_trigger.project.datasets import MIN_STUDY_EVENTS
from doubleae_trigger.review.gates._gate import AFTER_A_REVIEW, Gate
from doubleae_trigger.studies import ScoredBatch

WILD_EVENTS = "wild-events"
_EVERY = 10  # one in this many selected events is made wild


class _WildEvents:
    """Makes wild events by scaling up every pT of some held-out events, and counts how many are kept.

    Whether the core keeps an event does not depend on its weight, so each counts once.
    """

    def __init__(self, _: Design) -> None:
        self._made = 0
        self._kept = 0

    def add(self, batch: ScoredBatch) -> None:
        """Make every tenth selected event wild, and count those in the signal region or taken by the menu's veto."""
        core = batch.core
        wild = batch.score_others(scale_pt_words(batch.selected_events.words[::_EVERY], WILD_FACTOR, core.form))
        vetoed = core.menu.vetoes(wild.words, core.form)  # these are another trigger's, and so not lost
        self._made += len(wild)
        self._kept += int(np.count_nonzero(vetoed | (wild.region == SIGNAL_REGION)))

    def record_values(self) -> dict[str, float]:
        """Return the numbers of wild events made and kept, as a record holds them."""
        return {"wild": self._made, "wild_kept": self._kept}


def wild_check(wild: int, kept: int, tolerances: Tolerances, *, veto: bool = False) -> Check:
    """Judge whether the share of wild events that is kept reaches tolerances.min_wild_share.

    The check has not run if that tolerance is 0, or if there are too few events.
    """
    detail = f"{kept:,} of {wild:,} events with every pT x {WILD_FACTOR:g} are in the signal region"
    if veto:
        detail += " or taken by the menu"
    if not tolerances.min_wild_share:
        return Check(WILD_EVENTS, NOT_RUN, f"{detail}; tolerances.min_wild_share is 0, which is off", wild)
    if wild < MIN_STUDY_EVENTS:
        return Check(WILD_EVENTS, NOT_RUN, f"too few events to tell: {detail}", wild)
    detail += f"; that is {kept / wild:.1%}, and at least {tolerances.min_wild_share:.1%} must be"
    return Check(WILD_EVENTS, status(kept >= tolerances.min_wild_share * wild), detail, wild)


def _judge(measured: Mapping[str, float], design: Design) -> Check:
    """Judge the counts of wild events that a record holds."""
    return wild_check(int(measured["wild"]), int(measured["wild_kept"]), design.tolerances, veto=design.menu.veto)


GATE = Gate(WILD_EVENTS, AFTER_A_REVIEW, _judge, counter=_WildEvents)
