"""Measures what the physics gates judge, on held-out events of the data that the registers are for."""

from collections.abc import Sequence
from dataclasses import replace

from doubleae_trigger.base import InputError, digest
from doubleae_trigger.model import Model
from doubleae_trigger.project import FOREIGN_MODEL, Evidence, Record, Trained, made_from
from doubleae_trigger.project.datasets import (
    MIN_STUDY_EVENTS,
    TEST,
    UNCHECKED,
    Background,
    CheckEvents,
    calibrated_on_a_simulation,
    calibration_data,
    calibration_events,
)
from doubleae_trigger.review.gates import (
    HELD_OUT_STAGE,
    OF_THE_REFERENCE,
    counts_entry,
    gates_of,
    is_complete,
)
from doubleae_trigger.review.measuring._agreement import (
    GateSignals,
    TwinLossCollector,
    confirm_record,
    gate_signals,
    has_agreement,
    store_agreement,
)
from doubleae_trigger.studies import (
    Accumulator,
    ScoredBatch,
    feed,
)


class GateCounters:
    """Feeds batches to the counter of every gate that counts held-out events, under the registers of `trained`."""

    def __init__(self, trained: Trained) -> None:
        self._trained = trained
        self._counters = [gate.counter(trained.design) for gate in gates_of(trained.design) if gate.counter]

    def add(self, batch: ScoredBatch) -> None:
        """Count a batch for every gate, under this object's registers even if it was scored under others."""
        if batch.registers != self._trained.registers:
            batch = replace(batch, registers=self._trained.registers)
        for counter in self._counters:
            counter.add(batch)

    def record(self, events: CheckEvents) -> Record:
        """Return the record of what the gates have counted. Call it after the pass over `events`."""
        measured = {name: value for counter in self._counters for name, value in counter.record_values().items()}
        expected = self._trained.calibration.expectation
        if expected and expected.cuts == self._trained.registers.cuts and calibrated_on_a_simulation(self._trained):
            measured |= counts_entry(expected.counts.regions, OF_THE_REFERENCE)
        inputs = made_from(self._trained, ("core", "cuts"))
        return Record(HELD_OUT_STAGE, inputs, events.data, measured=measured, caveat=events.caveat)


def feed_held_out(trained: Trained, background: Background, accumulators: Sequence[Accumulator]) -> None:
    """Score the background's test split, and give each batch to the accumulators."""
    feed(trained.core, trained.registers, background.batches(TEST), accumulators)


def count_held_out(points: Sequence[Trained], events: CheckEvents, others: Sequence[Accumulator] = ()) -> list[Record]:
    """Return a record for each working point of one core, from one pass that feeds the `others` too. None is stored."""
    counters = [GateCounters(point) for point in points]
    feed_held_out(points[0], events.background, [*counters, *others])
    return [each.record(events) for each in counters]


def store_held_out(trained: Trained, record: Record) -> Record:
    """Add a record of held-out counts to the project's evidence, and return it as stored.

    If its events may not be held out, it does not replace a record of events that are known to be. It is then stored as
    being of other data.
    """
    evidence = Evidence(trained)
    known = evidence.find(HELD_OUT_STAGE, record.data)
    if record.caveat == UNCHECKED and known and known.caveat != UNCHECKED:
        record = replace(record, data=replace(record.data, sha256=digest([record.data.sha256, UNCHECKED])))
    return evidence.add(record)


def _measure_and_store(trained: Trained, model: Model, signals: GateSignals | None) -> None:
    """Count the calibration's held-out events for the gates, measure float agreement, and store both records.

    Agreement is left out if the model has no float twin. Raise InputError if it cannot be measured.
    """
    events = calibration_events(trained)
    counters = GateCounters(trained)
    collector = TwinLossCollector(trained, model) if model.float_twin else None
    feed_held_out(trained, events.background, [counters, collector] if collector else [counters])
    confirm_record(trained, counters.record(events), events.caveat)
    if not trained.owns(model):
        raise InputError(FOREIGN_MODEL)
    if collector is None:
        return
    losses = collector.result()
    if losses.firmware.n_events < MIN_STUDY_EVENTS:
        raise InputError("too few events to tell: hardly any held-out event passes the preselection")
    store_agreement(trained, events, losses, signals or gate_signals(trained, model))


def measure_physics(trained: Trained, signals: GateSignals | None = None) -> str:
    """Bring the physics records up to date, and return why that was not possible, or "".

    Those that stand are kept, unless there are new `signals` to judge float agreement on.
    """
    record = Evidence(trained).find(HELD_OUT_STAGE, calibration_data(trained))
    model = trained.stored_model()
    is_counted = record and record.caveat != UNCHECKED and is_complete(record, trained.design)
    if is_counted and not signals and (has_agreement(trained) or not model.float_twin):
        return ""
    try:
        _measure_and_store(trained, model, signals)
    except InputError as error:
        return str(error)
    return ""
