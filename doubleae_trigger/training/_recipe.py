"""Sets the phases of a training run: the float twin, the QKeras twin, and the single autoencoder."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from doubleae_trigger.base import CheckFailed, InputError, log
from doubleae_trigger.base.schemas import History
from doubleae_trigger.design import LATENT, LEAST_SHARE, Design, Training
from doubleae_trigger.events import Words
from doubleae_trigger.model import (
    Core,
    FloatNetwork,
    Model,
    Networks,
    Preprocessing,
    add_quantizers,
    fit_preprocessing,
    freeze,
    head_of,
)
from doubleae_trigger.training._batches import Batches
from doubleae_trigger.training._initial import initial_network
from doubleae_trigger.training._loop import run_phase
from doubleae_trigger.training._pools import Pool
from doubleae_trigger.training._scaffolds import LatentSettings
from doubleae_trigger.training._stepper import Phase
from doubleae_trigger.training._tails import Stream, WeightedEvents, join_weighted, sample_tails, stream_from_memory
from doubleae_trigger.training._trimming import Budgeting, prune_to_budget
from doubleae_trigger.training.objective import ClosureTerm, Objective

_QUANTIZED_PHASE = "QKeras twin"
_QUANTIZED_RATE = 0.3  # the QKeras twin's learning rate, as a share of the float twin's
_SCALE_EVENTS = 50_000  # that the inputs' variance and the binary points come from
_PILOT_EVENTS = 2_000_000  # that tell a stream's tails from its bulk
_RAMP = 0.3  # the share of the first phase over which the independence terms rise from 0
_FLOAT_ROUNDS = 2  # the further phases of the float twin, each with a new round of the stream, if tails are fed back
_TAIL_RATE = 0.45  # such a phase's learning rate, as a share of that of the phase before
# Limits on pruning: the share of the budget to leave spare for later changes, and the largest share of the weights
# that may be removed.
_LIMITS_BEFORE_RETRAINING = (0.02, 0.6)
_LIMITS_AT_THE_END = (0.0, 0.2)
_MOST_RETRAININGS = 3
_RECOVERY_SHARE = 0.5  # of the float twin's steps, to recover from pruning
_SINGLE_SHARE = 0.5  # of the float steps: without the independence terms, a single autoencoder converges sooner


def planned_steps(training: Training, steps_per_epoch: int) -> tuple[int, int]:
    """Return the steps of the float twin and of the QKeras twin, both shortened alike to keep to `most_epochs`.

    A constant rate needs no limit on epochs, since it stops early.
    """
    most = training.most_epochs * steps_per_epoch
    if training.schedule != "cosine" or training.float_steps <= most:
        return training.float_steps, training.quantized_steps
    log.info("training.most_epochs allows %d of the %d float_steps on these events", most, training.float_steps)
    return most, math.ceil(training.quantized_steps * most / training.float_steps)


class Recipe:
    """Holds what the phases of one training run share, and trains each of the model's networks."""

    def __init__(
        self,
        design: Design,
        train: Words,
        validation: Words,
        checkpoints: Path | None = None,
        stream: Stream | None = None,
        budgeting: Budgeting | None = None,
        preprocessing: Preprocessing | None = None,
        fixed: FloatNetwork | None = None,
    ) -> None:
        """Prepare the batches and the closure terms, and unless they are given, fit the input tables to `train`.

        `stream` has the events that tails come from, which by default are the training events. Without `budgeting`,
        nothing is pruned to meet a budget. With a `fixed` first network, each "twin" below is only its partner.
        """
        training = design.training
        self._design = design
        self._checkpoints = checkpoints
        self._stream = stream or stream_from_memory(train)
        self._budgeting = budgeting
        self.history: History = {}
        self._rounds: list[Callable[[], WeightedEvents]] = []  # each samples one round of the stream, when first called
        self._fixed = fixed
        self._trained = (1,) if fixed else (0, 1)  # which of the design's networks
        self.preprocessing = preprocessing or fit_preprocessing(design.inputs, design.sources, train)
        self.batches = Batches(design, self.preprocessing, train, validation)
        self.float_steps, self.quantized_steps = planned_steps(training, self.batches.steps_per_epoch)
        self._inputs = self.preprocessing.inputs(self.batches.background(_SCALE_EVENTS))
        self._is_split = any(len(design.inputs_of(index)) < self.preprocessing.n_inputs for index in self._trained)
        if self._is_split:
            # A cut on one network's own inputs empties two regions, and training to close there diverges.
            training = replace(training, cut_weight=0.0)
        # The phases share these two terms, so that their multipliers carry over from one to the next.
        n_detectors = 1 + len(self.batches.detectors)
        self._closure_term = ClosureTerm(training, n_detectors, len(design.categories), LEAST_SHARE)
        self._tail_term = ClosureTerm(training, n_detectors, len(design.categories), training.least_share)
        self._feeds_back = training.least_share < LEAST_SHARE and training.closure_weight > 0
        variances = self._inputs.var(axis=0, dtype=np.float64)
        self._variances = [float(variances[list(design.inputs_of(index))].mean()) for index in range(2)]
        if not all(self._variances[index] for index in self._trained):
            raise InputError("every training event gives the same inputs; check the background files and [inputs]")
        if not training.normalise:
            self._variances = [1.0, 1.0]

    def initial_networks(self, indices: Sequence[int]) -> Networks:
        """Make those of the design's two networks, untrained."""
        rng = np.random.default_rng(self._design.training.seed)
        return tuple(initial_network(self._design, index, self.preprocessing, rng) for index in indices)

    def _loss_scale(self, index: int) -> float:
        """Return the unit of a network's score in the reconstruction term.

        It is infinite for a network that is fixed, or whose latent term reconstructs in its place.
        """
        network = self._design.network.of(index)
        is_left_out = index not in self._trained or network.variational or network.score == LATENT
        return math.inf if is_left_out else self._variances[index]

    def _latent_settings(self, indices: Sequence[int]) -> LatentSettings | None:
        """Return the settings for the latent terms of those networks, or None if none has such a term."""
        if all(math.isfinite(self._loss_scale(index)) for index in indices):
            return None
        training = self._design.training
        return LatentSettings(training.kl_weight, tuple(self._variances[index] for index in indices), training.seed)

    def phase(self, name: str, steps: int, ramp: float = 0.0) -> Phase:
        """Describe a phase of training with the design's settings and the whole objective.

        Under a cosine schedule, the independence terms rise from 0 over the share `ramp` of the phase.
        """
        training = self._design.training
        cosine = training.schedule == "cosine"
        objective = Objective(
            (self._loss_scale(0), self._loss_scale(1)),
            self._closure_term,
            disco_weight=training.disco_weight,
            closure_weight=training.closure_weight,
            outlier_weight=training.outlier_weight,
            taught_share=training.taught_share,
            cost_weight=training.cost_weight,
            first_is_fixed=self._fixed is not None,
            is_split=self._is_split,
            ramp=ramp if cosine else 0.0,
        )
        return Phase(
            name,
            steps=max(steps, 1),
            learning_rate=training.learning_rate,
            cosine=cosine,
            validate_every=training.validate_every or self.batches.steps_per_epoch,
            patience=training.patience,
            objective=objective,
            train_biases=self._design.network.biases,
            saturating=self._design.float_scores_saturate,
            fixed=self._fixed,
            latent=self._latent_settings(self._trained),
        )

    def _run(self, start: Networks, phase: Phase) -> Networks:
        """Train from `start` for one phase, record its curves in `history`, and return the trained networks."""
        checkpoint = self._checkpoints / f"{phase.name.replace(' ', '-')}.npz" if self._checkpoints else None
        weights, self.history[phase.name] = run_phase(start, phase, self.batches, checkpoint)
        return weights

    def _with_sparsity(self, phase: Phase) -> Phase:
        """Return the phase, set to prune each layer to the design's sparsity."""
        network = self._design.network
        n_layers = max(network.of(index).n_layers for index in range(2))
        sparsity = tuple(network.per_layer("sparsity", depth) for depth in range(n_layers))
        return replace(phase, sparsity=sparsity)

    def _with_quantizers(self, twin: Networks) -> Networks:
        """Return a float twin with quantizers of the design's widths, fitted to its weights and activations."""
        return add_quantizers(twin, self._design.network, self._inputs, self.preprocessing.fraction_bits)

    def _sample_round(self, quantized: Networks, index: int) -> WeightedEvents:
        """Freeze the twin, score round `index` of the stream with it, and return a sample rich in its tails."""
        training = self._design.training
        _, core = self._freeze(quantized)
        pilot = self.batches.background(_PILOT_EVENTS)
        return sample_tails(core, self._stream(index), pilot, training.least_share, [training.seed, index])

    def _tail_pools(self) -> list[Pool]:
        """Make a pool for each category from the tails of all rounds so far, sampling those not yet read."""
        events = join_weighted([sample() for sample in self._rounds])
        return self.batches.make_pools(events, self._design.training.least_share)

    def _with_tails(self, phase: Phase, quantized: Networks) -> Phase:
        """Return the phase, set to train closure on the stream's tails.

        Each call adds a round of the stream to the earlier ones. The twin `quantized` will pick that round's tails.
        """
        self._rounds.append(cache(partial(self._sample_round, quantized, len(self._rounds))))
        objective = replace(phase.objective, closure_term=self._tail_term)
        return replace(phase, objective=objective, tails=self._tail_pools)

    def _fit_to_budget(self, twin: Networks, spare: float, most_pruned: float) -> Networks:
        """Prune the twin until its core meets the budget with the share `spare` left over.

        `twin` itself is returned if it fits already, or if removing the share `most_pruned` of its weights is too
        little.
        """
        budgeting = self._budgeting
        if not budgeting:
            return twin

        def to_core(networks: Networks) -> Core:
            return self._freeze(networks if networks[0].is_quantized else self._with_quantizers(networks))[1]

        fitting = prune_to_budget(twin, to_core, lambda core: budgeting(core, spare), self._inputs, most_pruned)
        if fitting is None and not spare:
            log.warning("pruning cannot fit this network into [budget]; shrink [network], or raise the budget")
        return fitting or twin

    def float_twin(self) -> Networks:
        """Train both autoencoders in floats, from random weights.

        If they must then be pruned to meet the budget, they train on to recover. If tails are fed back, further
        phases train on those.
        """
        training = self._design.training
        n_tail_rounds = _FLOAT_ROUNDS if self._feeds_back else 0
        steps = self.float_steps // (1 + n_tail_rounds)
        twin = self._run(
            self.initial_networks(self._trained), self._with_sparsity(self.phase("float twin", steps, _RAMP))
        )
        pruned = self._fit_to_budget(twin, *_LIMITS_BEFORE_RETRAINING)
        if pruned is not twin:
            phase = self.phase("float twin within the budget", int(steps * _RECOVERY_SHARE))
            twin = self._run(pruned, replace(phase, learning_rate=training.learning_rate * _TAIL_RATE))
        for number in range(1, 1 + n_tail_rounds):
            phase = self.phase(f"float twin with tails {number}", steps)
            phase = replace(phase, learning_rate=training.learning_rate * _TAIL_RATE**number)
            twin = self._run(twin, self._with_tails(phase, self._with_quantizers(twin)))
        return twin

    def single(self) -> Networks:
        """Train one float autoencoder as a baseline, without DisCo, closure or the teacher."""
        phase = self.phase("single autoencoder", int(self.float_steps * _SINGLE_SHARE))
        objective = Objective(self._loss_scale(0), self._closure_term, cost_weight=phase.objective.cost_weight)
        phase = replace(phase, objective=objective, latent=self._latent_settings([0]))
        return self._run(self.initial_networks([0]), self._with_sparsity(phase))

    def _freeze(self, twin: Networks) -> tuple[Networks, Core]:
        """Return the quantized twin on its grids, and its core. Raise InputError if the widths are too large."""
        design = self._design
        both = (self._fixed, *twin) if self._fixed else twin
        try:
            on_grid, core = freeze(both, self.preprocessing, design.categories, design.menu)
        except ValueError as error:
            raise InputError(
                f"design.toml: {error}; lower network.weight_bits, network.activation_bits or inputs.fraction_bits"
            ) from None
        return on_grid[-len(twin) :], core

    def requantized(self, stored: Model) -> tuple[Model, Core]:
        """Make a new QKeras twin of the design's widths from a stored float twin, and return the model and its core.

        The stored networks take the design's heads, and otherwise stay as they are, even if the new twin is pruned.
        """

        def with_heads(networks: Networks) -> Networks:
            return tuple(replace(each, head=head_of(self._design.network.of(at))) for at, each in enumerate(networks))

        float_twin = with_heads(stored.float_twin)
        twin, core = self.quantized_twin(self._fit_to_budget(float_twin, *_LIMITS_BEFORE_RETRAINING))
        of_floats = {name: curves for name, curves in stored.history.items() if not name.startswith(_QUANTIZED_PHASE)}
        return Model(twin, float_twin, with_heads(stored.single), of_floats | self.history), core

    def quantized_twin(self, float_twin: Networks) -> tuple[Networks, Core]:
        """Add quantizers to the float twin, train it on in QKeras, and return it with the core frozen from it.

        If the core exceeds the budget, the twin is pruned and trained again, a few times at most.
        """
        network, training = self._design.network, self._design.training
        twin = self._with_quantizers(float_twin)
        self._freeze(twin)  # refuses inexact widths before any time goes into them
        rate_factor = _TAIL_RATE ** (_FLOAT_ROUNDS + 1) if self._feeds_back else _QUANTIZED_RATE
        phase = replace(
            self.phase(_QUANTIZED_PHASE, self.quantized_steps),
            learning_rate=training.learning_rate * rate_factor,
            saturating=True,
            fixes_weights=network.biases,
        )
        if self._feeds_back:
            phase = self._with_tails(phase, twin)
        twin = self._run(twin, phase)
        # Pruning spoils closure, so a twin that has outgrown the budget trains on after it.
        for attempt in range(1, 1 + _MOST_RETRAININGS):
            exceeds_budget = self._budgeting and self._budgeting(self._freeze(twin)[1], 0.0)
            if not exceeds_budget:
                break
            pruned = self._fit_to_budget(twin, *_LIMITS_BEFORE_RETRAINING)
            if pruned is twin:
                break
            twin = self._run(pruned, replace(phase, name=f"{_QUANTIZED_PHASE} within the budget {attempt}"))
        return self._freeze(self._fit_to_budget(twin, *_LIMITS_AT_THE_END))


def check_losses_vary(core: Core, words: Words) -> None:
    """Raise CheckFailed if a network gives all these events the same loss."""
    for number, losses in enumerate(core.losses(words), start=1):
        if np.ptp(losses) == 0:
            raise CheckFailed(f"network {number} gives every event the same loss; raise the widths in [network]")


def train_model(
    design: Design,
    train: Words,
    validation: Words,
    checkpoints: Path | None,
    stream: Stream | None = None,
    budgeting: Budgeting | None = None,
    stored: Model | None = None,
) -> tuple[Model, Preprocessing]:
    """Train the float twin, the QKeras twin and the single autoencoder, and return them with their input tables.

    With a `stored` model of other widths, only the QKeras twin is trained.
    """
    recipe = Recipe(design, train, validation, checkpoints, stream, budgeting)
    if stored:
        model, core = recipe.requantized(stored)
    else:
        float_twin = recipe.float_twin()
        quantized_twin, core = recipe.quantized_twin(float_twin)
        model = Model(quantized_twin, float_twin, recipe.single(), recipe.history)
    check_losses_vary(core, validation)
    return model, recipe.preprocessing
