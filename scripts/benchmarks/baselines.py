"""Does things in the usual way, for the tests and the benchmark to compare the package with."""

from typing import Any


def quadratic_disco(losses: Any) -> Any:
    """Compute dCor^2 of two rows of losses from its n x n definition, in TensorFlow."""
    from doubleae_trigger.model import tf

    def centred_distances(row: Any) -> Any:
        distances = tf.abs(row[:, None] - row[None, :])
        means = tf.reduce_mean(distances, axis=1)
        return distances - means[:, None] - means[None, :] + tf.reduce_mean(means)

    a, b = centred_distances(losses[0]), centred_distances(losses[1])
    return tf.reduce_mean(a * b) / tf.sqrt(tf.reduce_mean(a * a) * tf.reduce_mean(b * b))
