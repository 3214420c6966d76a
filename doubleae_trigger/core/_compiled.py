"""The frozen core's losses as compiled integer loops, for long runs. `Core.losses` defines what they must give."""

from functools import partial
from typing import Any

import numpy as np

from doubleae_trigger.base._arrays import Ints
from doubleae_trigger.base._jit import borrowing, compiled, loads
from doubleae_trigger.core._frozen import Core, Layer
from doubleae_trigger.events._words import Words

# The loops skip zero weights. With more others than this, NumPy's dense products are quicker.
MAX_WEIGHTS = 10_000
_LANES = 512  # events worked on together; all their signals fit the processor's cache
_GROUP = 3  # terms that are added in one pass over the lanes
# Numba widens every integer result to 64 bits. The loops narrow it again to the signals' type, so that a vector
# instruction takes more events. That loses nothing: `_signal_type` holds every sum, and a loss is below 2**30.


@borrowing
def _list_filled(words: Any, is_filled: Any, filled: Any) -> Any:
    """List and count the objects that have a word. Most have none, and a branch for each would be mispredicted."""
    n_filled = np.uint64(0)
    for place in range(len(words) // 3):
        is_filled[place] = (words[3 * place] | words[3 * place + 1] | words[3 * place + 2]) != 0
    for place in range(len(words) // 3):
        filled[n_filled] = place
        n_filled += is_filled[place]
    return n_filled


@borrowing
def _look_up(words: Any, filled: Any, lookup: Any, zeros: Any, signals: Any) -> None:
    """`words` are a block's, end to end. Unsigned indices spare the test for negative ones."""
    for position in range(len(zeros)):
        codes, empty = signals[position], lookup[zeros[position]]
        for lane in range(_LANES):
            codes[lane] = empty
    n_inputs, last_entry = np.uint64(len(zeros)), np.uint64(len(lookup) - 1)
    reciprocal = np.uint64(2**32 // len(zeros) + 1)  # exact for a block's few words, and quicker than dividing
    for index in range(len(filled)):
        first = np.uint64(3) * filled[index]
        lane = first * reciprocal >> np.uint64(32)
        for field in range(np.uint64(3)):
            position = first + field - lane * n_inputs
            signals[position, lane] = lookup[min(np.uint64(zeros[position] + words[first + field]), last_entry)]


@borrowing
def _fire(signals: Any, neurons: Any, terms: Any) -> None:
    term, n_inputs, narrow = 0, len(signals) - len(neurons), signals.dtype.type
    most_shift = np.iinfo(signals.dtype).bits - 1  # which the compiler must see, to shift in so few bits
    for neuron in range(len(neurons)):
        n_terms, bias, shift = neurons[neuron, 0], neurons[neuron, 1], neurons[neuron, 2]
        low, high, sums = narrow(neurons[neuron, 3]), narrow(neurons[neuron, 4]), signals[n_inputs + neuron]
        for done in range(0, n_terms, _GROUP):
            a, b, c = signals[terms[term, 0]], signals[terms[term + 1, 0]], signals[terms[term + 2, 0]]
            by_a, by_b, by_c = terms[term, 1], terms[term + 1, 1], terms[term + 2, 1]
            for lane in range(_LANES):
                sums[lane] = (sums[lane] if done else bias) + by_a * a[lane] + by_b * b[lane] + by_c * c[lane]
            term += _GROUP
        for lane in range(_LANES):
            sums[lane] = min(max(narrow(sums[lane] >> (shift & most_shift)), low), high)


@borrowing
def _squared_errors(inputs: Any, outputs: Any, limits: Any, total: Any) -> None:
    narrow = inputs.dtype.type
    low, high = narrow(limits[0]), narrow(limits[1])
    for lane in range(_LANES):
        total[lane] = 0
    for position in range(len(inputs)):
        wanted, found = inputs[position], outputs[position]
        for lane in range(_LANES):
            error = min(max(narrow(wanted[lane] - found[lane]), low), high)
            total[lane] += error * error


@compiled
def _losses(words: Any, lookup: Any, zeros: Any, neurons: Any, terms: Any, outputs: Any, error_limits: Any) -> Any:
    """The signals get the type of `lookup`."""
    losses, n_inputs = np.empty((2, len(words)), np.int32), len(zeros)
    is_filled, filled = np.empty(_LANES * n_inputs // 3, np.uint8), np.empty(_LANES * n_inputs // 3, np.uint32)
    signals, total = np.zeros((n_inputs + len(neurons), _LANES), lookup.dtype), np.empty(_LANES, np.int32)
    for first in range(0, len(words), _LANES):
        block = words[first : first + _LANES]
        flat = block.reshape(block.size)
        _look_up(flat, filled[: _list_filled(flat, is_filled, filled)], lookup, zeros, signals)
        _fire(signals, neurons, terms)
        for autoencoder in range(2):
            _squared_errors(signals[:n_inputs], signals[outputs[autoencoder] :], error_limits, total)
            for lane in range(len(block)):
                losses[autoencoder, first + lane] = total[lane]
    return losses


def _grouped(layer: Layer) -> Ints:
    """Each neuron's number of terms, in whole groups. It has at least one, which brings its bias."""
    return np.asarray(np.maximum(-(-np.count_nonzero(layer.weights, axis=0) // _GROUP), 1) * _GROUP)


def _neurons(layer: Layer) -> Any:
    constants = layer.shift, layer.output.min_code, layer.output.max_code
    return np.stack(np.broadcast_arrays(_grouped(layer), layer.biases, *constants), axis=1)


def _terms(layer: Layer, first_input: int) -> Any:
    """Each is a signal and its weight. Terms of weight 0 fill a neuron's last group."""
    neuron, source = np.nonzero(layer.weights.T)
    counts, rank = _grouped(layer), np.arange(len(neuron)) - np.searchsorted(neuron, neuron)
    terms = np.zeros((counts.sum(), 2), np.int64)
    terms[(np.cumsum(counts) - counts)[neuron] + rank] = np.column_stack(
        [first_input + source, layer.weights[source, neuron]]
    )
    return terms


def _signal_type(core: Core) -> type:
    """Where 16 bits hold every sum, a vector instruction takes twice the events."""
    largest_input, largest = int(np.abs(core.preprocessing.bounds).max()), []
    for index, layers in enumerate(core.autoencoders):
        largest += [
            layer.largest_partial_sum(bounds) for layer, bounds in zip(layers, core.bounds(index), strict=False)
        ]
        largest += [layer.output.max_code + 1 + largest_input for layer in layers]  # which bounds an error too
    return np.int16 if max(largest) <= np.iinfo(np.int16).max else np.int32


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
        lookup, zeros = core.preprocessing.lookup
        parts = zeros, np.concatenate(neurons), np.concatenate(terms), outputs, limits
        self._program = [lookup.astype(_signal_type(core)), *(np.ascontiguousarray(part, np.int32) for part in parts)]

    def losses(self, words: Words) -> Ints:
        return np.asarray(_losses(np.ascontiguousarray(words), *self._program))


def _first_call(signal_type: type) -> None:
    row, table = np.zeros(3, np.int32), np.zeros((0, 5), np.int32)
    _losses(np.zeros((0, 1, 3), np.int16), row.astype(signal_type), row, table, table, row, row)


_FIRST_CALLS: dict[type, partial[None]] = {kind: partial(_first_call, kind) for kind in (np.int16, np.int32)}


def fastest(core: Core) -> Core | CompiledCore:
    compiles = core.nonzero_weights <= MAX_WEIGHTS and loads(_FIRST_CALLS[_signal_type(core)])
    return CompiledCore(core) if compiles else core
