"""Turns the operations of a QKeras model into quantized layers that give the same values on every bit."""

from collections.abc import Sequence

import numpy as np

from doubleae_trigger.base import Fixed, Floats
from doubleae_trigger.model import Dense, Quantizers, Rounding
from doubleae_trigger.model.adoption._operations import Linear, Operation, Quantizer, Rectifier, UnsupportedLayer

_MOST_FRACTION_BITS = 20
_MOST_CODE = 2**23
_NOISE = 2.0**-22  # that QKeras's float32 arithmetic may leave on a quantized value, relative to the largest


def _format_of(name: str, role: str, values: Floats) -> Fixed:
    """Return the narrowest signed format that holds these quantized values, or refuse their layer if none does."""
    largest = float(np.abs(values).max())
    for fraction_bits in range(_MOST_FRACTION_BITS + 1):
        scaled = values.astype(np.float64) * 2**fraction_bits
        codes = np.rint(scaled)
        is_on_the_grid = np.abs(scaled - codes).max() <= min(_NOISE * largest * 2**fraction_bits, 1e-3)
        if is_on_the_grid and np.abs(codes).max() < _MOST_CODE:
            return Fixed.holding(min(codes.min(), -2), codes.max(), fraction_bits)
    raise UnsupportedLayer(
        name,
        f"has a {role} that is not in fixed point, though the model is quantized; make it a QDense whose "
        f'{role}_quantizer has an alpha of 1 or "auto_po2", or give the model without any quantizers',
    )


class _ExactLayers:
    """Gathers operations into layers, each of which is a dense layer, perhaps a ReLU, and a quantizer."""

    def __init__(self, bounds: Floats, fraction_bits: int) -> None:
        self.layers: list[Dense] = []
        self._bounds = bounds  # the least and the largest value of each of the last layer's outputs
        self._fraction_bits = fraction_bits
        self._linear: Linear | None = None  # of the layer that is being gathered
        self._has_relu = False

    def _changes_nothing(self, quantizer: Quantizer) -> bool:
        """Say whether a quantizer by itself leaves every value that it can get as it is."""
        low, high = self._bounds / quantizer.output.lsb
        fits = low.min() >= (0 if quantizer.rounding.slope_bits else quantizer.rounding.least_code)
        return bool(
            fits and high.max() <= quantizer.output.max_code and quantizer.output.fraction_bits >= self._fraction_bits
        )

    def add(self, operation: Operation) -> None:
        """Add the model's next operation."""
        match operation:
            case Linear():
                self.finish_layer()
                self._linear = operation
            case Rectifier(slope=0):
                self._has_relu = True
            case Quantizer():
                if self._linear or self._has_relu or not self._changes_nothing(operation):
                    self.finish_layer(operation)
            case _:
                instead = (
                    "quantized_relu with a negative_slope" if isinstance(operation, Rectifier) else "QDenseBatchnorm"
                )
                raise UnsupportedLayer(
                    operation.name,
                    f"computes in floats between quantized layers, which no chip can repeat exactly; use {instead}, "
                    "or give the model without any quantizers",
                )

    def finish_layer(self, quantizer: Quantizer | None = None) -> None:
        """End the layer that is being gathered, if there is one. Without a quantizer, it keeps its sums whole."""
        if not (self._linear or self._has_relu or quantizer):
            return
        size = self._bounds.shape[1]
        linear = self._linear or Linear("", np.eye(size), np.zeros(size))
        kernel_format = _format_of(linear.name, "kernel", linear.kernel)
        if linear.kernel_format and linear.kernel_format.signed:
            kernel_format = linear.kernel_format
        bias_format = _format_of(linear.name, "bias", linear.bias)
        kernel = np.rint(linear.kernel / kernel_format.lsb) * kernel_format.lsb
        bias = np.rint(linear.bias / bias_format.lsb) * bias_format.lsb
        ends = self._bounds[:, :, None] * kernel
        sum_bounds = np.array([ends.min(axis=0).sum(axis=0), ends.max(axis=0).sum(axis=0)]) + bias
        product_bits = self._fraction_bits + kernel_format.fraction_bits

        if quantizer is None:
            sum_bits = max(product_bits, bias_format.fraction_bits)
            output = Fixed.holding(min(sum_bounds.min() * 2**sum_bits, -2), sum_bounds.max() * 2**sum_bits, sum_bits)
            quantizer = Quantizer("", output, Rounding(output.min_code))
        output = quantizer.output
        rounding: Rounding | None = quantizer.rounding
        if self._has_relu:
            output, rounding = Fixed.holding(0, output.max_code, output.fraction_bits), Rounding(0)
        # A layer like our own, whose biases lie half-way between two sums, meets no tie and needs no logic for one.
        has_no_ties = output.fraction_bits < product_bits and bool(np.all(bias * 2.0**product_bits % 1 == 0.5))
        if has_no_ties and rounding == Rounding(output.min_code):
            rounding = None

        quantizers = Quantizers(kernel_format, bias_format, output, rounding)
        self.layers.append(Dense(kernel.astype(np.float32), bias.astype(np.float32), not output.signed, quantizers))
        self._bounds = quantizers.round_outputs(sum_bounds)
        self._fraction_bits = output.fraction_bits
        self._linear, self._has_relu = None, False


def exact_layers(operations: Sequence[Operation], input_bounds: Floats, input_fraction_bits: int) -> list[Dense]:
    """Return the layers of a QKeras model. `input_bounds` has the least and the largest value of each of its inputs."""
    gathered = _ExactLayers(input_bounds, input_fraction_bits)
    for operation in operations:
        gathered.add(operation)
    gathered.finish_layer()
    return gathered.layers
