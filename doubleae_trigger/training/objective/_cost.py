"""Penalises the core's size by the L1 norm of the weights: a weight that reaches zero needs no adder."""

from typing import Any

from doubleae_trigger.model import tf


def cost_gradient(kernel: Any) -> Any:
    """Return the gradient of the sum of |weights|. This term alone depends on the weights, and not on the losses."""
    return tf.sign(kernel)
