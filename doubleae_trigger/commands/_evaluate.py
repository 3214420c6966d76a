"""Implements `doubleae evaluate`, which runs the paper's study and the stress tests of the firmware."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from doubleae_trigger.base import InputError, PathLike, Paths, log, ordered_map, write_json
from doubleae_trigger.base.schemas import Evaluation, Spread, Twins, TwinSummary
from doubleae_trigger.commands._report import write_verdicts
from doubleae_trigger.commands._train import Variant, train_variant
from doubleae_trigger.events import Words
from doubleae_trigger.events.readers import locate, spooling
from doubleae_trigger.events.simulation import HEAVY_SIGNALS, SIGNALS
from doubleae_trigger.project import MODEL, Trained, generating, load_trained, lock_project, remember_places
from doubleae_trigger.project.datasets import (
    TEST,
    Background,
    ReviewInputs,
    given_events,
    identify_files,
    training_background,
    whole_signals,
    words_digest,
)
from doubleae_trigger.review.gates import EVALUATION, shipped_counts
from doubleae_trigger.review.measuring import (
    TwinLossCollector,
    feed_held_out,
    is_held_out_of_calibration,
    scored_signals,
    signal_losses,
    study_held_out,
)
from doubleae_trigger.review.reporting import write_study_plots
from doubleae_trigger.studies import EventBatch, twin_studies

MAX_SEEDS = 20


_Group = Literal["seeds", "contaminated"]


def _summarise_twins(trained: Trained, background: Background, signals: Mapping[str, EventBatch]) -> Twins[TwinSummary]:
    """Measure closure and sensitivity on held-out events, for one training's float twin and for its firmware."""
    model = trained.load_model()
    collector = TwinLossCollector(trained, model)
    feed_held_out(trained, background, [collector])
    losses_of_signals = signal_losses(trained, model, signals)
    floating, firmware = twin_studies(collector.result(), losses_of_signals, trained.design.tolerances)
    return {"float": floating.summary(), "firmware": firmware.summary()}


def _train_variants(trained: Trained, seeds: int, contamination: dict[str, Words]) -> dict[_Group, dict[str, Trained]]:
    """Train the further seeds, and a model for each contaminating signal, under build/studies.

    Return the trainings by group ("seeds" or "contaminated") and label. Each group opens with the project's own.
    """
    design = trained.design
    folder = trained.build.resolve() / "studies"
    if seeds == 1 and not contamination:
        return {}
    files = tuple(map(trained.place_of, training_background(trained, trained.provenance).files))
    first_seed = design.training.seed
    variants: dict[tuple[_Group, str], Variant] = {}
    for seed in range(first_seed + 1, first_seed + seeds):
        reseeded = replace(design, training=replace(design.training, seed=seed))
        variants["seeds", f"seed {seed}"] = Variant(folder / f"seed-{seed}", reseeded, files)
    for name, words in contamination.items():
        variants["contaminated", f"with {name}"] = Variant(
            folder / f"with-{words_digest([words])[:8]}", design, files, words
        )
    log.info("training %d variants under %s", len(variants), folder)
    own_labels = {"seeds": f"seed {first_seed}", "contaminated": "background alone"}
    groups: dict[_Group, dict[str, Trained]] = {}
    results = ordered_map(train_variant, variants.values(), processes=True)
    for (group, label), result in zip(variants, results, strict=True):
        if group not in groups:
            groups[group] = {own_labels[group]: trained}
        groups[group][label] = result
    if len({each.provenance.words_sha256 for each in groups.get("seeds", {}).values()}) > 1:
        log.warning("%s was trained on other events than its further seeds; train it again", trained.folder)
    return groups


def _sic_spread(trainings: dict[str, Twins[TwinSummary]]) -> dict[str, Spread]:
    """Return, for each signal, the mean and standard deviation of the firmware's SIC at 1% over the trainings.

    SIC is the significance improvement. A signal that fewer than two trainings could measure is left out.
    """
    sics = [training["firmware"]["sic_at_1_percent"] for training in trainings.values()]
    spreads: dict[str, Spread] = {}
    for name in sics[0]:
        values = [sic[name]["value"] for sic in sics if name in sic]
        if len(values) > 1:
            spreads[name] = {"mean": float(np.mean(values)), "deviation": float(np.std(values, ddof=1))}
    return spreads


def evaluate(
    project: PathLike,
    *,
    background: Paths = (),
    signal: Paths = (),
    seeds: int = 1,
    contaminate: bool = False,
    peer: Paths = (),
) -> Evaluation:
    """Run the paper's study and a trigger review on held-out events, and stress the firmware's closure.

    It writes evaluation.json and the figures to build/evaluation, and brings the review page up to date.

    Args:
        project: The folder of a trained project.
        background: The events files of the background. By default it is the held-out part of the calibration's data.
        signal: Events files with one signal each, on which `float-agreement` is judged from then on. By default the
            shipped signals are used.
        seeds: The number of trainings in all, from 1 to 20. Above 1, it trains further seeds and gives their spread.
        contaminate: Whether to also train a model for each signal, with 0.1% of that signal in its training data.
        peer: HDF5 or .npz files of other triggers' scores of the same events, with a dataset for each events file.
            They become baselines. By default there are only the simple baselines.

    Returns:
        A dictionary with the `verdict` and its `checks`, the study of the `float` twin and of the `firmware`, the
        `single` autoencoder and the `baselines` to compare with, and the stress tests and trigger review under
        `in_use`. It has `seeds` and `contaminated` where those were asked for.

    Raises:
        InputError: `seeds` is out of range, or the model lacks its float twin or its single autoencoder.

    Example:
        >>> result = dae.evaluate("my_trigger", signal="signal.npy")
        >>> list(result["firmware"]["signals"])
        ['signal']
    """
    if not 1 <= seeds <= MAX_SEEDS:
        raise InputError(f"`seeds=` must be from 1 to {MAX_SEEDS}, not {seeds}")
    with lock_project(project) as held, spooling(held.build) as spool:
        opened = replace(held, spool=spool)
        trained = load_trained(opened)
        model = trained.load_model()
        if trained.provenance.adopted and (seeds > 1 or contaminate):
            raise InputError(
                "`seeds=` and `contaminate=` train the networks again, and these were adopted; leave them out"
            )
        if not (model.float_twin and model.single):
            raise InputError(
                f"the study compares the firmware with a float twin and a single autoencoder, and "
                f"{opened.stored_path(MODEL)} lacks one of them; `doubleae train` makes both"
            )
        sources = identify_files(opened, opened.open_events(background)) if background else []
        remember_places(opened, (source.identity for source in sources))
        trained = load_trained(opened)
        events = given_events(trained, sources)
        inputs = ReviewInputs(events.background, whole_signals(trained, TEST, signal, SIGNALS + HEAVY_SIGNALS), peer)
        paths = tuple(place.seen_from(trained.folder) for place in locate(signal)) if signal else ()
        signals = scored_signals(trained, inputs.signals, paths, contaminate)
        document = study_held_out(trained, model, events, inputs, signals)
        studied = {name: signals.compared[name].events for name in signals.studied}
        for group, trainings in _train_variants(trained, seeds, signals.hidden).items():
            summaries = {
                label: _summarise_twins(variant, events.background, studied) for label, variant in trainings.items()
            }
            document[group] = {"trainings": summaries, "sic_at_1_percent": _sic_spread(summaries)}
        folder = trained.build / "evaluation"
        with generating(trained.build, "evaluation") as scratch:
            write_json(scratch / "evaluation.json", document)
            names = write_study_plots(document, scratch)
        EVALUATION.store(trained, document["in_use"], [folder / f"{name}.png" for name in names])
        if is_held_out_of_calibration(trained, events):
            # Count these now, since a URL that needs a token cannot be opened again later.
            shipped_counts(trained, events.background)
        write_verdicts(trained, physics_is_measured=is_held_out_of_calibration(trained, events))
    return document
