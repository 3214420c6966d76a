"""Builds the networks as Keras and QKeras models. Importing this module loads TensorFlow."""

import os
from dataclasses import replace
from typing import Any

os.environ["KERAS_BACKEND"] = "tensorflow"
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")

import keras
import numpy as np
import qkeras
import tensorflow as tf

from doubleae_trigger.base import Fixed, Ints, spans
from doubleae_trigger.events import Words
from doubleae_trigger.events.readers import SHARD_EVENTS
from doubleae_trigger.model._frozen import Core, layer_name
from doubleae_trigger.model._heads import name_with_terms
from doubleae_trigger.model._weights import Dense, Networks, Quantizers

__all__ = ["build_model", "keras", "qkeras", "qkeras_losses", "read_weights", "tf"]

_EXACT = "float32"  # every layer states it, or it would take the policy that the user has set for Keras


def _quantized_bits(form: Fixed, **options: bool) -> Any:
    """Return the QKeras quantizer for a fixed-point format."""
    # Without alpha, QKeras would silently rescale each column of a kernel.
    return qkeras.quantized_bits(form.bits, form.integer_bits, keep_negative=form.signed, alpha=1, **options)


def _output_quantizer(quantizers: Quantizers, relu: bool) -> Any:
    """Return the QKeras quantizer that ends a layer."""
    output, rounding = quantizers.output, quantizers.rounding
    # A user's layer is not trained, so it needs no straight-through estimator, whose float32 sums can be inexact.
    options = {"use_ste": False} if rounding else {}
    if rounding and rounding.slope_bits:
        return qkeras.quantized_relu(
            output.bits, output.integer_bits, negative_slope=2.0**-rounding.slope_bits, **options
        )
    if relu and output.integer_bits >= 0:
        return qkeras.quantized_relu(output.bits, output.integer_bits, **options)
    if rounding and rounding.least_code > output.min_code:
        options["symmetric"] = True
    return _quantized_bits(output, **options)


def _add_keras_layer(layer: Dense, name: str, values: Any) -> Any:
    """Apply a new Keras layer like `layer` to the tensor `values`, or a QKeras layer if it has quantizers.

    The weights are not copied here.
    """
    units = len(layer.bias)
    if layer.quantizers is None:
        return keras.layers.Dense(units, "relu" if layer.relu else None, name=name, dtype=_EXACT)(values)
    kernel, bias = layer.quantizers.kernel, layer.quantizers.bias
    dense = qkeras.QDense(
        units, kernel_quantizer=_quantized_bits(kernel), bias_quantizer=_quantized_bits(bias), name=name, dtype=_EXACT
    )
    quantizer = _output_quantizer(layer.quantizers, layer.relu)
    return qkeras.QActivation(quantizer, name=f"{name}_out", dtype=_EXACT)(dense(values))


def build_model(networks: Networks, input_format: Fixed | None = None) -> Any:
    """Build one Keras model, with these weights, from the preprocessed inputs to each network's last layer."""
    inputs = shared = keras.Input((len(networks[0].layers[0].kernel),), name="inputs", dtype=_EXACT)
    if input_format is not None:
        # It changes no value, and tells hls4ml how wide the inputs are.
        shared = qkeras.QActivation(_quantized_bits(input_format), name="input_codes", dtype=_EXACT)(inputs)
    outputs = []
    for index, network in enumerate(networks):
        values = shared
        for depth, layer in enumerate(network.layers):
            values = _add_keras_layer(layer, layer_name(index, depth), values)
        outputs.append(values)
    model = keras.Model(inputs, outputs, name=name_with_terms(network.head for network in networks), dtype=_EXACT)
    for index, network in enumerate(networks):
        for depth, layer in enumerate(network.layers):
            model.get_layer(layer_name(index, depth)).set_weights([layer.kernel, layer.bias])
    return model


def read_weights(model: Any, like: Networks) -> Networks:
    """Return the networks `like`, with the kernels and biases that the Keras model now has."""

    def with_keras_weights(layer: Dense, name: str) -> Dense:
        kernel, bias = model.get_layer(name).get_weights()
        return replace(layer, kernel=kernel, bias=bias)

    return tuple(
        network.with_layers(
            with_keras_weights(layer, layer_name(index, depth)) for depth, layer in enumerate(network.layers)
        )
        for index, network in enumerate(like)
    )


def qkeras_losses(model: Any, core: Core, words: Words) -> Ints:
    """Return the integer losses that the QKeras model's own outputs give, shaped (2, N).

    A loss is -1 where an output is not a whole number of steps of its format.
    """
    losses = np.empty((2, len(words)), np.int32)
    lsb = np.float32(core.preprocessing.output.lsb)
    for first, last in spans(0, len(words), SHARD_EVENTS // 8):
        codes = core.preprocessing.input_codes(words[first:last])
        for index, output in enumerate(model(codes * lsb)):
            outputs = output.numpy() / np.float32(core.operands[index].output.lsb)
            on_grid = (outputs == np.rint(outputs)).all(axis=1)
            losses[index, first:last] = np.where(on_grid, core.head_scores(index, codes.T, outputs.T), -1)
    return losses
