"""An L1 penalty on the weights, which stands for the core's size: a weight that reaches zero needs no adder."""

from typing import Any

from doubleae_trigger.model import tf


def cost_gradient(kernel: Any) -> Any:
    """The gradient of the sum of |weights|. This term alone depends on the weights, and not on the losses."""
    return tf.sign(kernel)
