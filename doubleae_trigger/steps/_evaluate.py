"""`doubleae evaluate`: the paper's study, and the stress tests of the firmware."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from doubleae_trigger.abcd._calibration import Calibration
from doubleae_trigger.abcd._ladder import REFERENCE_EFFICIENCY, rung_name
from doubleae_trigger.abcd._losses import region_counts
from doubleae_trigger.abcd._thresholds import Tails
from doubleae_trigger.base._errors import InputError
from doubleae_trigger.base._files import PathLike, Paths, atomic_folder, write_json
from doubleae_trigger.base._parallel import ordered_map
from doubleae_trigger.base._progress import log
from doubleae_trigger.base._results import Findings
from doubleae_trigger.base._signals import uninterrupted
from doubleae_trigger.checks._physics import (
    GateCounters,
    TwinLossCollector,
    feed_held_out,
    has_agreement,
    signal_losses,
    store_agreement,
    store_held_out,
    twin_losses,
)
from doubleae_trigger.core._decision import prescale
from doubleae_trigger.datasets._background import Background, words_digest
from doubleae_trigger.datasets._held_out import MIN_STUDY_EVENTS, Counted, calibration_data, given_events
from doubleae_trigger.datasets._rates import shipped_calibration
from doubleae_trigger.datasets._review_inputs import ReviewInputs
from doubleae_trigger.datasets._sample import SAMPLE_LABEL, TEST, VALIDATION
from doubleae_trigger.datasets._signals import signal_words, whole_signals
from doubleae_trigger.datasets._splits import distinct, training_background
from doubleae_trigger.events._words import Words
from doubleae_trigger.gates._stages import EVALUATION
from doubleae_trigger.gates._table import checks_of
from doubleae_trigger.generator._processes import HEAVY_SIGNALS, SIGNALS
from doubleae_trigger.performance._agreement import TwinLosses, matching_thresholds, twin_studies
from doubleae_trigger.performance._coverage import pseudo_experiments
from doubleae_trigger.performance._pile_up import AddedJets
from doubleae_trigger.performance._scored import EventBatch, ScoredBatch, feed, score_each
from doubleae_trigger.performance._stress import RegionContents, SelectionStress
from doubleae_trigger.performance._study import single_study
from doubleae_trigger.performance._trigger_review import Reviewer
from doubleae_trigger.performance._yardsticks import YardstickCounter
from doubleae_trigger.project._folder import Trained, discard_reports, load_trained, locked
from doubleae_trigger.project._places import remember_places
from doubleae_trigger.readers._spool import spooling
from doubleae_trigger.reporting._study_plots import write_study_plots
from doubleae_trigger.schemas._checks import Value
from doubleae_trigger.schemas._stress import InUse
from doubleae_trigger.schemas._study import AcceptedShare, Evaluation, Spread, Twins, TwinSummary
from doubleae_trigger.schemas._trigger_review import WORKING_POINT
from doubleae_trigger.steps._report import write_verdicts
from doubleae_trigger.steps._train import Variant, train_variant
from doubleae_trigger.training._weights import Model

MAX_SEEDS = 20
_Group = Literal["seeds", "contaminated"]


def _accepted_share(trained: Trained, events: Tails) -> AcceptedShare:
    """Of the selected events: what the calibration events predict, and what the prescaler gives on these."""
    registers = trained.registers
    here = Calibration.counted(registers, events.n_events, region_counts(events.events, registers.thresholds), 1.0)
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
    collector = TwinLossCollector(trained, model)
    feed_held_out(trained, background, [collector])
    of_signals = signal_losses(trained, model, signals)
    floating, firmware = twin_studies(collector.result(), of_signals, trained.design.tolerances)
    return {"float": floating.summary(), "firmware": firmware.summary()}


def _retrained(trained: Trained, seeds: int, contamination: dict[str, Words]) -> dict[_Group, dict[str, Trained]]:
    """The trainings of the longer studies, under build/studies, each group led by the project's own."""
    design = trained.design
    folder = trained.build.resolve() / "studies"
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


@dataclass(frozen=True)
class _Signals:
    """Each is scored once, and the parts that each study takes are cut from that."""

    whole: dict[str, ScoredBatch]  # for the trigger review
    compared: dict[str, ScoredBatch]  # selected events, for the yardsticks
    studied: list[str]  # those of them that the paper's study has
    hidden: dict[str, Words]  # for the contaminated trainings
    are_ours: bool


def _signals(trained: Trained, batches: Mapping[str, EventBatch], given: bool, contaminate: bool) -> _Signals:
    """`given` says that they are the user's files."""
    whole = score_each(trained.core, trained.registers, batches)
    studied = [name for name in whole if given or name not in HEAVY_SIGNALS]
    compared = {name: batch.selected for name, batch in whole.items() if len(batch.selected)}
    if left_out := [name for name in studied if name not in compared]:
        log.warning("no event of %s is selected, so only the trigger review has it", " or ".join(left_out))
    hidden = {}
    if contaminate and given:  # the events that training sees are not evaluated
        halved = {name: batch for name, batch in compared.items() if len(batch) > 1}
        hidden = {name: batch.words[::2] for name, batch in halved.items()}
        compared = {name: batch[np.arange(len(batch)) % 2 == 1] for name, batch in halved.items()}
    elif contaminate:
        hidden = signal_words(trained, VALIDATION)
    return _Signals(whole, compared, [name for name in studied if name in compared], hidden, not given)


class _Accumulators:
    """All that one pass over the held-out events feeds."""

    def __init__(self, trained: Trained, model: Model, signals: _Signals, n_events: int) -> None:
        tolerances = trained.design.tolerances
        self.gates = GateCounters(trained)
        self.losses = TwinLossCollector(trained, model)
        self.stress = SelectionStress(trained.core, tolerances)
        self.contents = RegionContents()
        self.added_jets = AddedJets(trained.registers, tolerances)
        self.yardsticks = YardstickCounter(signals.compared, n_events)
        self.reviewer = Reviewer(trained.registers, trained.design, signals.whole)

    def in_use(self, trained: Trained, losses: TwinLosses, signals: Mapping[str, TwinLosses], sample: str) -> InUse:
        """How the firmware fares in an analysis, and in a trigger review."""
        cuts = {
            WORKING_POINT: trained.registers.thresholds,
            rung_name(REFERENCE_EFFICIENCY): losses.firmware.diagonal(REFERENCE_EFFICIENCY),
        }
        return {
            "categories": {name: self.stress.categories(losses.firmware, cut) for name, cut in cuts.items()},
            "selections": {name: self.stress.selections(losses.firmware, cut) for name, cut in cuts.items()},
            "pile_up": self.added_jets.result(),
            "regions": self.contents.result(),
            "sample": sample,
            "signals": self.yardsticks.result(trained.core, trained.registers, losses, signals),
            "review": self.reviewer.result(),
        }


def _sample_label(events: Counted, signals: _Signals) -> str:
    label = events.background.label
    if not events.held_out:
        label += " (training or calibration may have seen them)"
    if events.background.parts and signals.are_ours:
        label += f"; signals from {SAMPLE_LABEL}"
    return label


def _is_the_calibrations(trained: Trained, events: Counted) -> bool:
    return events.data.sha256 == calibration_data(trained).sha256


def _study(trained: Trained, model: Model, events: Counted, inputs: ReviewInputs, signals: _Signals) -> Evaluation:
    """Reads and scores the held-out events, and stores the records of the gates on the way."""
    counted = _Accumulators(trained, model, signals, inputs.n_held_out)
    feed(trained.core, trained.registers, inputs.held_out(), list(vars(counted).values()), inputs.n_held_out)
    losses = counted.losses.result()
    count = losses.firmware.n_events
    label = events.background.label
    if count < MIN_STUDY_EVENTS:
        raise InputError(f"too few events: {count} of {label} pass the preselection; give at least {MIN_STUDY_EVENTS}")
    with uninterrupted():
        record = store_held_out(trained, counted.gates.record(events))
        discard_reports(trained)  # until the study ends, they would lack this record
    log.info("studying %s background events (%s)", f"{count:,}", label)
    compared = {name: twin_losses(trained, model, batch) for name, batch in signals.compared.items()}
    studied = {name: compared[name] for name in signals.studied}
    if _is_the_calibrations(trained, events) and not has_agreement(trained):
        ours = studied if signals.are_ours else signal_losses(trained, model, signal_words(trained, TEST))
        store_agreement(trained, events, losses, ours)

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
        "float": floating.everything(matching_thresholds(losses.floating, losses.firmware.events, thresholds), 1.0),
        "firmware": firmware.everything(thresholds, trained.core.mse_per_code),
        "single": single_study(losses.single, {name: signal.single for name, signal in studied.items()}),
        "pseudo_experiments": pseudo_experiments(losses.firmware, trained.registers),
        "accepted_share": _accepted_share(trained, losses.firmware),
        "registers": trained.registers.entry(),
        "in_use": counted.in_use(trained, losses, compared, sample),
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
    with locked(project) as held, spooling(held.build) as spool:
        opened = replace(held, spool=spool)
        model = load_trained(opened).load_model()
        sources = distinct(opened, opened.open_events(background)) if background else []
        remember_places(opened, (source.identity for source in sources))
        trained = load_trained(opened)
        events = given_events(trained, sources)
        inputs = ReviewInputs(events.background, whole_signals(trained, TEST, signal, SIGNALS + HEAVY_SIGNALS), peer)
        signals = _signals(trained, inputs.signals, bool(signal), contaminate)
        document = _study(trained, model, events, inputs, signals)
        studied = {name: signals.compared[name].words for name in signals.studied}
        for group, trainings in _retrained(trained, seeds, signals.hidden).items():
            summaries = {label: _summary(variant, events.background, studied) for label, variant in trainings.items()}
            document[group] = {"trainings": summaries, "sic_at_1_percent": _spread(summaries)}
        folder = trained.build / "evaluation"
        with atomic_folder(folder) as scratch:
            write_json(scratch / "evaluation.json", document)
            names = write_study_plots(document, scratch)
        EVALUATION.store(trained, document["in_use"], [folder / f"{name}.png" for name in names])
        write_verdicts(trained, physics_is_measured=_is_the_calibrations(trained, events))
    return document
