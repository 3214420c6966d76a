"""Measures what the physics gates judge, on held-out events of the data that the registers are for."""

from collections.abc import Iterable, Mapping
from itertools import chain

import numpy as np

from doubleae_trigger._errors import InputError
from doubleae_trigger._files import atomic_folder
from doubleae_trigger.abcd._agreement import TwinLosses, compare_twins
from doubleae_trigger.abcd._method import region_counts
from doubleae_trigger.abcd._study import log_histogram
from doubleae_trigger.core._decision import N_REGIONS
from doubleae_trigger.events._layout import N_INPUTS, N_SLOTS
from doubleae_trigger.events._words import Words
from doubleae_trigger.gates._agreement import AGREEMENT_GATE, agreement_record
from doubleae_trigger.gates._closure import CLOSURE, closure_record, record_closure
from doubleae_trigger.project._data import TEST, preselected, signal_words
from doubleae_trigger.project._evidence import Evidence, Record
from doubleae_trigger.project._folder import FOREIGN_MODEL, Trained
from doubleae_trigger.project._held_out import (
    MIN_STUDY_EVENTS,
    UNCHECKED,
    Counted,
    calibration_data,
    calibration_events,
)
from doubleae_trigger.project._stages import AGREEMENT
from doubleae_trigger.training._weights import Model, float_losses


def twin_losses(trained: Trained, model: Model, batches: Iterable[Words]) -> TwinLosses:
    """Of the preselected events."""
    preprocessing, floating, firmware, single = trained.core.preprocessing, [], [], []
    for batch in chain([np.zeros((0, N_SLOTS, 3), np.int16)], batches):
        words = preselected(batch, trained.registers.lepton_pt_code)
        floating.append(float_losses(model.float_twin, preprocessing, words))
        firmware.append(trained.core.losses(words))
        single.append(float_losses(model.single, preprocessing, words))
    return TwinLosses(np.concatenate(floating, 1), np.concatenate(firmware, 1), np.concatenate(single, 1))


def signal_losses(trained: Trained, model: Model, signals: Mapping[str, Words]) -> dict[str, TwinLosses]:
    return {name: twin_losses(trained, model, [words]) for name, words in signals.items()}


def measure_closure(trained: Trained, evidence: Evidence, events: Counted) -> Record:
    """Count with the frozen core alone, and record it."""
    counts, registers = np.zeros(N_REGIONS, int), trained.registers
    for words in events.background.batches(TEST):
        counts += region_counts(trained.core.losses(preselected(words, registers.lepton_pt_code)), registers.thresholds)
    return record_closure(evidence, events, counts.tolist())


def _measure(trained: Trained, evidence: Evidence, model: Model) -> None:
    from doubleae_trigger.reporting._agreement_plots import agreement_plots

    events, registers = calibration_events(trained), trained.registers
    losses = twin_losses(trained, model, events.background.batches(TEST))

    def confirm(record: Record) -> None:
        if events.caveat != UNCHECKED or not evidence.find(record.stage, record.data):
            evidence.confirm(record)

    confirm(closure_record(evidence, events, region_counts(losses.firmware, registers.thresholds)))
    if not trained.owns(model):
        raise InputError(FOREIGN_MODEL)
    if losses.firmware.shape[1] < MIN_STUDY_EVENTS:
        raise InputError("too few events to tell: hardly any held-out event passes the preselection")
    signals = signal_losses(trained, model, signal_words(trained, registers.lepton_pt_code, TEST))
    measures, details = compare_twins(losses, signals, registers.thresholds, trained.design.tolerances)
    confirm(agreement_record(evidence, events, measures))
    mse_per_code = trained.core.loss.lsb / N_INPUTS
    scatter = [log_histogram(losses.floating[i], losses.firmware[i] * mse_per_code) for i in range(2)]
    with atomic_folder(trained.build / "agreement") as folder:
        for name, image in agreement_plots(details, scatter, events.data.label).items():
            (folder / f"{name}.png").write_bytes(image)
    AGREEMENT.store(trained, details, sorted((trained.build / "agreement").iterdir()))


def measure_physics(trained: Trained) -> str:
    """Bring the physics records up to date. Returns why that was not possible, or "". Records that stand stay."""
    evidence, model, data = Evidence(trained), trained.stored_model(), calibration_data(trained)
    closure, agreement = (evidence.find(gate, data) for gate in (CLOSURE, AGREEMENT_GATE))
    if AGREEMENT.current(trained) and agreement and closure and closure.caveat != UNCHECKED:
        return ""
    try:
        _measure(trained, evidence, model)
    except InputError as error:
        return str(error)
    return ""
