"""The usual ways of doing what the package does, which tests and the benchmark compare it with."""

from typing import Any


def quadratic_disco(losses: Any) -> Any:
    """dCor^2 of two rows from its n x n definition, in TensorFlow."""
    from doubleae_trigger.model import tf

    def centred(row: Any) -> Any:
        distances = tf.abs(row[:, None] - row[None, :])
        means = tf.reduce_mean(distances, axis=1)
        return distances - means[:, None] - means[None, :] + tf.reduce_mean(means)

    a, b = centred(losses[0]), centred(losses[1])
    return tf.reduce_mean(a * b) / tf.sqrt(tf.reduce_mean(a * a) * tf.reduce_mean(b * b))
