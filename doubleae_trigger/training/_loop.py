"""Runs one phase of training: its steps, validations, early stopping and checkpoints."""

import math
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from doubleae_trigger.base import CheckFailed, Floats, atomic_file, log, progress_bar
from doubleae_trigger.base.schemas import CURVES, Curves
from doubleae_trigger.model import Networks, curves_from_points
from doubleae_trigger.training._batches import Batch, Batches
from doubleae_trigger.training._history import mean_losses, validation_point
from doubleae_trigger.training._stepper import Phase, Stepper

CHECKPOINT_FORMAT = 4


@dataclass
class _Progress:
    """Records how far a phase has come, and the weights with its best validation objective so far."""

    best_weights: list[Any]
    step: int = 0
    best_value: float = math.inf
    since_best: int = 0  # validations since the best one
    points: list[list[float]] = field(default_factory=list)  # of the training curves


def _save_checkpoint(path: Path, stepper: Stepper, progress: _Progress) -> None:
    """Write all that a phase needs to resume: weights, masks, optimizer, progress and the closure term's state."""
    arrays = {f"variable{i}": variable.numpy() for i, variable in enumerate(stepper.variables)}
    arrays |= {f"best{i}": weights for i, weights in enumerate(progress.best_weights)}
    arrays["progress"] = np.array([progress.step, progress.best_value, progress.since_best])
    arrays["points"] = np.reshape(progress.points, (-1, len(CURVES)))
    arrays["closure"] = stepper.phase.objective.closure_term.state
    with atomic_file(path) as scratch:
        np.savez(scratch, format=CHECKPOINT_FORMAT, **arrays)


def _resume_from_checkpoint(path: Path | None, stepper: Stepper) -> _Progress:
    """Restore the stepper from a checkpoint, and return the progress stored there.

    Without a checkpoint, or with one that cannot be read, the stepper stays as it is and the phase starts at step 0.
    """
    fresh = _Progress(stepper.model.get_weights())
    if path is None or not path.exists():
        return fresh
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            if archive["format"] != CHECKPOINT_FORMAT:
                raise ValueError("it has another format version")
            values = [archive[f"variable{i}"] for i in range(len(stepper.variables))]
            best = [archive[f"best{i}"] for i in range(len(fresh.best_weights))]
            step, best_value, since_best = archive["progress"]
            closure_state = archive["closure"]
            points = archive["points"].tolist()
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        log.warning("%s cannot be resumed (%s), so its phase starts again", path, error)
        return fresh
    for variable, value in zip(stepper.variables, values, strict=True):
        variable.assign(value)
    stepper.phase.objective.closure_term.state = closure_state
    log.info("%s: resuming at step %d", stepper.phase.name, step)
    return _Progress(best, int(step), float(best_value), int(since_best), points)


def _losses_by_category(losses: Floats, batch: Batch) -> list[Floats]:
    """Split a batch's losses into those of each category's plain background."""
    return [losses[:, rows] for rows in batch.categories]


def _validate(stepper: Stepper, batches: Batches, progress: _Progress, training_loss: float) -> None:
    """Score the validation events, add a point to the training curves, and keep the weights if they are the best.

    Weights compete only after the phase's `settled_step`.
    """
    losses = stepper.losses(batches.validation.inputs)
    point = validation_point(_losses_by_category(losses, batches.validation))
    progress.points.append([progress.step, training_loss, *point])
    if progress.step <= stepper.phase.settled_step:
        return
    value = stepper.phase.objective.value(losses, batches.validation)
    log.debug("%s: step %d, validation objective %.5g", stepper.phase.name, progress.step, value)
    progress.since_best += 1
    if value < progress.best_value:
        progress.best_weights = stepper.model.get_weights()
        progress.best_value = value
        progress.since_best = 0


def run_phase(start: Networks, phase: Phase, batches: Batches, checkpoint: Path | None) -> tuple[Networks, Curves]:
    """Train the networks `start` for one phase, and return the weights that did best in validation, and the curves.

    The phase resumes from `checkpoint` if that exists, and writes it at each validation. Raises CheckFailed if the
    training diverges.
    """
    stepper = Stepper(start, phase, batches.preprocessing)
    progress = _resume_from_checkpoint(checkpoint, stepper)
    tails = phase.tails() if phase.tails and progress.step < phase.steps else None
    phase_seed = zlib.crc32(phase.name.encode())
    batch_at = partial(batches.draw_batch, phase_seed, tails=tails, plain=phase.objective.is_the_papers)
    next_batch = None
    log.info("training the %s, for up to %d steps", phase.name, phase.steps)
    with progress_bar(phase.name, phase.steps, " steps", progress.step) as bar, ThreadPoolExecutor(1) as batch_maker:
        while progress.step < phase.steps and progress.since_best < phase.patience:
            step = progress.step
            if tails and step % phase.validate_every == 0:  # where a resumed run starts too
                for pool in tails:
                    pool.favour_tails(stepper.losses(pool.inputs))
            batch = next_batch.result() if next_batch else batch_at(step)
            # The next batch is made while TensorFlow takes this step, unless the pools change before it.
            validates_next = (step + 1) % phase.validate_every == 0
            next_batch = None if validates_next else batch_maker.submit(batch_at, step + 1)
            losses = stepper.step(batch, step)
            if not np.isfinite(losses).all():
                raise CheckFailed(f"the {phase.name} diverged at step {step}; lower training.learning_rate")
            progress.step += 1
            bar.update()
            if progress.step % phase.validate_every == 0 or progress.step == phase.steps:
                loss = float(mean_losses(_losses_by_category(losses, batch)).mean())
                _validate(stepper, batches, progress, loss)
                bar.set_postfix(loss=f"{loss:.4g}")
                if checkpoint is not None:
                    _save_checkpoint(checkpoint, stepper, progress)
    if not math.isfinite(progress.best_value):
        raise CheckFailed(f"the {phase.name} never had a finite objective; lower training.learning_rate")
    log.info("%s: %d steps, validation objective %.4g", phase.name, progress.step, progress.best_value)
    stepper.model.set_weights(progress.best_weights)
    return stepper.networks(), curves_from_points(np.array(progress.points))
