"""A step of Adam on the Keras model, with pruning and the fixing of quantized weights."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from doubleae_trigger.base import Floats, spans
from doubleae_trigger.model import Networks, Preprocessing, build_model, keras, layer_name, tf
from doubleae_trigger.training._batches import Batch
from doubleae_trigger.training._head_derivatives import HEAD_DERIVATIVES, TensorScores
from doubleae_trigger.training._pools import Pool
from doubleae_trigger.training.objective import Objective, cost_gradient

_PRUNING = (0.1, 0.5)  # the part of a phase in which sparsity rises to its target
# A weight on the edge between two codes keeps flipping, and each flip moves the tails. So in this part of
# a quantized phase the weights are fixed in turn, and the finer biases go on alone.
_FIXING = (0.2, 0.7)
_PRUNE_EVERY = 20
_BLOCK_EVENTS = 8192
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
    sparsity: tuple[float, ...] = ()  # each layer's target; without one, a layer only keeps the zeros it has
    saturating: bool = False  # whether the heads apply their limits
    fixes_weights: bool = False
    tails: Callable[[], list[Pool]] | None = None  # called only if steps are left, since it reads the whole stream

    def rate(self, step: int) -> float:
        if not self.cosine:
            return self.learning_rate
        done = (step + 1) / self.steps
        return self.learning_rate * min(done / _WARM_UP, 1) * (0.005 + 0.995 * math.cos(done * math.pi / 2) ** 2)

    @property
    def settled_step(self) -> int:
        """Validations before this step neither stop the phase nor give its best weights.

        Validation sees only the paper's objective, so a phase with other terms takes its last weights.
        """
        if not self.objective.is_the_papers:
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

    def __init__(self, start: Networks, phase: Phase, preprocessing: Preprocessing) -> None:
        self.phase, self.model, self._n_inputs = phase, build_model(start), preprocessing.n_inputs
        self._networks = [(network, network.operands(preprocessing)) for network in start]
        self.layers = [
            (depth, self.model.get_layer(layer_name(index, depth)))
            for index, network in enumerate(start)
            for depth in range(len(network.layers))
        ]
        # 1 for each weight that still learns.
        self.masks = [tf.Variable(tf.cast(layer.kernel != 0, tf.float32)) for _, layer in self.layers]
        self.formats = [
            dense.quantizers.kernel if dense.quantizers else None for network in start for dense in network.layers
        ]
        self.trained = [layer.kernel for _, layer in self.layers]
        self.trained += [layer.bias for _, layer in self.layers if phase.train_biases]
        self.optimizer = keras.optimizers.Adam(global_clipnorm=_MAX_GRADIENT_NORM if phase.cosine else None)
        self.optimizer.build(self.trained)
        self._losses = tf.function(self._forward, autograph=False)
        self._learn = tf.function(self._step, autograph=False)

    def _apply_heads(self, inputs: Any, outputs: list[Any]) -> list[TensorScores]:
        """Score the outputs of each network's last layer by its own head."""
        scored = []
        for (network, operands), own_outputs in zip(self._networks, outputs, strict=True):
            takes_all = network.inputs == tuple(range(self._n_inputs))
            own_inputs = inputs if takes_all else tf.gather(inputs, network.inputs, axis=1)
            apply_head = HEAD_DERIVATIVES[network.head.kind]
            scored.append(apply_head(network.head, own_inputs, own_outputs, operands, self.phase.saturating))
        return scored

    def _forward(self, inputs: Any) -> Any:
        outputs = tf.nest.flatten(self.model(inputs))
        return tf.stack([each.scores for each in self._apply_heads(inputs, outputs)])

    def _update(self, gradients: list[Any], rate: Any) -> None:
        before = [tf.identity(layer.kernel) for _, layer in self.layers]
        for i, mask in enumerate(self.masks):
            gradients[i] = (gradients[i] + self.phase.objective.cost_weight * cost_gradient(self.trained[i])) * mask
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
        scored = self._apply_heads(inputs, outputs)
        losses = tf.stack([each.scores for each in scored])
        by_loss = tf.ensure_shape(tf.numpy_function(self._gradient, [losses], tf.float32), losses.shape)
        by_output = [each.backward(by_loss[index]) for index, each in enumerate(scored)]
        gradients = tape.gradient(outputs, self.trained, output_gradients=by_output)
        self._update(gradients, rate)
        return losses

    def step(self, batch: Batch, step: int) -> Floats:
        """Returns the batch's losses before the step."""
        phase, done = self.phase, step / self.phase.steps
        if any(phase.sparsity) and (ramp := _ramp(_PRUNING, step, phase.steps)):
            self._prune(1 - (1 - ramp) ** 3)  # quickly at first, while there is time to recover
        if phase.fixes_weights and (ramp := _ramp(_FIXING, step, phase.steps)):
            self._fix(1 - (1 - ramp) ** 2)
        self._current = batch, done
        return np.asarray(self._learn(batch.inputs, np.float32(phase.rate(step))))

    def losses(self, inputs: Floats) -> Floats:
        """Padded to whole blocks, since each new shape would be compiled anew."""
        parts = []
        for first, last in spans(0, len(inputs), _BLOCK_EVENTS):
            padded = np.resize(inputs[first:last], (_BLOCK_EVENTS, self._n_inputs))
            parts.append(self._losses(padded).numpy()[:, : last - first])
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
