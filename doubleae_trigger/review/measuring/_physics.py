"""Measures what the physics gates judge, on held-out events of the data that the registers are for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from doubleae_trigger.abcd import Categorised, Tails, Weights, categorised_weights, join_by_category, joined_weights
from doubleae_trigger.base import InputError, Ints, digest, write_files
from doubleae_trigger.model import Model, Scorer, float_losses
from doubleae_trigger.project import FOREIGN_MODEL, Evidence, Record, Trained, generating, made_from
from doubleae_trigger.project.datasets import (
    MIN_STUDY_EVENTS,
    TEST,
    UNCHECKED,
    Background,
    CheckEvents,
    calibrated_on_a_simulation,
    calibration_data,
    calibration_events,
    selected_signals,
)
from doubleae_trigger.review.gates import (
    AGREEMENT,
    AGREEMENT_GATE,
    HELD_OUT_STAGE,
    OF_THE_REFERENCE,
    agreement_record,
    counts_entry,
    gates_of,
    is_complete,
)
from doubleae_trigger.studies import (
    Accumulator,
    AgreementMeasures,
    EventBatch,
    ScoredBatch,
    TwinLosses,
    compare_twins,
    feed,
    log_histogram,
    score_each,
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


class TwinLossCollector:
    """Collects the selected events' losses: the firmware's, the float twin's and the single autoencoder's."""

    def __init__(self, trained: Trained, model: Model) -> None:
        self._model = model
        self._saturating = trained.design.float_scores_saturate
        self._floating: list[Categorised] = []
        self._firmware: list[Categorised] = []
        self._single: list[Categorised] = []
        self._weights: list[tuple[Ints, Weights]] = []  # beside each batch's categories
        # An empty batch gives `result` its shapes, even if no other follows.
        self.add(
            ScoredBatch.from_events(Scorer(trained.core), trained.registers, EventBatch(trained.core.form.empty()))
        )

    def add(self, batch: ScoredBatch) -> None:
        """Score the batch's selected events with the float networks, and keep those losses beside the firmware's."""
        events = batch.selected_events
        preprocessing = events.core.preprocessing
        networks = (*self._model.float_twin, *self._model.single)
        losses = float_losses(networks, preprocessing, events.words, saturating=self._saturating)
        self._floating.append(events.by_category(losses[:2]))
        self._firmware.append(events.by_category(events.losses))
        self._single.append([losses[2:].copy()])
        self._weights.append((events.category, events.weights))

    def result(self) -> TwinLosses:
        """Return all the losses, with their weights. This empties the collector, so call it once."""
        category = np.concatenate([category for category, _ in self._weights])
        weights = joined_weights([(len(category), own) for category, own in self._weights])
        by_category = categorised_weights(weights, category, len(self._firmware[0]))
        tails = []
        for parts, own in (
            (self._floating, by_category),
            (self._firmware, by_category),
            (self._single, categorised_weights(weights, category, 1)),
        ):
            tails.append(Tails(join_by_category(parts), own))
            parts.clear()
        return TwinLosses(*tails)


def twin_losses(trained: Trained, model: Model, batch: ScoredBatch) -> TwinLosses:
    """Return the losses of one batch's selected events, from the firmware and from the float networks."""
    collector = TwinLossCollector(trained, model)
    collector.add(batch)
    return collector.result()


def signal_losses(trained: Trained, model: Model, signals: Mapping[str, EventBatch]) -> dict[str, TwinLosses]:
    """Score each signal sample, and return its selected events' losses from the firmware and the float networks."""
    scored = score_each(trained.core, trained.registers, signals)
    return {name: twin_losses(trained, model, batch) for name, batch in scored.items()}


def feed_held_out(trained: Trained, background: Background, accumulators: Sequence[Accumulator]) -> None:
    """Score the background's test split, and give each batch to the accumulators."""
    feed(trained.core, trained.registers, background.batches(TEST), accumulators)


def count_held_out(points: Sequence[Trained], events: CheckEvents, others: Sequence[Accumulator] = ()) -> list[Record]:
    """Return a record for each working point of one core, from one pass that feeds the `others` too. None is stored."""
    counters = [GateCounters(point) for point in points]
    feed_held_out(points[0], events.background, [*counters, *others])
    return [each.record(events) for each in counters]


def measure_agreement(trained: Trained, model: Model, losses: TwinLosses) -> AgreementMeasures | None:
    """Compare the firmware's losses and regions with the float twin's, or return None if the events are too few."""
    if losses.firmware.n_events < MIN_STUDY_EVENTS:
        return None
    signals = signal_losses(trained, model, selected_signals(trained, TEST))
    return compare_twins(losses, signals, trained.registers.thresholds, trained.design.tolerances)[0]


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


def _confirm_record(trained: Trained, events: CheckEvents, record: Record) -> None:
    """Store a record, unless the same one stands, or its events may not be held out and these data have one already."""
    evidence = Evidence(trained)
    if events.caveat != UNCHECKED or not evidence.find(record.stage, record.data):
        evidence.confirm(record)


def has_agreement(trained: Trained) -> bool:
    """Return whether the record and the pictures of float agreement are up to date."""
    return bool(AGREEMENT.current(trained) and Evidence(trained).find(AGREEMENT_GATE, calibration_data(trained)))


def store_agreement(
    trained: Trained, events: CheckEvents, losses: TwinLosses, signals: Mapping[str, TwinLosses]
) -> None:
    """Compare the firmware with its float twin, and store the record and the plots of their agreement.

    `losses` are of the calibration's held-out events, and `signals` of the shipped signals.
    """
    from doubleae_trigger.review.reporting import agreement_plots

    measures, details = compare_twins(losses, signals, trained.registers.thresholds, trained.design.tolerances)
    _confirm_record(trained, events, agreement_record(trained, measures))
    firmware = np.hstack(losses.firmware.events) * np.array(trained.core.loss_scales)[:, None]
    pairs = zip(np.hstack(losses.floating.events), firmware, strict=True)
    scatter = [log_histogram(*pair, losses.firmware.all_weights) for pair in pairs]
    images = {f"{name}.png": image for name, image in agreement_plots(details, scatter, events.data.label).items()}
    with generating(trained.build, "agreement") as folder:
        write_files(folder, images)
    AGREEMENT.store(trained, details, [trained.build / "agreement" / name for name in sorted(images)])


def _measure_and_store(trained: Trained, model: Model) -> None:
    """Count the calibration's held-out events for the gates, measure float agreement, and store both records.

    Agreement is left out if the model has no float twin. Raise InputError if it cannot be measured.
    """
    events = calibration_events(trained)
    counters = GateCounters(trained)
    collector = TwinLossCollector(trained, model) if model.float_twin else None
    feed_held_out(trained, events.background, [counters, collector] if collector else [counters])
    _confirm_record(trained, events, counters.record(events))
    if not trained.owns(model):
        raise InputError(FOREIGN_MODEL)
    if collector is None:
        return
    losses = collector.result()
    if losses.firmware.n_events < MIN_STUDY_EVENTS:
        raise InputError("too few events to tell: hardly any held-out event passes the preselection")
    store_agreement(trained, events, losses, signal_losses(trained, model, selected_signals(trained, TEST)))


def measure_physics(trained: Trained) -> str:
    """Bring the physics records up to date, and return why that was not possible, or "". Those that stand are kept."""
    record = Evidence(trained).find(HELD_OUT_STAGE, calibration_data(trained))
    model = trained.stored_model()
    is_counted = record and record.caveat != UNCHECKED and is_complete(record, trained.design)
    if is_counted and (has_agreement(trained) or not model.float_twin):
        return ""
    try:
        _measure_and_store(trained, model)
    except InputError as error:
        return str(error)
    return ""
