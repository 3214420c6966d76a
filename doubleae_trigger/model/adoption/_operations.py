"""Says what each layer of a user's model does, as a few kinds of operation, and refuses any other layer."""

import ast
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from doubleae_trigger.base import Fixed, Floats
from doubleae_trigger.model import Rounding
from doubleae_trigger.model.adoption._keras_file import END_OF_A_MODEL, StoredLayer

# These change no value outside training. A Dense layer on more than one axis is found by the shape of its kernel.
_WITHOUT_EFFECT = (
    *(END_OF_A_MODEL, "InputLayer", "Identity", "Flatten", "Reshape", "ActivityRegularization"),
    *("Dropout", "AlphaDropout", "GaussianDropout", "GaussianNoise"),
)
_FIXED_POINT = ("quantized_bits", "quantized_linear")
_WEIGHT_QUANTIZERS = (*_FIXED_POINT, "quantized_po2", "binary", "ternary")
_SLOPES = {"relu": 0.0, "leaky_relu": 0.2}  # of Keras's activation functions
_MOST_BITS = 24
_WHAT_WORKS = (
    "Dense, QDense and QDenseBatchnorm layers, BatchNormalization, ReLU, LeakyReLU, and QActivation with "
    "quantized_bits or quantized_relu"
)


class UnsupportedLayer(Exception):
    """Reports what a layer does that the chip cannot, and what would work. The caller adds the model's name."""

    def __init__(self, name: str, problem: str) -> None:
        super().__init__(f"the layer {name[:80]!r} {problem}")


@dataclass(frozen=True, eq=False)
class Linear:
    """Multiplies by a kernel and adds a bias. Any quantizers have been applied to both."""

    name: str
    kernel: Floats
    bias: Floats
    is_quantized: bool = False
    kernel_format: Fixed | None = None  # where its quantizer states one


@dataclass(frozen=True, eq=False)
class Normalisation:
    """Multiplies each value by a gain and adds an offset."""

    name: str
    gain: Floats
    offset: Floats


@dataclass(frozen=True)
class Rectifier:
    """Multiplies negative values by a slope, which is 0 for a plain ReLU."""

    name: str
    slope: float


@dataclass(frozen=True)
class Quantizer:
    """Rounds and saturates each value to a format."""

    name: str
    output: Fixed
    rounding: Rounding


Operation = Linear | Normalisation | Rectifier | Quantizer


def _parse_call(entry: Any) -> tuple[str, list[Any], dict[str, Any]]:
    """Return the name and the arguments of an activation or a quantizer, from its configuration or its text.

    Text such as "quantized_bits(6, 0, alpha=1)" is parsed, and never run.
    """
    if isinstance(entry, dict):
        if isinstance(entry["config"], str):
            module = str(entry.get("module") or "__main__")
            is_known = module.split(".")[0] in ("keras", "tf_keras", "tensorflow", "builtins")
            return entry["config"] if is_known else f"{module}.{entry['config']}", [], {}
        return str(entry["class_name"]).removeprefix("qkeras>"), [], dict(entry["config"])
    call = ast.parse(entry or "linear", mode="eval").body
    if not isinstance(call, ast.Call):
        return entry or "linear", [], {}
    keywords = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
    return ast.unparse(call.func), list(map(ast.literal_eval, call.args)), keywords


def _qkeras_quantizer(layer: StoredLayer, entry: Any, known: tuple[str, ...]) -> Any:
    """Make QKeras's own quantizer from a configuration, if it is one of those `known` and has only plain numbers."""
    from doubleae_trigger.model import qkeras

    name, arguments, keywords = _parse_call(entry)
    if name not in known:
        raise UnsupportedLayer(layer.name, f"uses {name[:80]}; the chip has {', '.join(known)} there")
    if not all(isinstance(each, int | float | str | None) for each in (*arguments, *keywords.values())):
        raise UnsupportedLayer(layer.name, f"has a {name} with a list or a tensor in it; give it plain numbers")
    keywords.pop("use_stochastic_rounding", None)  # which acts only in training
    quantizer = getattr(qkeras, name)(*arguments, **keywords)
    if getattr(quantizer, "qnoise_factor", 1) != 1:
        raise UnsupportedLayer(layer.name, "is only partly quantized; set its qnoise_factor to 1")
    return quantizer


def _fixed_point_format(quantizer: Any) -> Fixed | None:
    """Return the format of a quantizer that rounds to plain fixed point, or None for any other."""
    name = type(quantizer).__name__
    if name == "quantized_relu":
        signed = bool(quantizer.negative_slope)
        is_plain = not quantizer.use_sigmoid and (quantizer.is_quantized_clip or not quantizer.relu_upper_bound)
    else:
        signed = bool(getattr(quantizer, "keep_negative", True))
        is_plain = name in _FIXED_POINT and quantizer.alpha in (None, 1)
    if not (is_plain and signed < quantizer.bits <= _MOST_BITS and abs(quantizer.integer) <= _MOST_BITS):
        return None
    return Fixed(int(quantizer.bits), signed, int(quantizer.bits) - signed - int(quantizer.integer))


def _output_quantizer(layer: StoredLayer, entry: Any) -> Quantizer:
    """Describe the quantizer of a layer's outputs."""
    quantizer = _qkeras_quantizer(layer, entry, (*_FIXED_POINT, "quantized_relu"))
    output = _fixed_point_format(quantizer)
    if output is None:
        problem = f"does not round to fixed point of 2 to {_MOST_BITS} bits"
        raise UnsupportedLayer(layer.name, f"{problem}; leave out alpha, use_sigmoid and relu_upper_bound")
    if slope := getattr(quantizer, "negative_slope", 0):
        slope_bits = round(-math.log2(slope))
        if not 0 < slope_bits < output.bits or output.integer_bits < 0:
            raise UnsupportedLayer(
                layer.name, f"has a slope that its bits cannot hold; give it 1/2 to 2^-{output.bits - 1}"
            )
        return Quantizer(layer.name, output, Rounding(output.min_code >> slope_bits, slope_bits))
    is_symmetric = output.signed and bool(quantizer.symmetric)
    return Quantizer(layer.name, output, Rounding(output.min_code + is_symmetric))


def _rectifier(layer: StoredLayer, config: dict[str, Any]) -> Rectifier:
    """Describe a ReLU or a LeakyReLU layer. Keras 2 calls the slope alpha."""
    if config.get("max_value") is not None or config.get("threshold"):
        raise UnsupportedLayer(layer.name, "has a max_value or a threshold; use a ReLU without, or quantized_relu")
    return Rectifier(layer.name, float(config["alpha" if "alpha" in config else "negative_slope"]))


def _activation(layer: StoredLayer) -> Iterator[Operation]:
    """Yield the operation of a layer's `activation`, if that does anything."""
    entry = layer.config.get("activation")
    name, _, config = _parse_call(entry)
    if name in _SLOPES:
        yield Rectifier(layer.name, _SLOPES[name])
    elif name in ("ReLU", "LeakyReLU"):
        yield _rectifier(layer, config)
    elif name.startswith("quantized_"):
        yield _output_quantizer(layer, entry)
    elif name != "linear":
        raise UnsupportedLayer(layer.name, f"has the activation {name[:80]}; the chip has ReLU, leaky ReLU and linear")


def _array(layer: StoredLayer, role: str, ndim: int = 1) -> Floats:
    """Return one of a layer's arrays, and refuse the layer if that is missing or not finite."""
    array = layer.arrays.get(role)
    if array is None or array.ndim != ndim or not array.size or not np.isfinite(array).all():
        raise UnsupportedLayer(layer.name, f"has no finite {role} in the file; train the model, and save it again")
    return array


def _gain_and_offset(layer: StoredLayer) -> tuple[Floats, Floats]:
    """Return the factor and the offset of a batch normalisation, in float32 as Keras computes them."""
    gain = 1 / np.sqrt(_array(layer, "moving_variance").clip(min=0) + np.float32(layer.config["epsilon"]))
    if layer.config.get("scale", True):
        gain *= _array(layer, "gamma")
    return gain, _array(layer, "beta") if layer.config.get("center", True) else np.zeros_like(gain)


def _linear(layer: StoredLayer) -> Linear:
    """Describe a dense layer. A QDenseBatchnorm folds its normalisation into its weights, and then quantizes them."""
    config = layer.config
    if config.get("kernel_pruner"):
        raise UnsupportedLayer(layer.name, "still has its pruner; put the zeros into its kernel, and remove that")
    kernel = _array(layer, "kernel", 2)
    bias = _array(layer, "bias") if config.get("use_bias", True) else np.zeros(kernel.shape[1], np.float32)
    if bias.shape != kernel.shape[1:]:
        raise ValueError(f"the kernel and the bias of {layer.name[:80]!r} do not fit each other")
    if layer.kind == "QDenseBatchnorm":
        gain, offset = _gain_and_offset(layer)
        kernel, bias = gain * kernel, gain * (bias - _array(layer, "moving_mean")) + offset
    if config.get("bias_quantizer") and (config.get("use_bias", True) or layer.kind == "QDenseBatchnorm"):
        bias = np.asarray(_qkeras_quantizer(layer, config["bias_quantizer"], _WEIGHT_QUANTIZERS)(bias))
    if not config.get("kernel_quantizer"):
        return Linear(layer.name, kernel, bias)
    quantizer = _qkeras_quantizer(layer, config["kernel_quantizer"], _WEIGHT_QUANTIZERS)
    return Linear(layer.name, np.asarray(quantizer(kernel)), bias, True, _fixed_point_format(quantizer))


def operations_of(layer: StoredLayer) -> Iterator[Operation]:
    """Yield what a layer does to its inputs, or raise UnsupportedLayer."""
    if not layer.is_plainly_called:
        raise UnsupportedLayer(layer.name, "is used twice, or with training=True; use each layer once, and plainly")
    if layer.kind in ("Dense", "QDense", "QDenseBatchnorm"):
        yield _linear(layer)
        yield from _activation(layer)
    elif layer.kind in ("Activation", "QActivation"):
        yield from _activation(layer)
    elif layer.kind in ("ReLU", "LeakyReLU"):
        yield _rectifier(layer, layer.config)
    elif layer.kind == "BatchNormalization":
        gain, offset = _gain_and_offset(layer)
        yield Normalisation(layer.name, gain, offset - gain * _array(layer, "moving_mean"))
    elif layer.kind not in _WITHOUT_EFFECT or len(layer.parents) > 1:
        raise UnsupportedLayer(
            layer.name,
            f"is a {layer.kind[:80]}, which the chip does not have. It takes {_WHAT_WORKS}, one after another. "
            "State a scaling of the inputs in inputs.scales, or end the network at an earlier layer as in FILE:z_mean",
        )
