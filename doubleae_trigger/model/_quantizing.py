"""Fits quantizer formats to float weights, and freezes the QKeras twin into the core.

QKeras rounds half to even, which costs logic in every neuron. Each bias is therefore put half an
accumulator step off the grid. No sum is then ever half-way, so QKeras's rounding equals adding a
constant and dropping bits, and the constant disappears into the core's bias. A user's QKeras model must
keep its biases, so its layers do get that logic.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from doubleae_trigger.base import Fixed
from doubleae_trigger.design import Network
from doubleae_trigger.events import NO_CATEGORIES, NO_MENU, Categories, Menu
from doubleae_trigger.model._frozen import Core, FrozenNetwork, Layer
from doubleae_trigger.model._heads import SquaredLatent
from doubleae_trigger.model._tables import Preprocessing
from doubleae_trigger.model._weights import Dense, FloatNetwork, Networks, Quantizers

_WIDE_BITS = 24  # of biases and the last layer while training; freezing trims them to their bounds
_RELU_HEADROOM = 4  # a last layer's ReLU saturates this far beyond its largest output, and beyond its head's limit
_SPARE_BIAS_BITS = 4  # below the accumulator's step, so that training hardly ever meets a tie either


def _best_format(values: Any, bits: int, signed: bool, candidates: range) -> Fixed:
    """Return the format whose binary point loses least of `values` to rounding and saturation.

    `candidates` are the numbers of fraction bits to try.
    """

    def squared_error(form: Fixed) -> float:
        codes = np.clip(np.rint(values / form.lsb), form.min_code, form.max_code)
        return float(np.mean((codes * form.lsb - values) ** 2))

    return min((Fixed(bits, signed, fraction_bits) for fraction_bits in candidates), key=squared_error)


def add_quantizers(twin: Networks, network: Network, inputs: Any, input_fraction_bits: int) -> Networks:
    """Give every layer the design's widths, with binary points fitted to the float twin on `inputs`."""
    quantized = []
    for each in twin:
        values = inputs
        fraction_bits = input_fraction_bits
        fitted = []
        for depth, layer in enumerate(each.layers):
            values = layer(values)
            is_last = depth == len(each.layers) - 1
            # Each layer must drop at least one bit, or its half-step bias would be a tie.
            last_fraction_bits = each.head.output_fraction_bits(input_fraction_bits)
            fewest = last_fraction_bits + 1 - fraction_bits if is_last else 0
            bits = network.per_layer("weight_bits", depth)
            kernel = _best_format(layer.kernel, bits, True, range(fewest, max(fewest + 1, bits + 3)))
            sum_bits = fraction_bits + kernel.fraction_bits
            if is_last and layer.relu and isinstance(each.head, SquaredLatent):
                # It saturates where its head would, which leaves the head nothing to do before it squares.
                output = Fixed(each.head.error_bits - 1, False, last_fraction_bits)
            elif is_last and layer.relu:
                largest_code = _RELU_HEADROOM * max(values.max() * 2.0**last_fraction_bits, 2**network.error_bits)
                output = Fixed.holding(0, largest_code, last_fraction_bits)
            elif is_last:
                output = Fixed(_WIDE_BITS, True, last_fraction_bits)
            else:
                bits = network.per_layer("activation_bits", depth)
                candidates = range(min(-2, sum_bits - 1), min(sum_bits, bits + 3))
                output = _best_format(values, bits, not layer.relu, candidates)
            bias = Fixed(_WIDE_BITS, True, min(sum_bits + _SPARE_BIAS_BITS, max(sum_bits + 1, 18)))
            half_step = 2.0 ** -(sum_bits + 1)
            initial_bias = layer.bias if network.biases else np.full_like(layer.bias, half_step)
            fitted.append(Dense(layer.kernel, initial_bias, layer.relu, Quantizers(kernel, bias, output)))
            fraction_bits = output.fraction_bits
        quantized.append(each.with_layers(fitted))
    return tuple(quantized)


def _freeze_as_given(dense: Dense, quantizers: Quantizers, input_fraction_bits: int) -> Layer:
    """Return a layer of a user's QKeras model in integers. Its sums are as fine as its bias and its output need."""
    kernel, bias, output = quantizers.kernel, quantizers.bias, quantizers.output
    sum_bits = max(input_fraction_bits + kernel.fraction_bits, bias.fraction_bits, output.fraction_bits)
    added_bits = sum_bits - input_fraction_bits - kernel.fraction_bits
    weight_format = Fixed(kernel.bits + added_bits, True, kernel.fraction_bits + added_bits)
    weights = np.rint(dense.kernel / weight_format.lsb).astype(np.int64)
    biases = np.rint(dense.bias * 2.0**sum_bits).astype(np.int64)
    return Layer(weights, biases, sum_bits - output.fraction_bits, weight_format, output, quantizers.rounding)


def _freeze_layer(dense: Dense, input_fraction_bits: int) -> tuple[Dense, Layer]:
    """Return the layer with its weights on their grids, and the same layer in integers."""
    assert dense.quantizers is not None
    if dense.quantizers.rounding:
        return dense, _freeze_as_given(dense, dense.quantizers, input_fraction_bits)
    kernel, output = dense.quantizers.kernel, dense.quantizers.output
    sum_bits = input_fraction_bits + kernel.fraction_bits
    weights = np.clip(np.rint(dense.kernel / kernel.lsb), kernel.min_code, kernel.max_code).astype(np.int64)
    steps = np.floor(dense.bias.astype(np.float64) * 2.0**sum_bits).astype(np.int64)
    shift = sum_bits - output.fraction_bits
    bias = Fixed.holding(min(2 * int(steps.min()) + 1, -2), 2 * int(steps.max()) + 1, sum_bits + 1)
    snapped = Dense(
        (weights * kernel.lsb).astype(np.float32),
        ((2 * steps + 1) * bias.lsb).astype(np.float32),
        dense.relu,
        Quantizers(kernel, bias, output),
    )
    return snapped, Layer(weights, steps + (1 << (shift - 1)), shift, kernel, output)


def freeze_network(network: FloatNetwork, preprocessing: Preprocessing) -> tuple[FloatNetwork, FrozenNetwork]:
    """Return the network with its weights on their grids, and the same network in integers."""
    bounds = preprocessing.bounds
    fraction_bits = preprocessing.fraction_bits
    on_grid = []
    frozen = []
    for dense in network.layers:
        snapped, layer = _freeze_layer(dense, fraction_bits)
        on_grid.append(snapped)
        frozen.append(layer)
        low, high = (bound >> layer.shift for bound in layer.accumulator_bounds(bounds))
        bounds = layer.output_bounds(bounds)
        fraction_bits = layer.output.fraction_bits
    # The last layer's format shrinks to its bounds, so that it needs no saturation logic. One that does saturate, as
    # a ReLU does, keeps its own, since another would give other values.
    if np.array_equal([low, high], bounds) and not (network.layers[-1].relu or frozen[-1].rounding):
        output = Fixed.holding(min(int(low.min()), -2), int(high.max()), fraction_bits)
        quantizers = on_grid[-1].quantizers
        assert quantizers is not None
        on_grid[-1] = replace(on_grid[-1], quantizers=replace(quantizers, output=output))
        frozen[-1] = replace(frozen[-1], output=output)
    return network.with_layers(on_grid), FrozenNetwork(network.inputs, tuple(frozen), network.head)


def freeze(
    twin: Networks, preprocessing: Preprocessing, categories: Categories = NO_CATEGORIES, menu: Menu = NO_MENU
) -> tuple[Networks, Core]:
    """Return a quantized twin with its weights on their grids, and the core that computes the same in integers.

    Raises ValueError, naming the layer, when float32 cannot hold its sums exactly.
    """
    on_grid, frozen = zip(*(freeze_network(network, preprocessing) for network in twin), strict=True)
    return on_grid, Core(preprocessing, frozen, categories, menu.on_chip)


def frozen_like(twin: Networks, core: Core) -> Core:
    """Return `core` with the networks of `twin`."""
    return freeze(twin, core.preprocessing, core.categories, core.menu)[1]
