"""`doubleae evaluate`: the paper's study, and the stress tests of the firmware."""

from dataclasses import replace
from typing import Literal

import numpy as np

from doubleae_trigger.abcd._calibration import Calibration
from doubleae_trigger.abcd._losses import Categorised, n_events, region_counts
from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._files import PathLike, Paths, atomic_folder, write_json
from doubleae_trigger.base._parallel import ordered_map
from doubleae_trigger.base._progress import log
from doubleae_trigger.base._results import Findings
from doubleae_trigger.checks._physics import HeldOutPass, signal_losses, twin_losses
from doubleae_trigger.core._decision import prescale
from doubleae_trigger.datasets._background import Background, words_digest
from doubleae_trigger.datasets._held_out import MIN_STUDY_EVENTS, Counted, given_events
from doubleae_trigger.datasets._rates import shipped_calibration
from doubleae_trigger.datasets._review_inputs import ReviewInputs
from doubleae_trigger.datasets._sample import SAMPLE_LABEL, TEST, VALIDATION
from doubleae_trigger.datasets._signals import Signal, selected_signals, signal_words, whole_signals
from doubleae_trigger.datasets._splits import distinct, training_background
from doubleae_trigger.events._words import Words
from doubleae_trigger.gates._closure import record_closure
from doubleae_trigger.gates._stages import EVALUATION
from doubleae_trigger.gates._verdicts import checks_of
from doubleae_trigger.generator._processes import HEAVY_SIGNALS
from doubleae_trigger.performance._agreement import matching_thresholds, twin_studies
from doubleae_trigger.performance._coverage import pseudo_experiments
from doubleae_trigger.performance._study import single_study
from doubleae_trigger.project._evidence import Evidence
from doubleae_trigger.project._folder import Trained, discard_reports, load_trained, locked
from doubleae_trigger.project._places import remember_places
from doubleae_trigger.reporting._study_plots import write_study_plots
from doubleae_trigger.schemas._checks import Value
from doubleae_trigger.schemas._study import AcceptedShare, Evaluation, Spread, Twins, TwinSummary
from doubleae_trigger.steps._in_use import in_use
from doubleae_trigger.steps._report import write_report
from doubleae_trigger.steps._train import Variant, train_variant
from doubleae_trigger.training._weights import Model

MAX_SEEDS = 20
_Group = Literal["seeds", "contaminated"]


def _accepted_share(trained: Trained, events: Categorised) -> AcceptedShare:
    """Of the selected events: what the calibration events predict, and what the prescaler gives on these."""
    registers = trained.registers
    here = Calibration.counted(registers, n_events(events), region_counts(events, registers.thresholds), 1.0)
    accepted = sum(prescale(*pair, 0)[0].sum() for pair in zip(here.region_events, registers.prescales, strict=True))
    observed: Value = {"value": int(accepted) / here.events, "sigma": here.accepted_share * here.relative_rate_sigma}
    if not (calibration := shipped_calibration(trained)):
        return {"predicted": None, "observed": observed}
    predicted = sum(calibration.kept_events) / max(sum(calibration.region_events), 1)
    return {
        "predicted": {"value": predicted, "sigma": predicted * calibration.relative_rate_sigma},
        "observed": observed,
    }


def _summary(trained: Trained, background: Background, signals: dict[str, Words]) -> Twins[TwinSummary]:
    model = trained.load_model()
    losses, of_signals = twin_losses(trained, model, background.batches(TEST)), signal_losses(trained, model, signals)
    floating, firmware = twin_studies(losses, of_signals, trained.design.tolerances)
    return {"float": floating.summary(), "firmware": firmware.summary()}


def _retrained(trained: Trained, seeds: int, contamination: dict[str, Words]) -> dict[_Group, dict[str, Trained]]:
    """The trainings of the longer studies, under build/studies, each group led by the project's own."""
    design, folder = trained.design, trained.build.resolve() / "studies"
    if seeds == 1 and not contamination:
        return {}
    files = tuple(map(trained.place_of, training_background(trained, trained.provenance).files))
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


def _study(
    trained: Trained,
    model: Model,
    events: Counted,
    inputs: ReviewInputs,
    signals: dict[str, Words],
    heavy: dict[str, Signal],
) -> Evaluation:
    tolerances, thresholds, label = trained.design.tolerances, trained.registers.thresholds, events.background.label
    losses = twin_losses(trained, model, held_out := HeldOutPass(trained, events))
    if (count := n_events(losses.firmware)) < MIN_STUDY_EVENTS:
        raise InputError(f"too few events: {count} of {label} pass the preselection; give at least {MIN_STUDY_EVENTS}")
    evidence = Evidence(trained)
    record = record_closure(evidence, events, held_out.census(losses.firmware))
    discard_reports(trained)  # until the study ends, they would lack this record
    verdict = Findings(tuple(checks_of(record, trained.design))).document()
    of_signals = signal_losses(trained, model, signals)
    floating, firmware = twin_studies(losses, of_signals, tolerances)
    log.info("studying %s background events (%s)", f"{count:,}", label)
    sample = label if events.held_out else f"{label} (training or calibration may have seen them)"
    if events.background.parts and heavy:
        sample += f"; signals from {SAMPLE_LABEL}"
    return {
        "format": verdict["format"],
        "verdict": verdict["verdict"],
        "checks": verdict["checks"],
        "figures": [],
        "sample": sample,
        "held_out": events.held_out,
        "core_sha256": trained.core_sha256,
        "events": {"background": count, **{name: len(words) for name, words in signals.items()}},
        "float": floating.everything(matching_thresholds(floating.tails, losses.firmware, thresholds), 1.0),
        "firmware": firmware.everything(thresholds, trained.core.mse_per_code),
        "single": single_study(losses.single, {name: signal.single for name, signal in of_signals.items()}),
        "pseudo_experiments": pseudo_experiments(losses.firmware, trained.registers),
        "accepted_share": _accepted_share(trained, losses.firmware),
        "registers": trained.registers.entry(),
        "in_use": in_use(trained, model, inputs, losses, signals | selected_signals(trained, heavy), sample),
    }


def evaluate(
    project: PathLike,
    *,
    background: Paths = (),
    signal: Paths = (),
    seeds: int = 1,
    contaminate: bool = False,
    peer: Paths = (),
) -> Evaluation:
    """The paper's study and a trigger review on held-out events, written to build/evaluation.

    `seeds` above 1 trains that many models in all; `contaminate` trains one with 0.1% of each signal.
    `peer` files hold other triggers' scores of the same events, which become baselines.
    """
    if not 1 <= seeds <= MAX_SEEDS:
        raise InputError(f"--seeds must be from 1 to {MAX_SEEDS}, not {seeds}")
    with locked(project) as opened:
        model = load_trained(opened).load_model()
        sources = distinct(opened, opened.open_events(background)) if background else []
        remember_places(opened, (source.identity for source in sources))
        trained = load_trained(opened)
        events = given_events(trained, sources)
        whole = whole_signals(trained, TEST, signal)
        heavy = {} if signal else whole_signals(trained, TEST, shipped=HEAVY_SIGNALS)
        inputs, signals = ReviewInputs(events.background, whole | heavy, peer), selected_signals(trained, whole)
        if left_out := [name for name in whole if name not in signals]:
            log.warning("no event of %s is selected, so only the trigger review has it", " or ".join(left_out))
        hidden: dict[str, Words] = {}
        if contaminate and signal:  # the events that training sees are not evaluated
            hidden, signals = (
                {name: words[half::2] for name, words in signals.items() if len(words) > 1} for half in (0, 1)
            )
        elif contaminate:
            hidden = signal_words(trained, VALIDATION)
        document = _study(trained, model, events, inputs, signals, heavy)
        for group, trainings in _retrained(trained, seeds, hidden).items():
            summaries = {label: _summary(variant, events.background, signals) for label, variant in trainings.items()}
            document[group] = {"trainings": summaries, "sic_at_1_percent": _spread(summaries)}
        folder = trained.build / "evaluation"
        with atomic_folder(folder) as scratch:
            write_json(scratch / "evaluation.json", document)
            names = write_study_plots(document, scratch)
        EVALUATION.store(trained, document["in_use"], [folder / f"{name}.png" for name in names])
        write_report(trained)
    return document
