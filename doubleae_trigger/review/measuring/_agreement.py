"""Compares the firmware with its float twin, on held-out events and on the signals that the project is judged by."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from doubleae_trigger.abcd import Categorised, Tails, Weights, categorised_weights, join_by_category, joined_weights
from doubleae_trigger.base import InputError, Ints, log, write_files
from doubleae_trigger.events.readers import Location
from doubleae_trigger.model import Model, Scorer, float_losses
from doubleae_trigger.project import Evidence, Record, Trained, generating, load_records
from doubleae_trigger.project.datasets import (
    MIN_STUDY_EVENTS,
    TEST,
    UNCHECKED,
    CheckEvents,
    calibration_data,
    selected_signals,
    whole_signals,
)
from doubleae_trigger.review.gates import AGREEMENT, AGREEMENT_GATE, agreement_record
from doubleae_trigger.studies import EventBatch, ScoredBatch, TwinLosses, compare_twins, log_histogram, score_each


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
    """Score each signal sample, and return the losses of its selected events, unless it has none."""
    scored = score_each(trained.core, trained.registers, signals)
    return {
        name: twin_losses(trained, model, batch)
        for name, batch in scored.items()
        if batch.selected_events.region_tally().sum().value > 0
    }


@dataclass(frozen=True)
class GateSignals:
    """Holds the losses of the signals that float agreement is judged on, and the paths of any that are the user's."""

    losses: Mapping[str, TwinLosses]
    paths: tuple[str, ...] = ()  # as seen from the project


def gate_signals(trained: Trained, model: Model) -> GateSignals:
    """Score the signals that `evaluate` was last given, or if it never was, the shipped ones that fill the layout.

    If the user's cannot be read any more, there are none.
    """
    records, _ = load_records(trained.folder)
    paths = next((record.signals for record in reversed(records) if record.signals), ())
    try:
        places = [Location.from_text(path, trained.folder.resolve()) for path in paths]
        own = {name: signal.events for name, signal in whole_signals(trained, TEST, places, ()).items()}
    except InputError as error:
        log.warning("float agreement is measured without your signals: %s", error)
        return GateSignals({})
    return GateSignals(signal_losses(trained, model, own or selected_signals(trained, TEST)), paths)


def measure_agreement(trained: Trained, model: Model, losses: TwinLosses) -> Record | None:
    """Compare the firmware with the float twin, and return the gate's record, or None if the events are too few."""
    if losses.firmware.n_events < MIN_STUDY_EVENTS:
        return None
    signals = gate_signals(trained, model)
    measures, _ = compare_twins(losses, signals.losses, trained.registers.thresholds, trained.design.tolerances)
    return agreement_record(trained, measures, signals.paths)


def confirm_record(trained: Trained, record: Record, caveat: str = "") -> None:
    """Store a record that was measured unasked, unless one stands that says more.

    One does if it has the user's signals and this has none, or if by `caveat` these events may not be held out.
    """
    evidence = Evidence(trained)
    standing = evidence.find(record.stage, record.data)
    if standing is None or not (caveat == UNCHECKED or (standing.signals and not record.signals)):
        evidence.confirm(record)


def has_agreement(trained: Trained) -> bool:
    """Return whether the record and the pictures of float agreement are up to date."""
    return bool(AGREEMENT.current(trained) and Evidence(trained).find(AGREEMENT_GATE, calibration_data(trained)))


def store_agreement(trained: Trained, events: CheckEvents, losses: TwinLosses, signals: GateSignals) -> None:
    """Compare the firmware with its float twin, and store the record and the plots of their agreement.

    `losses` are of the calibration's held-out events.
    """
    from doubleae_trigger.review.reporting import agreement_plots

    measures, details = compare_twins(losses, signals.losses, trained.registers.thresholds, trained.design.tolerances)
    confirm_record(trained, agreement_record(trained, measures, signals.paths), events.caveat)
    firmware = np.hstack(losses.firmware.events) * np.array(trained.core.loss_scales)[:, None]
    pairs = zip(np.hstack(losses.floating.events), firmware, strict=True)
    scatter = [log_histogram(*pair, losses.firmware.all_weights) for pair in pairs]
    images = {f"{name}.png": image for name, image in agreement_plots(details, scatter, events.data.label).items()}
    with generating(trained.build, "agreement") as folder:
        write_files(folder, images)
    AGREEMENT.store(trained, details, [trained.build / "agreement" / name for name in sorted(images)])
