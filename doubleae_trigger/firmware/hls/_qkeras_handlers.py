"""Teaches hls4ml's Keras 3 front end the two QKeras layers, and refuses what would not be exact."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from hls4ml.converters.keras_v3._base import KerasV3LayerHandler, registry

from doubleae_trigger.base import Fixed, InputError
from doubleae_trigger.model import qkeras

# The value that each attribute must have, where a quantizer has it.
_PLAIN = {"use_stochastic_rounding": False, "qnoise_factor": 1, "use_sigmoid": 0}


def _is_signed(quantizer: Any) -> bool:
    return bool(getattr(quantizer, "keep_negative", False) or getattr(quantizer, "negative_slope", 0))


def _has_fixed_format(quantizer: Any) -> bool:
    """Say whether a QKeras quantizer rounds to one fixed-point format, with no scale and no noise."""
    known = type(quantizer) in (qkeras.quantized_bits, qkeras.quantized_relu)
    plain = known and all(getattr(quantizer, key, value) == value for key, value in _PLAIN.items())
    return plain and getattr(quantizer, "alpha", None) in (None, 1) and quantizer.bits > _is_signed(quantizer)


def rounds_and_saturates(quantizer: Any) -> bool:
    """Say whether a quantizer does no more than an ap_fixed does: it has no slope, symmetry or bound of its own."""
    extras = ("negative_slope", "symmetric", "relu_upper_bound")
    return _has_fixed_format(quantizer) and not any(getattr(quantizer, key, None) for key in extras)


def exact_format(layer: Any, quantizer: Any) -> Fixed:
    """Return the fixed-point format of a QKeras quantizer, or raise InputError if it cannot be converted exactly."""
    if not _has_fixed_format(quantizer):
        raise InputError(
            f"layer {layer.name}: the quantizer {quantizer} cannot be converted exactly; "
            "use quantized_bits with alpha=1, or quantized_relu, with their other defaults"
        )
    signed = _is_signed(quantizer)
    return Fixed(quantizer.bits, signed, quantizer.bits - signed - int(quantizer.integer))


class QDenseHandler(KerasV3LayerHandler):  # type: ignore[misc]
    """Presents a QDense to hls4ml as a Dense whose weights are already quantized."""

    def handle(self, layer: Any, in_tensors: Any, out_tensors: Any) -> dict[str, Any]:
        """Return hls4ml's description of the layer, with its quantized weights and biases."""

        def quantize(quantizer: Any, values: Any) -> Any:
            exact_format(layer, quantizer)
            return quantizer(values).numpy()

        kernel = quantize(layer.kernel_quantizer_internal, layer.kernel)
        return {
            "class_name": "Dense",
            "data_format": "channels_last",
            "weight_data": kernel,
            "bias_data": quantize(layer.bias_quantizer_internal, layer.bias) if layer.use_bias else None,
            "n_in": kernel.shape[0],
            "n_out": kernel.shape[1],
        }


class QActivationHandler(KerasV3LayerHandler):  # type: ignore[misc]
    """Presents a QActivation as a quantizer that rounds half to even and saturates. If unsigned, that is a ReLU.

    A leaky slope and a symmetric range are left to our shift-add pass, so this is exact only inside `convert`.
    """

    def handle(self, layer: Any, in_tensors: Any, out_tensors: Any) -> tuple[dict[str, Any]]:
        """Return hls4ml's description of the fixed-point quantizer that equals the layer."""
        form = exact_format(layer, layer.activation)
        sign_width_integer = (form.signed, form.bits, form.bits - form.fraction_bits)
        return (
            {
                **self.default_config,
                "class_name": "FixedPointQuantizer",
                "mask_kbi": tuple(np.full((1, 1), value, np.int16) for value in sign_width_integer),
                "SAT": "SAT",
                "RND": "RND_CONV",
                "fusible": None,
                "overrides": {},
            },
        )


@contextmanager
def qkeras_handlers() -> Iterator[None]:
    """Register the handlers with hls4ml for the length of the block, so that a user's other models never meet them."""
    before = dict(registry)
    registry[f"{qkeras.QDense.__module__}.QDense"] = QDenseHandler()
    registry[f"{qkeras.QActivation.__module__}.QActivation"] = QActivationHandler()
    try:
        yield
    finally:
        registry.clear()
        registry.update(before)
