"""`doubleae evaluate`: the paper's study."""

import math
from dataclasses import replace
from typing import Literal, cast

import numpy as np

from doubleae_trigger._errors import InputError
from doubleae_trigger._files import atomic_folder, write_json
from doubleae_trigger._parallel import ordered_map
from doubleae_trigger._progress import log
from doubleae_trigger._results import Findings
from doubleae_trigger.abcd._coverage import pseudo_experiments
from doubleae_trigger.abcd._study import TwinStudy, single_study
from doubleae_trigger.core._decision import Counters
from doubleae_trigger.events._layout import N_INPUTS, Ints
from doubleae_trigger.events._reading import PathLike, Paths
from doubleae_trigger.events._words import Words
from doubleae_trigger.project._data import (
    SAMPLE_LABEL,
    TEST,
    VALIDATION,
    Background,
    held_out_background,
    signal_words,
    training_background,
    words_digest,
)
from doubleae_trigger.project._folder import Trained, load_trained, locked
from doubleae_trigger.project._stages import EVALUATION
from doubleae_trigger.reporting._agreement import closure_check, matching_thresholds
from doubleae_trigger.reporting._study_plots import write_study_plots
from doubleae_trigger.schemas._study import AcceptedShare, Evaluation, Spread, Twins, TwinSummary
from doubleae_trigger.steps._physics import MIN_STUDY_EVENTS, TWINS, all_losses, signal_losses
from doubleae_trigger.steps._report import write_report
from doubleae_trigger.steps._variants import Variant, train_variant

MAX_SEEDS = 20
_Group = Literal["seeds", "contaminated"]


def _accepted_share(trained: Trained, losses: Ints) -> AcceptedShare:
    """Of the selected events: what calibration predicted, and what the prescaler gives on these."""
    calibration, n_events = trained.calibration, losses.shape[1]
    lepton_pt = np.full(n_events, trained.registers.lepton_pt_code)
    accepted = int(Counters().decide(losses, lepton_pt, trained.registers).accept.sum())
    selected = sum(calibration.region_events)
    predicted = sum(calibration.kept_events) / selected
    sigma = predicted * calibration.relative_rate_sigma
    return {
        "predicted": {"value": predicted, "sigma": sigma},
        "observed": {"value": accepted / n_events, "sigma": sigma * math.sqrt(selected / n_events)},
    }


def _summary(trained: Trained, background: Background, signals: dict[str, Words]) -> Twins[TwinSummary]:
    model = trained.load_model()
    losses, of_signals = all_losses(trained, model, background.batches(TEST)), signal_losses(trained, model, signals)
    floating, firmware = (TwinStudy(losses[twin], of_signals[twin], trained.design.tolerances) for twin in TWINS)
    return {"float": floating.summary(), "firmware": firmware.summary()}


def _retrained(trained: Trained, seeds: int, contamination: dict[str, Words]) -> dict[_Group, dict[str, Trained]]:
    """The trainings of the longer studies, under build/studies, each group led by the project's own."""
    design, folder = trained.design, trained.build.resolve() / "studies"
    if seeds == 1 and not contamination:
        return {}
    files = tuple(file.source.path for file in training_background(trained, trained.provenance).files)
    first = design.training.seed
    variants: dict[tuple[_Group, str], Variant] = {}
    for seed in range(first + 1, first + seeds):
        reseeded = replace(design, training=replace(design.training, seed=seed))
        variants["seeds", f"seed {seed}"] = Variant(folder / f"seed-{seed}", reseeded, files)
    for name, words in contamination.items():
        variants["contaminated", f"with {name}"] = Variant(
            folder / f"with-{words_digest([words])[:8]}", design, files, words
        )
    log.info("training %d variants under %s", len(variants), folder)
    own = {"seeds": f"seed {first}", "contaminated": "background alone"}
    groups: dict[_Group, dict[str, Trained]] = {}
    for (group, label), result in zip(
        variants, ordered_map(train_variant, variants.values(), processes=True), strict=True
    ):
        groups.setdefault(group, {own[group]: trained})[label] = result
    if len({each.provenance.words_sha256 for each in groups.get("seeds", {}).values()}) > 1:
        log.warning("%s was trained on other events than its further seeds; train it again", trained.folder)
    return groups


def _spread(trainings: dict[str, Twins[TwinSummary]]) -> dict[str, Spread]:
    sics = [training["firmware"]["sic_at_1_percent"] for training in trainings.values()]
    values = {name: [sic[name]["value"] for sic in sics if name in sic] for name in sics[0]}
    return {
        name: {"mean": float(np.mean(v)), "deviation": float(np.std(v, ddof=1))}
        for name, v in values.items()
        if len(v) > 1
    }


def _study(trained: Trained, background: Background, signals: dict[str, Words]) -> Evaluation:
    model, tolerances = trained.load_model(), trained.design.tolerances
    losses = all_losses(trained, model, background.batches(TEST))
    if (n_events := losses["firmware"].shape[1]) < MIN_STUDY_EVENTS:
        raise InputError(
            f"too few events: {n_events} of {background.label} pass the preselection; give at least {MIN_STUDY_EVENTS}"
        )
    of_signals = signal_losses(trained, model, signals)
    floating, firmware = (TwinStudy(losses[twin], of_signals[twin], tolerances) for twin in TWINS)
    thresholds = trained.registers.threshold1, trained.registers.threshold2
    log.info("studying %s background events (%s)", f"{n_events:,}", background.label)
    verdict = Findings((closure_check(losses["firmware"], thresholds, tolerances),)).document()
    return {
        "format": verdict["format"],
        "verdict": verdict["verdict"],
        "checks": verdict["checks"],
        "figures": [],
        "sample": background.label,
        "core_sha256": trained.core_sha256,
        "events": {"background": n_events, **{name: len(words) for name, words in signals.items()}},
        "float": floating.everything(matching_thresholds(floating.tails, losses["firmware"], thresholds), 1.0),
        "firmware": firmware.everything(thresholds, trained.core.loss.lsb / N_INPUTS),
        "single": single_study(losses["single"], of_signals["single"]),
        "pseudo_experiments": pseudo_experiments(cast(Ints, losses["firmware"]), trained.registers),
        "accepted_share": _accepted_share(trained, cast(Ints, losses["firmware"])),
        "registers": trained.registers.entry(),
    }


def evaluate(
    project: PathLike, *, background: Paths = (), signal: Paths = (), seeds: int = 1, contaminate: bool = False
) -> Evaluation:
    """The paper's study on held-out events, written to build/evaluation.

    `seeds` above 1 trains that many models in all; `contaminate` trains one with 0.1% of each signal.
    """
    if not 1 <= seeds <= MAX_SEEDS:
        raise InputError(f"--seeds must be from 1 to {MAX_SEEDS}, not {seeds}")
    with locked(project) as opened:
        trained = load_trained(opened)
        held_out = held_out_background(trained, trained.provenance, background)
        lepton_code = trained.registers.lepton_pt_code
        signals = signal_words(trained, lepton_code, TEST, signal)
        hidden: dict[str, Words] = {}
        if contaminate and signal:  # the events that training sees are not evaluated
            hidden, signals = (
                {name: words[half::2] for name, words in signals.items() if len(words) > 1} for half in (0, 1)
            )
        elif contaminate:
            hidden = signal_words(trained, lepton_code, VALIDATION)
        document = _study(trained, held_out, signals)
        if held_out.label != SAMPLE_LABEL and not signal:
            document["sample"] += f"; signals from {SAMPLE_LABEL}"
        for group, trainings in _retrained(trained, seeds, hidden).items():
            summaries = {label: _summary(variant, held_out, signals) for label, variant in trainings.items()}
            document[group] = {"trainings": summaries, "sic_at_1_percent": _spread(summaries)}
        folder = trained.build / "evaluation"
        with atomic_folder(folder) as scratch:
            write_json(scratch / "evaluation.json", document)
            names = write_study_plots(document, scratch)
        EVALUATION.store(trained, None, [folder / f"{name}.png" for name in names])
        write_report(trained)
    return document
