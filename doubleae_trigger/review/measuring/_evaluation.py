"""Makes the pass of `evaluate` over the held-out events, and collects all that it measures."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np

from doubleae_trigger.abcd import REFERENCE_EFFICIENCY, RegionCounts, Tails, rung_name
from doubleae_trigger.base import Findings, InputError, defer_signals, log
from doubleae_trigger.base.schemas import SAMPLE_LABEL, WORKING_POINT, AcceptedShare, Evaluation, InUse, Value
from doubleae_trigger.events import Words
from doubleae_trigger.events.simulation import HEAVY_SIGNALS
from doubleae_trigger.model import Model, prescale
from doubleae_trigger.project import Trained, discard_reports
from doubleae_trigger.project.datasets import (
    MIN_STUDY_EVENTS,
    TEST,
    VALIDATION,
    CheckEvents,
    ReviewInputs,
    calibration_data,
    selected_signals,
    shipped_calibration,
)
from doubleae_trigger.review.gates import checks_of
from doubleae_trigger.review.measuring._agreement import (
    GateSignals,
    TwinLossCollector,
    gate_signals,
    has_agreement,
    store_agreement,
    twin_losses,
)
from doubleae_trigger.review.measuring._physics import GateCounters, measure_physics, store_held_out
from doubleae_trigger.studies import (
    FITTED_BATCHES,
    UNSCALED,
    EventBatch,
    InputsByRegion,
    KeptEvents,
    RegionContents,
    Reviewer,
    Rivals,
    ScoredBatch,
    SelectionStress,
    TwinLosses,
    YardstickCounter,
    feed,
    fitted_rivals,
    matching_thresholds,
    pseudo_experiments,
    score_each,
    single_study,
    twin_studies,
    variation_rows,
)


def _accepted_share(trained: Trained, events: Tails) -> AcceptedShare:
    """Return the accepted share of the selected events: as the calibration predicts it, and as observed on `events`."""
    registers = trained.registers
    counts = RegionCounts.of_tally(registers, events.total.value, events.regions(registers.thresholds), 1.0)
    accepted = sum(prescale(*pair, 0)[0].sum() for pair in zip(counts.region_events, registers.prescales, strict=True))
    observed: Value = {
        "value": int(accepted) / counts.events,
        "sigma": counts.accepted_share * counts.relative_rate_sigma,
    }
    calibration = shipped_calibration(trained)
    if not calibration:
        return {"predicted": None, "observed": observed}
    predicted = sum(calibration.kept_events) / max(sum(calibration.region_events), 1)
    return {
        "predicted": {"value": predicted, "sigma": predicted * calibration.relative_rate_sigma},
        "observed": observed,
    }


@dataclass(frozen=True)
class Signals:
    """Holds the signal samples for each study. Every sample is scored once, and each study's part is cut from that."""

    whole: dict[str, ScoredBatch]  # for the trigger review
    compared: dict[str, ScoredBatch]  # selected events, for the yardsticks
    studied: list[str]  # those of them that the paper's study has
    hidden: dict[str, Words]  # for the contaminated trainings
    paths: tuple[str, ...]  # of the user's files, as seen from the project; empty for the shipped signals


def scored_signals(
    trained: Trained, batches: Mapping[str, EventBatch], given: tuple[str, ...], contaminate: bool
) -> Signals:
    """Score the signal samples, and divide them among the studies.

    `given` has their paths if they are the user's files. With `contaminate`, events are also set aside to be hidden in
    training: every other event of the user's files, or else the validation split of our own signals.
    """
    whole = score_each(trained.core, trained.registers, batches)
    studied = [name for name in whole if given or name not in HEAVY_SIGNALS]
    compared = {name: batch.selected_events for name, batch in whole.items() if len(batch.selected_events)}
    if left_out := [name for name in studied if name not in compared]:
        log.warning("no event of %s is selected, so only the trigger review has it", " or ".join(left_out))
    hidden = {}
    if contaminate and given:  # the events that training sees are not evaluated
        halved = {name: batch for name, batch in compared.items() if len(batch) > 1}
        hidden = {name: batch.events[::2].plain_words() for name, batch in halved.items()}
        compared = {name: batch[np.arange(len(batch)) % 2 == 1] for name, batch in halved.items()}
    elif contaminate:
        hidden = {name: events.words for name, events in selected_signals(trained, VALIDATION).items()}
    return Signals(whole, compared, [name for name in studied if name in compared], hidden, given)


class _Accumulators:
    """Holds every accumulator that the pass over the held-out events feeds."""

    def __init__(self, trained: Trained, model: Model, signals: Signals, n_events: int, rivals: Rivals) -> None:
        self.gates = GateCounters(trained)
        self.losses = TwinLossCollector(trained, model)
        self.stress = SelectionStress(trained.core, trained.design.tolerances)
        self.contents = RegionContents()
        self.inputs = InputsByRegion(n_events)
        self.kept = KeptEvents(n_events)
        self.yardsticks = YardstickCounter(signals.compared, rivals)
        self.reviewer = Reviewer(trained.registers, trained.design, signals.whole, rivals)

    def in_use(self, trained: Trained, losses: TwinLosses, signals: Mapping[str, TwinLosses], sample: str) -> InUse:
        """Return closure by category, selection and variation, the signal and wild events kept, and the rates."""
        registers = trained.registers
        cuts = {
            WORKING_POINT: registers.thresholds,
            rung_name(REFERENCE_EFFICIENCY): losses.firmware.diagonal(REFERENCE_EFFICIENCY),
        }
        kept = self.kept.result()
        variations = variation_rows(trained.core, registers, trained.design, cuts, kept)
        return {
            "categories": {name: self.stress.categories(losses.firmware, cut) for name, cut in cuts.items()},
            "selections": {name: self.stress.selections(losses.firmware, cut) for name, cut in cuts.items()},
            "variations": variations,
            "regions": self.contents.result(),
            "inputs": self.inputs.result(trained.core),
            "sample": sample,
            "signals": self.yardsticks.result(trained.core, registers, losses, signals, kept),
            "review": self.reviewer.result(),
        }


def _sample_label(events: CheckEvents, signals: Signals) -> str:
    """Describe the evaluated events, and say if they may not be held out or if the signals come from another sample."""
    label = events.background.label
    if not events.held_out:
        label += " (training or calibration may have seen them)"
    if events.background.parts and not signals.paths:
        label += f"; signals from {SAMPLE_LABEL}"
    return label


def is_held_out_of_calibration(trained: Trained, events: CheckEvents) -> bool:
    """Return whether these events are the held-out events of the data that the registers were calibrated on."""
    return events.data.sha256 == calibration_data(trained).sha256


def study_held_out(
    trained: Trained, model: Model, events: CheckEvents, inputs: ReviewInputs, signals: Signals
) -> Evaluation:
    """Score the held-out events in one pass, store the gates' records, and return every study of `evaluate`."""
    batches_to_fit = islice(events.background.batches(TEST), FITTED_BATCHES if events.background.is_drawn else None)
    rivals = fitted_rivals(trained.preselection, batches_to_fit)
    accumulators = _Accumulators(trained, model, signals, inputs.n_held_out, rivals)
    feed(trained.core, trained.registers, inputs.held_out(), list(vars(accumulators).values()), inputs.n_held_out)
    losses = accumulators.losses.result()
    count = losses.firmware.n_events
    label = events.background.label
    if count < MIN_STUDY_EVENTS:
        raise InputError(f"too few events: {count} of {label} pass the preselection; give at least {MIN_STUDY_EVENTS}")
    with defer_signals():
        record = store_held_out(trained, accumulators.gates.record(events))
        discard_reports(trained)  # until the study ends, they would lack this record
    log.info("studying %s background events (%s)", f"{count:,}", label)
    compared = {name: twin_losses(trained, model, batch) for name, batch in signals.compared.items()}
    studied = {name: compared[name] for name in signals.studied}
    own = GateSignals(studied, signals.paths) if signals.paths else None
    if is_held_out_of_calibration(trained, events):
        if own or not has_agreement(trained):
            store_agreement(trained, events, losses, own or gate_signals(trained, model))
    elif own:
        measure_physics(trained, own)

    thresholds = trained.registers.thresholds
    verdict = Findings(tuple(checks_of(record, trained.design))).document()
    floating, firmware = twin_studies(losses, studied, trained.design.tolerances)
    sample = _sample_label(events, signals)
    return {
        "format": verdict["format"],
        "verdict": verdict["verdict"],
        "checks": verdict["checks"],
        "figures": [],
        "sample": sample,
        "held_out": events.held_out,
        "core_sha256": trained.core_sha256,
        "events": {"background": count, **{name: signal.firmware.n_events for name, signal in studied.items()}},
        "float": floating.all_results(matching_thresholds(losses.floating, losses.firmware, thresholds), UNSCALED),
        "firmware": firmware.all_results(thresholds, trained.core.loss_scales),
        "single": single_study(losses.single, {name: signal.single for name, signal in studied.items()}),
        "baselines": {
            name: each
            for name, each in accumulators.yardsticks.curves(losses.firmware.total).items()
            if name in studied
        },
        "pseudo_experiments": pseudo_experiments(losses.firmware, trained.registers),
        "accepted_share": _accepted_share(trained, losses.firmware),
        "registers": trained.registers.entry(),
        "in_use": accumulators.in_use(trained, losses, compared, sample),
    }
