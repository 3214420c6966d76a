"""Holds the frozen core: integers that NumPy evaluates bit for bit as the chip does."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from doubleae_trigger.base import Fixed, Ints, spans
from doubleae_trigger.events import NO_CATEGORIES, NO_MENU, Categories, Menu, Preselection, WordFormat, Words
from doubleae_trigger.model._heads import Alignment, Head, HeadOperands, SquaredError, saturate
from doubleae_trigger.model._tables import Preprocessing

# float32 holds every whole number below 2**24, so products and sums below that are exact in any
# order. The QKeras model needs two of those bits for its half-step bias and its rounding.
MAX_ACCUMULATOR = 2**22
_MAX_ROUNDED_ACCUMULATOR = 2**24  # a layer with `Rounding` needs neither
_MAX_INT_BITS = 30  # which leaves a C++ int room for rounding
_MOST_SCORE_BITS = 31  # losses are stored as int32
_BLOCK_EVENTS = 4096  # with fewer, scoring threads spend their time passing the interpreter lock

Bounds = tuple[Ints, Ints]


@dataclass(frozen=True)
class Rounding:
    """Describes the quantizer that ends a layer of a user's QKeras model: to the nearest code, and ties to even.

    Our own layers need none of this, since their biases are put where no sum is a tie.
    """

    least_code: int  # which is above that of the output's format for a symmetric quantizer, and for a leaky ReLU
    slope_bits: int = 0  # a leaky ReLU divides a negative sum by 2 to this power

    def __call__(self, steps: Any, most_code: int) -> Any:
        """Turn sums, in steps of the output, into its codes."""
        leaked = np.where(steps < 0, steps * 2.0**-self.slope_bits, steps)
        return np.clip(np.rint(leaked), self.least_code, most_code)


@dataclass(frozen=True, eq=False)
class Layer:
    """Computes a dense layer in integers: output = saturate((input @ weights + biases) >> shift).

    An unsigned output makes it a ReLU. With `rounding`, that takes the place of the shift's rounding down.
    """

    weights: Ints
    biases: Ints
    shift: int
    weight_format: Fixed
    output: Fixed
    rounding: Rounding | None = None

    @property
    def limits(self) -> tuple[int, int]:
        """Return the least and the largest code that an output saturates to."""
        return self.rounding.least_code if self.rounding else self.output.min_code, self.output.max_code

    @property
    def sum_step(self) -> int:
        """Return the largest power of two that divides every weight and bias, and so every sum."""
        all_bits = int(np.bitwise_or.reduce([*self.weights.flat, *self.biases, 1 << _MAX_INT_BITS]))
        return all_bits & -all_bits

    def accumulator_bounds(self, inputs: Bounds) -> Bounds:
        """Return each neuron's least and largest sum, before the shift, for inputs within these bounds."""
        ends = np.stack([bound[:, None] * self.weights for bound in inputs])
        return ends.min(axis=0).sum(axis=0) + self.biases, ends.max(axis=0).sum(axis=0) + self.biases

    def output_bounds(self, inputs: Bounds) -> Bounds:
        """Return each neuron's least and largest output code, for inputs within these bounds."""
        low, high = self.accumulator_bounds(inputs)
        if self.rounding:
            low, high = self.rounding(np.array([low, high]) / 2**self.shift, self.output.max_code).astype(np.int64)
            return low, high
        return np.clip(low >> self.shift, *self.limits), np.clip(high >> self.shift, *self.limits)

    def largest_partial_sum(self, inputs: Bounds) -> int:
        """Return a bound on the magnitude of any neuron's running sum, in whatever order its terms are added."""
        return int((np.abs(inputs).max(axis=0) @ np.abs(self.weights) + np.abs(self.biases)).max()) + (1 << self.shift)

    @cached_property
    def _scaled_parameters(self) -> tuple[Any, Any]:
        """Return the transposed weights and the biases as float32, already divided by 2**shift."""
        scale = 2.0**-self.shift
        return (self.weights.T * scale).astype(np.float32), (self.biases[:, None] * scale).astype(np.float32)

    def unsaturated_outputs(self, codes: Any) -> Any:
        """Return the layer's output codes before they are saturated, and before any `rounding`.

        Each event is a column, here and below, since NumPy is quick only along long rows.
        """
        weights, biases = self._scaled_parameters
        sums = weights @ codes
        sums += biases
        return sums if self.rounding else np.floor(sums, out=sums)

    def __call__(self, codes: Any) -> Any:
        if self.rounding:
            return self.rounding(self.unsaturated_outputs(codes), self.output.max_code)
        return saturate(self.unsaturated_outputs(codes), self.output)


def layer_name(network: int, layer: int) -> str:
    """Name a layer as model.h5, Keras and the firmware do. Both arguments count from 0."""
    return f"ae{network + 1}_dense{layer + 1}"


def select_inputs(values: Any, inputs: tuple[int, ...], axis: int) -> Any:
    """Take a network's own `inputs` from all of the core's, without a copy if it has them all."""
    if inputs == tuple(range(values.shape[axis])):
        return values
    return values.take(inputs, axis=axis)


@dataclass(frozen=True, eq=False)
class FrozenNetwork:
    """Holds a network in integers: its inputs, its layers, and the head that makes its score.

    `inputs` are positions among the core's. The first layer has a row of weights for every input of the core, and those
    of the other inputs are 0, so that both networks read one array in every back end.
    """

    inputs: tuple[int, ...]
    layers: tuple[Layer, ...]
    head: Head

    @property
    def has_rounding(self) -> bool:
        """Say whether any layer rounds as a user's QKeras model does."""
        return any(layer.rounding for layer in self.layers)

    @property
    def shape(self) -> str:
        """Describe the network by its widths and its kind, as in "17-14-17 autoencoder"."""
        sizes = (len(self.inputs), *(len(layer.biases) for layer in self.layers))
        return f"{'-'.join(map(str, sizes))} {'autoencoder' if isinstance(self.head, SquaredError) else 'encoder'}"

    def bounds(self, preprocessing: Preprocessing) -> list[Bounds]:
        """Return the range of each layer's inputs over every possible event, and last that of the outputs."""
        bounds = [preprocessing.bounds]
        for layer in self.layers:
            bounds.append(layer.output_bounds(bounds[-1]))
        return bounds

    def operands(self, preprocessing: Preprocessing) -> HeadOperands:
        """Describe the values that the head gets."""
        last = self.layers[-1]
        return HeadOperands(len(self.inputs), preprocessing.output, len(last.biases), last.output)

    def outputs(self, codes: Any) -> Any:
        """Run the layers on the codes of all the core's inputs, with a column for each event."""
        for layer in self.layers:
            codes = layer(codes)
        return codes


@dataclass(frozen=True, eq=False)
class Core:
    """Holds all that the chip computes from an event's words, apart from what its registers decide."""

    preprocessing: Preprocessing
    networks: tuple[FrozenNetwork, ...]
    categories: Categories = NO_CATEGORIES
    menu: Menu = NO_MENU  # as far as the chip applies it

    def __post_init__(self) -> None:
        if len(self.networks) != 2:
            raise ValueError("a core has two networks")
        self.categories.check(self.form)
        self.menu.conditions(self.form)
        self.menu.not_empty_comparisons(self.form)
        for index, network in enumerate(self.networks):
            _check_network(index, network, self.preprocessing)

    @property
    def form(self) -> WordFormat:
        """Return the layout of the event's words."""
        return self.preprocessing.words

    @property
    def n_inputs(self) -> int:
        """Count the values that the tables make of an event."""
        return self.preprocessing.n_inputs

    @property
    def nonzero_weights(self) -> int:
        """Count the weights of both networks that pruning has left."""
        return sum(int(np.count_nonzero(layer.weights)) for network in self.networks for layer in network.layers)

    @cached_property
    def operands(self) -> tuple[HeadOperands, ...]:
        """Describe the values that each network's head gets."""
        return tuple(network.operands(self.preprocessing) for network in self.networks)

    @property
    def shared_squared_error(self) -> SquaredError | None:
        """Return the head of both networks if they are autoencoders of all the inputs with one head, as in a preset."""
        first, second = self.networks
        head = first.head
        take_all = first.inputs == second.inputs == tuple(range(self.n_inputs))
        if not (take_all and isinstance(head, SquaredError) and head == second.head == SquaredError(head.error_bits)):
            return None
        are_aligned = all(head.alignment(operands) == Alignment(0, 0, 0) for operands in self.operands)
        return head if are_aligned and not (first.has_rounding or second.has_rounding) else None

    @property
    def shapes(self) -> str:
        """Describe both networks, as in "two 17-14-17 autoencoders"."""
        first, second = (network.shape for network in self.networks)
        return f"two {first}s" if first == second else f"{first} and {second}"

    @property
    def loss(self) -> Fixed:
        """Return the format of both losses and of their thresholds, which holds the score of either head."""
        formats = (network.head.score_format(each) for network, each in zip(self.networks, self.operands, strict=True))
        return max(formats, key=lambda form: form.bits)

    @property
    def loss_scales(self) -> tuple[float, ...]:
        """Return the float score that a loss of 1 stands for, in each network."""
        pairs = zip(self.networks, self.operands, strict=True)
        return tuple(network.head.score_per_code(operands) for network, operands in pairs)

    def category(self, words: Words) -> Ints:
        """Return the category of each event."""
        return self.categories.category_numbers(words, self.form)

    def preselection(self, lepton_pt_code: int) -> Preselection:
        """Return the chip's selection of events under that value of the lepton register."""
        return Preselection(self.form, self.menu, lepton_pt_code)

    def head_scores(self, index: int, codes: Any, outputs: Any) -> Ints:
        """Apply a network's head to columns of the core's input codes and of its outputs, which it may overwrite."""
        network = self.networks[index]
        return network.head.integer_scores(select_inputs(codes, network.inputs, 0), outputs, self.operands[index])

    def losses(self, words: Words) -> Ints:
        """Return each network's integer score of each event, shaped (2, N)."""
        losses = np.empty((2, len(words)), np.int32)
        for first, last in spans(0, len(words), _BLOCK_EVENTS):
            codes = self.preprocessing.input_codes(words[first:last], by_column=True)
            for index, network in enumerate(self.networks):
                losses[index, first:last] = self.head_scores(index, codes, network.outputs(codes))
        return losses

    def loss_parts(self, words: Words) -> Ints:
        """Return each input's part in each network's integer score of each event, shaped (2, N, inputs)."""
        parts = np.zeros((2, len(words), self.n_inputs), np.int32)
        for first, last in spans(0, len(words), _BLOCK_EVENTS):
            codes = self.preprocessing.input_codes(words[first:last], by_column=True)
            for own, network, operands in zip(parts, self.networks, self.operands, strict=True):
                inputs = select_inputs(codes, network.inputs, 0)
                own[first:last, network.inputs] = network.head.input_parts(inputs, network.outputs(codes), operands).T
        return parts


def _check_network(index: int, network: FrozenNetwork, preprocessing: Preprocessing) -> None:
    """Raise ValueError unless the network fits the inputs, and float32 computes it exactly."""
    name = f"network {index + 1}"
    every_input = set(range(preprocessing.n_inputs))
    if not network.layers or not network.inputs or len(every_input & set(network.inputs)) < len(network.inputs):
        raise ValueError(f"{name} needs layers, and distinct inputs from 0 to {preprocessing.n_inputs - 1}")
    bounds = preprocessing.bounds
    fraction_bits = preprocessing.fraction_bits
    for depth, layer in enumerate(network.layers):
        _check_layer(layer_name(index, depth), layer, bounds, fraction_bits)
        bounds = layer.output_bounds(bounds)
        fraction_bits = layer.output.fraction_bits
    if network.layers[0].weights[sorted(every_input - set(network.inputs))].any():
        raise ValueError(f"{name} has weights for an input that is not its own")
    operands = network.operands(preprocessing)
    try:
        network.head.check(operands)
    except ValueError as error:
        raise ValueError(f"{name} {error}") from None
    if network.head.score_format(operands).bits > _MOST_SCORE_BITS:
        raise ValueError(f"the score of {name} needs more than {_MOST_SCORE_BITS} bits")


def _check_layer(name: str, layer: Layer, inputs: Bounds, input_fraction_bits: int) -> None:
    """Raise ValueError unless the layer's shapes, formats and shift agree, and float32 holds its sums exactly."""
    if layer.biases.ndim != 1 or layer.weights.shape != (len(inputs[0]), len(layer.biases)):
        raise ValueError(f"{name}: weights of shape {layer.weights.shape} do not fit its inputs and biases")
    if not (1 <= layer.weight_format.bits <= 24 and 1 <= layer.output.bits <= 24):
        raise ValueError(f"{name}: formats must have from 1 to 24 bits")
    if layer.weights.min() < layer.weight_format.min_code or layer.weights.max() > layer.weight_format.max_code:
        raise ValueError(f"{name}: a weight is outside its format {layer.weight_format}")
    shift = input_fraction_bits + layer.weight_format.fraction_bits - layer.output.fraction_bits
    rounding = layer.rounding
    if layer.shift != shift or not 0 <= shift <= 20:
        raise ValueError(f"{name}: a shift of {layer.shift} does not follow from its formats")
    largest = layer.largest_partial_sum(inputs)
    limit = MAX_ACCUMULATOR
    if rounding:
        if not (layer.output.min_code <= rounding.least_code <= 0 <= rounding.slope_bits <= _MAX_INT_BITS - shift):
            raise ValueError(f"{name}: its least code or its slope does not fit its formats")
        limit = min(_MAX_ROUNDED_ACCUMULATOR * layer.sum_step, 2**_MAX_INT_BITS)  # low zeros take no room in a float
    if largest >= limit:
        raise ValueError(
            f"{name} cannot be converted exactly: its sums need {largest.bit_length()} bits, "
            f"and QKeras's float32 arithmetic is exact up to {limit.bit_length() - 1}"
        )
