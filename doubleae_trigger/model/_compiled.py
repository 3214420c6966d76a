"""Computes the frozen core's losses in compiled loops, for long runs. `Core.losses` defines what they must give.

The loops take a block of LANES events at a time, one event in each lane of a vector. A signal is the value of an input
or a neuron, and a term is one signal times its weight. No sum wraps: `_signal_type` holds every one, and a loss is
below 2**30.
"""

from typing import Any

import numpy as np

from doubleae_trigger.base import (
    JIT_ENABLED,
    LANES,
    Fixed,
    Ints,
    convert_lanes,
    fill_lanes,
    jit_borrowing,
    jit_compile,
    load,
    store,
)
from doubleae_trigger.events import Words
from doubleae_trigger.model._compiled_sources import CompiledSources
from doubleae_trigger.model._frozen import Core, Layer

# The loops skip zero weights. With more nonzero weights than this, NumPy's dense products are quicker.
MAX_WEIGHTS = 10_000


@jit_borrowing
def _look_up_inputs(sources: Any, lookup: Any, zeros: Any, signals: Any) -> None:
    """Fill the first rows of `signals` with a block's inputs, by looking each word of `sources` up in its table.

    `zeros` has, for each input, the place in `lookup` of its table's entry for code 0.
    """
    last_entry = np.uint32(len(lookup) - 1)
    for position in range(len(zeros)):
        zero = zeros[position]
        for lane in range(LANES):
            # Unsigned indices spare the test for negative ones.
            signals[position, lane] = lookup[min(np.uint32(zero + sources[position, lane]), last_entry)]


@jit_borrowing
def _neuron_output(signals: Any, neuron: Any, terms: Any) -> Any:
    """Return one neuron's output in every lane: its bias plus its terms, shifted and saturated.

    `neuron` is a row of `_neuron_rows`.
    """
    sums = fill_lanes(signals, neuron[2])
    for term in range(np.uint64(neuron[0]), np.uint64(neuron[1])):
        sums = sums + load(signals, terms[term, 0]) * terms[term, 1]
    return min(max(sums >> neuron[3], neuron[4]), neuron[5])


@jit_borrowing
def _autoencoder_loss(signals: Any, n_inputs: int, neurons: Any, terms: Any, errors: Any, total: Any) -> None:
    """Run one autoencoder on a block of events, and write each event's sum of squared errors into `total`.

    The last `n_inputs` neurons are the outputs, which are never stored. `errors` has the lowest and the highest error,
    and how many squares can be summed in the signals' type.
    """
    n_hidden = len(neurons) - n_inputs
    for index in range(n_hidden):
        store(signals, (n_inputs + index) * LANES, _neuron_output(signals, neurons[index], terms))
    outputs = neurons[n_hidden:]
    store(total, 0, fill_lanes(total, 0))
    for first in range(0, n_inputs, errors[2]):
        squares = fill_lanes(signals, 0)
        for position in range(first, min(first + errors[2], n_inputs)):
            error = load(signals, position * LANES) - _neuron_output(signals, outputs[position], terms)
            error = min(max(error, errors[0]), errors[1])
            squares = squares + error * error
        store(total, 0, load(total, 0) + convert_lanes(total, squares))


@jit_compile
def _block_losses(blocks: Any, lookup: Any, zeros: Any, first: Any, second: Any, terms: Any, errors: Any) -> Any:
    """Return both autoencoders' losses for every lane of every block, shaped (2, blocks * LANES).

    `first` and `second` are the autoencoders' neurons. The signals get the type of `lookup`.
    """
    losses = np.empty((2, len(blocks), LANES), np.int32)
    signals = np.zeros((max(len(first), len(second)), LANES), lookup.dtype)
    for block in range(len(blocks)):
        _look_up_inputs(blocks[block], lookup, zeros, signals)
        for autoencoder in range(2):
            _autoencoder_loss(
                signals, len(zeros), second if autoencoder else first, terms, errors, losses[autoencoder, block]
            )
    return losses.reshape(2, len(blocks) * LANES)


def _neuron_rows(layer: Layer, first_term: int) -> Any:
    """Return a row for each neuron of the layer, as the loops read it.

    A row says where the neuron's terms begin and end, and then has its bias, its shift, and its lowest and highest
    output.
    """
    counts = np.count_nonzero(layer.weights, axis=0)
    ends = first_term + np.cumsum(counts)
    constants = (layer.shift, layer.output.min_code, layer.output.max_code)
    return np.stack(np.broadcast_arrays(ends - counts, ends, layer.biases, *constants), axis=1)


def _term_rows(layer: Layer, first_input: int) -> Any:
    """Return a row for each nonzero weight, neuron by neuron: the offset of the signal it reads, and the weight."""
    neuron, source = np.nonzero(layer.weights.T)
    return np.column_stack([(first_input + source) * LANES, layer.weights[source, neuron]])


def _error_format(core: Core) -> Fixed:
    """Return the format to which both autoencoders saturate each reconstruction error."""
    head = core.shared_squared_error
    assert head is not None, "only the presets' head has a kernel"
    return head.error_format(core.operands[0])


def _signal_type(core: Core) -> type:
    """Return int16 if it holds every sum of the core, and int32 otherwise.

    With 16 bits, a vector instruction takes twice as many events.
    """
    largest_input = int(np.abs(core.preprocessing.bounds).max())
    largest = [_error_format(core).min_code ** 2]
    for network in core.networks:
        layers = network.layers
        bounds = network.bounds(core.preprocessing)
        largest += [layer.largest_partial_sum(inputs) for layer, inputs in zip(layers, bounds, strict=False)]
        largest += [layer.output.max_code + 1 + largest_input for layer in layers]  # which bounds an error too
    return np.int16 if max(largest) <= np.iinfo(np.int16).max else np.int32


class CompiledCore:
    """Lays a core out as tables for the compiled loops, and scores events with them.

    Each autoencoder becomes a list of signals: first the inputs, and then every neuron after those that it reads.
    """

    def __init__(self, core: Core) -> None:
        autoencoders = []
        terms: list[Ints] = []
        for network in core.networks:
            neurons = []
            first_input = 0
            for layer in network.layers:
                first_term = sum(map(len, terms))
                neurons.append(_neuron_rows(layer, first_term))
                terms.append(_term_rows(layer, first_input))
                first_input += len(layer.weights)
            autoencoders.append(np.concatenate(neurons))
        lookup, zeros = core.preprocessing.lookup
        signal_type = _signal_type(core)
        error = _error_format(core)
        squares_per_sum = np.iinfo(signal_type).max // error.min_code**2
        errors = (error.min_code, error.max_code, squares_per_sum)
        tables = (zeros, *autoencoders, np.concatenate(terms), errors)
        self._program = [lookup.astype(signal_type), *(np.ascontiguousarray(table, np.int32) for table in tables)]
        self._sources = CompiledSources(core.preprocessing.sources)

    def losses(self, words: Words) -> Ints:
        """Return each network's integer score of each event, shaped (2, N), exactly as `Core.losses` does."""
        return np.asarray(_block_losses(self._sources.in_blocks(words), *self._program))[:, : len(words)]


def fastest(core: Core) -> Core | CompiledCore:
    """Return the compiled form of the core if it has one that is quicker, and otherwise the core itself."""
    has_a_kernel = core.shared_squared_error is not None and not core.form.has_further_words
    return CompiledCore(core) if JIT_ENABLED and has_a_kernel and core.nonzero_weights <= MAX_WEIGHTS else core
