"""`doubleae train`, and the training of variants of a design for scans and for the longer studies."""

import shutil
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from doubleae_trigger.abcd import check_categories, check_enough_events
from doubleae_trigger.base import InputError, Ints, PathLike, Paths, digest, log, write_text
from doubleae_trigger.base.schemas import TrainingResult
from doubleae_trigger.commands._calibrate import warn_of_other_data
from doubleae_trigger.commands._installing import install_model, install_trial
from doubleae_trigger.design import Design, design_text
from doubleae_trigger.events import Words
from doubleae_trigger.events.readers import Location, check_held
from doubleae_trigger.model import Model, Preprocessing, Provenance, load_core
from doubleae_trigger.project import CORE, DESIGN, Project, Trained, load_records, load_trained, locked
from doubleae_trigger.project.datasets import (
    CALIBRATION,
    DRAWN_SPLITS,
    TRAIN,
    TRAINING_SHARE,
    VALIDATION,
    Background,
    declared_simulated,
    distinct,
    to_train_on,
    too_few_events,
    training_stream,
    words_digest,
)
from doubleae_trigger.studies import SIGNAL_FRACTION

MIN_TRAINING_EVENTS = 500
MIN_CATEGORY_EVENTS = 50
_CHECKPOINT_NAME_DIGITS = 16


def _has_finished(project: Project, provenance: Provenance) -> bool:
    try:
        return load_trained(project).provenance == provenance
    except InputError:
        return False


def training_paths(project: Project) -> list[Location]:
    """Where the files are that the project's core was trained on: none for the shipped sample, or without a core."""
    if not project.stored(CORE).exists():
        return []
    try:
        files = load_core(project.stored(CORE))[1].background
    except InputError as error:
        raise InputError(
            f"{error}. It names the training files, so give `background=`, or remove it to use the sample"
        ) from None
    paths = [project.place_of(file) for file in files]
    if gone := [path for path in paths if not path.may_exist()]:
        raise InputError(f"{gone[0]}, which this core was trained on, is gone; put it back, or give `background=`")
    return paths


def open_training(project: Project, paths: Paths, simulation: bool = False) -> Background:
    """`simulation` says that the files are one. So does an earlier training on them."""
    files = project.open_events(paths, like_training=False) if paths else []
    check_held(sum(file.source.n_events for file in files))
    sources = distinct(project, declared_simulated(files) if simulation else files)
    with suppress(InputError):
        earlier = {file.words_sha256 for file in load_core(project.stored(CORE))[1].background if file.simulated}
        sources = [
            replace(each, identity=replace(each.identity, simulated=True))
            if each.identity.words_sha256 in earlier
            else each
            for each in sources
        ]
    return to_train_on(project, sources)


def _category_sizes(design: Design, words: Words) -> Ints:
    return np.bincount(design.categories.of(words, design.words), minlength=len(design.categories))


def _events(background: Background) -> tuple[Words, Words, Ints]:
    """The training and the validation events, and (splits, categories) of those and the calibration's."""
    design = background.project.design
    held = (TRAIN, VALIDATION, *[CALIBRATION] * (not background.is_drawn))
    train, validation, *_ = splits = background.selected_words(*held)
    sizes = [_category_sizes(design, words) for words in splits]
    if background.is_drawn:
        sizes.append(sizes[0] * DRAWN_SPLITS[CALIBRATION][1] // DRAWN_SPLITS[TRAIN][1])
    return train, validation, np.array(sizes)


def _check_categories(design: Design, sizes: Ints) -> None:
    """Before the time is spent: each category needs events to train on, which come first, and to be calibrated on."""
    categories = design.categories
    if sizes[0, rarest := int(sizes[0].argmin())] < MIN_CATEGORY_EVENTS:
        raise InputError(
            f"category {rarest} ({categories.names[rarest]}) has {sizes[0, rarest]} training events, and needs "
            f"{MIN_CATEGORY_EVENTS}; give more events, or {categories.merging(rarest, sizes[0].tolist())}"
        )
    check_categories(sizes.sum(axis=0).tolist(), design.trigger.efficiency, design)


@dataclass(frozen=True)
class _Fitted:
    """A finished training, of which nothing is in the project yet."""

    model: Model
    preprocessing: Preprocessing
    provenance: Provenance
    n_events: int


def _fit(
    background: Background, contamination: Words | None = None, *, keep_finished: bool = False, budgeted: bool = True
) -> _Fitted | None:
    """`contamination` holds signal events to hide in training. None if `keep_finished` finds the same one done."""
    project = background.project
    design = background.project.design
    train, validation, sizes = _events(background)
    if len(train) < MIN_TRAINING_EVENTS or len(validation) < 2:
        raise InputError(
            f"too few events to train on: {len(train)} of the training split pass the preselection; give more"
        )
    if contamination is not None:
        train = np.concatenate(
            [train, np.resize(contamination, (round(SIGNAL_FRACTION * len(train)), *train.shape[1:]))]
        )
    word_range = (tuple(train.min(axis=0).ravel().tolist()), tuple(train.max(axis=0).ravel().tolist()))
    provenance = Provenance(design.trained_settings(), background.files, words_digest([train, validation]), word_range)
    if keep_finished and _has_finished(project, provenance):
        return None
    check_enough_events(int(sizes.sum()), design.trigger.efficiency)
    _check_categories(design, sizes)
    if background.parts and (advice := too_few_events(round(len(train) / TRAINING_SHARE), design)):
        log.warning("%s", advice)
    # A checkpoint also rests on what training prunes to, and on what makes its other detectors.
    tables = [asdict(design.budget), asdict(design.firmware), asdict(design.variations)]
    made_from = [provenance.settings, provenance.words_sha256, *tables, design.trigger.lepton_pt_gev]
    checkpoints = project.build / "checkpoints" / digest(made_from)[:_CHECKPOINT_NAME_DIGITS]
    log.info("training on %s events (%s)", f"{len(train):,}", background.label)

    from doubleae_trigger.firmware.rtl import overrun
    from doubleae_trigger.training import train_model

    # NumPy's products here are tiny, and its idle threads would spin on the cores TensorFlow needs.
    with threadpool_limits(1, "blas"):
        stream = partial(training_stream, project, contamination) if background.is_drawn else None
        budgeting = partial(overrun, design) if budgeted else None
        model, preprocessing = train_model(design, train, validation, checkpoints, stream, budgeting)
    return _Fitted(model, preprocessing, provenance, len(train))


def _remove_checkpoints(project: Project) -> None:
    for finished in (project.build / "checkpoints").glob("[0-9a-f]" * _CHECKPOINT_NAME_DIGITS):
        shutil.rmtree(finished, ignore_errors=True)
    with suppress(OSError):  # it holds something of the user's
        (project.build / "checkpoints").rmdir()


def train(project: PathLike, *, background: Paths = (), simulation: bool = False) -> TrainingResult:
    """Train the float and the QKeras twin, freeze the core and calibrate it. An interrupted run resumes.

    Without `background`, it trains on the files that the project's core was trained on. They are taken for
    collision data, unless they show that they are a `simulation`, or you say so.
    """
    with locked(project) as opened:
        load_records(opened.folder)  # if they are damaged, stop before the time is spent
        events = open_training(opened, background or training_paths(opened), simulation)
        warn_of_other_data(events)
        fitted = _fit(events)
        assert fitted is not None
        result = install_model(fitted.model, fitted.preprocessing, fitted.provenance, events)
        _remove_checkpoints(opened)
    return {**result, "training_events": fitted.n_events}


@dataclass(frozen=True)
class Variant:
    folder: Path
    design: Design
    background: tuple[Location, ...]
    contamination: Words | None = None
    budgeted: bool = True  # a scan shows what each design takes, so it prunes none to fit


def train_variant(variant: Variant) -> Trained:
    """A finished training on the same events is kept, and an interrupted one resumes."""
    write_text(variant.folder / DESIGN, design_text(variant.design))
    with locked(variant.folder) as project:
        background = open_training(project, variant.background)
        if fitted := _fit(background, variant.contamination, keep_finished=True, budgeted=variant.budgeted):
            install_trial(fitted.model, fitted.preprocessing, fitted.provenance, background)
            _remove_checkpoints(project)
        return load_trained(project)
