"""Counts what a trigger review asks for, in one pass and in memory that does not grow with the background."""

from collections.abc import Iterable, Mapping
from itertools import chain, islice, takewhile

from doubleae_trigger.abcd import (
    REFERENCE_EFFICIENCY,
    TRIGGER_EFFICIENCIES,
    RegionCounter,
    Tails,
    Tally,
    Tolerance,
    closure_row,
    reachable_efficiencies,
    rung_name,
    rung_thresholds,
    share,
    share_factors,
    signal_region,
)
from doubleae_trigger.base import InputError
from doubleae_trigger.base.schemas import WORKING_POINT, Rung, TriggerReview
from doubleae_trigger.design import Design
from doubleae_trigger.model import Core, Registers
from doubleae_trigger.studies._baselines import FITTED_BATCHES, curve_baselines, fitted_rivals
from doubleae_trigger.studies._columns import Columns
from doubleae_trigger.studies._pile_up import PileUpBins
from doubleae_trigger.studies._rate_curve import RateCurves
from doubleae_trigger.studies._rivals import Rivals
from doubleae_trigger.studies._scored import EventBatch, ScoredBatch, feed, score_each
from doubleae_trigger.studies._turn_ons import turn_on_counts, turn_ons

FIRST_EVENTS = 4_000_000  # this many fix the thresholds of the ladder's rungs
_BLOCK_EVENTS = 2**18  # later events are counted in blocks of this many


class _ReviewCounts:
    """Holds all the counts of a review, under the registers and on a ladder of thresholds.

    The `first` events fix the ladder's thresholds, but are counted only when they are added.
    """

    def __init__(
        self, first: Columns, signals: Mapping[str, Columns], baselines: list[str], registers: Registers, design: Design
    ) -> None:
        self._signals = signals
        self._registers = registers
        self._design = design
        self._n_events = 0
        self._n_selected = 0
        self._events = Tally.zeros()
        self._selected = Tally.zeros()
        tails = Tails(*first.losses_of(first.selected, len(design.categories)))
        factors = share_factors(tails.sizes, design.trigger)
        self._rungs = rung_thresholds(tails, factors)
        on_ladder = {rung_name(efficiency): thresholds for efficiency, thresholds in self._rungs.items()}
        self._ladder = RegionCounter(on_ladder)
        cuts = {WORKING_POINT: registers.thresholds, **on_ladder}
        self._total = RateCurves(cuts, signals, baselines, pure=False)
        self._pure = RateCurves(cuts, signals, baselines, pure=True) if design.menu.conditions(design.words) else None
        binned = {name: cuts[name] for name in (WORKING_POINT, rung_name(REFERENCE_EFFICIENCY)) if name in cuts}
        self._pile_up = PileUpBins(binned, registers, design)
        self._turn_ons = Tally.zeros()

    def add(self, events: Columns) -> None:
        """Count background events for the ladder, the rate curves, the bins of pile-up and the turn-ons."""
        self._n_events += len(events)
        self._n_selected += int(events.selected.sum())
        self._events += events.total
        self._selected += Tally.of_passing(events.selected, events.weights)
        self._ladder.add(*events.losses_of(events.selected, len(self._design.categories)))
        self._total.add(events)
        if self._pure:
            self._pure.add(events)
        self._pile_up.add(events)
        self._turn_ons += turn_on_counts(events)

    def _measure_rung(self, efficiency: float, tolerance: Tolerance) -> Rung:
        """Return the thresholds, the counted efficiency and the closure of the ladder's rung for `efficiency`."""
        name = rung_name(efficiency)
        return {
            "efficiency": efficiency,
            "counted_efficiency": share(signal_region(self._ladder.counts[name]), self._selected),
            "thresholds": [list(pair) for pair in self._rungs[efficiency]],
            "closure": closure_row(name, self._ladder.counts[name], tolerance),
        }

    def result(self) -> TriggerReview:
        """Assemble the review from the counts, leaving out the rungs that have too few events."""
        tolerance = Tolerance.of_rows(self._design.tolerances)
        reached = reachable_efficiencies(self._rungs, self._selected)
        ladder = [
            self._measure_rung(efficiency, tolerance) for efficiency in reached if efficiency in TRIGGER_EFFICIENCIES
        ]
        closing = takewhile(lambda rung: rung["closure"]["closes"], ladder)
        cuts = [WORKING_POINT, *map(rung_name, reached)]
        input_rate_hz = self._design.trigger.input_rate_hz
        accepting = self._pure if self._pure and self._design.menu.veto else self._total
        return {
            "events": self._n_events,
            "selected": self._n_selected,
            "signal_events": {name: len(signal) for name, signal in self._signals.items()},
            "input_rate_hz": input_rate_hz,
            "total": self._total.points(cuts, self._events, input_rate_hz),
            "pure": self._pure.points(cuts, self._events, input_rate_hz) if self._pure else None,
            "vetoed": self._design.menu.veto,
            "accepted": accepting.accepted_point(self._registers, self._events, input_rate_hz),
            "ladder": ladder,
            "tolerance": tolerance.share,
            "sigmas": tolerance.sigmas,
            "closes_down_to": min((rung["efficiency"] for rung in closing), default=None),
            "pile_up": self._pile_up.result(),
            "turn_ons": turn_ons(self._turn_ons, {name: turn_on_counts(s) for name, s in self._signals.items()}),
        }


class Reviewer:
    """Accumulates a trigger review. All events must have the scores of the same peers as the first that it sees."""

    def __init__(
        self, registers: Registers, design: Design, signals: Mapping[str, ScoredBatch], rivals: Rivals
    ) -> None:
        self._rivals = rivals
        self._registers = registers
        self._design = design
        self._peers: list[str] | None = None
        self._signals = {name: self._columns(signal) for name, signal in signals.items() if len(signal)}
        self._waiting: list[Columns] = []
        self._counts: _ReviewCounts | None = None

    def _columns(self, batch: ScoredBatch) -> Columns:
        """Reduce a batch to its columns. Raise InputError if it has other peers' scores than earlier batches had."""
        peers = list(batch.events.peers)
        if self._peers is None:
            self._peers = peers
        if set(peers) != set(self._peers):
            raise InputError(f"some events have scores of {self._peers} and others of {peers}; give all")
        return Columns.from_batch(batch, self._design.menu, curve_baselines(self._rivals, self._peers).values())

    def _count_waiting(self) -> None:
        """Count the queued batches together. On the first call, their events also fix the ladder's thresholds."""
        events = Columns.from_parts(self._waiting)
        self._waiting = []
        if not self._counts:
            baselines = list(curve_baselines(self._rivals, self._peers or ()))
            self._counts = _ReviewCounts(events, self._signals, baselines, self._registers, self._design)
        self._counts.add(events)

    def add(self, batch: ScoredBatch) -> None:
        """Queue a batch of background events, and count the queue once it is long enough."""
        self._waiting.append(self._columns(batch))
        if sum(map(len, self._waiting)) >= (_BLOCK_EVENTS if self._counts else FIRST_EVENTS):
            self._count_waiting()

    def result(self) -> TriggerReview:
        """Count what is still queued, and return the review. Raise InputError if there were no events."""
        if any(map(len, self._waiting)):
            self._count_waiting()
        if not self._counts:
            raise InputError("the review has no background events; give some")
        return self._counts.result()


def trigger_review(
    core: Core,
    registers: Registers,
    design: Design,
    batches: Iterable[EventBatch],
    signals: Mapping[str, EventBatch],
) -> TriggerReview:
    """Make a trigger review alone, from a stream of background events of any length.

    The rivals are fitted to the stream's first batches.
    """
    stream = iter(batches)
    first = list(islice(stream, FITTED_BATCHES))
    rivals = fitted_rivals(core.preselection(registers.lepton_pt_code), first)
    reviewer = Reviewer(registers, design, score_each(core, registers, signals), rivals)
    feed(core, registers, chain(first, stream), [reviewer])
    return reviewer.result()
