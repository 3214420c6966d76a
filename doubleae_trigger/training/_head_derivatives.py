"""Computes the heads in TensorFlow, each with its derivative. Importing this module loads TensorFlow.

The derivatives are written out, since taping a head costs more than the small networks do.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from doubleae_trigger.model import HeadOperands, MeanSquare, SquaredError, SquaredLatent, tf


@dataclass(frozen=True)
class TensorScores:
    """Holds a batch's scores, and the step back through the head.

    `backward` turns a gradient with respect to the scores into one with respect to the last layer's outputs.
    """

    scores: Any
    backward: Callable[[Any], Any]


def _mean_square(head: MeanSquare, inputs: Any, outputs: Any, operands: HeadOperands, saturating: bool) -> TensorScores:
    """Return each event's mean square as a tensor, together with its derivative.

    A saturated term keeps its gradient, so that the network still learns from it.
    """
    errors = head.float_terms(inputs, outputs)
    if saturating:
        errors = tf.clip_by_value(errors, *head.error_limits(operands))
    averaging = tf.fill((operands.n_outputs, 1), 1 / operands.n_outputs)
    scores = tf.matmul(tf.square(errors), averaging)[:, 0]
    return TensorScores(scores, lambda by_score: errors * (by_score * (2 / operands.n_outputs))[:, None])


# By the kind of head. Each function takes the arguments of `Head.float_scores`.
HEAD_DERIVATIVES: dict[str, Callable[[Any, Any, Any, HeadOperands, bool], TensorScores]] = dict.fromkeys(
    (SquaredError.kind, SquaredLatent.kind), _mean_square
)
