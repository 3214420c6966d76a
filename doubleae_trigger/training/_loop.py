"""One phase of training: Adam under the paper's objective, with pruning, early stopping and checkpoints."""

import math
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from doubleae_trigger.base._errors import CheckFailed
from doubleae_trigger.base._files import atomic_file
from doubleae_trigger.base._progress import log, progress_bar
from doubleae_trigger.core._frozen import layer_name
from doubleae_trigger.core._tables import Preprocessing
from doubleae_trigger.events._layout import Floats
from doubleae_trigger.events._source import spans
from doubleae_trigger.events._words import Words
from doubleae_trigger.training._batches import Batch, Batches
from doubleae_trigger.training._keras_models import build_model, keras, read_weights, tf
from doubleae_trigger.training._objective import Objective
from doubleae_trigger.training._tails import Weighted
from doubleae_trigger.training._weights import Autoencoders

CHECKPOINT_FORMAT = 2
_PRUNING = (0.1, 0.5)  # the part of a phase in which sparsity rises to its target
# A weight on the edge between two codes keeps flipping, and each flip moves the tails. So in this part of
# a quantized phase the weights are fixed in turn, and the finer biases go on alone.
_FIXING = (0.2, 0.7)
_PRUNE_EVERY = 20
_WARM_UP = 0.03
_MAX_GRADIENT_NORM = 1.0


@dataclass(frozen=True)
class Phase:
    name: str
    steps: int
    learning_rate: float
    cosine: bool
    validate_every: int
    patience: int
    objective: Objective
    train_biases: bool
    sparsity: tuple[float, ...] = ()  # for each layer; without it, the zeros it starts with stay
    error_limits: tuple[float, float] | None = None
    fixes_weights: bool = False
    tails: Callable[[], Weighted] | None = None  # mines the stream, which a finished phase has no need of

    def rate(self, step: int) -> float:
        if not self.cosine:
            return self.learning_rate
        done = (step + 1) / self.steps
        return self.learning_rate * min(done / _WARM_UP, 1) * (0.005 + 0.995 * math.cos(done * math.pi / 2) ** 2)

    @property
    def settled_step(self) -> int:
        """Validations before this step neither stop the phase nor give its best weights.

        The closure constraints are met only at the end, so a phase with them takes no other weights.
        """
        if self.objective.closure_weight:
            return self.steps - 1
        return int(self.steps * _PRUNING[1]) if self.cosine or any(self.sparsity) else 0


def _ramp(part: tuple[float, float], step: int, steps: int) -> float:
    """From 0 to 1 over that part of a phase, on the steps where it is due. On all others it is 0."""
    first, last = (int(steps * end) for end in part)
    if step == last:
        return 1.0
    return (step - first) / (last - first) if first < step < last and step % _PRUNE_EVERY == 0 else 0.0


class Stepper:
    """A Keras model with its optimizer, and the compiled functions that run it."""

    def __init__(self, start: Autoencoders, phase: Phase, preprocessing: Preprocessing) -> None:
        self.phase, self.model, self._preprocessing = phase, build_model(start), preprocessing
        self.layers = [
            (depth, self.model.get_layer(layer_name(index, depth)))
            for index, layers in enumerate(start)
            for depth in range(len(layers))
        ]
        # 1 for each weight that still learns.
        self.masks = [tf.Variable(tf.cast(layer.kernel != 0, tf.float32)) for _, layer in self.layers]
        self.formats = [dense.quantizers.kernel if dense.quantizers else None for layers in start for dense in layers]
        self.trained = [layer.kernel for _, layer in self.layers]
        self.trained += [layer.bias for _, layer in self.layers if phase.train_biases]
        self.optimizer = keras.optimizers.Adam(global_clipnorm=_MAX_GRADIENT_NORM if phase.cosine else None)
        self.optimizer.build(self.trained)
        self._losses = tf.function(lambda inputs: self._errors(inputs, self.model(inputs))[1], autograph=False)
        self._learn = tf.function(self._step, autograph=False)

    def _errors(self, inputs: Any, outputs: Any) -> tuple[list[Any], Any]:
        """Each autoencoder's errors, saturated as the chip does, and their mean squares."""
        errors = [output - inputs for output in tf.nest.flatten(outputs)]
        if self.phase.error_limits:
            errors = [tf.clip_by_value(error, *self.phase.error_limits) for error in errors]
        mean = tf.fill((self._preprocessing.n_inputs, 1), 1 / self._preprocessing.n_inputs)
        return errors, tf.stack([tf.matmul(tf.square(error), mean)[:, 0] for error in errors])

    def _update(self, gradients: list[Any], rate: Any) -> None:
        before = [tf.identity(layer.kernel) for _, layer in self.layers]
        for i, mask in enumerate(self.masks):
            gradients[i] = (gradients[i] + self.phase.objective.cost_weight * tf.sign(self.trained[i])) * mask
        self.optimizer.learning_rate.assign(rate)
        self.optimizer.apply(gradients, self.trained)
        for (_, layer), mask, form, old in zip(self.layers, self.masks, self.formats, before, strict=True):
            limits = (form.min_code * form.lsb, form.max_code * form.lsb) if form else (-math.inf, math.inf)
            layer.kernel.assign(tf.where(mask > 0, tf.clip_by_value(layer.kernel, *limits), old))

    def _gradient(self, losses: Floats) -> Floats:
        return self.phase.objective.gradient(losses, *self._current)

    def _step(self, inputs: Any, rate: Any) -> Any:
        with tf.GradientTape() as tape:
            outputs = tf.nest.flatten(self.model(inputs))
        errors, losses = self._errors(inputs, outputs)
        by_loss = tf.numpy_function(self._gradient, [losses], tf.float32)
        by_loss = tf.ensure_shape(by_loss, losses.shape) * (2 / self._preprocessing.n_inputs)
        # The mean square's derivative is written out: taping it costs more than the small networks do.
        by_output = [error * by_loss[index, :, None] for index, error in enumerate(errors)]
        gradients = tape.gradient(outputs, self.trained, output_gradients=by_output)
        self._update(gradients, rate)
        return tf.reduce_mean(losses)

    def step(self, batch: Batch, step: int) -> float:
        """Returns the mean loss before it."""
        phase, done = self.phase, step / self.phase.steps
        if any(phase.sparsity) and (ramp := _ramp(_PRUNING, step, phase.steps)):
            self._prune(1 - (1 - ramp) ** 3)  # quickly at first, while there is time to recover
        if phase.fixes_weights and (ramp := _ramp(_FIXING, step, phase.steps)):
            self._fix(1 - (1 - ramp) ** 2)
        self._current = batch, done
        return float(self._learn(self._preprocessing.inputs(batch.words), np.float32(phase.rate(step))))

    def losses(self, words: Words, size: int) -> Floats:
        """Padded to whole batches, since each new shape would be compiled anew."""
        parts = []
        for first, last in spans(0, len(words), size):
            inputs = self._preprocessing.inputs(np.resize(words[first:last], (size, *words.shape[1:])))
            parts.append(self._losses(inputs).numpy()[:, : last - first])
        return np.concatenate(parts, axis=1)

    def _prune(self, share: float) -> None:
        """Zero the smallest weights, up to that share of the layer's sparsity."""
        for (depth, layer), mask in zip(self.layers, self.masks, strict=True):
            kernel, kept = layer.kernel.numpy(), mask.numpy()
            count = int(kernel.size * self.phase.sparsity[depth] * share)
            kept.flat[np.argsort(np.abs(kernel), axis=None, kind="stable")[:count]] = 0
            mask.assign(kept)
            layer.kernel.assign(kernel * kept)

    def _fix(self, share: float) -> None:
        """Hold that share of the weights on their codes, the largest first."""
        for (_, layer), mask, form in zip(self.layers, self.masks, self.formats, strict=True):
            assert form is not None
            kernel, free = layer.kernel.numpy(), mask.numpy()
            free.flat[
                np.argsort(-np.abs(kernel), axis=None, kind="stable")[: math.ceil(np.count_nonzero(kernel) * share)]
            ] = 0
            mask.assign(free)
            layer.kernel.assign(np.where(free > 0, kernel, np.rint(kernel / form.lsb) * form.lsb))

    @property
    def variables(self) -> list[Any]:
        return [*self.model.weights, *self.masks, *self.optimizer.variables]


@dataclass
class _Progress:
    best_weights: list[Any]
    step: int = 0
    best_value: float = math.inf
    since_best: int = 0


def _save(path: Path, stepper: Stepper, progress: _Progress) -> None:
    arrays = {f"variable{i}": variable.numpy() for i, variable in enumerate(stepper.variables)}
    arrays |= {f"best{i}": weights for i, weights in enumerate(progress.best_weights)}
    arrays["progress"] = np.array([progress.step, progress.best_value, progress.since_best])
    arrays["multipliers"] = stepper.phase.objective.closure_term.multipliers
    with atomic_file(path) as scratch:
        np.savez(scratch, format=CHECKPOINT_FORMAT, **arrays)


def _resume(path: Path | None, stepper: Stepper) -> _Progress:
    fresh = _Progress(stepper.model.get_weights())
    if path is None or not path.exists():
        return fresh
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            if archive["format"] != CHECKPOINT_FORMAT:
                raise ValueError("another format version")
            values = [archive[f"variable{i}"] for i in range(len(stepper.variables))]
            best = [archive[f"best{i}"] for i in range(len(fresh.best_weights))]
            (step, best_value, since_best), multipliers = archive["progress"], archive["multipliers"]
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        log.warning("%s cannot be resumed (%s), so its phase starts again", path, error)
        return fresh
    for variable, value in zip(stepper.variables, values, strict=True):
        variable.assign(value)
    stepper.phase.objective.closure_term.multipliers = multipliers
    log.info("%s: resuming at step %d", stepper.phase.name, step)
    return _Progress(best, int(step), float(best_value), int(since_best))


def _validate(stepper: Stepper, batches: Batches, progress: _Progress) -> None:
    value = stepper.phase.objective.value(stepper.losses(batches.validation.words, batches.size), batches.validation)
    log.debug("%s: step %d, validation objective %.5g", stepper.phase.name, progress.step, value)
    progress.since_best += 1
    if value < progress.best_value:
        progress.best_weights, progress.best_value, progress.since_best = stepper.model.get_weights(), value, 0


def run_phase(
    start: Autoencoders, phase: Phase, batches: Batches, preprocessing: Preprocessing, checkpoint: Path | None
) -> Autoencoders:
    """The weights that did best in validation."""
    stepper = Stepper(start, phase, preprocessing)
    progress = _resume(checkpoint, stepper)
    stream, sampler = zlib.crc32(phase.name.encode()), None
    tails = phase.tails() if phase.tails and progress.step < phase.steps else None
    with progress_bar(phase.name, phase.steps, " steps", progress.step) as bar:
        while progress.step < phase.steps and progress.since_best < phase.patience:
            step = progress.step
            if tails and (sampler is None or step % phase.validate_every == 0):  # as a resumed run would
                sampler = batches.sampler(tails, stepper.losses(tails.words, batches.size))
            loss = stepper.step(batches.at(stream, step, sampler), step)
            if not math.isfinite(loss):
                raise CheckFailed(f"the {phase.name} diverged at step {step}; lower training.learning_rate")
            progress.step += 1
            bar.update()
            if progress.step % phase.validate_every == 0 or progress.step == phase.steps:
                if progress.step > phase.settled_step:
                    _validate(stepper, batches, progress)
                bar.set_postfix(loss=f"{loss:.4g}")
                if checkpoint is not None:
                    _save(checkpoint, stepper, progress)
    if not math.isfinite(progress.best_value):
        raise CheckFailed(f"the {phase.name} never had a finite objective; lower training.learning_rate")
    log.info("%s: %d steps, validation objective %.4g", phase.name, progress.step, progress.best_value)
    stepper.model.set_weights(progress.best_weights)
    return read_weights(stepper.model, start)
