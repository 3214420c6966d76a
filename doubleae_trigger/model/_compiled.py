"""The frozen core's losses as compiled integer loops, for long runs. `Core.losses` defines what they must give."""

from typing import Any

import numpy as np

from doubleae_trigger.base import JIT_ENABLED, LANES, Fixed, Ints, borrowing, compiled, converted, filled, load, store
from doubleae_trigger.events import Words
from doubleae_trigger.model._compiled_sources import CompiledSources
from doubleae_trigger.model._frozen import Core, Layer

# The loops skip zero weights. With more others than this, NumPy's dense products are quicker.
MAX_WEIGHTS = 10_000
# No sum wraps: `_signal_type` holds every one, and a loss is below 2**30.


@borrowing
def _look_up(sources: Any, lookup: Any, zeros: Any, signals: Any) -> None:
    """`zeros` has, for each input, where its table's code 0 is in `lookup`."""
    last_entry = np.uint32(len(lookup) - 1)
    for position in range(len(zeros)):
        zero = zeros[position]
        for lane in range(LANES):
            # Unsigned indices spare the test for negative ones.
            signals[position, lane] = lookup[min(np.uint32(zero + sources[position, lane]), last_entry)]


@borrowing
def _neuron(signals: Any, neuron: Any, terms: Any) -> Any:
    sums = filled(signals, neuron[2])
    for term in range(np.uint64(neuron[0]), np.uint64(neuron[1])):
        sums = sums + load(signals, terms[term, 0]) * terms[term, 1]
    return min(max(sums >> neuron[3], neuron[4]), neuron[5])


@borrowing
def _loss(signals: Any, n_inputs: int, neurons: Any, terms: Any, errors: Any, total: Any) -> None:
    """Of one autoencoder, whose last neurons are its outputs. Those are never stored.

    `errors` has the lowest and the highest error, and how many squares a signal can sum.
    """
    n_hidden = len(neurons) - n_inputs
    for index in range(n_hidden):
        store(signals, (n_inputs + index) * LANES, _neuron(signals, neurons[index], terms))
    outputs = neurons[n_hidden:]
    store(total, 0, filled(total, 0))
    for first in range(0, n_inputs, errors[2]):
        squares = filled(signals, 0)
        for position in range(first, min(first + errors[2], n_inputs)):
            error = load(signals, position * LANES) - _neuron(signals, outputs[position], terms)
            error = min(max(error, errors[0]), errors[1])
            squares = squares + error * error
        store(total, 0, load(total, 0) + converted(total, squares))


@compiled
def _losses(blocks: Any, lookup: Any, zeros: Any, first: Any, second: Any, terms: Any, errors: Any) -> Any:
    """`first` and `second` are the autoencoders' neurons. The signals get the type of `lookup`."""
    losses = np.empty((2, len(blocks), LANES), np.int32)
    signals = np.zeros((max(len(first), len(second)), LANES), lookup.dtype)
    for block in range(len(blocks)):
        _look_up(blocks[block], lookup, zeros, signals)
        for autoencoder in range(2):
            _loss(signals, len(zeros), second if autoencoder else first, terms, errors, losses[autoencoder, block])
    return losses.reshape(2, len(blocks) * LANES)


def _neurons(layer: Layer, first_term: int) -> Any:
    """For each: where its terms begin and end, its bias, its shift, and its lowest and highest output."""
    counts = np.count_nonzero(layer.weights, axis=0)
    ends = first_term + np.cumsum(counts)
    constants = (layer.shift, layer.output.min_code, layer.output.max_code)
    return np.stack(np.broadcast_arrays(ends - counts, ends, layer.biases, *constants), axis=1)


def _terms(layer: Layer, first_input: int) -> Any:
    """Each is where a signal begins, and its weight, for one neuron after another."""
    neuron, source = np.nonzero(layer.weights.T)
    return np.column_stack([(first_input + source) * LANES, layer.weights[source, neuron]])


def _error_format(core: Core) -> Fixed:
    head = core.shared_squared_error
    assert head is not None, "only the presets' head has a kernel"
    return head.error_format(core.operands[0])


def _signal_type(core: Core) -> type:
    """Where 16 bits hold every sum, a vector instruction takes twice the events."""
    largest_input = int(np.abs(core.preprocessing.bounds).max())
    largest = [_error_format(core).min_code ** 2]
    for network in core.networks:
        layers = network.layers
        bounds = network.bounds(core.preprocessing)
        largest += [layer.largest_partial_sum(inputs) for layer, inputs in zip(layers, bounds, strict=False)]
        largest += [layer.output.max_code + 1 + largest_input for layer in layers]  # which bounds an error too
    return np.int16 if max(largest) <= np.iinfo(np.int16).max else np.int32


class CompiledCore:
    """Each autoencoder as a list of signals: the inputs, then every neuron after those that it reads."""

    def __init__(self, core: Core) -> None:
        autoencoders = []
        terms: list[Ints] = []
        for network in core.networks:
            neurons = []
            first_input = 0
            for layer in network.layers:
                neurons.append(_neurons(layer, sum(map(len, terms))))
                terms.append(_terms(layer, first_input))
                first_input += len(layer.weights)
            autoencoders.append(np.concatenate(neurons))
        lookup, zeros = core.preprocessing.lookup
        signal_type = _signal_type(core)
        error = _error_format(core)
        errors = (error.min_code, error.max_code, np.iinfo(signal_type).max // error.min_code**2)
        parts = (zeros, *autoencoders, np.concatenate(terms), errors)
        self._program = [lookup.astype(signal_type), *(np.ascontiguousarray(part, np.int32) for part in parts)]
        self._sources = CompiledSources(core.preprocessing.sources)

    def losses(self, words: Words) -> Ints:
        return np.asarray(_losses(self._sources.of(words), *self._program))[:, : len(words)]


def fastest(core: Core) -> Core | CompiledCore:
    compiles = JIT_ENABLED and core.shared_squared_error is not None and core.nonzero_weights <= MAX_WEIGHTS
    return CompiledCore(core) if compiles else core
