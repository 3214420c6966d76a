"""Takes steps of Adam on the Keras model, and prunes and fixes its weights on the way."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from doubleae_trigger.base import Floats, spans
from doubleae_trigger.model import (
    FloatNetwork,
    Networks,
    Preprocessing,
    build_model,
    keras,
    layer_name,
    read_weights,
    tf,
)
from doubleae_trigger.training._batches import Batch
from doubleae_trigger.training._head_derivatives import HEAD_DERIVATIVES, TensorScores
from doubleae_trigger.training._pools import Pool
from doubleae_trigger.training._scaffolds import LatentSettings, LatentTerm
from doubleae_trigger.training.objective import Objective, cost_gradient

_PRUNING_SPAN = (0.1, 0.5)  # the part of a phase in which sparsity rises to its target
# A weight on the edge between two codes keeps flipping, and each flip moves the tails. So in this part of
# a quantized phase the weights are fixed in turn, and the finer biases go on alone.
_FIXING_SPAN = (0.2, 0.7)
_PRUNE_EVERY = 20
_BLOCK_EVENTS = 8192
_WARM_UP = 0.03  # the share of a cosine phase in which the rate rises from 0
_MAX_GRADIENT_NORM = 1.0


@dataclass(frozen=True)
class Phase:
    """Holds the settings of one phase of training: its length, its learning rate, its objective and its pruning."""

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
    fixed: FloatNetwork | None = None  # it gives the first loss, and only its partner is trained
    latent: LatentSettings | None = None  # needed if a network has a scaffold

    def learning_rate_at(self, step: int) -> float:
        """Return the learning rate for a step: constant, or with a short warm-up and then a cosine decay."""
        if not self.cosine:
            return self.learning_rate
        done = (step + 1) / self.steps
        return self.learning_rate * min(done / _WARM_UP, 1) * (0.005 + 0.995 * math.cos(done * math.pi / 2) ** 2)

    @property
    def settled_step(self) -> int:
        """Return the step up to which validations neither stop the phase nor give its best weights.

        Validation sees only the paper's objective, so a phase with other terms takes its last weights.
        """
        if self.latent or not self.objective.is_the_papers:
            return self.steps - 1
        return int(self.steps * _PRUNING_SPAN[1]) if self.cosine or any(self.sparsity) else 0


def _ramp_if_due(span: tuple[float, float], step: int, steps: int) -> float:
    """Return how far `step` is through that span of a phase, from 0 to 1, if pruning or fixing is due, and else 0.

    It is due on every _PRUNE_EVERY-th step within the span, and on the span's last step.
    """
    first, last = (int(steps * end) for end in span)
    if step == last:
        return 1.0
    if first < step < last and step % _PRUNE_EVERY == 0:
        return (step - first) / (last - first)
    return 0.0


class Stepper:
    """Holds a Keras model with its optimizer, and trains it one batch at a time in traced functions."""

    def __init__(self, start: Networks, phase: Phase, preprocessing: Preprocessing) -> None:
        self.phase = phase
        self._start = start
        self._preprocessing = preprocessing
        self.model = build_model(start)
        self._n_inputs = preprocessing.n_inputs
        self._networks = [(network, network.operands(preprocessing)) for network in start]
        self.layers = [
            (depth, self.model.get_layer(layer_name(index, depth)))
            for index, network in enumerate(start)
            for depth in range(len(network.layers))
        ]
        # A first layer has rows of zeros for the other network's inputs, which are no part of its sparsity.
        self._own_sizes = [
            dense.kernel.size if depth else len(network.inputs) * len(dense.bias)
            for network in start
            for depth, dense in enumerate(network.layers)
        ]
        # A mask is 1 for each weight that still learns, and 0 for one that is pruned or fixed.
        self.masks = [tf.Variable(tf.cast(layer.kernel != 0, tf.float32)) for _, layer in self.layers]
        self.formats = [
            dense.quantizers.kernel if dense.quantizers else None for network in start for dense in network.layers
        ]
        self.trained = [layer.kernel for _, layer in self.layers]
        if phase.train_biases:
            self.trained += [layer.bias for _, layer in self.layers]
        self._latent_terms = {
            index: LatentTerm(network, index, self.model, phase.latent)
            for index, network in enumerate(start)
            if network.scaffold and phase.latent
        }
        self._scaffold_variables = [variable for term in self._latent_terms.values() for variable in term.variables]
        self.trained += self._scaffold_variables
        self.optimizer = keras.optimizers.Adam(global_clipnorm=_MAX_GRADIENT_NORM if phase.cosine else None)
        self.optimizer.build(self.trained)
        self._traced_score_batch = tf.function(self._score_batch, autograph=False)
        self._traced_train_step = tf.function(self._train_step, autograph=False)

    def _apply_heads(self, inputs: Any, outputs: list[Any]) -> list[TensorScores]:
        """Score the outputs of each network's last layer by its own head."""
        scored = []
        for (network, operands), own_outputs in zip(self._networks, outputs, strict=True):
            takes_all = network.inputs == tuple(range(self._n_inputs))
            own_inputs = inputs if takes_all else tf.gather(inputs, network.inputs, axis=1)
            apply_head = HEAD_DERIVATIVES[network.head.kind]
            scored.append(apply_head(network.head, own_inputs, own_outputs, operands, self.phase.saturating))
        return scored

    def _score_batch(self, inputs: Any) -> Any:
        """Run the networks and their heads on a tensor of inputs, and return the scores as (networks, events)."""
        outputs = tf.nest.flatten(self.model(inputs))
        return tf.stack([each.scores for each in self._apply_heads(inputs, outputs)])

    def _update_weights(self, gradients: list[Any], rate: Any) -> None:
        """Add the cost term to the kernels' gradients, and let Adam update the trained variables.

        A masked weight keeps its value, and a quantized one is clipped to the range of its format.
        """
        before = [tf.identity(layer.kernel) for _, layer in self.layers]
        for i, mask in enumerate(self.masks):
            gradients[i] = (gradients[i] + self.phase.objective.cost_weight * cost_gradient(self.trained[i])) * mask
        self.optimizer.learning_rate.assign(rate)
        self.optimizer.apply(gradients, self.trained)
        for (_, layer), mask, form, old in zip(self.layers, self.masks, self.formats, before, strict=True):
            limits = (form.min_code * form.lsb, form.max_code * form.lsb) if form else (-math.inf, math.inf)
            layer.kernel.assign(tf.where(mask > 0, tf.clip_by_value(layer.kernel, *limits), old))

    def _with_fixed_losses(self, losses: Floats, inputs: Floats) -> Floats:
        """Put the fixed network's losses of these inputs, if the phase has one, before the trained networks'."""
        fixed = self.phase.fixed
        if fixed is None:
            return losses
        scores = fixed.scores(inputs, fixed.operands(self._preprocessing), saturating=True)
        return np.vstack([scores, losses], dtype=np.float32)

    def _objective_gradient(self, losses: Floats) -> Floats:
        """Return the objective's gradient with respect to the current batch's losses, computed in NumPy."""
        batch, done = self._batch_and_progress
        self._losses = self._with_fixed_losses(losses, batch.inputs)
        return self.phase.objective.gradient(self._losses, batch, done)[-len(losses) :]

    def _train_step(self, inputs: Any, rate: Any, step: Any, n_plain: int) -> None:
        """Score the inputs, propagate the objective's gradient back, and update the weights.

        The first `n_plain` rows are plain background, on which any latent terms are trained.
        """
        with tf.GradientTape() as tape:
            outputs = tf.nest.flatten(self.model(inputs))
            latent_terms = [term(inputs[:n_plain], step) for term in self._latent_terms.values()]
        scored = self._apply_heads(inputs, outputs)
        losses = tf.stack([each.scores for each in scored])
        by_loss = tf.ensure_shape(tf.numpy_function(self._objective_gradient, [losses], tf.float32), losses.shape)
        by_output = [each.backward(by_loss[index]) for index, each in enumerate(scored)]
        by_output += map(tf.ones_like, latent_terms)
        self._update_weights(tape.gradient([*outputs, *latent_terms], self.trained, output_gradients=by_output), rate)

    def step(self, batch: Batch, step: int) -> Floats:
        """Prune or fix weights if that is due, take a step of Adam, and return the batch's losses before that step."""
        phase = self.phase
        pruning = _ramp_if_due(_PRUNING_SPAN, step, phase.steps)
        if any(phase.sparsity) and pruning:
            self._prune(1 - (1 - pruning) ** 3)  # quickly at first, while there is time to recover
        fixing = _ramp_if_due(_FIXING_SPAN, step, phase.steps)
        if phase.fixes_weights and fixing:
            self._fix_weights(1 - (1 - fixing) ** 2)
        self._batch_and_progress = batch, step / phase.steps
        rate = np.float32(phase.learning_rate_at(step))
        self._traced_train_step(batch.inputs, rate, np.array(step, np.int32), batch.categories[-1].stop)
        return self._losses

    def losses(self, inputs: Floats) -> Floats:
        """Return each network's loss of each row of `inputs`, without training.

        The rows are padded to whole blocks, since each new shape would be compiled anew.
        """
        parts = []
        for first, last in spans(0, len(inputs), _BLOCK_EVENTS):
            padded = np.resize(inputs[first:last], (_BLOCK_EVENTS, self._n_inputs))
            parts.append(self._traced_score_batch(padded).numpy()[:, : last - first])
        return self._with_fixed_losses(np.concatenate(parts, axis=1), inputs)

    def networks(self) -> Networks:
        """Return the networks with the weights that they, and their scaffolds, now have."""
        return tuple(
            replace(network, scaffold=self._latent_terms[index].scaffold()) if index in self._latent_terms else network
            for index, network in enumerate(read_weights(self.model, self._start))
        )

    def _prune(self, share: float) -> None:
        """Zero the smallest weights, up to that share of the layer's sparsity."""
        for (depth, layer), mask, size in zip(self.layers, self.masks, self._own_sizes, strict=True):
            kernel, kept = layer.kernel.numpy(), mask.numpy()
            count = kernel.size - size + int(size * self.phase.sparsity[depth] * share)
            kept.flat[np.argsort(np.abs(kernel), axis=None, kind="stable")[:count]] = 0
            mask.assign(kept)
            layer.kernel.assign(kernel * kept)

    def _fix_weights(self, share: float) -> None:
        """Round that share of each layer's nonzero weights to their codes, largest first, and stop training them."""
        for (_, layer), mask, form in zip(self.layers, self.masks, self.formats, strict=True):
            assert form is not None
            kernel, free = layer.kernel.numpy(), mask.numpy()
            count = math.ceil(np.count_nonzero(kernel) * share)
            largest_first = np.argsort(-np.abs(kernel), axis=None, kind="stable")
            free.flat[largest_first[:count]] = 0
            mask.assign(free)
            layer.kernel.assign(np.where(free > 0, kernel, np.rint(kernel / form.lsb) * form.lsb))

    @property
    def variables(self) -> list[Any]:
        """Return every variable that a checkpoint must hold: the weights, the masks and the optimizer's state."""
        return [*self.model.weights, *self._scaffold_variables, *self.masks, *self.optimizer.variables]
