"""The stage that holds the firmware to the float twin and to closure."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from doubleae_trigger._errors import InputError
from doubleae_trigger._files import atomic_folder
from doubleae_trigger._results import NOT_RUN, Check, Findings
from doubleae_trigger.abcd._method import Losses
from doubleae_trigger.abcd._study import log_histogram
from doubleae_trigger.events._layout import N_INPUTS
from doubleae_trigger.events._reading import load_words
from doubleae_trigger.events._words import Words
from doubleae_trigger.project._data import (
    TEST,
    preselected,
    sample_files,
    signal_words,
    training_background,
)
from doubleae_trigger.project._folder import Trained
from doubleae_trigger.project._stages import AGREEMENT, LAYERS, PHYSICS
from doubleae_trigger.reporting._agreement import agreement, closure_check
from doubleae_trigger.schemas._report import LayerRow
from doubleae_trigger.training._weights import Model, float_losses

TWINS = ("float", "firmware")
MIN_STUDY_EVENTS = 100
_LAYER_TABLE_EVENTS = 20_000


def all_losses(trained: Trained, model: Model, batches: Iterable[Words]) -> dict[str, Losses]:
    """The losses of the preselected events, by the float twin, the firmware and the single autoencoder."""
    preprocessing = trained.core.preprocessing
    parts: dict[str, list[Any]] = {"float": [], "firmware": [], "single": []}
    for batch in batches:
        words = preselected(batch, trained.registers.lepton_pt_code)
        parts["float"].append(float_losses(model.float_twin, preprocessing, words))
        parts["firmware"].append(trained.core.losses(words))
        parts["single"].append(float_losses(model.single, preprocessing, words))
    return {name: np.concatenate(losses, axis=1) for name, losses in parts.items()}


def signal_losses(trained: Trained, model: Model, signals: dict[str, Words]) -> dict[str, dict[str, Losses]]:
    by_signal = {name: all_losses(trained, model, [words]) for name, words in signals.items()}
    return {kind: {name: losses[kind] for name, losses in by_signal.items()} for kind in (*TWINS, "single")}


def _work(trained: Trained) -> tuple[Findings, list[Path]]:
    from doubleae_trigger.reporting._agreement_plots import agreement_plots

    model, registers, tolerances = trained.load_model(), trained.registers, trained.design.tolerances
    try:
        background = training_background(trained, trained.provenance)
        losses = all_losses(trained, model, background.batches(TEST))
        if losses["firmware"].shape[1] < MIN_STUDY_EVENTS:
            raise InputError("too few events to tell: hardly any held-out event passes the preselection")
    except InputError as error:
        checks = tuple(Check(name, NOT_RUN, str(error)) for name in ("float-agreement", "closure"))
        return Findings(checks), []
    signals = signal_losses(trained, model, signal_words(trained, registers.lepton_pt_code, TEST))
    thresholds, mse_per_code = (registers.threshold1, registers.threshold2), trained.core.loss.lsb / N_INPUTS
    check, details = agreement({twin: losses[twin] for twin in TWINS}, signals, thresholds, tolerances)
    scatter = [log_histogram(losses["float"][i], losses["firmware"][i] * mse_per_code) for i in range(2)]
    with atomic_folder(trained.build / "agreement") as folder:
        for name, image in agreement_plots(details, scatter, background.label).items():
            (folder / f"{name}.png").write_bytes(image)
    files = AGREEMENT.store(trained, details, sorted((trained.build / "agreement").iterdir())).files
    return Findings((check, closure_check(losses["firmware"], thresholds, tolerances))), files


def layers(trained: Trained) -> list[LayerRow]:
    if built := LAYERS.current(trained):
        return built.result

    from doubleae_trigger.reporting._layers import layer_table

    words = load_words(sample_files(trained, "background", TEST), _LAYER_TABLE_EVENTS)
    return LAYERS.store(trained, layer_table(trained.core, words)).result


def check_physics(trained: Trained) -> Findings:
    present = [(trained.folder / file.path).exists() for file in trained.provenance.background]
    return PHYSICS.run(trained, lambda: _work(trained), present)
