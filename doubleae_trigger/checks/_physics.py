"""Measures what the physics gates judge, on held-out events of the data that the registers are for."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

import numpy as np

from doubleae_trigger.abcd._losses import (
    Categorised,
    categorised,
    core_losses,
    count_above,
    joined,
    n_events,
    region_counts,
    streamed_losses,
)
from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._files import atomic_folder
from doubleae_trigger.core._scorer import Scorer
from doubleae_trigger.datasets._held_out import (
    MIN_STUDY_EVENTS,
    UNCHECKED,
    Counted,
    calibration_data,
    calibration_events,
)
from doubleae_trigger.datasets._sample import TEST
from doubleae_trigger.datasets._signals import signal_words
from doubleae_trigger.events._distorting import WILD_FACTOR, scaled
from doubleae_trigger.events._words import Words
from doubleae_trigger.gates._agreement import AGREEMENT_GATE, agreement_record
from doubleae_trigger.gates._closure import CLOSURE, Census, closure_record, record_closure
from doubleae_trigger.gates._stages import AGREEMENT
from doubleae_trigger.performance._agreement import TwinLosses, compare_twins
from doubleae_trigger.performance._plane import log_histogram
from doubleae_trigger.project._evidence import Evidence, Record
from doubleae_trigger.project._folder import FOREIGN_MODEL, Trained
from doubleae_trigger.training._weights import Model, float_losses

_WILD_EVERY = 10  # of the held-out events are also made wild


def twin_losses(trained: Trained, model: Model, batches: Iterable[Words]) -> TwinLosses:
    """Of the preselected events."""
    core, limits, floating, firmware, single = trained.core, trained.design.float_error_limits, [], [], []
    scorer = Scorer(core)
    for batch in chain([trained.core.form.empty()], batches):
        words = trained.preselection(batch)
        split = core.category(words), len(core.categories)
        floating.append(categorised(float_losses(model.float_twin, core.preprocessing, words, limits), *split))
        firmware.append(categorised(scorer.losses(words), *split))
        single.append(float_losses(model.single, core.preprocessing, words, limits))
    return TwinLosses(joined(floating), joined(firmware), np.hstack(single))


def signal_losses(trained: Trained, model: Model, signals: Mapping[str, Words]) -> dict[str, TwinLosses]:
    return {name: twin_losses(trained, model, [words]) for name, words in signals.items()}


class HeldOutPass:
    """One pass over held-out events, which tries some of them as wild events on the way."""

    def __init__(self, trained: Trained, events: Counted) -> None:
        self._trained, self._events, self._wild, self._wild_kept = trained, events, 0, 0

    def __iter__(self) -> Iterator[Words]:
        core, registers = self._trained.core, self._trained.registers
        for batch in self._events.background.batches(TEST):
            yield (words := self._trained.preselection(batch))
            wild = scaled(words[::_WILD_EVERY], WILD_FACTOR, core.form)
            self._wild += len(wild)
            left = wild[~core.menu.vetoes(wild, core.form)]  # the others are another trigger's, and so not lost
            self._wild_kept += len(wild) - len(left) + count_above(core_losses(core, left), registers.thresholds)

    def census(self, firmware: Categorised) -> Census:
        """After the pass, with the losses that it gave."""
        return Census(region_counts(firmware, self._trained.registers.thresholds), self._wild, self._wild_kept)


def measure_closure(trained: Trained, evidence: Evidence, events: Counted) -> Record:
    """Count with the frozen core alone, and record it."""
    held_out = HeldOutPass(trained, events)
    losses = streamed_losses(trained.core, held_out)
    return record_closure(evidence, events, held_out.census(losses))


def _measure(trained: Trained, evidence: Evidence, model: Model) -> None:
    from doubleae_trigger.reporting._agreement_plots import agreement_plots

    events, registers = calibration_events(trained), trained.registers
    losses = twin_losses(trained, model, held_out := HeldOutPass(trained, events))

    def confirm(record: Record) -> None:
        if events.caveat != UNCHECKED or not evidence.find(record.stage, record.data):
            evidence.confirm(record)

    confirm(closure_record(evidence, events, held_out.census(losses.firmware)))
    if not trained.owns(model):
        raise InputError(FOREIGN_MODEL)
    if n_events(losses.firmware) < MIN_STUDY_EVENTS:
        raise InputError("too few events to tell: hardly any held-out event passes the preselection")
    signals = signal_losses(trained, model, signal_words(trained, TEST))
    measures, details = compare_twins(losses, signals, registers.thresholds, trained.design.tolerances)
    confirm(agreement_record(evidence, events, measures))
    mse_per_code = trained.core.mse_per_code
    scatter = list(map(log_histogram, np.hstack(losses.floating), np.hstack(losses.firmware) * mse_per_code))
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
