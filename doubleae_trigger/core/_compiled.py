"""The frozen core's losses as compiled integer loops, for long runs. `Core.losses` defines what they must give."""

from functools import partial
from typing import Any

import numpy as np

from doubleae_trigger.base._arrays import Ints
from doubleae_trigger.base._jit import borrowing, compiled, loads
from doubleae_trigger.core._compiled_sources import CompiledSources, first_call
from doubleae_trigger.core._frozen import Core, Layer
from doubleae_trigger.core._lanes import (
    LANES,
    clipped,
    filled,
    load,
    lowest_bit,
    multiply_add,
    nonzero_bits,
    shifted,
    square_add,
    store,
    widen_add,
)
from doubleae_trigger.events._words import Words

# The loops skip zero weights. With more others than this, NumPy's dense products are quicker.
MAX_WEIGHTS = 10_000
# No sum wraps: `_signal_type` holds every one, and a loss is below 2**30.
# Numba's cache notices changes to this file alone, so change it too after a change to `_lanes.py`.


@borrowing
def _look_up(words: Any, lookup: Any, zeros: Any, places: Any, signals: Any) -> None:
    """`words` are a block's, end to end. Most are 0, so each input starts as that word's, and the others follow.

    `places` has, for each word, where its table's code 0 is in `lookup`, and where its input is in `signals`.
    """
    for position in range(len(zeros)):
        store(signals, position, filled(signals, lookup[zeros[position]]))
    last_entry = np.uint32(len(lookup) - 1)
    for row in range(len(zeros)):
        pending = nonzero_bits(load(words, row))
        own_words = words[row * LANES :]
        own_places = places[2 * row * LANES :]
        while pending:
            # Unsigned indices spare the test for negative ones.
            lane = lowest_bit(pending)
            pending &= pending - np.uint64(1)
            entry = np.uint32(own_places[lane] + own_words[lane])
            signals[own_places[lane + np.uint64(LANES)]] = lookup[min(entry, last_entry)]


@borrowing
def _neuron(signals: Any, neuron: Any, terms: Any) -> Any:
    sums = filled(signals, neuron[2])
    for term in range(np.uint64(neuron[0]), np.uint64(neuron[1])):
        sums = multiply_add(load(signals, terms[term, 0]), terms[term, 1], sums)
    return clipped(shifted(sums, neuron[3]), neuron[4], neuron[5])


@borrowing
def _loss(signals: Any, n_inputs: int, neurons: Any, terms: Any, errors: Any, total: Any) -> None:
    """Of one autoencoder, whose last neurons are its outputs. Those are never stored.

    `errors` has the lowest and the highest error, and how many squares a signal can sum.
    """
    n_hidden = len(neurons) - n_inputs
    for index in range(n_hidden):
        store(signals, n_inputs + index, _neuron(signals, neurons[index], terms))
    outputs = neurons[n_hidden:]
    store(total, 0, filled(total, 0))
    for first in range(0, n_inputs, errors[2]):
        squares = filled(signals, 0)
        for position in range(np.uint64(first), np.uint64(min(first + errors[2], n_inputs))):
            error = multiply_add(_neuron(signals, outputs[position], terms), -1, load(signals, position))
            squares = square_add(clipped(error, errors[0], errors[1]), squares)
        store(total, 0, widen_add(squares, load(total, 0)))


@compiled
def _losses(words: Any, lookup: Any, places: Any, zeros: Any, first: Any, second: Any, terms: Any, errors: Any) -> Any:
    """`first` and `second` are the autoencoders' neurons. The signals get the type of `lookup`."""
    n_inputs = len(zeros)
    losses = np.empty((2, len(words)), np.int32)
    signals = np.zeros(max(len(first), len(second)) * LANES, lookup.dtype)
    total = np.empty(LANES, np.int32)
    flat = words.reshape(words.size)
    for start in range(0, len(words), LANES):
        count = min(len(words) - start, LANES)
        block = flat[start * n_inputs : (start + count) * n_inputs]
        if count < LANES:
            padded = np.zeros(LANES * n_inputs, np.int16)
            for place in range(len(block)):
                padded[place] = block[place]
            _look_up(padded, lookup, zeros, places, signals)
        else:
            _look_up(block, lookup, zeros, places, signals)
        for autoencoder in range(2):
            _loss(signals, n_inputs, second if autoencoder else first, terms, errors, total)
            own = losses[autoencoder, start:]
            for lane in range(count):
                own[lane] = total[lane]
    return losses


def _places(zeros: Ints) -> Any:
    """For each run of LANES words of a block: where their tables are, and then where their inputs go."""
    lane, position = np.divmod(np.arange(LANES * len(zeros)).reshape(-1, LANES), len(zeros))
    return np.hstack([zeros[position], position * LANES + lane]).astype(np.uint32).ravel()


def _neurons(layer: Layer, first_term: int) -> Any:
    """For each: where its terms begin and end, its bias, its shift, and its lowest and highest output."""
    counts = np.count_nonzero(layer.weights, axis=0)
    ends = first_term + np.cumsum(counts)
    constants = (layer.shift, layer.output.min_code, layer.output.max_code)
    return np.stack(np.broadcast_arrays(ends - counts, ends, layer.biases, *constants), axis=1)


def _terms(layer: Layer, first_input: int) -> Any:
    """Each is a signal and its weight, for one neuron after another."""
    neuron, source = np.nonzero(layer.weights.T)
    return np.column_stack([first_input + source, layer.weights[source, neuron]])


def _signal_type(core: Core) -> type:
    """Where 16 bits hold every sum, a vector instruction takes twice the events."""
    largest_input = int(np.abs(core.preprocessing.bounds).max())
    largest = [core.error.min_code**2]
    for index, layers in enumerate(core.autoencoders):
        largest += [
            layer.largest_partial_sum(bounds) for layer, bounds in zip(layers, core.bounds(index), strict=False)
        ]
        largest += [layer.output.max_code + 1 + largest_input for layer in layers]  # which bounds an error too
    return np.int16 if max(largest) <= np.iinfo(np.int16).max else np.int32


class CompiledCore:
    """Each autoencoder as a list of signals: the inputs, then every neuron after those that it reads."""

    def __init__(self, core: Core) -> None:
        autoencoders = []
        terms: list[Ints] = []
        for layers in core.autoencoders:
            neurons = []
            first_input = 0
            for layer in layers:
                neurons.append(_neurons(layer, sum(map(len, terms))))
                terms.append(_terms(layer, first_input))
                first_input += len(layer.weights)
            autoencoders.append(np.concatenate(neurons))
        lookup, zeros = core.preprocessing.lookup
        signal_type = _signal_type(core)
        errors = (core.error.min_code, core.error.max_code, np.iinfo(signal_type).max // core.error.min_code**2)
        parts = (zeros, *autoencoders, np.concatenate(terms), errors)
        self._program = [
            lookup.astype(signal_type),
            _places(zeros),
            *(np.ascontiguousarray(part, np.int32) for part in parts),
        ]
        self._sources = CompiledSources(core.preprocessing.sources)

    def losses(self, words: Words) -> Ints:
        return np.asarray(_losses(self._sources.of(words), *self._program))


def _first_call(signal_type: type) -> None:
    first_call()
    row = np.zeros(3, np.int32)
    table = np.zeros((0, 6), np.int32)
    _losses(np.zeros((0, 3), np.int16), row.astype(signal_type), row.astype(np.uint32), row, table, table, table, row)


_FIRST_CALLS: dict[type, partial[None]] = {kind: partial(_first_call, kind) for kind in (np.int16, np.int32)}


def fastest(core: Core) -> Core | CompiledCore:
    compiles = core.nonzero_weights <= MAX_WEIGHTS and loads(_FIRST_CALLS[_signal_type(core)])
    return CompiledCore(core) if compiles else core
