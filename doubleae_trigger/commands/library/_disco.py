"""Offers DisCo, the distance correlation, as a loss for any Keras model."""

import math
from typing import Any

import numpy as np

from doubleae_trigger.base import Floats, InputError


def _value_and_gradient(pair: Floats) -> tuple[Floats, Floats]:
    """Return the squared distance correlation of the two rows of `pair`, and its gradient.

    Both are 0 for an empty batch, and NaN if any value is not finite.
    """
    from doubleae_trigger.training.objective import distance_correlation_squared  # This loads Numba.

    if not pair.size or not np.isfinite(pair).all():
        value = math.nan if pair.size else 0.0
        return np.array(value), np.full(pair.shape, value)
    term = distance_correlation_squared(pair)
    return np.array(term.value), term.gradient


def _check_shapes(*shapes: tuple[int | None, ...]) -> None:
    """Refuse shapes other than (N,) or (N, 1) with one N. None stands for a size that is not known yet."""
    lengths = {shape[0] for shape in shapes if shape} - {None}
    are_columns = all(shape and set(shape[1:]) <= {1, None} for shape in shapes)
    if len(lengths) > 1 or not are_columns:
        raise InputError(f"disco_loss takes one number of each for each event, shaped (N,) or (N, 1), not {shapes}")


def _disco_of_tensors(first: Any, second: Any) -> Any:
    """Return the squared distance correlation as a TensorFlow scalar, with its gradient computed on the host."""
    import keras

    if keras.backend.backend() != "tensorflow":
        raise InputError("disco_loss needs Keras's TensorFlow backend; set KERAS_BACKEND=tensorflow")

    import tensorflow as tf

    @tf.custom_gradient  # type: ignore[untyped-decorator]
    def disco(pair: Any) -> Any:
        value, gradient = tf.numpy_function(_value_and_gradient, [pair], [tf.float64, tf.float64], stateful=False)
        return tf.reshape(value, ()), lambda upstream: upstream * tf.reshape(gradient, tf.shape(pair))

    tensors = [tf.convert_to_tensor(each) for each in (first, second)]
    _check_shapes(*(tuple(each.shape) for each in tensors if each.shape.rank is not None))
    dtype = next((each.dtype for each in reversed(tensors) if each.dtype.is_floating), tf.float32)
    rows = [tf.reshape(tf.cast(each, tf.float64), [-1]) for each in tensors]
    return tf.cast(disco(tf.stack(rows)), dtype)


def disco_loss(first: Any, second: Any) -> Any:
    """Compute the squared distance correlation of two quantities over a batch of events.

    It is 0 for independent quantities, and at most 1. A batch of N independent pairs gives a few times 1/N, so use
    batches of thousands. It takes O(N log N) time on the host, outside XLA.

    Args:
        first: One number for each event, as a tensor, an array or a list shaped (N,) or (N, 1).
        second: The other quantity of the same events, shaped likewise.

    Returns:
        A float for two NumPy arrays or lists, without loading TensorFlow. Otherwise a scalar tensor with exact
        gradients for both arguments, which serves in `compile(loss=...)`, in `add_loss` and under a GradientTape.

    Raises:
        InputError: The shapes do not fit, or tensors are given and Keras's backend is not TensorFlow.

    Example:
        >>> x, y = np.random.default_rng(0).normal(size=(2, 5000))
        >>> round(dae.disco_loss(x, y), 2)
        0.0
        >>> round(dae.disco_loss(x, 2 * x + 1), 2)
        1.0
    """
    if not all(isinstance(each, np.ndarray | list | tuple) for each in (first, second)):
        return _disco_of_tensors(first, second)
    _check_shapes(np.shape(first), np.shape(second))
    value, _ = _value_and_gradient(np.stack([np.ravel(first), np.ravel(second)], dtype=np.float64))
    return float(value)
