"""The distance correlation by its definition, and losses that depend on each other."""

import numpy as np


def by_definition(losses):
    a, b = (np.abs(row[:, None] - row) for row in losses)
    a, b = (d - d.mean(axis=0) - d.mean(axis=1)[:, None] + d.mean() for d in (a, b))
    norm = np.sqrt((a * a).mean() * (b * b).mean())
    return (a * b).mean() / norm if norm else 0.0


def related(n, step=None):
    x, noise = np.random.default_rng(n).exponential(size=(2, n))
    losses = np.stack([x, np.sin(3 * x) + noise])
    return np.round(losses / step) * step if step else losses
