"""DisCo as a loss for any Keras model."""

import math
from typing import Any

import numpy as np

from doubleae_trigger.base import Floats, InputError


def _value_and_gradient(pair: Floats) -> tuple[Floats, Floats]:
    from doubleae_trigger.training.objective import distance_correlation_squared  # which loads Numba

    if not pair.size or not np.isfinite(pair).all():
        value = math.nan if pair.size else 0.0
        return np.array(value), np.full(pair.shape, value)
    term = distance_correlation_squared(pair)
    return np.array(term.value), term.gradient


def _check_shapes(*shapes: tuple[int | None, ...]) -> None:
    lengths = {shape[0] for shape in shapes if shape} - {None}
    if len(lengths) > 1 or any(not shape or not set(shape[1:]) <= {1, None} for shape in shapes):
        raise InputError(f"disco_loss takes one number of each for each event, shaped (N,) or (N, 1), not {shapes}")


def _of_tensors(first: Any, second: Any) -> Any:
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
    return tf.cast(disco(tf.stack([tf.reshape(tf.cast(each, tf.float64), [-1]) for each in tensors])), dtype)


def disco_loss(first: Any, second: Any) -> Any:
    """The squared distance correlation of two quantities over a batch: 0 if they are independent, and at most 1.

    Tensors give a scalar tensor with exact gradients for both, so it serves in `compile(loss=...)`, in
    `add_loss` and under a GradientTape. It takes O(N log N) time on the host, outside XLA. Two NumPy arrays
    or lists give a float, without TensorFlow.
    """
    if not all(isinstance(each, np.ndarray | list | tuple) for each in (first, second)):
        return _of_tensors(first, second)
    _check_shapes(np.shape(first), np.shape(second))
    return float(_value_and_gradient(np.stack([np.ravel(first), np.ravel(second)], dtype=np.float64))[0])
