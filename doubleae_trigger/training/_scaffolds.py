"""Trains the latent of a network that is variational, or is scored by its latent. Importing this loads TensorFlow.

Such a network must reconstruct the background from its latent, and pays for the latent's KL divergence from a unit
Gaussian. If it is variational, the decoder gets the latent with noise of a learned width. The chip never sees that
noise, and with a latent score not the decoder either: both belong to the network's `Scaffold`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from doubleae_trigger.model import Dense, FloatNetwork, Scaffold, keras, layer_name, tf

_LOG_VARIANCE_LIMITS = (-12.0, 4.0)  # keep the noise finite for an outlier


@dataclass(frozen=True)
class LatentSettings:
    """Holds what the latent terms of a phase need beside their networks."""

    kl_weight: float
    variances: tuple[float, ...]  # of each network's inputs, which is the unit of its reconstruction error
    seed: int


class _TrainedDense:
    """Holds a float layer's weights as variables, and applies it to tensors."""

    def __init__(self, layer: Dense) -> None:
        self._relu = layer.relu
        self.variables = keras.Variable(layer.kernel), keras.Variable(layer.bias)

    def __call__(self, values: Any) -> Any:
        kernel, bias = self.variables
        sums = tf.matmul(values, kernel) + bias
        return tf.nn.relu(sums) if self._relu else sums

    def dense(self) -> Dense:
        """Return the layer with the weights that it now has."""
        kernel, bias = self.variables
        return Dense(kernel.numpy(), bias.numpy(), self._relu)


def _in_turn(layers: list[Callable[[Any], Any]], values: Any) -> Any:
    """Apply the layers to a tensor, one after the other."""
    for layer in layers:
        values = layer(values)
    return values


class LatentTerm:
    """Computes one network's reconstruction error and KL divergence, with the layers that the Keras `model` trains."""

    def __init__(self, network: FloatNetwork, index: int, model: Any, settings: LatentSettings) -> None:
        assert network.scaffold is not None
        self._start = network.scaffold
        self._inputs = network.inputs
        self._kl_weight = settings.kl_weight
        self._variance = settings.variances[index]
        self._seed = settings.seed ^ index << 30
        self._decoder = list(map(_TrainedDense, self._start.decoder))
        self._log_variance = _TrainedDense(self._start.log_variance) if self._start.log_variance else None
        self.variables = [each for layer in (*self._decoder, self._log_variance) if layer for each in layer.variables]

        def keras_layers(depths: range) -> list[Callable[[Any], Any]]:
            endings = ("", "_out") if network.is_quantized else ("",)
            return [model.get_layer(layer_name(index, depth) + ending) for depth in depths for ending in endings]

        depth = self._start.latent_depth
        self._to_hidden = keras_layers(range(depth))
        self._to_latent = keras_layers(range(depth, depth + 1))
        self._to_outputs = keras_layers(range(depth + 1, len(network.layers)))
        self._to_outputs += self._decoder

    def __call__(self, inputs: Any, step: Any) -> Any:
        """Return the term's value for a tensor of all the core's inputs. The seed and `step` fix the noise."""
        own_inputs = tf.gather(inputs, self._inputs, axis=1)
        hidden = _in_turn(self._to_hidden, inputs)
        latent = _in_turn(self._to_latent, hidden)
        divergence = tf.square(latent) / 2
        if self._log_variance:
            log_variance = tf.clip_by_value(
                self._log_variance(hidden if self._to_hidden else own_inputs), *_LOG_VARIANCE_LIMITS
            )
            divergence += (tf.exp(log_variance) - 1 - log_variance) / 2
            latent += tf.exp(log_variance / 2) * tf.random.stateless_normal(tf.shape(latent), [self._seed, step])
        error = tf.reduce_mean(tf.square(_in_turn(self._to_outputs, latent) - own_inputs)) / self._variance
        return error + self._kl_weight * tf.reduce_mean(tf.reduce_sum(divergence, axis=1))

    def scaffold(self) -> Scaffold:
        """Return the scaffold with the weights that it now has."""
        log_variance = self._log_variance.dense() if self._log_variance else None
        return replace(self._start, decoder=tuple(layer.dense() for layer in self._decoder), log_variance=log_variance)
