"""Implements `doubleae train`, and trains the variants of a design that scans and the longer studies need."""

import shutil
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from doubleae_trigger.abcd import check_categories, check_enough_events
from doubleae_trigger.base import InputError, Ints, PathLike, Paths, digest, file_digest, log, write_text
from doubleae_trigger.base.schemas import TrainingResult
from doubleae_trigger.commands._installing import install_model, install_trial, plan_calibration
from doubleae_trigger.design import Design, design_text
from doubleae_trigger.events import Words
from doubleae_trigger.events.readers import Location, check_fits_memory
from doubleae_trigger.model import Model, Preprocessing, Provenance, core_digest, frozen_like, load_core, load_model
from doubleae_trigger.project import CORE, DESIGN, MODEL, Project, Trained, load_records, load_trained, lock_project
from doubleae_trigger.project.datasets import (
    CALIBRATION,
    DRAWN_SPLITS,
    TRAIN,
    TRAINING_SHARE,
    VALIDATION,
    Background,
    declared_simulated,
    identify_background,
    to_train_on,
    too_few_events,
    training_stream,
    words_digest,
)
from doubleae_trigger.studies import SIGNAL_FRACTION

MIN_TRAINING_EVENTS = 500
MIN_CATEGORY_EVENTS = 50
_CHECKPOINT_NAME_DIGITS = 16
# The settings that a float twin does not have to be trained again for.
_QUANTIZER_SETTINGS = {
    "network.weight_bits",
    "network.activation_bits",
    "network.error_bits",
    "inputs.fraction_bits",
    "training.quantized_steps",
}


def _is_already_trained(project: Project, provenance: Provenance) -> bool:
    """Tell whether the project holds a finished training with this provenance: the same settings and events."""
    try:
        return load_trained(project).provenance == provenance
    except InputError:
        return False


def _model_to_requantize(project: Project, provenance: Provenance) -> Model | None:
    """Return the project's model if it learned the same events, and the design has changed in its widths alone."""
    try:
        core, stored = load_core(project.stored_path(CORE))
        model = load_model(project.stored_path(MODEL), core)
    except InputError:
        return None
    before = {**Design().trained_settings(), **stored.settings}  # A core records no setting that is newer than it.
    changed = {name for name, value in provenance.settings.items() if before.get(name) != value}
    if not changed or changed - _QUANTIZER_SETTINGS or stored.words_sha256 != provenance.words_sha256 or stored.adopted:
        return None
    if not (model.float_twin and core_digest(frozen_like(model.quantized_twin, core)) == core_digest(core)):
        return None
    log.info("only %s changed, so the stored float twin is quantized again", " and ".join(sorted(changed)))
    return model


def training_paths(project: Project) -> list[Location]:
    """Return the locations of the files that the project's core was trained on, and refuse if one is gone.

    The list is empty for the shipped sample, and for a project without a core.
    """
    if not project.stored_path(CORE).exists():
        return []
    try:
        files = load_core(project.stored_path(CORE))[1].background
    except InputError as error:
        raise InputError(
            f"{error}. It names the training files, so give `background=`, or remove it to use the sample"
        ) from None
    paths = [project.place_of(file) for file in files]
    gone = [path for path in paths if not path.may_exist()]
    if gone:
        raise InputError(f"{gone[0]}, which this core was trained on, is gone; put it back, or give `background=`")
    return paths


def open_training(project: Project, paths: Paths, simulation: bool = False) -> Background:
    """Open the files to train on and give them their splits. Without `paths`, the shipped sample is taken.

    `simulation` marks the files as a simulation. A file that the last training took for one stays marked.
    """
    files = project.open_events(paths, like_training=False) if paths else []
    check_fits_memory(sum(file.source.n_events for file in files))
    sources = identify_background(project, declared_simulated(files) if simulation else files)
    with suppress(InputError):
        _, provenance = load_core(project.stored_path(CORE))
        known_simulations = {file.words_sha256 for file in provenance.background if file.simulated}
        sources = [
            replace(source, identity=replace(source.identity, simulated=True))
            if source.identity.words_sha256 in known_simulations
            else source
            for source in sources
        ]
    return to_train_on(project, sources)


def _category_sizes(design: Design, words: Words) -> Ints:
    """Count the events of each category."""
    return np.bincount(design.categories.category_numbers(words, design.words), minlength=len(design.categories))


def _load_splits(background: Background) -> tuple[Words, Words, Ints]:
    """Return the selected training events, the selected validation events, and the sizes of the splits.

    The sizes are shaped (3, categories), for training, validation and calibration. Where the events are drawn on
    demand, the calibration's are scaled from the training's.
    """
    design = background.project.design
    names = [TRAIN, VALIDATION]
    if not background.is_drawn:
        names.append(CALIBRATION)
    splits = background.selected_words(*names)
    train, validation = splits[:2]
    sizes = [_category_sizes(design, words) for words in splits]
    if background.is_drawn:
        sizes.append(sizes[0] * DRAWN_SPLITS[CALIBRATION][1] // DRAWN_SPLITS[TRAIN][1])
    return train, validation, np.array(sizes)


def _check_categories(design: Design, sizes: Ints) -> None:
    """Refuse, before training starts, a category with too few events to train on or to be calibrated on.

    `sizes` is shaped (splits, categories), with the training split first.
    """
    categories = design.categories
    rarest = int(sizes[0].argmin())
    if sizes[0, rarest] < MIN_CATEGORY_EVENTS:
        raise InputError(
            f"category {rarest} ({categories.names[rarest]}) has {sizes[0, rarest]} training events, and needs "
            f"{MIN_CATEGORY_EVENTS}; give more events, or {categories.merge_advice(rarest, sizes[0].tolist())}"
        )
    check_categories(sizes.sum(axis=0).tolist(), design.trigger.efficiency, design)


@dataclass(frozen=True)
class TrainingEvents:
    """Holds the selected training and validation events, and the provenance of a core that learns them."""

    train: Words
    validation: Words
    provenance: Provenance

    def checkpoint_folder(self, project: Project, *further: object) -> Path:
        """Return the folder for the checkpoints of a training on these events, which also depends on any `further`."""
        design = project.design
        # A checkpoint depends on the budget that training prunes to, and on the detector variations that it uses.
        tables = [asdict(design.budget), asdict(design.firmware), asdict(design.variations)]
        made_from = [self.provenance.settings, self.provenance.words_sha256, *tables, design.trigger.lepton_pt_gev]
        return project.build / "checkpoints" / digest([*made_from, *further])[:_CHECKPOINT_NAME_DIGITS]


def load_training_events(background: Background, contamination: Words | None = None) -> TrainingEvents:
    """Load the events to train on, and refuse if they are too few. `contamination` is signal to hide in them."""
    design = background.project.design
    train, validation, sizes = _load_splits(background)
    if len(train) < MIN_TRAINING_EVENTS or len(validation) < 2:
        raise InputError(
            f"too few events to train on: {len(train)} of the training split pass the preselection; give more"
        )
    if contamination is not None:
        n_hidden = round(SIGNAL_FRACTION * len(train))
        train = np.concatenate([train, np.resize(contamination, (n_hidden, *train.shape[1:]))])
    check_enough_events(int(sizes.sum()), design.trigger.efficiency)
    _check_categories(design, sizes)
    if background.parts and (advice := too_few_events(round(len(train) / TRAINING_SHARE), design)):
        log.warning("%s", advice)
    word_range = (tuple(train.min(axis=0).ravel().tolist()), tuple(train.max(axis=0).ravel().tolist()))
    provenance = Provenance(design.trained_settings(), background.files, words_digest([train, validation]), word_range)
    return TrainingEvents(train, validation, provenance)


def _fit(
    background: Background,
    events: TrainingEvents,
    contamination: Words | None = None,
    *,
    budgeted: bool = True,
    stored: Model | None = None,
) -> tuple[Model, Preprocessing]:
    """Train a model on the events, writing nothing but checkpoints.

    `budgeted` lets training prune it to the budget. A `stored` model has the float twin to start from.
    """
    project = background.project
    log.info("training on %s events (%s)", f"{len(events.train):,}", background.label)

    from doubleae_trigger.firmware.rtl import overrun
    from doubleae_trigger.training import train_model

    stream = partial(training_stream, project, contamination) if background.is_drawn else None
    budgeting = partial(overrun, project.design) if budgeted else None
    checkpoints = events.checkpoint_folder(project, *([file_digest(project.stored_path(MODEL))] if stored else []))
    # NumPy's products here are tiny, and its idle threads would spin on the cores TensorFlow needs.
    with threadpool_limits(1, "blas"):
        return train_model(project.design, events.train, events.validation, checkpoints, stream, budgeting, stored)


def remove_checkpoints(project: Project) -> None:
    """Delete the training checkpoints under build/checkpoints, and leave anything else that is there."""
    for finished in (project.build / "checkpoints").glob("[0-9a-f]" * _CHECKPOINT_NAME_DIGITS):
        shutil.rmtree(finished, ignore_errors=True)
    with suppress(OSError):  # The folder stays if it holds something of the user's.
        (project.build / "checkpoints").rmdir()


def train(project: PathLike, *, background: Paths = (), simulation: bool = False) -> TrainingResult:
    """Train the float twin and the QKeras twin, freeze the core and calibrate it.

    If only the widths have changed since the last training, the stored float twin is quantized again instead. An
    interrupted run resumes. The old model, core and registers are kept under previous/. The new core is calibrated for
    the last calibration's target and, unless you give new files, on its events.

    Args:
        project: The folder of a project, whose design.toml says what to train.
        background: The events files to train on. By default they are those that the project's core was trained
            on, or else the shipped sample.
        simulation: Whether those files are a simulation without signal. By default a file counts as collision
            data, unless it shows that it is a simulation or the last training took it for one.

    Returns:
        A dictionary with the number of `training_events` and, as from `calibrate`, the `registers`, their
        `efficiency` and total `rate_hz`, and the `checks` of the physics gates. A failed check raises nothing.

    Raises:
        InputError: The events are too few, in total or in a category, or a training file is gone.
        CheckFailed: The training failed, or its model cannot be calibrated. The project is then unchanged.

    Example:
        >>> result = dae.train("my_trigger", background="events.npy")
        >>> result["sample"]
        'events.npy'
    """
    with lock_project(project) as opened:
        load_records(opened.folder)  # If the evidence is damaged, stop before the time is spent.
        files = open_training(opened, background or training_paths(opened), simulation)
        events = load_training_events(files)
        plan = plan_calibration(files, events.provenance, files_are_new=bool(background))
        stored = _model_to_requantize(opened, events.provenance)
        result = install_model(*_fit(files, events, stored=stored), events.provenance, plan)
        remove_checkpoints(opened)
    return {**result, "training_events": len(events.train)}


@dataclass(frozen=True)
class Variant:
    """Describes one training of a scan or a study: its own project folder, its design and its training files."""

    folder: Path
    design: Design
    background: tuple[Location, ...]
    contamination: Words | None = None
    budgeted: bool = True  # A scan shows what each design takes, so it prunes none to fit the budget.


def train_variant(variant: Variant) -> Trained:
    """Train a variant as a project in its own folder, and return that project.

    A finished training with the same settings and events is kept, and an interrupted one resumes.
    """
    write_text(variant.folder / DESIGN, design_text(variant.design))
    with lock_project(variant.folder) as project:
        background = open_training(project, variant.background)
        events = load_training_events(background, variant.contamination)
        if not _is_already_trained(project, events.provenance):
            model, preprocessing = _fit(background, events, variant.contamination, budgeted=variant.budgeted)
            install_trial(model, preprocessing, events.provenance, background)
            remove_checkpoints(project)
        return load_trained(project)
