"""Quantizes a user's float network, and fine-tunes it to give the scores that it gave in floats."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import rankdata

from doubleae_trigger.base import Floats, InputError, log
from doubleae_trigger.design import LEAST_SHARE, Design
from doubleae_trigger.model import Core, FloatNetwork, Preprocessing, add_quantizers, freeze_network
from doubleae_trigger.training._batches import Batch, Batches
from doubleae_trigger.training._loop import run_phase
from doubleae_trigger.training._stepper import Phase
from doubleae_trigger.training.objective import ClosureTerm, Objective

_MOST_BITS = 12  # of weights and activations
_JUDGED_EVENTS = 50_000
_RATE_IN_STEPS = 1 / 32  # the learning rate, in steps of the weights' formats
_FLOOR = 0.1  # this share of the median score is added before a logarithm is taken


@dataclass(frozen=True, kw_only=True)
class _Imitation(Objective):
    """Pulls the log of each event's score towards that of the float network. It has none of the other terms."""

    float_scores: Callable[[Floats], Floats]  # of rows of inputs
    floor: float

    def _misses(self, losses: Floats, batch: Batch) -> Floats:
        return np.asarray(np.log((losses + self.floor) / (self.float_scores(batch.inputs) + self.floor)))

    def value(self, losses: Floats, batch: Batch) -> float:
        return float(np.mean(self._misses(losses, batch) ** 2))

    def gradient(self, losses: Floats, batch: Batch, done: float) -> Floats:
        return np.asarray(2 * self._misses(losses, batch) / (losses + self.floor) / losses.size, np.float32)


def _correlation(quantized: FloatNetwork, preprocessing: Preprocessing, inputs: Floats, float_scores: Floats) -> float:
    """Return the lower of the linear and the rank correlation between the chip's scores and the float ones."""
    _, frozen = freeze_network(quantized, preprocessing)
    core = Core(preprocessing, (frozen, frozen))  # which raises ValueError if the sums are too wide
    codes = inputs.T / np.float32(preprocessing.output.lsb)
    pair = np.array([core.head_scores(0, codes, frozen.outputs(codes)), float_scores])
    if not np.ptp(pair, axis=1).all():
        return 0.0
    return float(min(np.corrcoef(pair)[0, 1], np.corrcoef(rankdata(pair, axis=1))[0, 1]))


def _rising_widths(
    design: Design, network: FloatNetwork, preprocessing: Preprocessing, inputs: Floats
) -> Iterator[FloatNetwork]:
    """Yield the network with quantizers of the design's largest widths, and then with one bit more each time."""
    weight_bits, activation_bits = max(design.network.weight_bits), max(design.network.activation_bits)
    for more in range(_MOST_BITS + 1 - min(weight_bits, activation_bits)):
        widths = replace(
            design.network,
            biases=design.network.biases or any(layer.bias.any() for layer in network.layers),
            weight_bits=(min(weight_bits + more, _MOST_BITS),),
            activation_bits=(min(activation_bits + more, _MOST_BITS),),
        )
        yield add_quantizers((network,), widths, inputs, preprocessing.fraction_bits)[0]


def imitate(
    design: Design, network: FloatNetwork, label: str, batches: Batches, checkpoint: Path
) -> tuple[FloatNetwork, float]:
    """Return the quantized network on its grids, and the correlation of its scores with the float ones.

    The widths are the least that bring the correlation half-way from tolerances.min_loss_correlation to 1 before any
    fine-tuning. The fine-tuned weights are kept only if they do better.
    """
    preprocessing, training = batches.preprocessing, design.training
    float_scores = partial(network.scores, operands=network.operands(preprocessing), saturating=False)
    inputs = preprocessing.inputs(batches.background(_JUDGED_EVENTS))
    targets = float_scores(inputs)
    judge = partial(_correlation, preprocessing=preprocessing, inputs=inputs, float_scores=targets)
    candidates: list[tuple[FloatNetwork, float]] = []
    try:
        for quantized in _rising_widths(design, network, preprocessing, inputs):
            candidates.append((quantized, judge(quantized)))
            if candidates[-1][1] >= (1 + design.tolerances.min_loss_correlation) / 2:
                break
    except ValueError as error:
        if not candidates:
            raise InputError(
                f"{label} cannot be quantized: {error}; lower network.weight_bits, network.activation_bits or "
                "inputs.fraction_bits, or give inputs.scales a `limit`"
            ) from None
    start, _ = max(candidates, key=lambda candidate: candidate[1])
    steps = [layer.quantizers.kernel.lsb for layer in start.layers if layer.quantizers]
    no_closure = ClosureTerm(training, 0, 0, LEAST_SHARE)
    phase = Phase(
        f"quantized copy of {label}",
        training.quantized_steps,
        learning_rate=_RATE_IN_STEPS * float(np.median(steps)),
        cosine=True,
        validate_every=training.validate_every or batches.steps_per_epoch,
        patience=training.patience,
        objective=_Imitation(
            1.0, no_closure, float_scores=float_scores, floor=_FLOOR * float(np.median(targets[targets > 0]))
        ),
        train_biases=True,
        saturating=True,
        fixes_weights=True,
    )
    (tuned,), _ = run_phase((start,), phase, batches, checkpoint)
    try:
        candidates.append((tuned, judge(tuned)))
    except ValueError:
        log.info("fine-tuning made the sums of %s too wide, so it keeps its rounded weights", label)
    best, correlation = max(candidates, key=lambda candidate: candidate[1])
    return freeze_network(best, preprocessing)[0], correlation
