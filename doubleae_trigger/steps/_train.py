"""`doubleae train`."""

import shutil

import numpy as np
from threadpoolctl import threadpool_limits

from doubleae_trigger._errors import CheckFailed, InputError
from doubleae_trigger._files import digest
from doubleae_trigger._progress import log
from doubleae_trigger.abcd._calibration import check_enough_events
from doubleae_trigger.abcd._study import SIGNAL_FRACTION
from doubleae_trigger.core._storage import Provenance, core_digest, save_core
from doubleae_trigger.events._reading import PathLike, Paths
from doubleae_trigger.events._words import Words
from doubleae_trigger.project._data import CALIBRATION, TRAIN, VALIDATION, Background, describe, words_digest
from doubleae_trigger.project._folder import CORE, MODEL, REGISTERS, Project, load_trained, locked
from doubleae_trigger.project._registers_file import save_calibration
from doubleae_trigger.schemas._commands import TrainingResult
from doubleae_trigger.steps._calibrate import calibrated, calibration_summary
from doubleae_trigger.training._weights import save_model

MIN_TRAINING_EVENTS = 500


def _has_finished(project: Project, provenance: Provenance) -> bool:
    try:
        return load_trained(project).provenance == provenance
    except InputError:
        return False


def train_project(
    project: Project, paths: Paths, contamination: Words | None = None, *, keep_finished: bool = False
) -> int:
    """Returns the number of training events. `contamination` holds signal events to hide among them."""
    design = project.design
    background = Background(project, tuple(project.open_events(paths)) if paths else ())
    train, validation, calibration = background.selected_words(TRAIN, VALIDATION, CALIBRATION)
    n_selected = len(train) + len(validation) + len(calibration)
    if len(train) < MIN_TRAINING_EVENTS or len(validation) < 2:
        raise InputError(
            f"too few events to train on: {len(train)} of the training split pass the preselection; give more"
        )
    if contamination is not None:
        train = np.concatenate(
            [train, np.resize(contamination, (round(SIGNAL_FRACTION * len(train)), *train.shape[1:]))]
        )
    word_range = (tuple(train.min(axis=0).ravel().tolist()), tuple(train.max(axis=0).ravel().tolist()))
    files = tuple(describe(file, project) for file in background.files)
    provenance = Provenance(design.trained_settings(), files, words_digest([train, validation]), word_range)
    if keep_finished and _has_finished(project, provenance):
        return len(train)
    check_enough_events(n_selected, design.trigger.efficiency)
    checkpoints = project.build / "checkpoints" / digest([provenance.settings, provenance.words_sha256])[:16]
    log.info("training on %s events (%s)", f"{len(train):,}", background.label)

    from doubleae_trigger.training._recipe import train_model

    # NumPy's products here are tiny, and its idle threads would spin on the cores TensorFlow needs.
    with threadpool_limits(1, "blas"):
        model, core = train_model(design, train, validation, checkpoints)
        try:
            registers = calibrated(core, background, None)
        except InputError as error:
            raise CheckFailed(f"the new model cannot be calibrated, so the project is unchanged: {error}") from None
    with project.installing() as folder:
        save_model(folder / MODEL, model)
        save_core(folder / CORE, core, provenance)
        save_calibration(folder / REGISTERS, registers, core_digest(core))
    shutil.rmtree(checkpoints.parent, ignore_errors=True)
    return len(train)


def train(project: PathLike, *, background: Paths = ()) -> TrainingResult:
    """Train the float and the QKeras twin, freeze the core and calibrate it. An interrupted run resumes."""
    with locked(project) as opened:
        n_events = train_project(opened, background)
        trained = load_trained(opened)
    return {**calibration_summary(trained.calibration, trained.core_sha256), "training_events": n_events}
