"""The frozen core: integers that NumPy evaluates bit for bit as the chip does."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from doubleae_trigger.base._arrays import Ints, spans
from doubleae_trigger.base._fixed import Fixed
from doubleae_trigger.core._tables import Preprocessing
from doubleae_trigger.events._categories import NO_CATEGORIES, Categories
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.events._menu import NO_MENU, Menu
from doubleae_trigger.events._preselection import Preselection
from doubleae_trigger.events._words import Words

# float32 holds every whole number below 2**24, so products and sums below that are exact in any
# order. The QKeras model needs two of those bits for its half-step bias and its rounding.
MAX_ACCUMULATOR = 2**22
_BLOCK_EVENTS = 4096  # with fewer, scoring threads spend their time passing the interpreter lock

Bounds = tuple[Ints, Ints]


def _saturate(values: Any, form: Fixed) -> Any:
    """In place. Looking first is quicker than clipping what needs none."""
    if values.min() < form.min_code or values.max() > form.max_code:
        values.clip(np.float32(form.min_code), np.float32(form.max_code), out=values)
    return values


@dataclass(frozen=True, eq=False)
class Layer:
    """output = saturate((input @ weights + biases) >> shift). An unsigned output makes it a ReLU."""

    weights: Ints
    biases: Ints
    shift: int
    weight_format: Fixed
    output: Fixed

    def accumulator_bounds(self, inputs: Bounds) -> Bounds:
        ends = np.stack([bound[:, None] * self.weights for bound in inputs])
        return ends.min(axis=0).sum(axis=0) + self.biases, ends.max(axis=0).sum(axis=0) + self.biases

    def output_bounds(self, inputs: Bounds) -> Bounds:
        low, high = self.accumulator_bounds(inputs)
        limits = self.output.min_code, self.output.max_code
        return np.clip(low >> self.shift, *limits), np.clip(high >> self.shift, *limits)

    def largest_partial_sum(self, inputs: Bounds) -> int:
        return int((np.abs(inputs).max(axis=0) @ np.abs(self.weights) + np.abs(self.biases)).max()) + (1 << self.shift)

    @cached_property
    def _shifted(self) -> tuple[Any, Any]:
        scale = 2.0**-self.shift
        return (self.weights.T * scale).astype(np.float32), (self.biases[:, None] * scale).astype(np.float32)

    def unsaturated(self, codes: Any) -> Any:
        """One column an event, here and below: NumPy is quick only along long rows."""
        weights, biases = self._shifted
        sums = weights @ codes
        sums += biases
        return np.floor(sums, out=sums)

    def __call__(self, codes: Any) -> Any:
        return _saturate(self.unsaturated(codes), self.output)


def layer_name(autoencoder: int, layer: int) -> str:
    return f"ae{autoencoder + 1}_dense{layer + 1}"


@dataclass(frozen=True, eq=False)
class Core:
    preprocessing: Preprocessing
    autoencoders: tuple[tuple[Layer, ...], ...]
    error_bits: int
    categories: Categories = NO_CATEGORIES
    menu: Menu = NO_MENU  # as far as the chip applies it

    def __post_init__(self) -> None:
        if len(self.autoencoders) != 2 or not 3 <= self.error_bits <= 12:
            raise ValueError("a core has two autoencoders, and error_bits from 3 to 12")
        self.categories.check(self.form)
        self.menu.conditions(self.form)
        self.menu.filled(self.form)
        for index, layers in enumerate(self.autoencoders):
            bounds = self.preprocessing.bounds
            fraction_bits = self.preprocessing.fraction_bits
            for depth, layer in enumerate(layers):
                _check_layer(layer_name(index, depth), layer, bounds, fraction_bits)
                bounds = layer.output_bounds(bounds)
                fraction_bits = layer.output.fraction_bits
            if not layers or len(bounds[0]) != self.n_inputs or fraction_bits != self.preprocessing.fraction_bits:
                raise ValueError(f"autoencoder {index + 1} must end in {self.n_inputs} outputs scaled like the inputs")

    @property
    def form(self) -> WordFormat:
        return self.preprocessing.words

    @property
    def n_inputs(self) -> int:
        return self.preprocessing.n_inputs

    @property
    def nonzero_weights(self) -> int:
        return sum(int(np.count_nonzero(layer.weights)) for layers in self.autoencoders for layer in layers)

    def bounds(self, autoencoder: int) -> list[Bounds]:
        """The range of each layer's inputs, over every possible event, and then of the outputs."""
        bounds = [self.preprocessing.bounds]
        for layer in self.autoencoders[autoencoder]:
            bounds.append(layer.output_bounds(bounds[-1]))
        return bounds

    @property
    def error(self) -> Fixed:
        return Fixed(self.error_bits, True, self.preprocessing.fraction_bits)

    @property
    def loss(self) -> Fixed:
        """Holds the sum of every input's saturated square, so a loss cannot overflow."""
        return Fixed.holding(0, self.n_inputs * self.error.min_code**2, 2 * self.error.fraction_bits)

    @property
    def mse_per_code(self) -> float:
        return self.loss.lsb / self.n_inputs

    def category(self, words: Words) -> Ints:
        return self.categories.of(words, self.form)

    def preselection(self, lepton_pt_code: int) -> Preselection:
        return Preselection(self.form, self.menu, lepton_pt_code)

    def squared_error(self, codes: Any, outputs: Any) -> Ints:
        """The loss of each column. It overwrites `outputs`, which saves a copy of the largest array."""
        errors = _saturate(np.subtract(codes, outputs, out=outputs), self.error)
        ones = np.ones(self.n_inputs, np.float32 if self.loss.bits <= 24 else np.float64)
        return np.asarray(ones @ np.square(errors, out=errors), np.int32)

    def losses(self, words: Words) -> Ints:
        """(2, N): each autoencoder's mean squared error, in units of mse_per_code."""
        losses = np.empty((2, len(words)), np.int32)
        for first, last in spans(0, len(words), _BLOCK_EVENTS):
            codes = self.preprocessing.input_codes(words[first:last], by_column=True)
            for index, layers in enumerate(self.autoencoders):
                values = codes
                for layer in layers:
                    values = layer(values)
                losses[index, first:last] = self.squared_error(codes, values)
        return losses


def _check_layer(name: str, layer: Layer, inputs: Bounds, input_fraction_bits: int) -> None:
    if layer.biases.ndim != 1 or layer.weights.shape != (len(inputs[0]), len(layer.biases)):
        raise ValueError(f"{name}: weights of shape {layer.weights.shape} do not fit its inputs and biases")
    if not (1 <= layer.weight_format.bits <= 24 and 1 <= layer.output.bits <= 24):
        raise ValueError(f"{name}: formats must have from 1 to 24 bits")
    if layer.weights.min() < layer.weight_format.min_code or layer.weights.max() > layer.weight_format.max_code:
        raise ValueError(f"{name}: a weight is outside its format {layer.weight_format}")
    shift = input_fraction_bits + layer.weight_format.fraction_bits - layer.output.fraction_bits
    if layer.shift != shift or not 0 <= shift <= 20:
        raise ValueError(f"{name}: a shift of {layer.shift} does not follow from its formats")
    if (largest := layer.largest_partial_sum(inputs)) >= MAX_ACCUMULATOR:
        raise ValueError(
            f"{name} cannot be converted exactly: its sums need {largest.bit_length()} bits, "
            f"and QKeras's float32 arithmetic is exact up to {MAX_ACCUMULATOR.bit_length() - 1}"
        )
