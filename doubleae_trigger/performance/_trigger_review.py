"""What a trigger review asks, counted in one pass and in memory that does not grow with the background."""

import math
from collections.abc import Iterable, Mapping
from itertools import takewhile

import numpy as np

from doubleae_trigger.abcd._calibration import share_factors
from doubleae_trigger.abcd._losses import Thresholds, n_events, region_counts
from doubleae_trigger.abcd._prediction import MIN_EXPECTED_EVENTS
from doubleae_trigger.abcd._thresholds import Tails
from doubleae_trigger.base._errors import InputError
from doubleae_trigger.core._decision import N_REGIONS, Registers
from doubleae_trigger.core._frozen import Core
from doubleae_trigger.design._design import Design
from doubleae_trigger.performance._pile_up import PileUpCounts
from doubleae_trigger.performance._rate_curve import RateCurves
from doubleae_trigger.performance._review_events import Columns, Describer, ReviewBatch, joined_columns
from doubleae_trigger.performance._sensitivity import REFERENCE_EFFICIENCY, share
from doubleae_trigger.performance._stress import closure_row
from doubleae_trigger.performance._study import EFFICIENCIES
from doubleae_trigger.performance._turn_ons import turn_on_counts, turn_ons
from doubleae_trigger.schemas._trigger_review import SUM_PT, WORKING_POINT, Rung, TriggerReview

FIRST_EVENTS = 4_000_000  # which fix the rungs' thresholds
_BLOCK_EVENTS = 2**18  # counted together


def _name(efficiency: float) -> str:
    return f"at {100 * efficiency:g}%"


def _rung_thresholds(first: Columns, design: Design) -> dict[float, Thresholds]:
    """Where these events leave the signal region too empty to count, the prediction stands in for it."""
    losses = first.losses_of(first.selected, len(design.categories))
    tails, factors = Tails(losses), share_factors([each.shape[1] for each in losses], design.trigger)
    return {
        e: tails.diagonal(e, factors)
        if e * tails.n_events >= MIN_EXPECTED_EVENTS
        else tails.passing(math.sqrt(e), math.sqrt(e), factors=factors)
        for e in EFFICIENCIES
        if math.sqrt(e) * tails.n_events >= MIN_EXPECTED_EVENTS
    }


class _Counts:
    """Of every event, under thresholds that the `first` events fix."""

    def __init__(
        self, first: Columns, signals: Mapping[str, Columns], baselines: list[str], registers: Registers, design: Design
    ) -> None:
        self._signals, self._design, self._events, self._selected = signals, design, 0, 0
        self._rungs = _rung_thresholds(first, design)
        self._regions = {e: np.zeros((len(design.categories), N_REGIONS), np.int64) for e in self._rungs}
        cuts = {WORKING_POINT: registers.thresholds, **{_name(e): pairs for e, pairs in self._rungs.items()}}
        self._curves = RateCurves(cuts, signals, baselines)
        binned = {name: cuts[name] for name in (WORKING_POINT, _name(REFERENCE_EFFICIENCY)) if name in cuts}
        self._pile_up, self._turn_ons = PileUpCounts(binned, registers, design), np.zeros((), np.int64)

    def add(self, events: Columns) -> None:
        losses = events.losses_of(events.selected, len(self._design.categories))
        self._events += len(events.category)
        self._selected += n_events(losses)
        for efficiency, thresholds in self._rungs.items():
            self._regions[efficiency] += region_counts(losses, thresholds)
        self._curves.add(events)
        self._pile_up.add(events)
        self._turn_ons = self._turn_ons + turn_on_counts(events)

    def _rung(self, efficiency: float) -> Rung:
        limits = self._design.tolerances.category_closure, self._design.tolerances.closure_sigmas
        row = closure_row(_name(efficiency), self._regions[efficiency], *limits)
        return {
            "efficiency": efficiency,
            "counted_efficiency": share(row["observed"], self._selected).entry(),
            "thresholds": [list(pair) for pair in self._rungs[efficiency]],
            "closure": row,
        }

    def result(self) -> TriggerReview:
        reached = [e for e in self._rungs if e * self._selected >= MIN_EXPECTED_EVENTS]
        ladder = [self._rung(e) for e in reached if e <= REFERENCE_EFFICIENCY]
        closing = takewhile(lambda rung: rung["closure"]["closes"], ladder)
        cuts, input_rate_hz = [WORKING_POINT, *map(_name, reached)], self._design.trigger.input_rate_hz
        has_menu = self._design.menu.conditions(self._design.words)
        return {
            "events": self._events,
            "selected": self._selected,
            "signal_events": {name: len(signal.category) for name, signal in self._signals.items()},
            "input_rate_hz": input_rate_hz,
            "total": self._curves.points(cuts, self._events, input_rate_hz, pure=False),
            "pure": self._curves.points(cuts, self._events, input_rate_hz, pure=True) if has_menu else None,
            "ladder": ladder,
            "tolerance": self._design.tolerances.category_closure,
            "sigmas": self._design.tolerances.closure_sigmas,
            "closes_down_to": min((rung["efficiency"] for rung in closing), default=None),
            "pile_up": self._pile_up.result(),
            "turn_ons": turn_ons(self._turn_ons, {name: turn_on_counts(s) for name, s in self._signals.items()}),
        }


class Reviewer:
    """`trigger_review`, for a caller that has more uses for the same pass."""

    def __init__(self, core: Core, registers: Registers, design: Design, signals: Mapping[str, ReviewBatch]) -> None:
        self._registers, self._design, self._describe = registers, design, Describer(core, registers, design.menu)
        self._signals = {name: self._describe(signal) for name, signal in signals.items() if len(signal.words)}
        self._waiting, self._n_waiting = list[Columns](), 0
        self._counts: _Counts | None = None

    def _count(self) -> None:
        events = joined_columns(self._waiting)
        self._waiting, self._n_waiting = [], 0
        if not self._counts:
            baselines = [SUM_PT, *(f"peer {name}" for name in self._describe.peers or ())]
            self._counts = _Counts(events, self._signals, baselines, self._registers, self._design)
        self._counts.add(events)

    def add(self, batch: ReviewBatch) -> Columns:
        self._waiting.append(columns := self._describe(batch))
        self._n_waiting += len(batch.words)
        if self._n_waiting >= (_BLOCK_EVENTS if self._counts else FIRST_EVENTS):
            self._count()
        return columns

    def result(self) -> TriggerReview:
        if self._n_waiting:
            self._count()
        if not self._counts:
            raise InputError("the review has no background events; give some")
        return self._counts.result()


def trigger_review(
    core: Core,
    registers: Registers,
    design: Design,
    batches: Iterable[ReviewBatch],
    signals: Mapping[str, ReviewBatch],
) -> TriggerReview:
    reviewer = Reviewer(core, registers, design, signals)
    for batch in batches:
        reviewer.add(batch)
    return reviewer.result()
