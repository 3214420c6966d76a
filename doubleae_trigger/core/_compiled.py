"""The frozen core's losses as compiled integer loops, for long runs. `Core.losses` defines what they must give."""

from typing import Any

import numpy as np

from doubleae_trigger.base._jit import compiled, loads
from doubleae_trigger.core._frozen import Core, Layer
from doubleae_trigger.events._layout import Ints
from doubleae_trigger.events._words import Words

# The loops skip zero weights. With more others than this, NumPy's dense products are quicker.
MAX_WEIGHTS = 10_000
_LANES = 256  # events worked on together; all their signals fit the processor's cache
# Numba widens every integer result to 64 bits. Narrowing it again doubles the events in a vector
# instruction, and loses nothing, since a core's sums are below MAX_ACCUMULATOR and its losses below 2**30.
_narrow = np.int32


@compiled
def _fire(signals: Any, neurons: Any, terms: Any) -> None:
    term, n_inputs = 0, len(signals) - len(neurons)
    for neuron in range(len(neurons)):
        n_terms, bias, shift, low, high = neurons[neuron]
        sums = signals[n_inputs + neuron]
        for lane in range(_LANES):
            sums[lane] = bias
        for _ in range(n_terms):
            source, weight = signals[terms[term, 0]], terms[term, 1]
            for lane in range(_LANES):
                sums[lane] += weight * source[lane]
            term += 1
        for lane in range(_LANES):
            sums[lane] = min(max(_narrow(sums[lane] >> (shift & 31)), low), high)


@compiled
def _losses(words: Any, lookup: Any, zeros: Any, neurons: Any, terms: Any, outputs: Any, error_limits: Any) -> Any:
    losses, n_inputs = np.empty((2, len(words)), np.int32), words.shape[1]
    signals = np.zeros((n_inputs + len(neurons), _LANES), np.int32)
    total = np.empty(_LANES, np.int32)
    low, high = error_limits
    last_entry = np.uint64(len(lookup) - 1)
    for first in range(0, len(words), _LANES):
        block = words[first : first + _LANES]
        for position in range(n_inputs):
            codes, zero = signals[position], zeros[position]
            for lane in range(len(block)):
                codes[lane] = lookup[min(np.uint64(zero + block[lane, position]), last_entry)]
        _fire(signals, neurons, terms)
        for autoencoder in range(2):
            total[:] = 0
            for position in range(n_inputs):
                wanted, found = signals[position], signals[outputs[autoencoder] + position]
                for lane in range(_LANES):
                    error = min(max(_narrow(wanted[lane] - found[lane]), low), high)
                    total[lane] += error * error
            for lane in range(len(block)):
                losses[autoencoder, first + lane] = total[lane]
    return losses


def _neurons(layer: Layer) -> Any:
    constants = layer.shift, layer.output.min_code, layer.output.max_code
    return np.stack(np.broadcast_arrays(np.count_nonzero(layer.weights, axis=0), layer.biases, *constants), axis=1)


def _terms(layer: Layer, first_input: int) -> Any:
    neuron, source = np.nonzero(layer.weights.T)
    return np.stack([first_input + source, layer.weights[source, neuron]], axis=1)


class CompiledCore:
    """The core as one list of signals: the inputs, then every neuron after those that it reads."""

    def __init__(self, core: Core) -> None:
        neurons, terms, outputs, n_signals = [], [], [], core.form.n_inputs
        for layers in core.autoencoders:
            first_input = 0
            for layer in layers:
                neurons.append(_neurons(layer))
                terms.append(_terms(layer, first_input))
                first_input, n_signals = n_signals, n_signals + len(layer.biases)
            outputs.append(first_input)
        limits = core.error.min_code, core.error.max_code
        parts = *core.preprocessing.lookup, np.concatenate(neurons), np.concatenate(terms), outputs, limits
        self._program = [np.ascontiguousarray(part, np.int32) for part in parts]

    def losses(self, words: Words) -> Ints:
        return np.asarray(_losses(np.ascontiguousarray(words).reshape(len(words), 3 * words.shape[1]), *self._program))


def _first_call() -> None:
    row, table = np.zeros(2, np.int32), np.zeros((0, 5), np.int32)
    _losses(np.zeros((0, 2), np.int16), row, row, table, table, row, row)


def fastest(core: Core) -> Core | CompiledCore:
    n_weights = sum(np.count_nonzero(layer.weights) for layers in core.autoencoders for layer in layers)
    return CompiledCore(core) if n_weights <= MAX_WEIGHTS and loads(_first_call) else core
