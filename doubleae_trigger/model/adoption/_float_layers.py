"""Folds the operations of a float model into dense layers with plain ReLUs, which compute the same function."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from doubleae_trigger.base import Floats
from doubleae_trigger.model import Dense
from doubleae_trigger.model.adoption._operations import Linear, Normalisation, Operation, Rectifier

_LARGEST_ACTIVATION = 8.0  # about what our own networks have, for which the search for binary points is made


def float_layers(operations: Sequence[Operation], n_inputs: int) -> list[Dense]:
    """Return the dense layers of a float model.

    A batch normalisation joins the dense layer before it, or else the one after it. A leaky ReLU becomes two plain
    ones, since it is relu(x) - slope * relu(-x).
    """
    layers = []
    kernel, bias = np.eye(n_inputs), np.zeros(n_inputs)  # all that has been done to the last layer's outputs
    has_a_dense_layer = False
    for operation in operations:
        match operation:
            case Linear():
                if has_a_dense_layer:  # the product of two would be larger than a bottleneck between them
                    layers.append(Dense(kernel, bias, relu=False))
                    kernel, bias = np.eye(len(bias)), np.zeros(len(bias))
                kernel, bias = kernel @ operation.kernel, bias @ operation.kernel + operation.bias
                has_a_dense_layer = True
            case Normalisation():
                kernel, bias = kernel * operation.gain, bias * operation.gain + operation.offset
            case Rectifier(slope=slope):
                signs = np.kron([[1, -1]] if slope else [[1]], np.eye(len(bias)))
                layers.append(Dense(kernel @ signs, bias @ signs, relu=True))
                kernel, bias = np.where(signs < 0, -slope, signs).T, np.zeros(len(bias))
                has_a_dense_layer = False
    if has_a_dense_layer or bias.any() or not np.array_equal(kernel, np.eye(len(bias))):
        layers.append(Dense(kernel, bias, relu=False))
    return layers


def balance_layers(layers: Sequence[Dense], inputs: Floats) -> list[Dense]:
    """Rescale the hidden neurons, without changing the network's outputs, so that few bits hold its weights.

    A layer's weights share one binary point. So each neuron gets weights into it and out of it of a like size.
    """
    balanced = list(layers)
    values = inputs
    for depth in range(len(layers) - 1):
        layer, following = balanced[depth : depth + 2]
        largest_in, largest_out = np.abs(layer.kernel).max(axis=0), np.abs(following.kernel).max(axis=1)
        is_connected = (largest_in > 0) & (largest_out > 0)
        factors = np.sqrt(np.divide(largest_out, largest_in, out=np.ones(len(layer.bias)), where=is_connected))
        values = layer(values)
        factors *= _LARGEST_ACTIVATION / (np.abs(values * factors).max() or _LARGEST_ACTIVATION)
        values = values * factors
        balanced[depth] = replace(layer, kernel=layer.kernel * factors, bias=layer.bias * factors)
        balanced[depth + 1] = replace(following, kernel=following.kernel / factors[:, None])
    return [Dense(each.kernel.astype(np.float32), each.bias.astype(np.float32), each.relu) for each in balanced]
