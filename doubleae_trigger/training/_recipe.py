"""The phases of a training run: the float twin, the QKeras twin, and the single autoencoder."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from doubleae_trigger.base import CheckFailed, InputError, log
from doubleae_trigger.base.schemas import History
from doubleae_trigger.design import LEAST_SHARE, Design, Training
from doubleae_trigger.events import Words
from doubleae_trigger.model import (
    Core,
    Dense,
    FloatNetwork,
    Model,
    Networks,
    Preprocessing,
    SquaredError,
    add_quantizers,
    fit_preprocessing,
    freeze,
)
from doubleae_trigger.training._batches import Batches
from doubleae_trigger.training._loop import run_phase
from doubleae_trigger.training._pools import Pool
from doubleae_trigger.training._stepper import Phase
from doubleae_trigger.training._tails import Stream, Weighted, in_memory, joined, mined
from doubleae_trigger.training._trimming import Budgeting, trimmed
from doubleae_trigger.training.objective import ClosureTerm, Objective

_QUANTIZED_RATE = 0.3  # of the float twin's
_SCALE_EVENTS = 50_000  # that the inputs' variance and the binary points come from
_PILOT_EVENTS = 2_000_000  # that tell a stream's tails from its bulk
_RAMP = 0.3
_FLOAT_ROUNDS = 2  # of the stream, where tails are fed back
_TAIL_RATE = 0.45  # of the phase before
# The share of the budget that is left for later changes, and the most weights that can still be done without.
_AFTER_FLOAT, _AT_THE_END = (0.02, 0.6), (0.0, 0.2)
_MOST_RETRAININGS = 3
_RECOVERY_SHARE = 0.5  # of the float twin's steps
_SINGLE_SHARE = 0.5  # of the float steps: without the independence terms it converges sooner


def planned_steps(training: Training, steps_per_epoch: int) -> tuple[int, int]:
    """Of the float and the QKeras twin. A constant rate needs no limit on epochs, since it stops early."""
    most = training.most_epochs * steps_per_epoch
    if training.schedule != "cosine" or training.float_steps <= most:
        return training.float_steps, training.quantized_steps
    log.info("training.most_epochs allows %d of the %d float_steps on these events", most, training.float_steps)
    return most, math.ceil(training.quantized_steps * most / training.float_steps)


class Recipe:
    def __init__(
        self,
        design: Design,
        train: Words,
        validation: Words,
        checkpoints: Path | None = None,
        stream: Stream | None = None,
        budgeting: Budgeting | None = None,
    ) -> None:
        """`stream` has the events that tails come from; by default, the training events."""
        self._design, self._checkpoints, self._stream = design, checkpoints, stream or in_memory(train)
        self._budgeting = budgeting
        self.history: History = {}
        self._rounds: list[Callable[[], Weighted]] = []
        self.preprocessing = fit_preprocessing(design.inputs, design.sources, train)
        training = design.training
        self.batches = Batches(design, self.preprocessing, train, validation)
        self.float_steps, self.quantized_steps = planned_steps(training, self.batches.steps_per_epoch)
        self._inputs = self.preprocessing.inputs(self.batches.background(_SCALE_EVENTS))
        term = partial(ClosureTerm, training, 1 + len(self.batches.detectors), len(design.categories))
        self._closure_term, self._tail_term = term(LEAST_SHARE), term(training.least_share)  # for all phases
        self._feeds_back = training.least_share < LEAST_SHARE and training.closure_weight > 0
        variance = float(self._inputs.var(axis=0, dtype=np.float64).mean())
        if variance == 0:
            raise InputError("every training event gives the same inputs; check the background files and [inputs]")
        self._loss_scale = variance if training.normalise else 1.0

    def initial(self, count: int) -> Networks:
        """Glorot-uniform weights. An input that is always 0 gets none, in or out."""
        network, rng = self._design.network, np.random.default_rng(self._design.training.seed)
        used = np.any(self.preprocessing.bounds, axis=0)

        def layer(depth: int, n_in: int, n_out: int) -> Dense:
            kernel = rng.uniform(-1, 1, (n_in, n_out)) * np.sqrt(6 / (n_in + n_out))
            kernel *= used[:, None] if depth == 0 else used if depth == network.n_layers - 1 else 1
            return Dense(kernel.astype(np.float32), np.zeros(n_out, np.float32), network.has_relu(depth))

        shapes = list(enumerate(pairwise(self._design.sizes)))
        every_input = tuple(range(self.preprocessing.n_inputs))
        head = SquaredError(network.error_bits)
        return tuple(
            FloatNetwork(every_input, tuple(layer(depth, *shape) for depth, shape in shapes), head)
            for _ in range(count)
        )

    def phase(self, name: str, steps: int, ramp: float = 0.0) -> Phase:
        training = self._design.training
        cosine = training.schedule == "cosine"
        weights = training.disco_weight, training.closure_weight, training.outlier_weight, training.taught_share
        return Phase(
            name,
            max(steps, 1),
            training.learning_rate,
            cosine,
            training.validate_every or self.batches.steps_per_epoch,
            training.patience,
            Objective(self._loss_scale, self._closure_term, *weights, training.cost_weight, ramp * cosine),
            self._design.network.biases,
            saturating=self._design.float_scores_saturate,
        )

    def _run(self, start: Networks, phase: Phase) -> Networks:
        checkpoint = self._checkpoints and self._checkpoints / f"{phase.name.replace(' ', '-')}.npz"
        weights, self.history[phase.name] = run_phase(start, phase, self.batches, checkpoint)
        return weights

    def _pruning(self, phase: Phase) -> Phase:
        network = self._design.network
        return replace(phase, sparsity=tuple(network.per_layer("sparsity", d) for d in range(network.n_layers)))

    def _quantized(self, twin: Networks) -> Networks:
        return add_quantizers(twin, self._design.network, self._inputs, self.preprocessing.fraction_bits)

    def _mined(self, quantized: Networks, index: int) -> Weighted:
        training, core = self._design.training, self._freeze(quantized)[1]
        pilot = self.batches.background(_PILOT_EVENTS)
        return mined(core, self._stream(index), pilot, training.least_share, [training.seed, index])

    def _tails(self) -> list[Pool]:
        return self.batches.pools_of(joined([found() for found in self._rounds]), self._design.training.least_share)

    def _into_the_tails(self, phase: Phase, quantized: Networks) -> Phase:
        """Each such phase adds a round of the stream to the earlier ones."""
        self._rounds.append(cache(partial(self._mined, quantized, len(self._rounds))))
        return replace(phase, objective=replace(phase.objective, closure_term=self._tail_term), tails=self._tails)

    def _within_budget(self, twin: Networks, spare: float, most: float) -> Networks:
        """`twin` itself, unless it exceeds the budget and pruning mends that."""
        if not (budgeting := self._budgeting):
            return twin

        def frozen(each: Networks) -> Core:
            return self._freeze(each if each[0].layers[0].quantizers else self._quantized(each))[1]

        fitting = trimmed(twin, frozen, lambda core: budgeting(core, spare), self._inputs, most)
        if fitting is None and not spare:
            log.warning("pruning cannot fit this network into [budget]; shrink [network], or raise the budget")
        return fitting or twin

    def float_twin(self) -> Networks:
        training = self._design.training
        steps = self.float_steps // (1 + _FLOAT_ROUNDS * self._feeds_back)
        twin = self._run(self.initial(2), self._pruning(self.phase("float twin", steps, _RAMP)))
        if (fitting := self._within_budget(twin, *_AFTER_FLOAT)) is not twin:
            phase = self.phase("float twin within the budget", int(steps * _RECOVERY_SHARE))
            twin = self._run(fitting, replace(phase, learning_rate=training.learning_rate * _TAIL_RATE))
        for index in range(_FLOAT_ROUNDS * self._feeds_back):
            phase = self.phase(f"float twin with tails {index + 1}", steps)
            phase = replace(phase, learning_rate=training.learning_rate * _TAIL_RATE ** (index + 1))
            twin = self._run(twin, self._into_the_tails(phase, self._quantized(twin)))
        return twin

    def single(self) -> Networks:
        phase = self.phase("single autoencoder", int(self.float_steps * _SINGLE_SHARE))
        objective = Objective(self._loss_scale, self._closure_term, cost_weight=phase.objective.cost_weight)
        return self._run(self.initial(1), self._pruning(replace(phase, objective=objective)))

    def _freeze(self, twin: Networks) -> tuple[Networks, Core]:
        design = self._design
        try:
            return freeze(twin, self.preprocessing, design.categories, design.menu)
        except ValueError as error:
            raise InputError(
                f"design.toml: {error}; lower network.weight_bits, network.activation_bits or inputs.fraction_bits"
            ) from None

    def quantized_twin(self, float_twin: Networks) -> tuple[Networks, Core]:
        network, training = self._design.network, self._design.training
        twin = self._quantized(float_twin)
        self._freeze(twin)  # refuses inexact widths before any time goes into them
        slower = _TAIL_RATE ** (_FLOAT_ROUNDS + 1) if self._feeds_back else _QUANTIZED_RATE
        phase = replace(
            self.phase("QKeras twin", self.quantized_steps),
            learning_rate=training.learning_rate * slower,
            saturating=True,
            fixes_weights=network.biases,
        )
        phase = self._into_the_tails(phase, twin) if self._feeds_back else phase
        twin = self._run(twin, phase)
        # Pruning spoils closure, so a twin that has outgrown the budget trains on after it.
        for attempt in range(1, 1 + _MOST_RETRAININGS):
            exceeds = self._budgeting and self._budgeting(self._freeze(twin)[1], 0.0)
            if not exceeds or (fitting := self._within_budget(twin, *_AFTER_FLOAT)) is twin:
                break
            twin = self._run(fitting, replace(phase, name=f"QKeras twin within the budget {attempt}"))
        return self._freeze(self._within_budget(twin, *_AT_THE_END))


def train_model(
    design: Design,
    train: Words,
    validation: Words,
    checkpoints: Path | None,
    stream: Stream | None = None,
    budgeting: Budgeting | None = None,
) -> tuple[Model, Preprocessing]:
    """Train the float twin, the QKeras twin and the single autoencoder, and return them with their input tables."""
    recipe = Recipe(design, train, validation, checkpoints, stream, budgeting)
    float_twin = recipe.float_twin()
    quantized_twin, core = recipe.quantized_twin(float_twin)
    if (np.ptp(core.losses(validation), axis=1) == 0).any():
        raise CheckFailed("an autoencoder gives every event the same loss; raise the widths in [network]")
    return Model(quantized_twin, float_twin, recipe.single(), recipe.history), recipe.preprocessing
